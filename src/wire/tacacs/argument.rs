//! The arguments of authorization and accounting (sections 6.1 and 8).

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Argument<'a> {
    pub name: &'a str,
    pub value: &'a str,
    pub is_mandatory: bool,
}

/// What devices put at the end of a command.
const END: &str = "<cr>";

impl<'a> Argument<'a> {
    /// Splits at the first `=` or `*`.
    pub fn parse(text: &'a str) -> Option<Self> {
        let (name, value) = text.split_once(['=', '*']).filter(|(name, _)| !name.is_empty())?;
        Some(Self { name, value, is_mandatory: text.as_bytes().get(name.len()) == Some(&b'=') })
    }

    /// The same for a whole request. Empty arguments and a bare `<cr>` carry nothing, and are
    /// left out.
    pub fn parse_all(texts: &'a [impl AsRef<str>]) -> impl Iterator<Item = Option<Self>> {
        texts.iter().map(AsRef::as_ref).filter(|text| !["", END].contains(text)).map(Self::parse)
    }

    /// `cmd` and each `cmd-arg`, with single spaces between words and no closing `<cr>`.
    pub fn command_line(all: &[Self]) -> String {
        let named = |name| all.iter().filter(move |argument| argument.name == name);
        let words = named("cmd").chain(named("cmd-arg")).flat_map(|part| part.value.split(' '));
        let mut words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
        words.pop_if(|last| *last == END);
        words.join(" ")
    }
}

impl fmt::Display for Argument<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}{}", self.name, if self.is_mandatory { '=' } else { '*' }, self.value)
    }
}
