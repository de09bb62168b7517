//! Ends or changes a live session (RFC 5176).

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;

use super::SessionTracker;
use crate::audit::{Event, EventOutcome, Protocol};
use crate::crypto::random;
use crate::model::{AccountingSession, Reason, SessionAttributes, SessionEndReason, Timestamp};
use crate::remote::radius::RadiusPeer;
use crate::store::{StoreUnavailable, Transaction};
use crate::wire::radius::{
    EncodedAttribute, Packet, PacketBuilder, PacketCode, PacketTooLarge, SharedSecret, types,
};

const MAX_UNDER_WAY: usize = 256;
const LOOK_EVERY: Duration = Duration::from_millis(100);
/// Section 3.5.
const SESSION_NOT_FOUND: u32 = 503;

pub enum CoaRequest {
    Disconnect,
    ChangeAuthorization(Vec<EncodedAttribute>),
}

#[derive(Debug, thiserror::Error)]
pub enum CoaError {
    #[error("{0}")]
    NotSent(&'static str),
    #[error("The device refused{}.", .0.map(|cause| format!(", with Error-Cause {cause}")).unwrap_or_default())]
    Refused(Option<u32>),
    #[error("There was {0}.")]
    NoResponse(std::io::Error),
}

impl SessionTracker {
    /// Never returns.
    pub async fn run_disconnect_loop(self: &Arc<Self>) {
        let (mut tasks, mut under_way) = (JoinSet::new(), BTreeSet::new());
        loop {
            let view = self.store.snapshot();
            let room = if self.store.is_leader() && self.store.check_health().is_ok() {
                MAX_UNDER_WAY - tasks.len()
            } else {
                0
            };
            let doomed =
                view.sessions_pending_disconnect().filter(|session| under_way.insert(session.id));
            for session in doomed.take(room).cloned() {
                let this = self.clone();
                tasks.spawn(async move {
                    this.disconnect(&session).await;
                    session.id
                });
            }
            drop(view);
            tokio::time::sleep(LOOK_EVERY).await;
            while let Some(Ok(id)) = tasks.try_join_next() {
                under_way.remove(&id);
            }
        }
    }

    async fn disconnect(&self, session: &AccountingSession) {
        let result = self.send_coa_request(session, CoaRequest::Disconnect).await;
        let (outcome, reason, detail) = match &result {
            Ok(()) => (EventOutcome::Change, Reason::Disconnected, String::new()),
            Err(fault) => (EventOutcome::Error, Reason::DisconnectFailed, format!(": {fault}")),
        };
        let SessionAttributes { username, client, address, session_id, .. } = &session.attributes;
        let detail = &format!("session {session_id}{detail}");
        let event = Event::new(Timestamp::now(), Protocol::System, outcome, reason);
        self.audit.record(&Event { username, client, address: *address, detail, ..event });
        if result.is_err() {
            let revival = session
                .user
                .and_then(|id| self.store.view().get(id).map(|user| user.reactivation_serial));
            let tried = Some((Timestamp::now(), revival.unwrap_or(0)));
            self.amend(session, move |session| session.disconnect.last_failed_attempt = tried)
                .await;
        }
    }

    pub async fn send_coa_request(
        &self,
        session: &AccountingSession,
        order: CoaRequest,
    ) -> Result<(), CoaError> {
        // Its id may be another session's by now.
        if session.end_reason.is_some_and(|ending| ending != SessionEndReason::Stale) {
            return Err(CoaError::NotSent("This session has ended."));
        }
        let client = self.store.view().get(session.attributes.client_id).cloned();
        let client = client.filter(|client| client.disconnect).zip(session.attributes.address);
        let (client, address) =
            client.ok_or(CoaError::NotSent("Set disconnect on the session's client first."))?;
        let key = &SharedSecret::new(&client.secret);
        let request = request(key, &session.attributes, &order)
            .map_err(|_| CoaError::NotSent("The attributes do not fit a packet."))?;
        let address = (address, client.disconnect_port).into();
        let peer = RadiusPeer {
            address,
            key,
            max_attempts: 3,
            attempt_timeout: Duration::from_secs(2),
            require_message_authenticator: false,
        };
        let reply = peer.exchange(&request).await.map_err(CoaError::NoResponse)?;
        let reply = Packet::parse(&reply).map_err(|_| CoaError::Refused(None))?;
        // Each ACK's code follows its request's.
        let is_done = Some(&reply.code.0.wrapping_sub(1)) == request.first();
        let cause = reply.integer_attribute(types::ERROR_CAUSE);
        let ending = match order {
            CoaRequest::Disconnect if is_done => Some(SessionEndReason::Disconnected),
            _ => (cause == Some(SESSION_NOT_FOUND)).then_some(SessionEndReason::Stale),
        };
        if ending.is_some() {
            self.amend(session, move |session| session.end_reason = session.end_reason.or(ending))
                .await;
        }
        is_done.then_some(()).ok_or(CoaError::Refused(cause))
    }

    async fn amend(
        &self,
        session: &AccountingSession,
        edit: impl FnOnce(&mut AccountingSession) + Send + 'static,
    ) {
        let id = session.id;
        let write = move |transaction: &mut Transaction| {
            if let Some(mut session) =
                transaction.get(id).map(|stored| AccountingSession::clone(stored))
            {
                edit(&mut session);
                transaction.put(session).ok();
            }
            Ok::<_, StoreUnavailable>(())
        };
        self.store.write_async(write).await.ok();
    }
}

/// Section 3: it names the device and the session as the device itself did.
fn request(
    key: &SharedSecret,
    facts: &SessionAttributes,
    order: &CoaRequest,
) -> Result<Vec<u8>, PacketTooLarge> {
    let (code, changes) = match order {
        CoaRequest::Disconnect => (PacketCode::DISCONNECT_REQUEST, &[][..]),
        CoaRequest::ChangeAuthorization(attributes) => {
            (PacketCode::COA_REQUEST, attributes.as_slice())
        }
    };
    let (mut bytes, [identifier]) = (Vec::new(), random::bytes());
    let mut builder = PacketBuilder::request(&mut bytes, key, code, identifier, &[0; 16]);
    let texts = [
        (types::USER_NAME, &facts.username, &*facts.raw_username),
        (types::ACCT_SESSION_ID, &facts.session_id, &facts.raw_session_id),
        (types::NAS_IDENTIFIER, &facts.nas_identifier, ""),
        (types::CALLING_STATION_ID, &facts.calling_station, ""),
    ];
    for (kind, text, raw) in texts.into_iter().filter(|(_, text, _)| !text.is_empty()) {
        let raw = data_encoding::HEXLOWER.decode(raw.as_bytes()).ok().filter(|raw| !raw.is_empty());
        builder.add(kind, raw.as_deref().unwrap_or(text.as_bytes()));
    }
    for (kinds, address) in [
        ([types::NAS_IP_ADDRESS, types::NAS_IPV6_ADDRESS], facts.nas_address),
        ([types::FRAMED_IP_ADDRESS, types::FRAMED_IPV6_ADDRESS], facts.framed_address),
    ] {
        address.into_iter().for_each(|address| builder.add_address(kinds, address));
    }
    builder.add(types::EVENT_TIMESTAMP, &(Timestamp::now().seconds() as u32).to_be_bytes());
    changes.iter().for_each(|attribute| builder.add_encoded(attribute));
    builder.finish_reply().map(|()| bytes)
}
