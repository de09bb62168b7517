//! Asks a device to end or change a live session, with a Disconnect-Request or a
//! Change-of-Authorization (CoA) request (RFC 5176).

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;

use super::SessionTracker;
use crate::audit::{Event, EventOutcome, Protocol};
use crate::crypto::random;
use crate::model::{
    AccountingSession, FailedDisconnect, Id, Reason, SessionAttributes, SessionEndReason, Timestamp,
};
use crate::remote::radius::RadiusPeer;
use crate::store::{StoreUnavailable, Transaction};
use crate::wire::radius::{
    AddressTypes, EncodedAttribute, Packet, PacketBuilder, PacketCode, PacketTooLarge,
    SharedSecret, types,
};

const MAX_CONCURRENT_DISCONNECTS: usize = 256;
const POLL_INTERVAL: Duration = Duration::from_millis(100);
const MAX_ATTEMPTS: u32 = 3;
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(2);
/// The Error-Cause "Session Context Not Found" (RFC 5176 section 3.5).
const SESSION_NOT_FOUND: u32 = 503;

pub enum CoaRequest {
    Disconnect,
    /// Applies these attributes, such as a new VLAN, to the session.
    ChangeAuthorization(Vec<EncodedAttribute>),
}

impl CoaRequest {
    fn code(&self) -> PacketCode {
        match self {
            Self::Disconnect => PacketCode::DISCONNECT_REQUEST,
            Self::ChangeAuthorization(_) => PacketCode::COA_REQUEST,
        }
    }

    /// Returns the code of the ACK, which for both kinds is one more than the request's.
    fn ack_code(&self) -> PacketCode {
        PacketCode(self.code().0 + 1)
    }
}

#[derive(Debug, thiserror::Error)]
pub enum CoaError {
    #[error("This session has ended.")]
    SessionEnded,
    /// The session's client does not take these requests, or the device's address is unknown.
    #[error("Set disconnect on the session's client first.")]
    NotEnabled,
    #[error("The attributes do not fit a packet.")]
    PacketTooLarge,
    /// The device did not answer with an ACK. The value is its Error-Cause, if it gave one.
    #[error("The device refused{}.", describe_error_cause(*.0))]
    Refused(Option<u32>),
    #[error("There was {0}.")]
    NoResponse(std::io::Error),
}

fn describe_error_cause(cause: Option<u32>) -> String {
    cause.map(|cause| format!(", with Error-Cause {cause}")).unwrap_or_default()
}

impl SessionTracker {
    /// Disconnects the sessions that the store lists as pending, such as those of disabled users.
    /// Runs for ever. In a cluster, only the leader sends.
    pub async fn run_disconnect_loop(self: &Arc<Self>) {
        let mut tasks = JoinSet::new();
        let mut in_progress = BTreeSet::new();
        loop {
            if self.store.is_leader() && self.store.check_health().is_ok() {
                self.start_pending_disconnects(&mut tasks, &mut in_progress);
            }
            tokio::time::sleep(POLL_INTERVAL).await;
            while let Some(Ok(session_id)) = tasks.try_join_next() {
                in_progress.remove(&session_id);
            }
        }
    }

    fn start_pending_disconnects(
        self: &Arc<Self>,
        tasks: &mut JoinSet<Id<AccountingSession>>,
        in_progress: &mut BTreeSet<Id<AccountingSession>>,
    ) {
        let view = self.store.snapshot();
        for session in view.sessions_pending_disconnect() {
            if tasks.len() >= MAX_CONCURRENT_DISCONNECTS {
                break;
            }
            if !in_progress.insert(session.id) {
                continue;
            }
            let tracker = self.clone();
            let session = session.clone();
            tasks.spawn(async move {
                tracker.disconnect(&session).await;
                session.id
            });
        }
    }

    /// Sends a Disconnect-Request, and records the result as an event.
    async fn disconnect(&self, session: &AccountingSession) {
        let result = self.send_coa_request(session, CoaRequest::Disconnect).await;
        self.record_disconnect_event(&session.attributes, &result);
        if result.is_ok() {
            return;
        }
        // Noting the failure takes the session off the pending list until it is time to retry.
        let reactivation_serial = (session.user)
            .and_then(|id| self.store.view().get(id).map(|user| user.reactivation_serial))
            .unwrap_or(0);
        let failed_attempt =
            Some(FailedDisconnect { failed_at: Timestamp::now(), reactivation_serial });
        self.edit_session(session.id, move |session| {
            session.disconnect.last_failed_attempt = failed_attempt;
        })
        .await;
    }

    fn record_disconnect_event(&self, session: &SessionAttributes, result: &Result<(), CoaError>) {
        let now = Timestamp::now();
        let mut detail = format!("session {}", session.session_id);
        let event = match result {
            Ok(()) => Event::new(now, Protocol::System, EventOutcome::Change, Reason::Disconnected),
            Err(error) => {
                detail += &format!(": {error}");
                Event::new(now, Protocol::System, EventOutcome::Error, Reason::DisconnectFailed)
            }
        };
        self.audit.record(&Event {
            username: &session.username,
            client: &session.client,
            address: session.address,
            detail: &detail,
            ..event
        });
    }

    /// Sends a request to the session's device, and waits for its answer. The session is marked as
    /// ended if the device disconnects it, or no longer knows it.
    pub async fn send_coa_request(
        &self,
        session: &AccountingSession,
        request: CoaRequest,
    ) -> Result<(), CoaError> {
        // The id of an ended session may be another session's by now. A stale one may still be live.
        if session.end_reason.is_some_and(|reason| reason != SessionEndReason::Stale) {
            return Err(CoaError::SessionEnded);
        }
        let reply = self.exchange_with_device(&session.attributes, &request).await?;
        let reply = Packet::parse(&reply).map_err(|_| CoaError::Refused(None))?;
        let is_ack = reply.code == request.ack_code();
        let error_cause = reply.integer_attribute(types::ERROR_CAUSE);

        if is_ack && matches!(request, CoaRequest::Disconnect) {
            self.end_session(session.id, SessionEndReason::Disconnected).await;
        } else if error_cause == Some(SESSION_NOT_FOUND) {
            self.end_session(session.id, SessionEndReason::Stale).await;
        }
        if is_ack { Ok(()) } else { Err(CoaError::Refused(error_cause)) }
    }

    /// Sends the request to where the session's latest record came from, and returns the reply.
    async fn exchange_with_device(
        &self,
        session: &SessionAttributes,
        request: &CoaRequest,
    ) -> Result<Vec<u8>, CoaError> {
        let client = self.store.view().get(session.client_id).cloned();
        let client = client.filter(|client| client.disconnect).ok_or(CoaError::NotEnabled)?;
        let address = session.address.ok_or(CoaError::NotEnabled)?;

        let secret = SharedSecret::new(&client.secret);
        let packet =
            build_packet(&secret, session, request).map_err(|_| CoaError::PacketTooLarge)?;
        let device = RadiusPeer {
            address: (address, client.disconnect_port).into(),
            key: &secret,
            max_attempts: MAX_ATTEMPTS,
            attempt_timeout: ATTEMPT_TIMEOUT,
            require_message_authenticator: false,
        };
        device.exchange(&packet).await.map_err(CoaError::NoResponse)
    }

    /// Marks a session as ended, unless it has ended already.
    async fn end_session(&self, id: Id<AccountingSession>, reason: SessionEndReason) {
        self.edit_session(id, move |session| {
            session.end_reason.get_or_insert(reason);
        })
        .await;
    }

    /// Changes the stored session, if it still exists. A failed write is ignored.
    async fn edit_session(
        &self,
        id: Id<AccountingSession>,
        edit: impl FnOnce(&mut AccountingSession) + Send + 'static,
    ) {
        let write = move |transaction: &mut Transaction| {
            if let Some(stored) = transaction.get(id) {
                let mut session = AccountingSession::clone(stored);
                edit(&mut session);
                transaction.put(session).ok();
            }
            Ok::<_, StoreUnavailable>(())
        };
        self.store.write_async(write).await.ok();
    }
}

/// Builds a request that names the device and the session as the device itself did (RFC 5176
/// section 3).
fn build_packet(
    secret: &SharedSecret,
    session: &SessionAttributes,
    request: &CoaRequest,
) -> Result<Vec<u8>, PacketTooLarge> {
    let mut packet = Vec::new();
    let [identifier] = random::bytes();
    // The zeros stand in for the authenticator, which is computed at the end.
    let mut builder =
        PacketBuilder::request(&mut packet, secret, request.code(), identifier, &[0; 16]);

    add_as_reported(&mut builder, types::USER_NAME, &session.username, &session.raw_username);
    add_as_reported(
        &mut builder,
        types::ACCT_SESSION_ID,
        &session.session_id,
        &session.raw_session_id,
    );
    if !session.nas_identifier.is_empty() {
        builder.add(types::NAS_IDENTIFIER, session.nas_identifier.as_bytes());
    }
    if !session.calling_station.is_empty() {
        builder.add(types::CALLING_STATION_ID, session.calling_station.as_bytes());
    }
    if let Some(address) = session.nas_address {
        builder.add_ip_address(AddressTypes::NAS, address);
    }
    if let Some(address) = session.framed_address {
        builder.add_ip_address(AddressTypes::FRAMED, address);
    }
    builder.add(types::EVENT_TIMESTAMP, &(Timestamp::now().seconds() as u32).to_be_bytes());
    if let CoaRequest::ChangeAuthorization(attributes) = request {
        for attribute in attributes {
            builder.add_encoded(attribute);
        }
    }
    // This request's authenticator is computed as a reply's is, over zeros (RFC 5176 section 2.3).
    builder.finish_reply()?;
    Ok(packet)
}

/// Adds an attribute with the bytes that the device sent. Those are in `raw_hex` if they differ
/// from `text`.
fn add_as_reported(builder: &mut PacketBuilder<'_>, attribute_type: u8, text: &str, raw_hex: &str) {
    if text.is_empty() {
        return;
    }
    let raw_bytes = data_encoding::HEXLOWER.decode(raw_hex.as_bytes()).unwrap_or_default();
    let value = if raw_bytes.is_empty() { text.as_bytes() } else { &raw_bytes };
    builder.add(attribute_type, value);
}
