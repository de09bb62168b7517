//! Judges a command line against lists of patterns.

use regex::bytes::{Regex, RegexBuilder};
use serde::{Deserialize, Serialize};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct CommandRule {
    pub action: CommandAction,
    pub pattern: CommandPattern,
    /// It is tried on the line before that is cut, and a match decides for every part.
    pub whole_line: bool,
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
pub struct CommandPattern {
    text: String,
    compiled: Option<Regex>,
}

impl CommandPattern {
    const MAX_COMPILED: usize = 64 << 10;

    pub fn as_str(&self) -> &str {
        &self.text
    }

    fn matches(&self, command: &str) -> bool {
        self.compiled.as_ref().is_some_and(|regex| regex.is_match(command.as_bytes()))
    }
}

impl TryFrom<String> for CommandPattern {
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

impl From<CommandPattern> for String {
    fn from(pattern: CommandPattern) -> Self {
        pattern.text
    }
}

/// A command line, cut wherever a shell could start another command or write a file.
pub struct CommandLine<'a> {
    whole: &'a str,
    /// Each with the line from there on. A redirection keeps its `>`.
    parts: Vec<(&'a str, &'a str)>,
}

impl<'a> CommandLine<'a> {
    const MAX_BYTES: usize = 8192;
    const MAX_PARTS: usize = 32;

    /// The error names what no pattern may permit.
    pub fn split(whole: &'a str) -> Result<Self, &'static str> {
        // A line break would end the command that was judged, and start one that was not.
        if whole.contains(char::is_control) {
            return Err("a control character");
        }
        let (mut parts, mut start, mut previous, mut depth) = (Vec::new(), 0, ' ', 0usize);
        for (at, c) in whole.char_indices().chain([(whole.len(), ';')]) {
            let is_first = || whole.get(start..at).is_some_and(|before| before.trim().is_empty());
            let cut = match (previous, c) {
                (_, '|' | ';' | '&' | '`') => Some((at, at + 1, depth)),
                ('$' | '<' | '>', '(') => Some((at - 1, at + 1, depth + 1)),
                (_, '(') if is_first() => Some((at, at + 1, depth + 1)),
                (_, ')') if depth > 0 => Some((at, at + 1, depth - 1)),
                ('>', '>') => None,
                (_, '>') => Some((at, at, depth)),
                _ => None,
            };
            if let Some((end, next, deep)) = cut {
                let [part, rest] =
                    [end, whole.len()].map(|end| whole.get(start..end).unwrap_or("").trim());
                parts.extend((!part.is_empty()).then_some((part, rest)));
                (start, depth) = (next, deep);
            }
            if at > Self::MAX_BYTES || parts.len() > Self::MAX_PARTS {
                return Err("a line this long, or with this many parts");
            }
            previous = c;
        }
        if parts.is_empty() {
            parts.push((whole, whole));
        }
        Ok(Self { whole, parts })
    }

    /// The first part that none of the lists permits. In each list, the first match decides.
    pub fn first_denied_part<'r>(
        &self,
        lists: impl Iterator<Item = &'r [CommandRule]>,
    ) -> Option<&'a str> {
        let mut left: Vec<_> = self.parts.iter().map(|(part, _)| *part).collect();
        for list in lists {
            let for_line = list.iter().position(|rule| self.is_matched_whole(rule));
            let before = list.get(..for_line.unwrap_or(list.len())).unwrap_or_default();
            left.retain(|part| {
                let own = before.iter().find(|rule| !rule.whole_line && rule.pattern.matches(part));
                own.or(for_line.and_then(|at| list.get(at)))
                    .is_none_or(|rule| rule.action == CommandAction::Deny)
            });
        }
        left.first().copied()
    }

    /// A denial that spells a separator could match no part, so it is about the line. It is tried
    /// from each part on, or a harmless command in front would hide the rest from it.
    fn is_matched_whole(&self, rule: &CommandRule) -> bool {
        let spells = |separator| rule.pattern.text.contains(separator);
        match rule.action {
            CommandAction::Permit => rule.whole_line && rule.pattern.matches(self.whole),
            CommandAction::Deny => {
                (rule.whole_line
                    || [r"\|", "[|", ";", "&", "`", ">", r"\$"].into_iter().any(spells))
                    && self
                        .parts
                        .iter()
                        .map(|(_, rest)| *rest)
                        .chain([self.whole])
                        .any(|rest| rule.pattern.matches(rest))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allows(patterns: &[&str], command: &str) -> bool {
        let commands = patterns.iter().map(|text| CommandRule {
            action: if text.starts_with('+') { CommandAction::Permit } else { CommandAction::Deny },
            pattern: text.trim_start_matches(['+', '-']).to_owned().try_into().unwrap(),
            whole_line: text.starts_with("++"),
        });
        let list: Vec<_> = commands.collect();
        CommandLine::split(command)
            .is_ok_and(|line| line.first_denied_part([&*list].into_iter()).is_none())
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
            (
                &["+description .*", r"-.*(\||key).*", "+.*"],
                "show run | bash ; description key",
                false,
            ),
            (&[r"-show run.*\|.*", "+.*"], "show clock ; show run | x", false),
            (&["-reload", "+.*"], "echo $(reload) x", false),
            (&["-reload", "+.*"], "echo a; ( reload )", false),
            (&["+show .*"], "show ip bgp regexp (65000)", true),
            (&["++description .*"], "description R&D -> core", true),
            (&["+.*"], &"a;".repeat(33), false),
        ] {
            assert_eq!(allows(patterns, command), expected, "{patterns:?} {command}");
        }
        assert!(CommandPattern::try_from("a)|(b".to_owned()).is_err());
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
            line += &")".repeat(line.matches('(').count());
            for patterns in [&["+show.*"][..], &["-reload", "+.*"]] {
                assert_eq!(allows(patterns, &line), !words.contains(&false), "{line}");
            }
        }
    }
}
