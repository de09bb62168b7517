//! The sentences of an impact's `summary`, which the command line and the console both show.

use serde::Serialize;

/// A finding has at most this many examples. The JSON beside the summary lists more.
pub const MAX_EXAMPLES: usize = 10;

/// One sentence of the summary, with the cases that it is about.
#[derive(Serialize)]
pub struct Finding {
    pub text: String,
    pub examples: Vec<String>,
}

impl Finding {
    pub fn new(text: impl Into<String>) -> Self {
        Self { text: text.into(), examples: Vec::new() }
    }
}

/// Writes a count with its noun, as in `1 user` or `2 users`.
pub fn counted(count: u64, noun: &str) -> String {
    let suffix = if count == 1 { "" } else { "s" };
    format!("{count} {noun}{suffix}")
}
