//! The authentication sessions on one connection that wait for the user to answer a prompt.
//!
//! Authorization and accounting sessions are one request and one reply, so they are never kept.

use super::authentication::{self, AuthenticationSession};
use super::client::ConnectedClient;
use super::reply::ReplyProgress;
use crate::audit::{Event, EventOutcome};
use crate::model::{Reason, Timestamp};
use crate::store::Snapshot;
use crate::wire::tacacs::{AuthenticationContinue, AuthenticationStart, Header, ReplyBody};

/// The most sessions that may wait on one connection.
pub(super) const MAX_WAITING_SESSIONS: usize = 256;

#[derive(Default)]
pub(super) struct SessionTable {
    waiting: Vec<WaitingSession>,
}

struct WaitingSession {
    /// The header of the reply that carried the prompt.
    prompt_header: Header,
    session: Box<AuthenticationSession>,
}

impl WaitingSession {
    /// Returns true if `header` has the sequence number that follows the prompt's.
    fn is_answered_by(&self, header: &Header) -> bool {
        let expected = self.prompt_header.next_in_session();
        expected.is_some_and(|expected| expected.seq_no == header.seq_no)
    }
}

impl SessionTable {
    /// Handles a START. It replaces any waiting session that has the same id.
    pub fn handle_start(
        &mut self,
        client: &ConnectedClient,
        view: &Snapshot,
        header: &Header,
        start: &AuthenticationStart<'_>,
    ) -> ReplyProgress {
        if let Some(replaced) = self.remove(header.session_id) {
            replaced.session.end_without_reply(client, Reason::Abandoned, b"");
        }
        if self.waiting.len() >= MAX_WAITING_SESSIONS {
            let event = client.event(EventOutcome::Error, Reason::Overloaded);
            client.record(Event { detail: "too many logins are open on this connection", ..event });
            return ReplyBody::error(header.packet_type).into();
        }
        authentication::handle_start(client, view, start)
    }

    /// Handles a CONTINUE. Returns `None` for an abort, which gets no reply (section 5.4.3).
    pub fn handle_continue(
        &mut self,
        client: &ConnectedClient,
        view: &Snapshot,
        header: &Header,
        continuation: &AuthenticationContinue<'_>,
    ) -> Option<ReplyProgress> {
        let waiting = self.remove(header.session_id);
        if continuation.is_abort {
            match waiting {
                Some(WaitingSession { session, .. }) => {
                    session.end_without_reply(client, Reason::Aborted, continuation.data);
                }
                None => client.record(client.event(EventOutcome::Drop, Reason::Aborted)),
            }
            return None;
        }
        if let Some(waiting) = waiting
            && waiting.is_answered_by(header)
        {
            return Some(waiting.session.handle_answer(client, view, continuation.user_msg));
        }
        // The reply is FAIL, because ERROR makes a device try its local accounts. Anyone could
        // then reach those by typing slowly.
        client.record(client.event(EventOutcome::Reject, Reason::StaleChallenge));
        Some(authentication::FAIL.into())
    }

    /// Keeps a session whose prompt is being sent with `prompt_header`.
    pub fn insert(&mut self, prompt_header: Header, session: Box<AuthenticationSession>) {
        self.waiting.push(WaitingSession { prompt_header, session });
    }

    pub fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Ends the sessions that have waited too long for their answer.
    pub fn abandon_expired(&mut self, client: &ConnectedClient, now: Timestamp) {
        for expired in self.waiting.extract_if(.., |waiting| waiting.session.has_expired(now)) {
            expired.session.end_without_reply(client, Reason::Abandoned, b"");
        }
    }

    /// Ends every session, because the connection is closing.
    pub fn abandon_all(&mut self, client: &ConnectedClient) {
        for waiting in self.waiting.drain(..) {
            waiting.session.end_without_reply(client, Reason::Abandoned, b"");
        }
    }

    fn remove(&mut self, session_id: u32) -> Option<WaitingSession> {
        let has_id = |waiting: &WaitingSession| waiting.prompt_header.session_id == session_id;
        let index = self.waiting.iter().position(has_id)?;
        Some(self.waiting.swap_remove(index))
    }
}
