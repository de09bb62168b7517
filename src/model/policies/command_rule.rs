//! The patterns with which a TACACS+ rule permits or denies commands.
//!
//! [`CommandLine`](super::CommandLine) applies lists of them to what a user typed.

use std::str::FromStr;

use regex::bytes::{Regex, RegexBuilder};
use serde::{Deserialize, Serialize};

use crate::model::is_default;

/// One entry in the list of commands of a [`TacacsRule`](super::TacacsRule).
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "CommandRuleText", into = "CommandRuleText")]
pub struct CommandRule {
    pub action: CommandAction,
    pub pattern: CommandPattern,
    /// If true, the pattern is tried on the line before the line is split into its commands, and a
    /// match decides for all of them.
    pub whole_line: bool,
}

/// A [`CommandRule`] as it is written and stored, before its pattern is compiled.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct CommandRuleText {
    pub action: CommandAction,
    pub pattern: String,
    pub whole_line: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub syntax: PatternSyntax,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum CommandAction {
    Permit,
    #[default]
    Deny,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum PatternSyntax {
    #[default]
    Regex,
    /// `*` stands for any text and `?` for one character. Every other character is literal.
    Glob,
}

/// A regular expression or a glob that must match a command from start to end, ignoring case.
#[derive(Clone)]
pub struct CommandPattern {
    text: String,
    syntax: PatternSyntax,
    compiled: Regex,
    mentions_separator: bool,
}

/// The reason why a pattern cannot be compiled.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CommandPatternError {
    #[error("This is not a usable regular expression: {cause}.")]
    Regex { cause: String },
    #[error("This glob is too complex. Shorten it, or use fewer wildcards.")]
    GlobTooComplex,
}

impl From<regex::Error> for CommandPatternError {
    fn from(error: regex::Error) -> Self {
        // The crate's message draws the pattern over several lines, and the last gives the cause.
        let message = error.to_string();
        let last_line = message.lines().last().unwrap_or("");
        Self::Regex { cause: last_line.trim_start_matches("error: ").trim_end_matches('.').into() }
    }
}

impl CommandPattern {
    /// Bounds the memory of one compiled pattern, and of its matching cache.
    const MAX_COMPILED_BYTES: usize = 64 * 1024;

    pub fn new(text: &str, syntax: PatternSyntax) -> Result<Self, CommandPatternError> {
        let compiled = match syntax {
            PatternSyntax::Regex => {
                // The text must be valid by itself. Otherwise `a)|(b` would close the group around
                // it, and escape from the anchors.
                Self::compile(text)?;
                Self::compile_anchored(text)?
            }
            PatternSyntax::Glob => Self::compile_anchored(&glob_to_regex(text))
                .map_err(|_| CommandPatternError::GlobTooComplex)?,
        };
        let mentions_separator = syntax.separators().iter().any(|mark| text.contains(mark));
        Ok(Self { text: text.into(), syntax, compiled, mentions_separator })
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    pub fn syntax(&self) -> PatternSyntax {
        self.syntax
    }

    /// Returns the regular expression that is matched, whichever syntax the pattern was written in.
    pub(super) fn as_regex(&self) -> &str {
        self.compiled.as_str()
    }

    pub(super) fn matches(&self, command: &str) -> bool {
        self.compiled.is_match(command.as_bytes())
    }

    /// Returns true if the pattern seems to look for a character at which lines are split.
    pub(super) fn mentions_separator(&self) -> bool {
        self.mentions_separator
    }

    fn compile_anchored(expression: &str) -> Result<Regex, regex::Error> {
        Self::compile(&format!(r"\A(?:{expression})\z"))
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

impl PatternSyntax {
    /// Lists how this syntax spells the characters at which lines are split.
    fn separators(self) -> &'static [&'static str] {
        match self {
            // `|` and `$` are operators, so they count only as `\|`, `[|` and `\$`. A pattern that
            // spells them another way needs `whole_line`.
            Self::Regex => &[r"\|", "[|", ";", "&", "`", ">", r"\$"],
            Self::Glob => &["|", ";", "&", "`", ">", "$", "<("],
        }
    }
}

/// Translates a glob. A final `*` after a space stands for any arguments or none, so `reload *`
/// matches `reload` and `reload in 5`, but not `reloadx`.
fn glob_to_regex(glob: &str) -> String {
    // Patterns match bytes, and a character of UTF-8 may take several.
    const ONE_CHARACTER: &str = r"[^\x80-\xBF][\x80-\xBF]*";

    let (stem, ending) = match glob.trim_end_matches('*').strip_suffix(' ') {
        Some(stem) if glob.ends_with('*') => (stem, "(?: .*)?"),
        _ => (glob, ""),
    };
    let mut expression = String::new();
    for character in stem.chars() {
        match character {
            '*' => expression.push_str(".*"),
            '?' => expression.push_str(ONE_CHARACTER),
            literal => expression.push_str(&regex::escape(&literal.to_string())),
        }
    }
    expression + ending
}

/// Parses a regular expression.
impl FromStr for CommandPattern {
    type Err = CommandPatternError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::new(text, PatternSyntax::Regex)
    }
}

impl TryFrom<CommandRuleText> for CommandRule {
    type Error = CommandPatternError;

    fn try_from(text: CommandRuleText) -> Result<Self, Self::Error> {
        let pattern = CommandPattern::new(&text.pattern, text.syntax)?;
        Ok(Self { action: text.action, pattern, whole_line: text.whole_line })
    }
}

impl From<CommandRule> for CommandRuleText {
    fn from(rule: CommandRule) -> Self {
        Self {
            action: rule.action,
            pattern: rule.pattern.text,
            whole_line: rule.whole_line,
            syntax: rule.pattern.syntax,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_glob_has_two_wildcards_and_is_otherwise_literal() {
        // Each row is a glob, a command, and whether they match.
        for (glob, command, expected) in [
            ("reload *", "reload", true),
            ("reload *", "RELOAD in 5", true),
            ("reload **", "reload", true),
            ("reload *", "reloadx", false),
            ("reload *", "no reload", false),
            ("reload", "reload in 5", false),
            ("reload ", "reload in 5", false),
            ("conf* t*", "configure terminal", true),
            ("conf* t*", "configure", false),
            ("show * brief", "show ip interface brief", true),
            ("show * brief", "show brief", false),
            ("vlan 1?", "vlan 12", true),
            ("vlan 1?", "vlan 1", false),
            ("vlan 1?", "vlan 123", false),
            ("name caf?", "name café", true),
            ("name caf??", "name café", false),
            ("name café", "name café", true),
            ("ping 10.0.0.1", "ping 10a0b0c1", false),
            ("show .*", "show version", false),
            ("show|reload", "reload", false),
            ("a)|(b", "a)|(b", true),
            ("vlan [12]", "vlan 1", false),
            (r"dir \*", r"dir \x", true),
        ] {
            let pattern = CommandPattern::new(glob, PatternSyntax::Glob).unwrap();
            assert_eq!(pattern.matches(command), expected, "{glob} on {command}");
        }
    }
}
