//! What an import did, and what it could not carry over.

use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;

use super::source::Place;
use crate::cli::output::{Output, counted};

const SOME_LEFT_OUT: u8 = 3;

#[derive(Default, Serialize)]
pub struct Report {
    #[serde(skip)]
    noun: &'static str,
    dry_run: bool,
    pub imported: Vec<String>,
    /// Left as Postern has them.
    pub existing: Vec<Finding>,
    pub left_out: Vec<Finding>,
    /// Differences that let nobody in who was kept out.
    pub notes: Vec<Finding>,
}

/// It names attributes and settings, and never quotes a value, which may be a secret.
#[derive(Debug, Serialize, thiserror::Error)]
#[error("{place}: {name}: {message}")]
pub struct Finding {
    #[serde(flatten)]
    place: Place,
    name: String,
    message: String,
}

impl Place {
    pub fn finding(&self, name: &str, message: impl Into<String>) -> Finding {
        Finding { place: self.clone(), name: name.into(), message: message.into() }
    }
}

impl Report {
    pub fn new(noun: &'static str, dry_run: bool) -> Self {
        Self { noun, dry_run, ..Self::default() }
    }

    pub fn print(mut self, out: Output) -> Result<ExitCode> {
        let mut lines = Vec::new();
        for (kind, findings) in [
            ("unchanged", &mut self.existing),
            ("note", &mut self.notes),
            ("left out", &mut self.left_out),
        ] {
            findings.sort_by(|a, b| a.place.cmp(&b.place));
            lines.extend(findings.iter().map(|Finding { place, name, message }| {
                format!("{place}: {kind}: {name}: {message}")
            }));
        }
        lines.push(format!(
            "{} {}; {} already there, {} left out.",
            if self.dry_run { "Would import" } else { "Imported" },
            counted(self.imported.len() as u64, self.noun),
            self.existing.len(),
            self.left_out.len(),
        ));
        out.done(&serde_json::to_value(&self)?, &lines)?;
        Ok(ExitCode::from(if self.left_out.is_empty() { 0 } else { SOME_LEFT_OUT }))
    }
}
