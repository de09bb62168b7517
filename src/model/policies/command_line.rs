//! Decides whether lists of command rules permit a command line, for TACACS+ authorization.
//!
//! One line can hold several commands, as `show run | bash` does. A rule that permits `show .*`
//! must not permit that line, so the line is split into parts and every part must be permitted.

use super::{CommandAction, CommandPattern, CommandRule};

/// A command line, split wherever a shell could start another command or write a file.
pub struct CommandLine<'a> {
    whole: &'a str,
    /// Never empty.
    parts: Vec<CommandPart<'a>>,
}

/// One command or redirection in a line.
struct CommandPart<'a> {
    /// The part without its separators, except that a redirection keeps its `>`.
    text: &'a str,
    /// The line from the start of this part to the end.
    rest_of_line: &'a str,
}

/// What lists of command rules make of a line.
#[derive(Clone, Copy)]
pub struct CommandVerdict<'a, 'r> {
    /// The first part that no list permits. The line is permitted if there is none.
    pub denied_part: Option<&'a str>,
    /// The pattern that denied that part, or that permitted the first part of a permitted line. It
    /// is `None` if the part is denied because nothing matches it.
    pub decided_by: Option<PatternMatch<'r>>,
}

/// A pattern that matched, and the position of its list among those that were tried.
#[derive(Clone, Copy)]
pub struct PatternMatch<'r> {
    pub list_index: usize,
    pub pattern: &'r CommandPattern,
}

/// A line that no rule may permit. The message is a phrase that names what was denied.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CommandLineError {
    #[error("a control character")]
    ControlCharacter,
    #[error("a line this long, or with this many parts")]
    TooLarge,
}

/// A place where a line is split. Both fields are byte offsets into the line.
struct Separator {
    part_end: usize,
    next_part_start: usize,
}

impl<'a> CommandLine<'a> {
    // These bound the pattern matching that one request can cause.
    const MAX_BYTES: usize = 8192;
    const MAX_PARTS: usize = 32;

    /// Splits a line into its parts.
    pub fn parse(line: &'a str) -> Result<Self, CommandLineError> {
        // A line break would end the command that was checked, and start one that was not.
        if line.contains(char::is_control) {
            return Err(CommandLineError::ControlCharacter);
        }
        let mut parts = Vec::new();
        let mut scanner = SeparatorScanner::new(line);
        // An imaginary `;` after the line ends its last part.
        for (offset, character) in line.char_indices().chain([(line.len(), ';')]) {
            if let Some(part) = scanner.advance(offset, character) {
                parts.push(part);
            }
            if offset > Self::MAX_BYTES || parts.len() > Self::MAX_PARTS {
                return Err(CommandLineError::TooLarge);
            }
        }
        // A line of nothing but separators still needs a rule that permits it.
        if parts.is_empty() {
            parts.push(CommandPart { text: line, rest_of_line: line });
        }
        Ok(Self { whole: line, parts })
    }

    /// Decides on the line, which is permitted if each part is permitted by one of the lists.
    ///
    /// Within a list, the first rule that matches decides. A denial in one list does not stop
    /// another list from permitting the part.
    pub fn decide<'r>(
        &self,
        lists: impl Iterator<Item = &'r [CommandRule]>,
    ) -> CommandVerdict<'a, 'r> {
        // Each part has a verdict of its own, and starts as denied by no rule.
        let denied_by_default = |part: &CommandPart<'a>| CommandVerdict {
            denied_part: Some(part.text),
            decided_by: None,
        };
        let mut verdicts: Vec<_> = self.parts.iter().map(denied_by_default).collect();
        for (list_index, rules) in lists.enumerate() {
            let line_match = rules.iter().position(|rule| self.is_matched_as_a_whole(rule));
            for verdict in &mut verdicts {
                if let Some(part) = verdict.denied_part
                    && let Some(rule) = rule_for_part(rules, line_match, part)
                {
                    verdict.apply(list_index, rule);
                }
            }
            if verdicts.iter().all(|verdict| verdict.denied_part.is_none()) {
                break;
            }
        }
        let first_denial = verdicts.iter().find(|verdict| verdict.denied_part.is_some());
        let all_denied = CommandVerdict { denied_part: Some(self.whole), decided_by: None };
        first_denial.or(verdicts.first()).copied().unwrap_or(all_denied)
    }

    /// Returns true if `rule` is about whole lines, and matches this one.
    fn is_matched_as_a_whole(&self, rule: &CommandRule) -> bool {
        let pattern = &rule.pattern;
        match rule.action {
            CommandAction::Permit => rule.whole_line && pattern.matches(self.whole),
            CommandAction::Deny => {
                // A denial that mentions a separator could never match a single part, so it must
                // be about the line.
                if !rule.whole_line && !pattern.mentions_separator() {
                    return false;
                }
                // It is tried from each part onwards. Otherwise a harmless command in front would
                // hide the rest of the line from it.
                self.parts.iter().any(|part| pattern.matches(part.rest_of_line))
                    || pattern.matches(self.whole)
            }
        }
    }
}

impl<'r> CommandVerdict<'_, 'r> {
    /// Takes note of a rule that matches a part which no earlier list has permitted.
    fn apply(&mut self, list_index: usize, rule: &'r CommandRule) {
        let matched = PatternMatch { list_index, pattern: &rule.pattern };
        match rule.action {
            CommandAction::Permit => *self = Self { denied_part: None, decided_by: Some(matched) },
            CommandAction::Deny => self.decided_by = self.decided_by.or(Some(matched)),
        }
    }
}

/// Returns the first rule that applies to `part`. `line_match` is the index of the first rule that
/// matches the whole line.
fn rule_for_part<'r>(
    rules: &'r [CommandRule],
    line_match: Option<usize>,
    part: &str,
) -> Option<&'r CommandRule> {
    for (index, rule) in rules.iter().enumerate() {
        if line_match == Some(index) || (!rule.whole_line && rule.pattern.matches(part)) {
            return Some(rule);
        }
    }
    None
}

/// Reads a line one character at a time, and finds where its parts end.
struct SeparatorScanner<'a> {
    line: &'a str,
    part_start: usize,
    previous: char,
    open_subshells: usize,
}

impl<'a> SeparatorScanner<'a> {
    fn new(line: &'a str) -> Self {
        Self { line, part_start: 0, previous: ' ', open_subshells: 0 }
    }

    /// Reads the character at `offset`. Returns the part that it ends, unless that part is blank.
    fn advance(&mut self, offset: usize, character: char) -> Option<CommandPart<'a>> {
        let separator = self.separator_at(offset, character);
        self.previous = character;
        let separator = separator?;

        let text = self.line.get(self.part_start..separator.part_end).unwrap_or("").trim();
        let rest_of_line = self.line.get(self.part_start..).unwrap_or("").trim();
        self.part_start = separator.next_part_start;
        if text.is_empty() { None } else { Some(CommandPart { text, rest_of_line }) }
    }

    /// Returns the separator that `character` completes, and keeps count of the open subshells.
    fn separator_at(&mut self, offset: usize, character: char) -> Option<Separator> {
        let this_character = Separator { part_end: offset, next_part_start: offset + 1 };
        match character {
            '|' | ';' | '&' | '`' => Some(this_character),
            // `$(`, `<(` and `>(` run the command inside them.
            '(' if matches!(self.previous, '$' | '<' | '>') => {
                self.open_subshells += 1;
                Some(Separator { part_end: offset - 1, next_part_start: offset + 1 })
            }
            // A bare `(` opens a subshell only where a command could start. Elsewhere it is text,
            // as in `show ip bgp regexp (65000)`.
            '(' if self.is_part_blank_before(offset) => {
                self.open_subshells += 1;
                Some(this_character)
            }
            ')' if self.open_subshells > 0 => {
                self.open_subshells -= 1;
                Some(this_character)
            }
            // A redirection is a part that starts with its `>` or `>>`.
            '>' if self.previous != '>' => {
                Some(Separator { part_end: offset, next_part_start: offset })
            }
            _ => None,
        }
    }

    fn is_part_blank_before(&self, offset: usize) -> bool {
        self.line.get(self.part_start..offset).is_some_and(|text| text.trim().is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Builds a rule from shorthand: `+` permits, `-` denies, and `++` permits a whole line.
    fn rule(shorthand: &str) -> CommandRule {
        let permits = shorthand.starts_with('+');
        CommandRule {
            action: if permits { CommandAction::Permit } else { CommandAction::Deny },
            pattern: shorthand.trim_start_matches(['+', '-']).parse().unwrap(),
            whole_line: shorthand.starts_with("++"),
        }
    }

    fn permits(shorthands: &[&str], line: &str) -> bool {
        let rules: Vec<_> = shorthands.iter().copied().map(rule).collect();
        let Ok(line) = CommandLine::parse(line) else { return false };
        line.decide([rules.as_slice()].into_iter()).denied_part.is_none()
    }

    #[test]
    fn patterns_are_anchored() {
        assert!(permits(&["+cat.*"], "cat /x"));
        assert!(!permits(&["+cat.*"], "bash /x/cat.sh"));
        assert!(!permits(&["+show|ping"], "show users"));
        assert!(!permits(&["+show|ping"], "xping"));
        assert!("a)|(b".parse::<CommandPattern>().is_err());
    }

    #[test]
    fn the_first_match_decides_in_any_case() {
        assert!(!permits(&["-reload.*", "+.*"], "RELOAD in 5"));
        assert!(permits(&["+reload in .*", "-reload.*"], "reload in 5"));
    }

    #[test]
    fn every_part_must_be_permitted() {
        assert!(!permits(&["+show .*"], "show run | bash"));
        assert!(!permits(&["+show .*"], "show run;reload"));
        assert!(!permits(&["+show .*"], "show run && reload"));
        assert!(!permits(&["+show .*"], "show $(reload)"));
        assert!(!permits(&["+show .*"], "show `reload`"));
        assert!(!permits(&["+show .*"], "show run > flash:x"));
        assert!(!permits(&["+show .*"], "|"));
        assert!(permits(&["+show .*", "+>> flash:x"], "show run >> flash:x"));
        assert!(permits(&["+show run", "+include .*", "-.*"], "show run | include ntp"));
    }

    #[test]
    fn a_denial_that_mentions_a_separator_applies_to_the_line() {
        assert!(!permits(&[r"-.*\|.*", "+.*"], "show run | include ntp"));
        assert!(!permits(&[r"-.*\|.*", "+.*"], "show run |"));
        assert!(!permits(&[r"-show run.*\|.*", "+.*"], "show clock ; show run | x"));
        let rules = ["+description .*", r"-.*(\||key).*", "+.*"];
        assert!(!permits(&rules, "show run | bash ; description key"));
    }

    #[test]
    fn parentheses_split_a_line_only_where_they_run_a_command() {
        assert!(!permits(&["-reload", "+.*"], "echo $(reload) x"));
        assert!(!permits(&["-reload", "+.*"], "echo a; ( reload )"));
        assert!(permits(&["+show .*"], "show ip bgp regexp (65000)"));
    }

    #[test]
    fn a_whole_line_rule_permits_separators() {
        assert!(permits(&["++description .*"], "description R&D -> core"));
    }

    #[test]
    fn a_line_with_too_many_parts_is_denied() {
        assert!(!permits(&["+.*"], &"a;".repeat(33)));
    }

    #[test]
    fn no_separator_hides_a_forbidden_command() {
        let mut rng = fastrand::Rng::with_seed(61);
        let separators = ["|", ";", "&", "`", "$(", "<(", ">(", " | ", "||", "&&"];
        for _ in 0..300 {
            let commands: Vec<&str> = (0..rng.usize(1..5))
                .map(|_| if rng.u8(..4) > 0 { "show é" } else { "reload" })
                .collect();
            let mut line = String::new();
            for command in &commands {
                line += command;
                line += rng.choice(separators).unwrap();
            }
            line += &")".repeat(line.matches('(').count());

            let is_harmless = !commands.contains(&"reload");
            assert_eq!(permits(&["+show.*"], &line), is_harmless, "{line}");
            assert_eq!(permits(&["-reload", "+.*"], &line), is_harmless, "{line}");
        }
    }
}
