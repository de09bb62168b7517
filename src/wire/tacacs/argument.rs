//! The `name=value` arguments of authorization and accounting (sections 6.1 and 8).

use std::fmt;

const MANDATORY_SEPARATOR: char = '=';
const OPTIONAL_SEPARATOR: char = '*';
/// The word that devices put at the end of a command.
const END_OF_COMMAND: &str = "<cr>";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Argument<'a> {
    pub name: &'a str,
    pub value: &'a str,
    /// True for `name=value`, and false for `name*value`, which the receiver may ignore.
    pub is_mandatory: bool,
}

impl<'a> Argument<'a> {
    /// Splits `text` at its first `=` or `*`. Returns `None` if it has neither, or has no name.
    pub fn parse(text: &'a str) -> Option<Self> {
        let (name, value) = text.split_once([MANDATORY_SEPARATOR, OPTIONAL_SEPARATOR])?;
        if name.is_empty() {
            return None;
        }
        let separator = char::from(*text.as_bytes().get(name.len())?);
        Some(Self { name, value, is_mandatory: separator == MANDATORY_SEPARATOR })
    }

    /// Parses the arguments of a request, yielding `None` for each malformed one. Empty arguments
    /// and a bare `<cr>` carry no information, and are skipped.
    pub fn parse_all(texts: &'a [impl AsRef<str>]) -> impl Iterator<Item = Option<Self>> {
        let texts = texts.iter().map(AsRef::as_ref);
        texts.filter(|text| !text.is_empty() && *text != END_OF_COMMAND).map(Self::parse)
    }

    /// Joins `cmd` and each `cmd-arg` into a command line, with single spaces between its words and
    /// no final `<cr>`.
    pub fn command_line(arguments: &[Self]) -> String {
        let command = arguments.iter().filter(|argument| argument.name == "cmd");
        let parameters = arguments.iter().filter(|argument| argument.name == "cmd-arg");
        let mut words: Vec<_> = command
            .chain(parameters)
            .flat_map(|argument| argument.value.split(' '))
            .filter(|word| !word.is_empty())
            .collect();
        words.pop_if(|last| *last == END_OF_COMMAND);
        words.join(" ")
    }
}

impl fmt::Display for Argument<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let separator = if self.is_mandatory { MANDATORY_SEPARATOR } else { OPTIONAL_SEPARATOR };
        write!(formatter, "{}{separator}{}", self.name, self.value)
    }
}
