//! The patterns with which a TACACS+ rule permits or denies commands.
//!
//! [`CommandLine`](super::CommandLine) applies lists of them to what a user typed.

use std::str::FromStr;

use regex::bytes::{Regex, RegexBuilder};
use serde::{Deserialize, Serialize};

/// One entry in the list of commands of a [`TacacsRule`](super::TacacsRule).
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct CommandRule {
    pub action: CommandAction,
    pub pattern: CommandPattern,
    /// If true, the pattern is tried on the line before the line is split into its commands, and a
    /// match decides for all of them.
    pub whole_line: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum CommandAction {
    Permit,
    #[default]
    Deny,
}

/// A regular expression that must match a command from start to end, ignoring case.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct CommandPattern {
    text: String,
    /// `None` only in the default pattern, which matches nothing.
    compiled: Option<Regex>,
}

/// The error for a pattern that is not a regular expression, or that is too large.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("This is not a usable regular expression: {cause}.")]
pub struct CommandPatternError {
    cause: String,
}

impl From<regex::Error> for CommandPatternError {
    fn from(error: regex::Error) -> Self {
        // The crate's message draws the pattern over several lines, and the last gives the cause.
        let message = error.to_string();
        let last_line = message.lines().last().unwrap_or("");
        Self { cause: last_line.trim_start_matches("error: ").trim_end_matches('.').into() }
    }
}

impl CommandPattern {
    /// Bounds the memory of one compiled pattern, and of its matching cache.
    const MAX_COMPILED_BYTES: usize = 64 * 1024;

    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub(super) fn matches(&self, command: &str) -> bool {
        self.compiled.as_ref().is_some_and(|regex| regex.is_match(command.as_bytes()))
    }

    /// Returns true if the pattern seems to look for a character at which lines are split.
    pub(super) fn mentions_separator(&self) -> bool {
        // `|` and `$` are operators, so they count only as `\|`, `[|` and `\$`. A pattern that spells
        // them another way needs `whole_line`.
        const SEPARATORS: [&str; 7] = [r"\|", "[|", ";", "&", "`", ">", r"\$"];
        SEPARATORS.into_iter().any(|separator| self.text.contains(separator))
    }

    fn compile(expression: &str) -> Result<Regex, regex::Error> {
        RegexBuilder::new(expression)
            .unicode(false)
            .case_insensitive(true)
            .size_limit(Self::MAX_COMPILED_BYTES)
            .dfa_size_limit(Self::MAX_COMPILED_BYTES)
            .build()
    }
}

impl FromStr for CommandPattern {
    type Err = CommandPatternError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // The text must be valid by itself. Otherwise `a)|(b` would close the group below, and
        // escape from the anchors.
        Self::compile(text)?;
        let anchored = Self::compile(&format!(r"\A(?:{text})\z"))?;
        Ok(Self { text: text.into(), compiled: Some(anchored) })
    }
}

impl TryFrom<String> for CommandPattern {
    type Error = CommandPatternError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        Self::from_str(&text)
    }
}

impl From<CommandPattern> for String {
    fn from(pattern: CommandPattern) -> Self {
        pattern.text
    }
}
