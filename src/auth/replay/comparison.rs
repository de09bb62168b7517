//! Compares how one request ends before and after a change.

use super::decision::ReplayedOutcome::{Accept, Reject, UpToServer};
use super::decision::{ReplayedDecision, ReplayedOutcome};
use super::gaps::Possibility;
use super::request::RecordedRequest;
use crate::model::{AuthMethod, Reason, TrustedCa, UserCertificate};
use crate::store::Snapshot;

/// The way in which a request would end differently. If several apply, it is the first of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum OutcomeChange {
    Refused,
    Accepted,
    SecondFactorDropped,
    SecondFactorAdded,
    /// The request would be accepted with other attributes, such as another VLAN or privilege level.
    ReplyChanged,
}

impl OutcomeChange {
    pub const ALL: [Self; 5] = [
        Self::Refused,
        Self::Accepted,
        Self::SecondFactorDropped,
        Self::SecondFactorAdded,
        Self::ReplyChanged,
    ];

    /// Returns the name that the API uses.
    pub fn name(self) -> &'static str {
        match self {
            Self::Refused => "refused",
            Self::Accepted => "accepted",
            Self::SecondFactorDropped => "second_factor_dropped",
            Self::SecondFactorAdded => "second_factor_added",
            Self::ReplyChanged => "reply_changed",
        }
    }
}

pub(super) enum Comparison {
    Same,
    /// The answer depends on something that the event does not record, or on another server.
    CannotTell,
    Changed {
        change: OutcomeChange,
        before: ReplayedDecision,
        after: ReplayedDecision,
    },
}

/// The records on both sides of a change.
struct Sides<'v> {
    before: &'v Snapshot,
    after: &'v Snapshot,
}

pub(super) fn compare(
    before: &Snapshot,
    after: &Snapshot,
    request: &RecordedRequest<'_>,
) -> Comparison {
    let possibilities_on = |view| match request.context(before, view) {
        Some(context) => request.possibilities(view, &context),
        None => vec![ReplayedDecision::reject(None, Reason::UnknownClient).into()],
    };
    let earlier = possibilities_on(before);
    let later = possibilities_on(after);
    let sides = Sides { before, after };

    if let Some(earlier) = only_decision(&earlier)
        && let Some(later) = only_decision(&later)
    {
        return sides.compare(request, earlier, later);
    }
    // If both sides depend on the same unknowns in the same way, their values do not matter.
    let is_same_either_way = earlier.len() == later.len()
        && earlier.iter().zip(&later).all(|(earlier, later)| {
            earlier.provided == later.provided
                && matches!(
                    sides.compare(request, &earlier.decision, &later.decision),
                    Comparison::Same
                )
        });
    if is_same_either_way { Comparison::Same } else { Comparison::CannotTell }
}

/// Returns the last possibility's decision, if the request would end like that in all of them.
fn only_decision<'a>(possibilities: &'a [Possibility<'_>]) -> Option<&'a ReplayedDecision> {
    let (last, others) = possibilities.split_last()?;
    let ends_like_last = |outcome: &ReplayedOutcome| match (outcome, &last.decision.outcome) {
        (Reject(_), Reject(_)) => true,
        (Accept { .. }, last_outcome) => outcome == last_outcome,
        (Reject(_) | UpToServer(_), _) => false,
    };
    others.iter().all(|other| ends_like_last(&other.decision.outcome)).then_some(&last.decision)
}

impl Sides<'_> {
    fn compare(
        &self,
        request: &RecordedRequest<'_>,
        before: &ReplayedDecision,
        after: &ReplayedDecision,
    ) -> Comparison {
        let is_by_certificate = request.method == AuthMethod::EapTls;
        let change = match (&before.outcome, &after.outcome) {
            (Reject(_), Reject(_)) => return Comparison::Same,
            (Accept { .. }, Reject(_)) => OutcomeChange::Refused,
            (UpToServer(earlier), UpToServer(later))
                if earlier == later && self.admit_the_same_users(before, after) =>
            {
                return Comparison::Same;
            }
            (UpToServer(_), _) | (_, UpToServer(_)) => return Comparison::CannotTell,
            // The event does not hold the certificate, so it cannot be verified again.
            _ if is_by_certificate && !self.trust_the_same_certificates(before, after) => {
                return Comparison::CannotTell;
            }
            (Reject(_), Accept { .. }) => OutcomeChange::Accepted,
            (earlier, later) if earlier == later => return Comparison::Same,
            (
                Accept { user: earlier_user, needs_second_factor: needed, .. },
                Accept { user: later_user, needs_second_factor: needs, .. },
            ) => match (needed, needs) {
                // The name now leads to another account, whose password may be another too.
                _ if earlier_user != later_user => return Comparison::CannotTell,
                (true, false) => OutcomeChange::SecondFactorDropped,
                (false, true) => OutcomeChange::SecondFactorAdded,
                _ => OutcomeChange::ReplyChanged,
            },
        };
        Comparison::Changed { change, before: before.clone(), after: after.clone() }
    }

    /// Returns true if both decisions' policies ask the same of a user's groups and factors.
    fn admit_the_same_users(&self, before: &ReplayedDecision, after: &ReplayedDecision) -> bool {
        let earlier = before.policy.and_then(|policy| policy.access_rules(self.before));
        let later = after.policy.and_then(|policy| policy.access_rules(self.after));
        earlier.zip(later).is_some_and(|(earlier, later)| {
            earlier.all_users == later.all_users
                && earlier.groups == later.groups
                && earlier.second_factor == later.second_factor
        })
    }

    /// Returns true if both decisions' policies would read any certificate in the same way.
    fn trust_the_same_certificates(
        &self,
        before: &ReplayedDecision,
        after: &ReplayedDecision,
    ) -> bool {
        let earlier = before.policy.and_then(|policy| self.before.get(policy.radius()?));
        let later = after.policy.and_then(|policy| self.after.get(policy.radius()?));
        let have_same_rules = earlier.zip(later).is_some_and(|(earlier, later)| {
            let earlier = &earlier.external_certificates;
            let later = &later.external_certificates;
            earlier.trusted_cas == later.trusted_cas
                && earlier.username_source == later.username_source
        });
        have_same_rules
            && self.before.is_table_unchanged::<TrustedCa>(self.after)
            && self.before.is_table_unchanged::<UserCertificate>(self.after)
    }
}
