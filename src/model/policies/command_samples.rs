//! Makes up commands that a pattern matches, so that its place in a rule can be tried out.

use regex_syntax::ParserBuilder;
use regex_syntax::hir::{Class, Hir, HirKind, Repetition};

use super::CommandPattern;

/// A pattern that needs more samples than this gets none.
const MAX_SAMPLES: usize = 128;
/// What a wildcard is filled with. It has several words and kinds of character, so that only
/// another wildcard matches it, and it has no character at which lines are split.
const FILLER: &str = "qz7 X-9/_ 0:j.k,38@";
/// A class of at most this many characters gets a sample for each.
const MAX_LISTED_CLASS_LEN: usize = 16;

/// Returns commands that `pattern` matches: one for each of its alternatives, with each repetition
/// both short and long. The list is empty if there would be too many.
pub(super) fn sample_commands(pattern: &CommandPattern) -> Vec<String> {
    let mut parser = ParserBuilder::new().unicode(false).utf8(false).build();
    let Ok(expression) = parser.parse(pattern.as_regex()) else {
        return Vec::new();
    };
    let mut commands = Vec::new();
    for text in samples(&expression).unwrap_or_default() {
        let command = with_single_spaces(&text);
        if !command.is_empty() && pattern.matches(&command) {
            commands.push(command);
        }
    }
    commands
}

/// Spaces the words of `text` as those of a command are before it is matched.
pub(super) fn with_single_spaces(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn samples(expression: &Hir) -> Option<Vec<String>> {
    let texts = match expression.kind() {
        HirKind::Empty | HirKind::Look(_) => vec![String::new()],
        HirKind::Literal(literal) => vec![String::from_utf8(literal.0.to_vec()).ok()?],
        HirKind::Class(class) => class_samples(class),
        HirKind::Capture(group) => samples(&group.sub)?,
        HirKind::Repetition(repetition) => repetition_samples(repetition)?,
        HirKind::Alternation(branches) => {
            branches.iter().map(samples).collect::<Option<Vec<_>>>()?.concat()
        }
        HirKind::Concat(pieces) => concatenation_samples(pieces)?,
    };
    if texts.len() > MAX_SAMPLES { None } else { Some(texts) }
}

fn concatenation_samples(pieces: &[Hir]) -> Option<Vec<String>> {
    let mut texts = vec![String::new()];
    for piece in pieces {
        let endings = samples(piece)?;
        if texts.len() * endings.len() > MAX_SAMPLES {
            return None;
        }
        let mut longer = Vec::new();
        for text in &texts {
            longer.extend(endings.iter().map(|ending| format!("{text}{ending}")));
        }
        texts = longer;
    }
    Some(texts)
}

fn repetition_samples(repetition: &Repetition) -> Option<Vec<String>> {
    let fewest = repetition.min as usize;
    let most = repetition.max.map_or(usize::MAX, |max| max as usize);
    let mut texts = Vec::new();
    if let HirKind::Class(class) = repetition.sub.kind() {
        let characters = filler_in(class);
        for count in [fewest, FILLER.len().clamp(fewest, most)] {
            texts.push(characters.iter().cycle().take(count).collect());
        }
    } else {
        for text in samples(&repetition.sub)? {
            texts.push(text.repeat(fewest));
            texts.push(text.repeat((fewest + 2).min(most)));
        }
    }
    texts.sort();
    texts.dedup();
    Some(texts)
}

fn class_samples(class: &Class) -> Vec<String> {
    let mut characters = printable_members(class);
    if characters.len() > MAX_LISTED_CLASS_LEN {
        characters = filler_in(class);
        characters.truncate(3);
    }
    characters.iter().map(char::to_string).collect()
}

/// Returns the characters of [`FILLER`] that are in `class`, or else the class's own.
fn filler_in(class: &Class) -> Vec<char> {
    let members = printable_members(class);
    let filler: Vec<char> =
        FILLER.chars().filter(|character| members.contains(character)).collect();
    if filler.is_empty() { members } else { filler }
}

fn printable_members(class: &Class) -> Vec<char> {
    let contains = |character: &char| match class {
        Class::Bytes(class) => class
            .iter()
            .any(|range| (char::from(range.start())..=char::from(range.end())).contains(character)),
        Class::Unicode(class) => {
            class.iter().any(|range| (range.start()..=range.end()).contains(character))
        }
    };
    (' '..='~').filter(contains).collect()
}
