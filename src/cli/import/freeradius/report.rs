//! The report of an import: what was imported, what was left out, and why.
//!
//! `--json` prints these structs as they are, so their field names must not change.

use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;

use super::FreeRadiusImportArgs;
use super::source::FileLocation;
use crate::cli::output::{OutputFormat, pluralize};

/// The exit code of an import that finished, but left something out.
const EXIT_SOME_LEFT_OUT: u8 = 3;

#[derive(Default, Serialize)]
pub struct ImportReport {
    /// What is being imported: `user` or `client`.
    #[serde(skip)]
    noun: &'static str,
    dry_run: bool,
    /// The names that were imported, or that a dry run would import.
    pub imported: Vec<String>,
    /// The names that Postern already has. Their records are not changed.
    pub existing: Vec<ImportFinding>,
    /// The entries that could not be imported.
    pub left_out: Vec<ImportFinding>,
    /// Differences from FreeRADIUS that do not let in anyone whom it kept out.
    pub notes: Vec<ImportFinding>,
}

/// A remark about one line of the file.
///
/// The message may name attributes and settings. It must never quote a value, which could be a
/// secret.
#[derive(Debug, Serialize, thiserror::Error)]
#[error("{location}: {name}: {message}")]
pub struct ImportFinding {
    #[serde(flatten)]
    location: FileLocation,
    /// The user or client that the line belongs to.
    name: String,
    message: String,
}

impl FileLocation {
    /// Makes a finding about this line, for the user or client `name`.
    pub fn finding(&self, name: &str, message: impl ToString) -> ImportFinding {
        ImportFinding { location: self.clone(), name: name.into(), message: message.to_string() }
    }
}

impl ImportReport {
    pub fn new(noun: &'static str, args: &FreeRadiusImportArgs) -> Self {
        Self { noun, dry_run: args.dry_run, ..Self::default() }
    }

    /// Prints the report, and returns the command's exit code.
    pub fn print(mut self, format: OutputFormat) -> Result<ExitCode> {
        for findings in [&mut self.existing, &mut self.notes, &mut self.left_out] {
            findings.sort_by(|left, right| left.location.cmp(&right.location));
        }
        let mut lines = Vec::new();
        lines.extend(finding_lines("unchanged", &self.existing));
        lines.extend(finding_lines("note", &self.notes));
        lines.extend(finding_lines("left out", &self.left_out));
        lines.push(format!(
            "{} {}; {} already there, {} left out.",
            if self.dry_run { "Would import" } else { "Imported" },
            pluralize(self.imported.len() as u64, self.noun),
            self.existing.len(),
            self.left_out.len(),
        ));
        format.print_result(&serde_json::to_value(&self)?, &lines)?;

        if self.left_out.is_empty() {
            Ok(ExitCode::SUCCESS)
        } else {
            Ok(ExitCode::from(EXIT_SOME_LEFT_OUT))
        }
    }
}

fn finding_lines(label: &str, findings: &[ImportFinding]) -> impl Iterator<Item = String> {
    findings.iter().map(move |finding| {
        format!("{}: {label}: {}: {}", finding.location, finding.name, finding.message)
    })
}
