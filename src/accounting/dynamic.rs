//! Ends or changes a live session (RFC 5176).

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;

use super::Sessions;
use crate::audit::{Event, Outcome, Protocol};
use crate::crypto::random;
use crate::model::{Ending, Reason, Session, SessionFacts, Timestamp};
use crate::remote::radius::Peer;
use crate::store::{Transaction, Unavailable};
use crate::wire::radius::{Attribute, Builder, Code, Packet, SharedKey, TooLarge, types};

const MAX_UNDER_WAY: usize = 256;
const LOOK_EVERY: Duration = Duration::from_millis(100);
/// Section 3.5.
const SESSION_NOT_FOUND: u32 = 503;

pub enum Order {
    Disconnect,
    Change(Vec<Attribute>),
}

#[derive(Debug, thiserror::Error)]
pub enum Unheeded {
    #[error("{0}")]
    NotSent(&'static str),
    #[error("The device refused{}.", .0.map(|cause| format!(", with Error-Cause {cause}")).unwrap_or_default())]
    Refused(Option<u32>),
    #[error("There was {0}.")]
    Silence(std::io::Error),
}

impl Sessions {
    /// Never returns.
    pub async fn disconnect_doomed(self: &Arc<Self>) {
        let (mut tasks, mut under_way) = (JoinSet::new(), BTreeSet::new());
        loop {
            let view = self.store.snapshot();
            let room = if self.store.leads() && self.store.health().is_ok() {
                MAX_UNDER_WAY - tasks.len()
            } else {
                0
            };
            let doomed = view.doomed_sessions().filter(|session| under_way.insert(session.id));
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

    async fn disconnect(&self, session: &Session) {
        let result = self.order(session, Order::Disconnect).await;
        let (outcome, reason, detail) = match &result {
            Ok(()) => (Outcome::Change, Reason::Disconnected, String::new()),
            Err(fault) => (Outcome::Error, Reason::DisconnectFailed, format!(": {fault}")),
        };
        let SessionFacts { username, client, address, session_id, .. } = &session.facts;
        let detail = &format!("session {session_id}{detail}");
        let event = Event::new(Timestamp::now(), Protocol::System, outcome, reason);
        self.audit.record(&Event { username, client, address: *address, detail, ..event });
        if result.is_err() {
            let revival =
                session.user.and_then(|id| self.store.view().get(id).map(|user| user.revival));
            let tried = Some((Timestamp::now(), revival.unwrap_or(0)));
            self.amend(session, move |session| session.cutoff.tried = tried).await;
        }
    }

    pub async fn order(&self, session: &Session, order: Order) -> Result<(), Unheeded> {
        // Its id may be another session's by now.
        if session.ending.is_some_and(|ending| ending != Ending::Stale) {
            return Err(Unheeded::NotSent("This session has ended."));
        }
        let client = self.store.view().get(session.facts.client_id).cloned();
        let client = client.filter(|client| client.disconnect).zip(session.facts.address);
        let (client, address) =
            client.ok_or(Unheeded::NotSent("Set disconnect on the session's client first."))?;
        let key = &SharedKey::new(&client.secret);
        let request = request(key, &session.facts, &order)
            .map_err(|_| Unheeded::NotSent("The attributes do not fit a packet."))?;
        let address = (address, client.disconnect_port).into();
        let peer = Peer { address, key, tries: 3, wait: Duration::from_secs(2), must_sign: false };
        let reply = peer.exchange(&request).await.map_err(Unheeded::Silence)?;
        let reply = Packet::parse(&reply).map_err(|_| Unheeded::Refused(None))?;
        // Each ACK's code follows its request's.
        let is_done = Some(&reply.code.0.wrapping_sub(1)) == request.first();
        let cause = reply.number(types::ERROR_CAUSE);
        let ending = match order {
            Order::Disconnect if is_done => Some(Ending::Disconnected),
            _ => (cause == Some(SESSION_NOT_FOUND)).then_some(Ending::Stale),
        };
        if ending.is_some() {
            self.amend(session, move |session| session.ending = session.ending.or(ending)).await;
        }
        is_done.then_some(()).ok_or(Unheeded::Refused(cause))
    }

    async fn amend(&self, session: &Session, edit: impl FnOnce(&mut Session) + Send + 'static) {
        let id = session.id;
        let write = move |transaction: &mut Transaction| {
            if let Some(mut session) = transaction.get(id).map(|stored| Session::clone(stored)) {
                edit(&mut session);
                transaction.put(session).ok();
            }
            Ok::<_, Unavailable>(())
        };
        self.store.write_async(write).await.ok();
    }
}

/// Section 3: it names the device and the session as the device itself did.
fn request(key: &SharedKey, facts: &SessionFacts, order: &Order) -> Result<Vec<u8>, TooLarge> {
    let (code, changes) = match order {
        Order::Disconnect => (Code::DISCONNECT_REQUEST, &[][..]),
        Order::Change(attributes) => (Code::COA_REQUEST, attributes.as_slice()),
    };
    let (mut bytes, [identifier]) = (Vec::new(), random::bytes());
    let mut builder = Builder::request(&mut bytes, key, code, identifier, &[0; 16]);
    let texts = [
        (types::USER_NAME, &facts.username, &*facts.raw_username),
        (types::ACCT_SESSION_ID, &facts.session_id, &facts.raw_session_id),
        (types::NAS_IDENTIFIER, &facts.nas_identifier, ""),
        (types::CALLING_STATION_ID, &facts.origin, ""),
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
