//! Reads a TOML file into a tree that remembers the line of every value, for error messages.

use std::collections::BTreeMap;

use serde_json::Value;
use toml::de::{DeTable, DeValue};

/// A value, and where it was written. The first line has the number 1.
pub struct TomlNode {
    pub line: usize,
    pub value: TomlValue,
}

pub enum TomlValue {
    /// A string, an integer or a boolean. A date, a time or a fraction is kept as its text.
    Scalar(Value),
    List(Vec<TomlNode>),
    Table(TomlTable),
}

pub type TomlTable = BTreeMap<String, TomlNode>;

/// The text is not TOML. The message does not quote the file, which might hold a secret by mistake.
#[derive(Debug, thiserror::Error)]
#[error("This is not valid TOML: {cause}.")]
pub struct TomlSyntaxError {
    pub line: usize,
    cause: String,
}

/// Parses a whole file. Line endings make no difference, even inside a multi-line string.
pub fn parse(text: &str) -> Result<TomlTable, TomlSyntaxError> {
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
    let lines = LineIndex::new(&text);
    let table = DeTable::parse(&text).map_err(|error| TomlSyntaxError {
        line: lines.line_at(error.span().map_or(0, |span| span.start)),
        cause: error.message().into(),
    })?;
    Ok(lines.convert_table(table.get_ref()))
}

impl TomlNode {
    pub fn as_text(&self) -> Option<&str> {
        match &self.value {
            TomlValue::Scalar(value) => value.as_str(),
            TomlValue::List(_) | TomlValue::Table(_) => None,
        }
    }

    pub fn as_list(&self) -> Option<&[Self]> {
        match &self.value {
            TomlValue::List(items) => Some(items),
            TomlValue::Scalar(_) | TomlValue::Table(_) => None,
        }
    }

    pub fn as_table(&self) -> Option<&TomlTable> {
        match &self.value {
            TomlValue::Table(table) => Some(table),
            TomlValue::Scalar(_) | TomlValue::List(_) => None,
        }
    }

    pub fn to_json(&self) -> Value {
        match &self.value {
            TomlValue::Scalar(value) => value.clone(),
            TomlValue::List(items) => items.iter().map(Self::to_json).collect(),
            TomlValue::Table(table) => {
                table.iter().map(|(key, node)| (key.as_str(), node.to_json())).collect()
            }
        }
    }

    /// Returns the value of a key, if this is a table that has it.
    pub fn get(&self, key: &str) -> Option<&Self> {
        self.as_table()?.get(key)
    }
}

struct LineIndex {
    newline_offsets: Vec<usize>,
}

impl LineIndex {
    fn new(text: &str) -> Self {
        Self { newline_offsets: text.match_indices('\n').map(|(offset, _)| offset).collect() }
    }

    fn line_at(&self, offset: usize) -> usize {
        1 + self.newline_offsets.partition_point(|newline| *newline < offset)
    }

    /// The parser limits how deeply values nest, which bounds this recursion.
    fn convert_table(&self, table: &DeTable<'_>) -> TomlTable {
        let mut converted = TomlTable::new();
        for (key, value) in table {
            let node = self.convert(key.span().start, value.get_ref());
            converted.insert(key.get_ref().to_string(), node);
        }
        converted
    }

    fn convert(&self, offset: usize, value: &DeValue<'_>) -> TomlNode {
        let value = match value {
            DeValue::String(text) => TomlValue::Scalar(text.as_ref().into()),
            DeValue::Boolean(flag) => TomlValue::Scalar((*flag).into()),
            DeValue::Integer(integer) => {
                let number = u64::from_str_radix(integer.as_str(), integer.radix());
                TomlValue::Scalar(number.map_or_else(|_| integer.to_string().into(), Value::from))
            }
            DeValue::Float(fraction) => TomlValue::Scalar(fraction.as_str().into()),
            DeValue::Datetime(time) => TomlValue::Scalar(time.to_string().into()),
            DeValue::Array(items) => {
                let convert_item =
                    |item: &toml::Spanned<_>| self.convert(item.span().start, item.get_ref());
                TomlValue::List(items.iter().map(convert_item).collect())
            }
            DeValue::Table(table) => TomlValue::Table(self.convert_table(table)),
        };
        TomlNode { line: self.line_at(offset), value }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_record_key_and_item_has_its_own_line() {
        let tree = parse("# Top\n[[a]]\nb = 1\n\n[[a]]\nc = [\n  'x',\n  'y',\n]\n").unwrap();
        let second = &tree["a"].as_list().unwrap()[1];
        assert_eq!(second.line, 5);
        assert_eq!(second.get("c").unwrap().line, 6);
        assert_eq!(second.get("c").unwrap().as_list().unwrap()[1].line, 8);
    }

    #[test]
    fn a_syntax_error_has_its_line_and_quotes_nothing() {
        let error = parse("a = 1\r\n\r\nb = hunter2\r\n").err().unwrap();
        assert_eq!(error.line, 3);
        assert!(!error.to_string().contains("hunter2"));
    }

    #[test]
    fn windows_line_endings_do_not_reach_a_string() {
        let tree = parse("a = '''\r\nx\r\ny'''\r\n").unwrap();
        assert_eq!(tree["a"].as_text(), Some("x\ny"));
    }

    #[test]
    fn deep_nesting_is_refused() {
        assert!(parse(&format!("a = {}{}", "[".repeat(100_000), "]".repeat(100_000))).is_err());
        assert!(parse(&format!("{}b = 1", "a.".repeat(100_000))).is_err());
        assert!(parse(&format!("[{}b]", "a.".repeat(100_000))).is_err());
    }
}
