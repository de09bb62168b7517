//! Reconciles an account's [`LoginState`] between the nodes of a cluster.
//!
//! When another node commits its state, this node adopts it and then redoes its own uncommitted
//! changes on top. So failures on different nodes add up, and a code that two nodes both accepted
//! is noticed by the one that commits second.

use super::{FailureKind, LoginState, PerFailureKind};
use crate::model::{
    Familiarity, LocalChanges, LockoutRule, MergeOutcome, Mergeable, Timestamp, UncommittedFlags,
};

/// What this node has done since its last commit, kept so that a merge can do it again.
#[derive(Clone, Default)]
pub(super) struct UncommittedChanges {
    unfamiliar_counts: PerFailureKind<CountChange>,
    familiar_counts: PerFailureKind<CountChange>,
    /// The number of wrong codes that were added to the debt, less those that were forgiven.
    pub code_debt: i32,
    pub code_debt_changed_at: Timestamp,
    pub last_failure: Option<LastFailure>,
    /// True if a code or push was used and then replaced. Nothing is left that could show whether
    /// another node used it first.
    pub replaced_after_use: bool,
}

impl UncommittedChanges {
    pub fn count_change(&mut self, kind: FailureKind, counts: Familiarity) -> &mut CountChange {
        match counts {
            Familiarity::Familiar => self.familiar_counts.get_mut(kind),
            Familiarity::Unfamiliar => self.unfamiliar_counts.get_mut(kind),
        }
    }
}

/// The uncommitted change to one failure count.
#[derive(Clone, Copy, Default)]
pub(super) struct CountChange {
    pub added: u32,
    pub was_cleared: bool,
}

/// The rule and time of the latest failure. They decide the lock if merged counts reach the limit.
#[derive(Clone, Copy)]
pub(super) struct LastFailure {
    pub rule: LockoutRule,
    pub at: Timestamp,
}

impl Mergeable for LoginState {
    fn mark_committing(&mut self) {
        self.uncommitted = None;
        if let Some(code) = &mut self.sent_code {
            code.uncommitted = UncommittedFlags::default();
        }
        if let Some(push) = &mut self.push {
            push.uncommitted = UncommittedFlags::default();
        }
    }

    fn merge(&mut self, committed: Self, local_changes: LocalChanges) {
        let has_local_changes = local_changes == LocalChanges::Uncommitted;
        if has_local_changes && self.activation_serial > committed.activation_serial {
            // The committed state dates from before the user's latest activation, so it is void.
            // Only its familiar sources outlast an activation.
            self.familiar_sources.merge(&committed.familiar_sources);
            return;
        }
        let mut local = std::mem::replace(self, committed);
        self.keep_unstored_fields(&mut local);
        if !has_local_changes {
            return;
        }
        self.familiar_sources.merge(&local.familiar_sources);
        if local.activation_serial < self.activation_serial {
            // An activation has voided the local changes, along with any code that they used.
            self.lost_races += 1;
            return;
        }
        self.keep_stricter_locks(&local);
        self.merge_code_and_push(&mut local);
        self.redo_uncommitted_changes(local);
    }
}

impl LoginState {
    /// Carries over what only this node knows, which the committed state does not include.
    fn keep_unstored_fields(&mut self, local: &mut Self) {
        self.unanswered_remote_attempts = local.unanswered_remote_attempts;
        self.last_directory_lookup = local.last_directory_lookup;
        self.accepted_passwords = local.accepted_passwords;
        self.bursts = local.bursts.take();
        self.lost_races = local.lost_races;
        if local.activation_serial < self.activation_serial {
            return;
        }
        self.wrong_passwords = local.wrong_passwords.take();
        if let Some(local_codes) = &local.wrong_codes {
            self.wrong_codes.get_or_insert_default().keep_local(local_codes);
        }
    }

    fn keep_stricter_locks(&mut self, local: &Self) {
        self.counts.keep_stricter_locks(&local.counts);
        if let Some(familiar_counts) = &local.familiar_counts {
            self.counts_mut(Familiarity::Familiar).keep_stricter_locks(familiar_counts);
        }
        self.refuses_unfamiliar_sources |= local.refuses_unfamiliar_sources;
        self.disabled = self.disabled.or(local.disabled);
        self.recovery_answer_failures =
            self.recovery_answer_failures.max(local.recovery_answer_failures);
        self.recovery_locked_until = self.recovery_locked_until.max(local.recovery_locked_until);
    }

    fn merge_code_and_push(&mut self, local: &mut Self) {
        let code = local.sent_code.take().map(|code| code.merge_into(&mut self.sent_code));
        let push = local.push.take().map(|push| push.merge_into(&mut self.push));
        if code == Some(MergeOutcome::LostRace) || push == Some(MergeOutcome::LostRace) {
            self.lost_races += 1;
        }
    }

    fn redo_uncommitted_changes(&mut self, mut local: Self) {
        let Some(mut changes) = local.uncommitted.take() else { return };
        if changes.replaced_after_use {
            self.lost_races += 1;
        }
        // The changes are still not committed, so the next merge must redo them too.
        self.uncommitted = Some(changes.clone());

        if changes.code_debt != 0 {
            let wrong_codes = self.wrong_codes.get_or_insert_default();
            wrong_codes.change_debt(changes.code_debt, changes.code_debt_changed_at);
        }
        for counts in [Familiarity::Familiar, Familiarity::Unfamiliar] {
            for kind in [FailureKind::Password, FailureKind::Otp, FailureKind::EnableSecret] {
                let change = *changes.count_change(kind, counts);
                if change.was_cleared {
                    *self.counts_mut(counts).failures_mut(kind) =
                        local.counts(counts).failures(kind);
                } else if change.added > 0 {
                    let failures = self.counts_mut(counts).failures_mut(kind);
                    *failures = failures.saturating_add(change.added);
                }
                if let Some(failure) = &changes.last_failure {
                    self.lock_if_at_limit(kind, counts, &failure.rule, failure.at);
                }
            }
        }
    }
}
