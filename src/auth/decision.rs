//! The result of a login, as a frontend receives it.

use super::{Challenge, Grant, PolicyId};
use crate::audit::{Event, EventOutcome, Protocol};
use crate::model::{Reason, Timestamp};
use crate::store::StoreUnavailable;

/// A decision, with the policy that it was made under.
pub struct LoginResult {
    /// This is `None` if the request was refused before any policy was selected.
    pub policy: Option<PolicyId>,
    pub decision: Decision,
}

pub enum Decision {
    Accept(Grant),
    /// The user must answer a further question.
    Challenge(Box<Challenge>),
    Reject(Refusal),
    /// Postern can say neither yes nor no, so the device should try another server.
    Unavailable(Reason),
}

#[derive(Clone, Copy)]
pub struct Refusal {
    pub reason: Reason,
    /// True if this very attempt locked the account.
    pub caused_lockout: bool,
}

impl Decision {
    pub fn reject(reason: Reason) -> Self {
        Self::Reject(Refusal { reason, caused_lockout: false })
    }

    pub fn reason(&self) -> Reason {
        match self {
            Self::Accept(grant) => grant.reason(),
            Self::Challenge(challenge) => challenge.reason(),
            Self::Reject(refusal) => refusal.reason,
            Self::Unavailable(reason) => *reason,
        }
    }

    /// Starts the event that records this decision. The frontend adds the names and addresses.
    pub fn event(&self, time: Timestamp, protocol: Protocol) -> Event<'static> {
        let outcome = match self {
            Self::Accept(_) => EventOutcome::Accept,
            Self::Challenge(_) => EventOutcome::Challenge,
            Self::Reject(_) => EventOutcome::Reject,
            Self::Unavailable(_) => EventOutcome::Error,
        };
        let caused_lockout = matches!(self, Self::Reject(refusal) if refusal.caused_lockout);
        Event { caused_lockout, ..Event::new(time, protocol, outcome, self.reason()) }
    }
}

impl Reason {
    /// Returns true if the reason says nothing about the user, only that Postern could not decide.
    pub fn is_outage(self) -> bool {
        matches!(self, Self::StoreUnavailable | Self::RemoteUnavailable | Self::Overloaded)
    }
}

/// An outage becomes [`Decision::Unavailable`], and any other reason a reject.
impl From<Reason> for Decision {
    fn from(reason: Reason) -> Self {
        if reason.is_outage() { Self::Unavailable(reason) } else { Self::reject(reason) }
    }
}

/// The result for a request that failed before any policy was selected.
impl From<Reason> for LoginResult {
    fn from(reason: Reason) -> Self {
        Self { policy: None, decision: reason.into() }
    }
}

impl From<StoreUnavailable> for Reason {
    fn from(_: StoreUnavailable) -> Self {
        Self::StoreUnavailable
    }
}

impl LoginResult {
    /// Writes the decision to any diagnostic trace that is watching the request.
    pub(super) fn traced(self) -> Self {
        let outcome = match self.decision {
            Decision::Accept(_) => "accept",
            Decision::Challenge(_) => "challenge",
            Decision::Reject(_) => "reject",
            Decision::Unavailable(_) => "unavailable",
        };
        tracing::debug!(outcome, reason = self.decision.reason().code(), "decision");
        self
    }
}
