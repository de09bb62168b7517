//! The mistakes in a configuration file, each with its line.

use crate::wire::text;

/// Further mistakes are reported once these have been corrected.
const MAX_ERRORS: usize = 50;
const MAX_MESSAGE_BYTES: usize = 1024;
/// How alike two names must be, from 0 to 1, for one to be suggested in place of the other.
const MIN_SIMILARITY: f64 = 0.8;
/// A longer word is like no name, and is not worth comparing.
const MAX_WORD_BYTES: usize = 64;

pub struct FileError {
    /// This is `None` if the cause is something that the file leaves out.
    pub line: Option<usize>,
    pub message: String,
}

#[derive(Default)]
pub struct FileErrors {
    pub errors: Vec<FileError>,
    /// True if one of the errors is that the administrator may not make a change.
    pub is_forbidden: bool,
}

impl FileErrors {
    /// Returns true if no further error would be listed, so that it is not worth looking for one.
    pub(super) fn is_full(&self) -> bool {
        self.errors.len() >= MAX_ERRORS
    }

    pub(super) fn add(&mut self, line: impl Into<Option<usize>>, message: impl Into<String>) {
        if !self.is_full() {
            let message = text::abbreviate(message.into(), MAX_MESSAGE_BYTES);
            self.errors.push(FileError { line: line.into(), message });
        }
    }

    /// Reports a word that is not among the `known` ones. `kind` is what it should be, such as "key".
    pub(super) fn add_unknown(&mut self, line: usize, kind: &str, word: &str, known: &[&str]) {
        if self.is_full() {
            return;
        }
        let advice = match closest_name(word, known) {
            Some(name) => format!("Did you mean {name}?"),
            None => format!("The choices here are {}.", known.join(", ")),
        };
        self.add(line, format!("There is no {kind} {word:?}. {advice}"));
    }

    /// Fails with the errors so far, in the order of their lines, if there are any.
    pub(super) fn check(&mut self) -> Result<(), Self> {
        if self.errors.is_empty() {
            return Ok(());
        }
        self.errors.sort_by_key(|error| error.line);
        Err(std::mem::take(self))
    }
}

pub(super) fn closest_name<'a>(word: &str, known: &[&'a str]) -> Option<&'a str> {
    if word.len() > MAX_WORD_BYTES {
        return None;
    }
    let word = word.to_lowercase();
    let scores =
        known.iter().map(|name| (strsim::jaro_winkler(&word, &name.to_lowercase()), *name));
    let (similarity, name) = scores.max_by(|left, right| left.0.total_cmp(&right.0))?;
    if similarity >= MIN_SIMILARITY { Some(name) } else { None }
}
