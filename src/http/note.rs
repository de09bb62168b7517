//! What a handler wants the audit log to say about its request.

use crate::audit::{Event, EventOutcome};
use crate::model::Reason;

/// The parts of a request's event that only its handler knows. The fields mean the same as those
/// of [`Event`], but own their text, so they can outlive the handler.
pub struct AuditNote {
    pub outcome: EventOutcome,
    pub reason: Reason,
    pub username: String,
    pub client: String,
    pub origin: String,
    pub detail: String,
    pub caused_lockout: bool,
}

impl AuditNote {
    pub fn new(outcome: EventOutcome, reason: Reason) -> Self {
        Self {
            outcome,
            reason,
            username: String::new(),
            client: String::new(),
            origin: String::new(),
            detail: String::new(),
            caused_lockout: false,
        }
    }

    /// Copies the result of a login from its event.
    pub fn set_login_result(&mut self, login_event: &Event<'_>) {
        self.outcome = login_event.outcome;
        self.reason = login_event.reason;
        self.caused_lockout = login_event.caused_lockout;
    }
}
