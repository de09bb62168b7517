//! Finds the settings that are still at a lax default, and makes them strict.
//!
//! Defaults never change between releases, so each stricter behaviour is a [`Step`]. A step yields
//! a finding for every record that it would change. The findings are the warnings of
//! `postern check`, and also the [`Plan`] of `postern harden`, so the two cannot disagree.
//!
//! | Part | Where |
//! |---|---|
//! | What is lax | `checks.rs`, and `directory_users.rs` for second factors |
//! | What to change, given the operator's choice of steps | `plan.rs` |
//! | Who would notice, going by recent events | `impact.rs` |
//! | Making a change | `change.rs` |
//!
//! No step touches an administrator, or anything that the console or an API key depends on.

mod change;
mod checks;
mod directory_users;
mod finding;
mod impact;
mod plan;
mod policies;
#[cfg(test)]
mod tests;

pub use finding::Step;
pub use impact::{AffectedUsers, Impact};
pub use plan::{ApplyError, ChangeStatus, Plan, PlannedChange, StepSelection};

use crate::audit::SigningHistory;
use crate::model::{Permissions, Timestamp, User};
use crate::net::https::HttpsLayout;
use crate::store::Snapshot;

/// One step gives at most this many warnings, and then a line that counts the rest.
const MAX_WARNINGS_PER_STEP: usize = 10;

/// Everything that the checks look at.
#[derive(Clone, Copy)]
pub struct Installation<'a> {
    pub view: &'a Snapshot,
    pub signing: &'a SigningHistory,
    pub https_layout: HttpsLayout,
    /// The permissions of whoever reads the findings. Users whom they may not view are only counted.
    pub reader: Permissions,
    pub now: Timestamp,
}

impl Installation<'_> {
    /// Returns the user's name, if the reader may view that user.
    fn visible_name<'u>(&self, user: &'u User) -> Option<&'u str> {
        user.is_visible_with(self.reader).then_some(&user.name)
    }

    /// Returns a warning for each lax setting, as sentences for the operator.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        for step in Step::all() {
            let findings = self.check(step);
            for finding in findings.iter().take(MAX_WARNINGS_PER_STEP) {
                warnings.push(format!("{} {}", finding.problem, finding.advice));
            }
            if findings.len() > MAX_WARNINGS_PER_STEP {
                warnings.push(format!(
                    "The warning about {} holds for {} more. Run postern harden --dry-run --json \
                    to list them.",
                    step.name(),
                    findings.len() - MAX_WARNINGS_PER_STEP,
                ));
            }
        }
        warnings
    }
}
