//! Takes a packet to the session that it starts or continues.

use super::authentication::{self, Conversation};
use super::exchange::{Peer, Step};
use super::{accounting, authorization};
use crate::audit::{Event, EventOutcome};
use crate::model::{Reason, Timestamp};
use crate::store::Snapshot;
use crate::wire::tacacs::{
    AuthenticationContinue, AuthenticationStart, AuthorizationRequestBody, Header, MalformedBody,
    PacketType, ReplyBody,
};

/// Logins on one connection that wait for the user to type.
const MAX_OPEN: usize = 256;

/// Each conversation, with the header of the question that it waits on.
#[derive(Default)]
pub(super) struct Sessions(Vec<(Header, Box<Conversation>)>);

/// Why a connection takes no further packets.
pub(super) struct Fault {
    pub reason: Reason,
    pub detail: &'static str,
    /// Whether the device is told so, with ERROR.
    pub answered: bool,
}

impl Fault {
    pub fn silent(reason: Reason, detail: &'static str) -> Self {
        Self { reason, detail, answered: false }
    }
}

impl Sessions {
    /// `None` for an abort, which gets no reply.
    pub fn handle(
        &mut self,
        peer: &Peer,
        view: &Snapshot,
        header: &Header,
        body: &[u8],
    ) -> Result<Option<Step>, Fault> {
        let fault = |reason, detail| Fault { reason, detail, answered: true };
        let step = match (header.packet_type, header.seq_no) {
            (_, sequence) if sequence % 2 == 0 || sequence == u8::MAX => {
                return Err(Fault::silent(Reason::Malformed, "an impossible sequence number"));
            }
            (PacketType::AUTHENTICATION, 1) => AuthenticationStart::parse(body)
                .map(|start| Some(self.start(peer, view, header, &start))),
            (PacketType::AUTHENTICATION, _) => AuthenticationContinue::parse(body)
                .map(|next| self.resume(peer, view, header, &next)),
            (PacketType::AUTHORIZATION, 1) => AuthorizationRequestBody::parse(body)
                .map(|query| Some(authorization::authorize(peer, view, &query))),
            (PacketType::ACCOUNTING, 1) => AuthorizationRequestBody::parse_accounting(body)
                .map(|(kind, query)| Some(accounting::record(peer, kind, &query))),
            _ => return Err(fault(Reason::UnsupportedPacket, "")),
        };
        step.map_err(|MalformedBody| match peer.is_tls() {
            true => fault(Reason::Malformed, "its lengths do not add up"),
            false => fault(Reason::WrongSharedSecret, ""),
        })
    }

    fn start(
        &mut self,
        peer: &Peer,
        view: &Snapshot,
        header: &Header,
        start: &AuthenticationStart<'_>,
    ) -> Step {
        if let Some((_, replaced)) = self.take(header.session_id) {
            replaced.end(peer, Reason::Abandoned, "");
        }
        if self.0.len() >= MAX_OPEN {
            let detail = "too many logins are open on this connection";
            peer.record(Event { detail, ..peer.event(EventOutcome::Error, Reason::Overloaded) });
            return ReplyBody::error(header.packet_type).into();
        }
        authentication::start(peer, view, start)
    }

    fn resume(
        &mut self,
        peer: &Peer,
        view: &Snapshot,
        header: &Header,
        next: &AuthenticationContinue<'_>,
    ) -> Option<Step> {
        match self.take(header.session_id) {
            Some((_, open)) if next.is_abort => open.end(peer, Reason::Aborted, next.data),
            Some((asked, open))
                if asked.next_in_session().is_some_and(|n| n.seq_no == header.seq_no) =>
            {
                return Some(open.resume(peer, view, next.user_msg));
            }
            None if next.is_abort => peer.record(peer.event(EventOutcome::Drop, Reason::Aborted)),
            // FAIL, since ERROR would let whoever types slowly reach the device's local accounts.
            _ => {
                peer.record(peer.event(EventOutcome::Reject, Reason::StaleChallenge));
                return Some(authentication::FAIL.into());
            }
        }
        None
    }

    pub fn keep(&mut self, asked: Header, conversation: Box<Conversation>) {
        self.0.push((asked, conversation));
    }

    fn take(&mut self, session: u32) -> Option<(Header, Box<Conversation>)> {
        let place = self.0.iter().position(|(asked, _)| asked.session_id == session)?;
        Some(self.0.swap_remove(place))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Ends the conversations that have waited too long, or with no `now` all of them.
    pub fn abandon(&mut self, peer: &Peer, now: Option<Timestamp>) {
        for (_, gone) in self.0.extract_if(.., |(_, open)| now.is_none_or(|now| open.is_stale(now)))
        {
            gone.end(peer, Reason::Abandoned, "");
        }
    }
}
