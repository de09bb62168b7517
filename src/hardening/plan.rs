//! Turns the findings into a plan, given the steps that the operator chose, and applies it.

use super::change::{self, Change};
use super::finding::{Finding, Remedy};
use super::{Installation, Step};
use crate::crypto::KeyDigest;
use crate::model::Permissions;
use crate::store::{Snapshot, Transaction, ValidationError};

/// A plan's id has this many hexadecimal digits.
const PLAN_ID_LEN: usize = 16;

/// The steps that the operator chose.
#[derive(Default)]
pub struct StepSelection {
    /// The only steps to take, or `None` to take all.
    pub only: Option<Vec<Step>>,
    pub skip: Vec<Step>,
    /// The steps to take even where they would shut out users or devices that are in use.
    pub force: Vec<Step>,
}

impl StepSelection {
    pub fn includes(&self, step: Step) -> bool {
        let is_chosen = self.only.as_ref().is_none_or(|only| only.contains(&step));
        is_chosen && !self.skip.contains(&step)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChangeStatus {
    /// Applying the plan makes this change.
    Ready,
    /// The change has a risk, and its step was not forced.
    Held,
    /// The operator left the change's step out.
    Skipped,
    /// The operator must make the change by hand.
    Manual,
}

pub struct PlannedChange {
    pub step: Step,
    pub status: ChangeStatus,
    /// A sentence that names the record, and says what its setting allows.
    pub problem: String,
    /// A sentence that says which setting to change.
    pub advice: String,
    /// A sentence that says who is known to be shut out by the change.
    pub risk: Option<String>,
    /// The record's path below the root of the REST API, or `None` for the configuration file.
    pub path: Option<String>,
    /// This is `None` for a manual change.
    change: Option<Change>,
}

pub struct Plan {
    /// The changes, in the order of their steps.
    pub changes: Vec<PlannedChange>,
}

#[derive(Debug, thiserror::Error)]
pub enum ApplyError {
    #[error("The settings changed after the plan was made, so nothing was applied. Try again.")]
    Outdated,
    #[error(transparent)]
    Invalid(#[from] ValidationError),
}

impl Plan {
    pub fn new(installation: &Installation<'_>, selection: &StepSelection) -> Self {
        let mut plan = Self { changes: Vec::new() };
        for step in Step::all() {
            let findings = if step == Step::FirstToken {
                // Requiring a second factor makes `first_token` lax, which one run must fix too.
                Vec::from_iter(installation.check_first_token(|policy| {
                    plan.ready().any(|change| change == Change::RequireSecondFactor(policy.id))
                }))
            } else {
                installation.check(step)
            };
            for finding in findings {
                plan.changes.push(PlannedChange::new(step, finding, selection));
            }
        }
        plan
    }

    /// Lists the changes that applying the plan makes.
    pub(super) fn ready(&self) -> impl Iterator<Item = Change> {
        let ready = self.changes.iter().filter(|planned| planned.status == ChangeStatus::Ready);
        ready.filter_map(|planned| planned.change)
    }

    pub fn changes_nothing(&self) -> bool {
        self.ready().next().is_none()
    }

    /// Returns a digest of the changes that are ready. Two plans that have the same id do the same.
    pub fn id(&self) -> String {
        let advice: String = self.ready().map(Change::advice).collect();
        let mut id = KeyDigest::from_key(advice.as_bytes()).to_hex();
        id.truncate(PLAN_ID_LEN);
        id
    }

    /// Returns the permission to change each kind of record that applying the plan changes.
    pub fn required_permissions(&self) -> Permissions {
        let each = self.ready().map(|change| Permissions::change(change.permission_area()));
        each.fold(Permissions::default(), Permissions::union)
    }

    /// Makes the changes that are ready, and returns the detail of an event for each. `planned_on`
    /// is the snapshot that the plan was made from.
    pub fn apply(
        &self,
        planned_on: &Snapshot,
        transaction: &mut Transaction,
    ) -> Result<Vec<String>, ApplyError> {
        if !change::are_targets_unchanged(planned_on, transaction) {
            return Err(ApplyError::Outdated);
        }
        let mut details = Vec::new();
        for change in self.ready() {
            let record = change.apply(transaction)?;
            details.push(format!("{record}: {}", change.field()));
        }
        Ok(details)
    }
}

impl PlannedChange {
    fn new(step: Step, finding: Finding, selection: &StepSelection) -> Self {
        let Finding { problem, advice, path, remedy } = finding;
        let needs_force = matches!(remedy, Remedy::Risky { .. });
        let (change, risk) = match remedy {
            Remedy::Automatic(change) => (Some(change), None),
            Remedy::AutomaticWithRisk { change, risk } | Remedy::Risky { change, risk } => {
                (Some(change), Some(risk))
            }
            Remedy::Manual => (None, None),
        };
        let status = if !selection.includes(step) {
            ChangeStatus::Skipped
        } else if change.is_none() {
            ChangeStatus::Manual
        } else if needs_force && !selection.force.contains(&step) {
            ChangeStatus::Held
        } else {
            ChangeStatus::Ready
        };
        Self { step, status, problem, advice, risk, path, change }
    }
}
