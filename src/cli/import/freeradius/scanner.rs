//! Splits one line of a FreeRADIUS file into words, quoted strings and punctuation.

use anyhow::{Result, anyhow};

use super::source::FileLocation;

const QUOTES: [char; 3] = ['"', '\'', '`'];
/// The quotes that word processors substitute. They would silently become part of a password.
const CURLY_QUOTES: [char; 5] = ['“', '”', '„', '‘', '’'];
/// The texts that start a configuration variable, which runs to the next `}`.
pub const VARIABLE_PREFIXES: [&str; 2] = ["${", "$ENV{"];
/// The number of digits in an escape such as `\101`.
const OCTAL_ESCAPE_LEN: usize = 3;

/// A cursor that moves through one line. Each method skips the whitespace in front of it.
pub struct LineScanner<'a> {
    pub location: FileLocation,
    pub is_indented: bool,
    remaining: &'a str,
}

/// A bare word or a quoted string.
#[derive(Clone)]
pub struct ScannedWord {
    /// The text without its quotes, and with its escapes decoded.
    pub text: String,
    quote: Option<char>,
    /// True if the escapes produced bytes that are not UTF-8, so that `text` is not exact.
    is_binary: bool,
    /// True if there was a backslash between the quotes.
    pub has_escapes: bool,
}

/// The reason why a value cannot be copied as it is. The message follows the value's name.
#[derive(Debug, thiserror::Error)]
pub enum NotLiteralError {
    #[error("is not text; write it in UTF-8")]
    Binary,
    #[error("is computed; write its value out")]
    Computed,
}

impl ScannedWord {
    /// Returns the text, unless FreeRADIUS would compute the value at run time.
    ///
    /// FreeRADIUS runs a string in backticks as a command, and expands whatever starts
    /// with one of `expansion_prefixes`. Nothing is expanded inside single quotes.
    pub fn literal(&self, expansion_prefixes: &[&str]) -> Result<&str, NotLiteralError> {
        if self.is_binary {
            return Err(NotLiteralError::Binary);
        }
        let is_computed = match self.quote {
            Some('\'') => false,
            Some('`') => true,
            _ => expansion_prefixes.iter().any(|prefix| self.text.contains(prefix)),
        };
        if is_computed {
            return Err(NotLiteralError::Computed);
        }
        Ok(&self.text)
    }
}

impl<'a> LineScanner<'a> {
    pub fn new(location: FileLocation, text: &'a str) -> Self {
        Self { location, is_indented: text.starts_with(char::is_whitespace), remaining: text }
    }

    /// Returns true if only whitespace or a comment is left.
    pub fn is_at_end(&self) -> bool {
        self.remaining.trim_start().is_empty() || self.is_at("#")
    }

    /// Returns true if `text` comes next.
    pub fn is_at(&self, text: &str) -> bool {
        self.remaining.trim_start().starts_with(text)
    }

    /// Moves past `text` if it comes next, and returns true if it did.
    pub fn consume(&mut self, text: &str) -> bool {
        let Some(after) = self.remaining.trim_start().strip_prefix(text) else { return false };
        self.remaining = after;
        true
    }

    /// Reads a quoted string, or a bare word that ends at whitespace or one of `delimiters`.
    pub fn read_word(&mut self, delimiters: &[&str]) -> Result<ScannedWord> {
        if self.is_at_end() {
            return Err(self.syntax_error("a name or a value is missing"));
        }
        let text = self.remaining.trim_start();
        for quote in QUOTES {
            if let Some(after_quote) = text.strip_prefix(quote) {
                return self.read_quoted(after_quote, quote);
            }
        }
        if text.starts_with(CURLY_QUOTES) {
            return Err(self.syntax_error("use straight quotes"));
        }
        let (word, after_word) = text.split_at(bare_word_len(text, delimiters));
        if word.is_empty() {
            return Err(self.syntax_error("a name or a value is missing"));
        }
        self.remaining = after_word;
        Ok(ScannedWord { text: word.into(), quote: None, is_binary: false, has_escapes: false })
    }

    /// Reads up to the closing `quote`. `text` starts just after the opening one.
    fn read_quoted(&mut self, text: &'a str, quote: char) -> Result<ScannedWord> {
        let mut bytes = Vec::new();
        let mut has_escapes = false;
        let mut chars = text.chars();
        loop {
            let Some(c) = chars.next() else {
                return Err(self.syntax_error("a quote is not closed"));
            };
            if c == quote {
                break;
            }
            if c == '\\' {
                has_escapes = true;
                if let Some((byte, after_escape)) = decode_escape(chars.as_str(), quote) {
                    bytes.push(byte);
                    chars = after_escape.chars();
                    continue;
                }
            }
            bytes.extend(c.encode_utf8(&mut [0; 4]).bytes());
        }
        self.remaining = chars.as_str();
        Ok(ScannedWord {
            text: String::from_utf8_lossy(&bytes).into(),
            quote: Some(quote),
            is_binary: str::from_utf8(&bytes).is_err(),
            has_escapes,
        })
    }

    /// Returns an error that names this line, and stops the whole import.
    pub fn syntax_error(&self, problem: &str) -> anyhow::Error {
        anyhow!("{}: {problem}, so nothing was imported; fix this line", self.location)
    }
}

/// Returns the length in bytes of the bare word at the start of `text`. A delimiter inside a
/// variable such as `${name}` does not end the word.
fn bare_word_len(text: &str, delimiters: &[&str]) -> usize {
    let mut is_in_variable = false;
    for (offset, c) in text.char_indices() {
        let rest = text.get(offset..).unwrap_or("");
        if starts_with_any(rest, &VARIABLE_PREFIXES) {
            is_in_variable = true;
        }
        if c.is_whitespace() || (!is_in_variable && starts_with_any(rest, delimiters)) {
            return offset;
        }
        if c == '}' {
            is_in_variable = false;
        }
    }
    text.len()
}

fn starts_with_any(text: &str, prefixes: &[&str]) -> bool {
    prefixes.iter().any(|prefix| text.starts_with(prefix))
}

/// Decodes the escape that follows a backslash, and returns its byte and the text after it.
/// Returns `None` if this is no known escape, in which case the backslash stands for itself.
fn decode_escape(text: &str, quote: char) -> Option<(u8, &str)> {
    let mut chars = text.chars();
    let byte = match chars.next()? {
        'n' => b'\n',
        'r' => b'\r',
        't' => b'\t',
        '\\' => b'\\',
        c if c == quote => u8::try_from(c).ok()?,
        '0'..='7' => {
            let (digits, after_digits) = text.split_at_checked(OCTAL_ESCAPE_LEN)?;
            return Some((u8::from_str_radix(digits, 8).ok()?, after_digits));
        }
        _ => return None,
    };
    Some((byte, chars.as_str()))
}
