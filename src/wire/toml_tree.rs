//! Reads a TOML file into a tree that remembers the line of every value, for error messages.

use std::collections::BTreeMap;

use serde_json::Value;
use toml::de::{DeTable, DeValue};
use toml_parser::Source;
use toml_parser::lexer::TokenKind;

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

/// Parsed values take far more memory than their text, and a table takes about a kilobyte. These
/// limits have room for 10,000 clients of each protocol.
const MAX_VALUES: usize = 500_000;
const MAX_CONTAINERS: usize = 150_000;

#[derive(Debug)]
pub struct TomlError {
    pub line: usize,
    pub cause: TomlErrorCause,
}

/// No message quotes the file, which might hold a secret by mistake.
#[derive(Debug, thiserror::Error)]
pub enum TomlErrorCause {
    #[error("This is not valid TOML: {0}.")]
    Syntax(String),
    #[error("A file may have at most {MAX_VALUES} values and {MAX_CONTAINERS} tables and lists.")]
    TooLarge,
}

/// Parses a whole file. Line endings make no difference, even inside a multi-line string.
pub fn parse(text: &str) -> Result<TomlTable, TomlError> {
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
    let lines = LineIndex::new(&text);
    if let Some(offset) = offset_past_limits(&text) {
        return Err(TomlError { line: lines.line_at(offset), cause: TomlErrorCause::TooLarge });
    }
    let table = DeTable::parse(&text).map_err(|error| TomlError {
        line: lines.line_at(error.span().map_or(0, |span| span.start)),
        cause: TomlErrorCause::Syntax(error.message().into()),
    })?;
    Ok(lines.convert_table(table.get_ref()))
}

/// Counts the tokens that make a value or a container, and returns where there come to be too many.
fn offset_past_limits(text: &str) -> Option<usize> {
    let mut values = 0;
    let mut containers = 0;
    for token in Source::new(text).lex() {
        match token.kind() {
            TokenKind::Equals | TokenKind::Comma => values += 1,
            TokenKind::Dot | TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => {
                containers += 1;
            }
            _ => {}
        }
        if values > MAX_VALUES || containers > MAX_CONTAINERS {
            return Some(token.span().start());
        }
    }
    None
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
        assert!(!error.cause.to_string().contains("hunter2"));
    }

    #[test]
    fn windows_line_endings_do_not_reach_a_string() {
        let tree = parse("a = '''\r\nx\r\ny'''\r\n").unwrap();
        assert_eq!(tree["a"].as_text(), Some("x\ny"));
    }

    #[test]
    fn too_many_tables_are_refused_before_they_are_built() {
        let error = parse(&format!("a = [{}]", "{},".repeat(MAX_CONTAINERS))).err().unwrap();
        assert!(matches!(error.cause, TomlErrorCause::TooLarge));
    }

    #[test]
    fn deep_nesting_is_refused() {
        assert!(parse(&format!("a = {}{}", "[".repeat(100_000), "]".repeat(100_000))).is_err());
        assert!(parse(&format!("{}b = 1", "a.".repeat(100_000))).is_err());
        assert!(parse(&format!("[{}b]", "a.".repeat(100_000))).is_err());
    }
}
