//! Measures a JSON document before it is parsed.
//!
//! A parsed object takes about 90 times the memory of `{"a":1}`, so a limit on a body's bytes is
//! not enough. Measuring needs no memory, and stops at the first limit that is passed.

/// The most that a document may hold.
pub struct JsonLimits {
    /// Counts every value at any depth, including the document itself.
    pub max_values: usize,
    /// Counts objects and lists.
    pub max_containers: usize,
    /// Counts the fields of all objects together.
    pub max_fields: usize,
    pub max_depth: usize,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum JsonLimitError {
    #[error("A JSON body may have at most {0} values.")]
    Values(usize),
    #[error("A JSON body may have at most {0} objects and lists.")]
    Containers(usize),
    #[error("A JSON body may have at most {0} fields.")]
    Fields(usize),
    #[error("A JSON body may be nested at most {0} levels deep.")]
    Depth(usize),
}

#[derive(Default)]
struct JsonSize {
    values: usize,
    containers: usize,
    fields: usize,
    depth: usize,
}

impl JsonLimits {
    /// Checks that `json` is within the limits. Its syntax is left for the parser to judge.
    pub fn check(&self, json: &[u8]) -> Result<(), JsonLimitError> {
        let mut size = JsonSize { values: 1, ..JsonSize::default() };
        let mut follows_opening = false;
        let mut bytes = json.iter().copied();
        while let Some(byte) = bytes.next() {
            if byte.is_ascii_whitespace() {
                continue;
            }
            // A container's first value follows its opening bracket. Each other follows a comma.
            if follows_opening && !matches!(byte, b']' | b'}') {
                size.values += 1;
            }
            follows_opening = matches!(byte, b'[' | b'{');
            match byte {
                b'"' => skip_string(&mut bytes),
                b',' => size.values += 1,
                b':' => size.fields += 1,
                b'[' | b'{' => {
                    size.containers += 1;
                    size.depth += 1;
                }
                b']' | b'}' => size.depth = size.depth.saturating_sub(1),
                _ => {}
            }
            self.check_size(&size)?;
        }
        Ok(())
    }

    fn check_size(&self, size: &JsonSize) -> Result<(), JsonLimitError> {
        if size.depth > self.max_depth {
            return Err(JsonLimitError::Depth(self.max_depth));
        }
        if size.containers > self.max_containers {
            return Err(JsonLimitError::Containers(self.max_containers));
        }
        if size.fields > self.max_fields {
            return Err(JsonLimitError::Fields(self.max_fields));
        }
        if size.values > self.max_values {
            return Err(JsonLimitError::Values(self.max_values));
        }
        Ok(())
    }
}

/// Moves past the quote that ends the current string.
fn skip_string(bytes: &mut impl Iterator<Item = u8>) {
    while let Some(byte) = bytes.next() {
        if byte == b'"' {
            return;
        }
        if byte == b'\\' {
            bytes.next();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::JsonLimitError::{Containers, Depth, Fields, Values};
    use super::*;

    #[test]
    fn each_limit_is_exact_and_ignores_the_text_in_strings() {
        let limits = JsonLimits { max_values: 5, max_containers: 3, max_fields: 2, max_depth: 2 };
        for (json, expected) in [
            ("[1, 2, [ ], {}]", Ok(())),
            ("[1, 2, 3, 4, 5]", Err(Values(5))),
            ("[[], [], []]", Err(Containers(3))),
            (r#"{"a": 1, "b": [2, 3]}"#, Ok(())),
            (r#"{"a": 1, "b": {"c": 3}}"#, Err(Fields(2))),
            ("[[[]]]", Err(Depth(2))),
            (r#"["\",,,,,[[[:::"]"#, Ok(())),
            (r#"["\\", 2, 3, 4, 5]"#, Err(Values(5))),
        ] {
            assert_eq!(limits.check(json.as_bytes()), expected, "{json}");
        }
    }
}
