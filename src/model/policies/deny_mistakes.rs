//! Finds the deny patterns of a TACACS+ rule that do not deny what they seem to.
//!
//! What a pattern was meant for can only be guessed. Each check therefore looks for one well-known
//! mistake, and keeps quiet where the pattern has a sensible reading.

use std::iter::once;
use std::sync::OnceLock;

use super::command_samples::{sample_commands, with_single_spaces};
use super::{CommandAction, CommandLine, CommandPattern, CommandRule, PatternSyntax};

/// Commands that act even with no arguments, so that denying only their longer forms is a mistake.
const COMPLETE_COMMANDS: [&str; 12] = [
    "bash",
    "configure",
    "configure terminal",
    "guestshell",
    "python",
    "reboot",
    "reload",
    "show running-config",
    "show startup-config",
    "tclsh",
    "write",
    "write erase",
];

/// Commands that take the names of files or hosts, in which a glob may well have a dot before `*`.
const COMMANDS_WITH_DOTTED_NAMES: [&str; 14] = [
    "cat",
    "copy",
    "cp",
    "delete",
    "dir",
    "file",
    "ls",
    "more",
    "mv",
    "ping",
    "rm",
    "ssh",
    "telnet",
    "traceroute",
];

/// What is wrong with a deny pattern. The message says how to write it.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum DenyMistake {
    #[error(
        "A command has single spaces between its words, and none around them. Write \"{corrected}\"."
    )]
    StraySpace { corrected: String },
    #[error(
        "It is a regular expression, in which * only repeats the character before it. Write \
        \"{corrected}\", or use globs by setting syntax to glob."
    )]
    GlobAsRegex { corrected: String },
    #[error(
        "It is a glob, in which every character but * and ? stands for itself. Set its syntax to \
        regex, or write it with * and ? alone."
    )]
    RegexAsGlob,
    #[error("\"{permit}\" comes before it and permits those commands. Move the denial above that.")]
    Shadowed { permit: String },
    #[error("\"{permit}\" permits the same command with arguments. Write \"{corrected}\".")]
    MissesArguments { permit: String, corrected: String },
    #[error("\"{permit}\" permits the same command with no arguments. Write \"{corrected}\".")]
    MissesBareCommand { permit: String, corrected: String },
}

impl DenyMistake {
    /// Lists the mistaken denials among the `commands` of one rule.
    pub fn find_all(commands: &[CommandRule]) -> impl Iterator<Item = (&CommandPattern, Self)> {
        commands.iter().enumerate().filter_map(move |(index, entry)| {
            if entry.action != CommandAction::Deny {
                return None;
            }
            let deny = &entry.pattern;
            let mistake = wrong_syntax(deny)
                .or_else(|| stray_space(deny))
                .or_else(|| shadowed(deny, commands.get(..index)?))
                .or_else(|| misses_arguments(deny, commands))
                .or_else(|| misses_bare_command(deny, commands))?;
            Some((deny, mistake))
        })
    }
}

/// Keeps the mistakes of one stored rule, so that its patterns are analysed only once.
#[derive(Default)]
pub struct DenyMistakeCache(OnceLock<Box<[(String, DenyMistake)]>>);

impl DenyMistakeCache {
    /// Further mistakes are reported once this many have been corrected.
    pub const MAX_MISTAKES: usize = 50;

    /// Returns each mistaken pattern among `commands`, which must be those of this cache's rule.
    pub fn get_or_find(&self, commands: &[CommandRule]) -> &[(String, DenyMistake)] {
        self.0.get_or_init(|| {
            let mistakes = DenyMistake::find_all(commands).take(Self::MAX_MISTAKES);
            mistakes.map(|(pattern, mistake)| (pattern.as_str().into(), mistake)).collect()
        })
    }
}

impl Clone for DenyMistakeCache {
    /// A rule is copied in order to be changed, so the copy starts with an empty cache.
    fn clone(&self) -> Self {
        Self::default()
    }
}

fn wrong_syntax(deny: &CommandPattern) -> Option<DenyMistake> {
    let text = deny.as_str();
    match deny.syntax() {
        PatternSyntax::Regex if looks_like_glob(text) => {
            let corrected = match text.strip_suffix(" *") {
                Some(stem) => format!("{}( .*)?", stem.replace('*', ".*")),
                None => text.replace('*', ".*"),
            };
            Some(DenyMistake::GlobAsRegex { corrected })
        }
        PatternSyntax::Glob if looks_like_regex(text) => Some(DenyMistake::RegexAsGlob),
        PatternSyntax::Regex | PatternSyntax::Glob => None,
    }
}

/// Returns true for plain words, or choices of them, of which one ends in `*`.
fn looks_like_glob(regex: &str) -> bool {
    let is_plain = regex.chars().all(|mark| is_literal(mark) || "*.(|)^$".contains(mark));
    let repeats_on_purpose = regex.contains(".*") || regex.contains(")*");
    let ends_a_word = regex.trim_end_matches('$').ends_with('*') || regex.contains("* ");
    is_plain && ends_a_word && !repeats_on_purpose
}

fn looks_like_regex(glob: &str) -> bool {
    const REGEX_MARKS: [&str; 9] =
        [r"\s", r"\d", r"\S", r"\|", ")?", "( .*", "]+", "[0-9]", "[a-z]"];
    if glob.starts_with('^') || REGEX_MARKS.iter().any(|mark| glob.contains(mark)) {
        return true;
    }
    let mut groups = glob.split('(').skip(1).filter_map(|rest| rest.split_once(')'));
    if groups.any(|(inside, _)| inside.contains('|')) {
        return true;
    }
    let command = glob.split(' ').next().unwrap_or("").to_ascii_lowercase();
    if COMMANDS_WITH_DOTTED_NAMES.contains(&command.as_str()) {
        return false;
    }
    // After a digit or a path, as in `10.*`, the dot is meant as a dot.
    glob.split(' ').any(|word| {
        let wildcard = word.split_once(".*").or_else(|| word.split_once(".+"));
        wildcard.is_some_and(|(before, _)| is_keyword(before))
    })
}

fn stray_space(deny: &CommandPattern) -> Option<DenyMistake> {
    let corrected = with_single_spaces(deny.as_str());
    if corrected == deny.as_str() || corrected.is_empty() {
        return None;
    }
    // The spaces are harmless if they are optional, as in `show  *run`.
    let without_spaces = CommandPattern::new(&corrected, deny.syntax()).ok()?;
    let samples = sample_commands(&without_spaces);
    if samples.is_empty() || samples.iter().any(|command| deny.matches(command)) {
        return None;
    }
    Some(DenyMistake::StraySpace { corrected })
}

fn shadowed(deny: &CommandPattern, earlier: &[CommandRule]) -> Option<DenyMistake> {
    // Ending a list by denying everything is a habit from access lists, and names no command.
    if matches!(deny.as_str(), ".*" | "*") {
        return None;
    }
    let mut permit = None;
    for command in sample_commands(deny) {
        permit = Some(permitting_pattern(earlier, &command)?);
    }
    Some(DenyMistake::Shadowed { permit: permit?.as_str().into() })
}

/// Finds a denial of bare keywords, such as `reload`, that a later permit lets arguments get round.
fn misses_arguments(deny: &CommandPattern, commands: &[CommandRule]) -> Option<DenyMistake> {
    let text = deny.as_str().trim_start_matches('^').trim_end_matches('$');
    if !text.chars().all(|mark| is_literal(mark) || "(|)".contains(mark)) {
        return None;
    }
    let permit = sample_commands(deny).into_iter().find_map(|command| {
        // A command that ends in a value, such as `no vlan 1`, is meant exactly.
        if !command.rsplit(' ').next().is_some_and(is_keyword) {
            return None;
        }
        // A permit that does not match the bare command was written for the longer forms.
        permitting_pattern(commands, &format!("{command} argument"))
            .filter(|permit| permit.matches(&command))
    })?;
    let corrected = match deny.syntax() {
        PatternSyntax::Glob => format!("{text} *"),
        PatternSyntax::Regex if text.contains('|') => format!("({text})( .*)?"),
        PatternSyntax::Regex => format!("{text}( .*)?"),
    };
    Some(DenyMistake::MissesArguments { permit: permit.as_str().into(), corrected })
}

/// Finds a denial such as `reload .*`, which leaves `reload` itself to a general permit.
fn misses_bare_command(deny: &CommandPattern, commands: &[CommandRule]) -> Option<DenyMistake> {
    let command = deny.as_str().strip_suffix(" .*")?;
    if !COMPLETE_COMMANDS.iter().any(|known| known.eq_ignore_ascii_case(command)) {
        return None;
    }
    // A permit that matches no longer form was written for the bare command.
    let permit = permitting_pattern(commands, command)
        .filter(|permit| permit.matches(&format!("{command} argument")))?;
    let corrected = format!("{command}( .*)?");
    Some(DenyMistake::MissesBareCommand { permit: permit.as_str().into(), corrected })
}

/// Returns the pattern by which `commands` permit `line`, or `None` if they deny it.
fn permitting_pattern<'r>(commands: &'r [CommandRule], line: &str) -> Option<&'r CommandPattern> {
    let verdict = CommandLine::parse(line).ok()?.decide(once(commands));
    if verdict.denied_part.is_some() {
        return None;
    }
    Some(verdict.decided_by?.pattern)
}

/// Returns true for a character that stands for itself in both syntaxes.
fn is_literal(character: char) -> bool {
    character.is_alphanumeric() || " -_/:".contains(character)
}

fn is_keyword(word: &str) -> bool {
    word.chars().all(|character| character.is_ascii_alphabetic() || character == '-')
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::TacacsRuleTemplate;

    /// Returns the messages for a list in shorthand: `+` permits, `-` denies, and `~` marks a glob.
    fn messages(shorthands: &[&str]) -> Vec<String> {
        let parse = |shorthand: &&str| {
            let (sign, text) = shorthand.split_at(1);
            let pattern = match text.strip_prefix('~') {
                Some(glob) => CommandPattern::new(glob, PatternSyntax::Glob),
                None => text.parse(),
            };
            let action = if sign == "+" { CommandAction::Permit } else { CommandAction::Deny };
            CommandRule { action, pattern: pattern.unwrap(), whole_line: false }
        };
        let commands: Vec<_> = shorthands.iter().map(parse).collect();
        DenyMistake::find_all(&commands).map(|(_, mistake)| mistake.to_string()).collect()
    }

    #[test]
    fn a_mistaken_denial_is_told_how_to_be_written() {
        let cases: &[(&[&str], &str)] = &[
            (&["-reload *", "+.*"], r#"Write "reload( .*)?""#),
            (&["-conf t*", "+.*"], r#"Write "conf t.*""#),
            (&["-(reload|erase) *"], r#"Write "(reload|erase)( .*)?""#),
            (&["-reload", "+.*"], r#"with arguments. Write "reload( .*)?""#),
            (&["-^reload$", "+.*"], r#"Write "reload( .*)?""#),
            (&["-reload|erase", "+.*"], r#"Write "(reload|erase)( .*)?""#),
            (&["-~reload", "+~*"], r#"Write "reload *""#),
            (&["-reload .*", "+.*"], r#"no arguments. Write "reload( .*)?""#),
            (&["-~reload .*", "+~*"], "Set its syntax to regex"),
            (&["-~show running-config.*"], "Set its syntax to regex"),
            (&["-~(reload|erase) *"], "Set its syntax to regex"),
            (&["-~write  erase *"], r#"Write "write erase *""#),
            (&["-reload.* "], r#"Write "reload.*""#),
            (&["+show .*", "-show (run|start).*"], r#""show .*" comes before it"#),
            (&["+~*", "-~reload *"], r#""*" comes before it"#),
            (&["+.*", r"-.*\|.*"], r#"".*" comes before it"#),
        ];
        for (list, advice) in cases {
            let found = messages(list).join("\n");
            assert!(found.contains(advice), "{list:?}: {found}");
        }
    }

    #[test]
    fn sensible_lists_raise_no_alarm() {
        let lists: &[&[&str]] = &[
            &["-reload.*", "+.*"],
            &["-reload( .*)?", "+.*"],
            &[r"-reload\s*.*", "+.*"],
            &["-show  *run.*", "+.*"],
            &["-~reload *", "-~conf* t*", "+~*"],
            &["-reload", "-reload .*", "+.*"],
            &["-reload", "+reload in .*"],
            &["-reload", "+reload .*"],
            &["+write", "-write .*", "+.*"],
            &["+show .*", "-reload"],
            &["+show .*", "-.*"],
            &["+reload in .*", "-reload.*", "+.*"],
            &[r"+show \S+", "-show .*", "+.*"],
            &["+vlan [0-4]", "-vlan [0-9]", "+.*"],
            &["-no .*", "-username .*", "+.*"],
            &["-interface Gi0/1", "-no vlan 1", "+.*"],
            &["-~ip route 10.*", "-~delete vlan.*", "-~erase *.*", "+~*"],
            &["+show .*", r"-.*\|.*", "+.*"],
            &["-~* | *", "+~*"],
        ];
        for list in lists {
            assert_eq!(messages(list), Vec::<String>::new(), "{list:?}");
        }
    }

    #[test]
    fn a_cache_analyses_once_and_its_copy_afresh() {
        let pattern = "reload *".parse().unwrap();
        let mistaken = [CommandRule { action: CommandAction::Deny, pattern, whole_line: false }];
        let cache = DenyMistakeCache::default();
        assert_eq!(cache.get_or_find(&mistaken).len(), 1);
        assert_eq!(cache.get_or_find(&[]).len(), 1);
        assert_eq!(cache.clone().get_or_find(&[]).len(), 0);
    }

    #[test]
    fn the_templates_raise_no_alarm() {
        for (name, template) in TacacsRuleTemplate::ALL {
            assert_eq!(DenyMistake::find_all(&template.commands()).count(), 0, "{name}");
        }
    }
}
