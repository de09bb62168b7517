//! What the members of a group may do on a device.

use regex::bytes::{Regex, RegexBuilder};
use serde::{Deserialize, Serialize};

use super::{Group, Id, Key, Link, Record, TacacsPolicy};
use crate::wire::tacacs::Argument;

#[derive(Clone, Serialize, Deserialize)]
pub struct TacacsRule {
    pub id: Id<Self>,
    pub name: String,
    pub groups: Vec<Id<Group>>,
    /// Kept apart from `policies`, so that deleting the last of them does not widen the rule.
    pub all_policies: bool,
    pub policies: Vec<Id<TacacsPolicy>>,
    /// `None` grants no shell.
    pub privilege_level: Option<u8>,
    pub commands: Vec<CommandRule>,
    pub services: Vec<Service>,
}

impl TacacsRule {
    pub fn holds_under(&self, policy: Id<TacacsPolicy>) -> bool {
        self.all_policies || self.policies.contains(&policy)
    }

    /// Whether the first pattern that matches one `part` of a command line permits it.
    pub fn permits(&self, line: &CommandLine<'_>, part: &str) -> bool {
        // A denial such as `.*\|.*` is about the whole line, and matches none of its parts.
        let denies_line = |rule: &CommandRule| {
            rule.action == CommandAction::Deny
                && rule.pattern.matches(line.whole)
                && !line.parts.iter().any(|part| rule.pattern.matches(part))
        };
        let first = self.commands.iter().find(|rule| {
            rule.pattern.matches(part) || line.parts != [line.whole] && denies_line(rule)
        });
        first.is_some_and(|rule| rule.action == CommandAction::Permit)
    }
}

impl Default for TacacsRule {
    fn default() -> Self {
        let (id, name, groups, policies, commands, services) = Default::default();
        let privilege_level = Some(1);
        Self { id, name, groups, all_policies: true, policies, privilege_level, commands, services }
    }
}

impl Record for TacacsRule {
    const NOUN: &'static str = "TACACS+ rule";
    const LIMIT: usize = 1000;

    fn key(&self) -> Option<Key<'_>> {
        Key::name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        let groups = self.groups.iter().map(|group| group.link());
        groups.chain(self.policies.iter().map(|policy| policy.link())).collect()
    }

    fn without(&self, gone: Link) -> Option<Self> {
        let mut rest = self.clone();
        rest.groups.retain(|group| group.link() != gone);
        rest.policies.retain(|policy| policy.link() != gone);
        Some(rest)
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct CommandRule {
    pub action: CommandAction,
    pub pattern: Pattern,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum CommandAction {
    Permit,
    #[default]
    Deny,
}

/// A regular expression that must match a whole command, in any case.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Pattern {
    text: String,
    compiled: Option<Regex>,
}

impl Pattern {
    const MAX_COMPILED: usize = 64 << 10;

    pub fn as_str(&self) -> &str {
        &self.text
    }

    fn matches(&self, command: &str) -> bool {
        self.compiled.as_ref().is_some_and(|regex| regex.is_match(command.as_bytes()))
    }
}

impl TryFrom<String> for Pattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let compile = |text: &str| {
            let mut builder = RegexBuilder::new(text);
            builder.unicode(false).case_insensitive(true);
            builder.size_limit(Self::MAX_COMPILED).dfa_size_limit(Self::MAX_COMPILED).build()
        };
        // Alone first: `a)|(b` would otherwise step out of the anchors.
        let compiled = compile(&text).and_then(|_| compile(&format!(r"\A(?:{text})\z")));
        let compiled = compiled.map_err(|error| {
            let error = error.to_string();
            let cause = error.lines().last().unwrap_or("").trim_start_matches("error: ");
            format!("This is not a usable regular expression: {}.", cause.trim_end_matches('.'))
        })?;
        Ok(Self { text, compiled: Some(compiled) })
    }
}

impl From<Pattern> for String {
    fn from(pattern: Pattern) -> Self {
        pattern.text
    }
}

/// A command line, cut wherever a shell could start another command or write a file.
pub struct CommandLine<'a> {
    whole: &'a str,
    /// A redirection keeps its `>`.
    pub parts: Vec<&'a str>,
}

impl<'a> CommandLine<'a> {
    pub fn split(whole: &'a str) -> Self {
        let (mut parts, mut start, mut previous) = (Vec::new(), 0, ' ');
        for (at, c) in whole.char_indices() {
            let cut = match (previous, c) {
                (_, '|' | ';' | '&' | '`') => Some((at, at + 1)),
                ('$' | '<' | '>', '(') => Some((at - 1, at + 1)),
                ('>', '>') => None,
                (_, '>') => Some((at, at)),
                _ => None,
            };
            if let Some((end, next)) = cut {
                parts.push(whole.get(start..end).unwrap_or(""));
                start = next;
            }
            previous = c;
        }
        parts.push(whole.get(start..).unwrap_or(""));
        let mut parts: Vec<_> =
            parts.into_iter().map(str::trim).filter(|p| !p.is_empty()).collect();
        if parts.is_empty() {
            parts.push(whole);
        }
        Self { whole, parts }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Service {
    pub name: String,
    /// Each is `name=value` or `name*value`.
    pub attributes: Vec<String>,
}

impl Service {
    pub const SHELL: &str = "shell";
    pub const PRIVILEGE_LEVEL: &str = "priv-lvl";

    pub fn arguments(&self) -> impl Iterator<Item = Argument<'_>> + Clone {
        self.attributes.iter().filter_map(|text| Argument::parse(text))
    }

    /// An entry with `protocol=` serves that protocol only.
    pub fn serves(&self, name: &str, protocol: &str) -> bool {
        let mut own = self.arguments().filter(|own| own.name == "protocol" && own.mandatory);
        self.name.eq_ignore_ascii_case(name) && own.all(|own| own.value == protocol)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allows(patterns: &[&str], command: &str) -> bool {
        let commands = patterns.iter().map(|text| CommandRule {
            action: if text.starts_with('+') { CommandAction::Permit } else { CommandAction::Deny },
            pattern: text.trim_start_matches(['+', '-']).to_owned().try_into().unwrap(),
        });
        let rule = TacacsRule { commands: commands.collect(), ..TacacsRule::default() };
        let line = CommandLine::split(command);
        line.parts.iter().all(|part| rule.permits(&line, part))
    }

    #[test]
    fn patterns_are_anchored_and_ordered_and_judge_each_part() {
        for (patterns, command, expected) in [
            (&["+cat.*"][..], "cat /x", true),
            (&["+cat.*"], "bash /x/cat.sh", false),
            (&["+show|ping"], "show users", false),
            (&["+show|ping"], "xping", false),
            (&["-reload.*", "+.*"], "RELOAD in 5", false),
            (&["+reload in .*", "-reload.*"], "reload in 5", true),
            (&["+show .*"], "show run | bash", false),
            (&["+show .*"], "show run;reload", false),
            (&["+show .*"], "show run && reload", false),
            (&["+show .*"], "show $(reload)", false),
            (&["+show .*"], "show `reload`", false),
            (&["+show .*"], "show run > flash:x", false),
            (&["+show .*", "+>> flash:x"], "show run >> flash:x", true),
            (&["+show .*"], "|", false),
            (&["+show run", "+include .*", "-.*"], "show run | include ntp", true),
            (&[r"-.*\|.*", "+.*"], "show run | include ntp", false),
            (&[r"-.*\|.*", "+.*"], "show run |", false),
        ] {
            assert_eq!(allows(patterns, command), expected, "{patterns:?} {command}");
        }
        assert!(Pattern::try_from("a)|(b".to_owned()).is_err());
    }

    #[test]
    fn no_separator_hides_a_forbidden_command() {
        let mut rng = fastrand::Rng::with_seed(61);
        let separators = ["|", ";", "&", "`", "$(", "<(", ">(", " | ", "||", "&&"];
        for _ in 0..300 {
            let words: Vec<_> = (0..rng.usize(1..5)).map(|_| rng.u8(..4) > 0).collect();
            let mut line = String::new();
            for permitted in &words {
                line += if *permitted { "show é" } else { "reload" };
                line += rng.choice(separators).unwrap();
            }
            assert_eq!(allows(&["+show.*"], &line), !words.contains(&false), "{line}");
        }
    }
}
