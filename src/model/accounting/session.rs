//! Network sessions, which Postern learns about from RADIUS accounting requests.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use crate::model::{Id, Link, RadiusClient, Record, Timestamp, UniqueKey, User, is_default};

/// One connection of a user to the network, whether it is still active or has ended.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct AccountingSession {
    pub id: Id<Self>,
    /// Identifies the session, and is the same for all of its accounting requests. It is emptied
    /// when the device reuses the session's id for another session.
    pub key: SmolStr,
    #[serde(rename = "facts")]
    pub attributes: SessionAttributes,
    /// The user whom the username refers to, if Postern knows them.
    #[serde(skip_serializing_if = "is_default")]
    pub user: Option<Id<User>>,
    pub started: Timestamp,
    /// When the latest accounting request arrived, or the one that ended the session.
    pub updated: Timestamp,
    /// `None` while the session is active.
    #[serde(rename = "ending", skip_serializing_if = "is_default")]
    pub end_reason: Option<SessionEndReason>,
    #[serde(rename = "cutoff", skip_serializing_if = "is_default")]
    pub disconnect: DisconnectState,
}

/// What a device reports about a session. The accounting log uses these serde names too.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SessionAttributes {
    pub client_id: Id<RadiusClient>,
    /// The name of the RADIUS client.
    pub client: SmolStr,
    /// The address that the latest accounting request came from.
    pub address: Option<IpAddr>,
    /// The address that the device gives as its own.
    #[serde(skip_serializing_if = "is_default")]
    pub nas_address: Option<IpAddr>,
    #[serde(skip_serializing_if = "is_default")]
    pub nas_identifier: SmolStr,
    pub session_id: SmolStr,
    pub username: SmolStr,
    /// The device's own bytes in hexadecimal, if `session_id` differs from them. Otherwise it is
    /// empty.
    #[serde(skip_serializing_if = "is_default")]
    pub raw_session_id: SmolStr,
    /// The device's own bytes in hexadecimal, if `username` differs from them. Otherwise it is
    /// empty.
    #[serde(skip_serializing_if = "is_default")]
    pub raw_username: SmolStr,
    /// The Calling-Station-Id, which identifies the user's end of the connection.
    #[serde(rename = "origin", skip_serializing_if = "is_default")]
    pub calling_station: SmolStr,
    /// The Called-Station-Id, which identifies the device's end.
    #[serde(skip_serializing_if = "is_default")]
    pub called_station: SmolStr,
    /// The IP address that the user was given.
    #[serde(skip_serializing_if = "is_default")]
    pub framed_address: Option<IpAddr>,
    /// How long the session has lasted.
    pub seconds: u32,
    pub input_octets: u64,
    pub output_octets: u64,
}

impl SessionAttributes {
    /// Returns the address that the device gives as its own, unless that identifies nothing. Many
    /// hosts report a loopback address.
    pub fn device_address(&self) -> Option<IpAddr> {
        self.nas_address.filter(|address| !address.is_loopback() && !address.is_unspecified())
    }

    pub fn total_octets(&self) -> u64 {
        self.input_octets.saturating_add(self.output_octets)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum SessionEndReason {
    /// The device sent a Stop.
    Stopped,
    /// The device sent Accounting-On or Accounting-Off, or reused the session's id.
    Restarted,
    /// The device stopped reporting on the session, or its client was deleted.
    Stale,
    /// Postern ended the session with a Disconnect-Request.
    Disconnected,
}

/// The progress of Postern's attempts to disconnect a session.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DisconnectState {
    /// True if the session must be disconnected because its user was deleted.
    pub user_deleted: bool,
    #[serde(rename = "tried")]
    pub last_failed_attempt: Option<FailedDisconnect>,
}

/// A Disconnect-Request that failed.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "StoredFailedDisconnect", into = "StoredFailedDisconnect")]
pub struct FailedDisconnect {
    pub failed_at: Timestamp,
    /// The user's [`User::reactivation_serial`] at that time. Once the user has a different one,
    /// this failure no longer delays the next attempt.
    pub reactivation_serial: u32,
}

/// The storage format of [`FailedDisconnect`], which is an array and has no field names.
type StoredFailedDisconnect = (Timestamp, u32);

impl From<StoredFailedDisconnect> for FailedDisconnect {
    fn from(stored: StoredFailedDisconnect) -> Self {
        let (failed_at, reactivation_serial) = stored;
        Self { failed_at, reactivation_serial }
    }
}

impl From<FailedDisconnect> for StoredFailedDisconnect {
    fn from(failure: FailedDisconnect) -> Self {
        (failure.failed_at, failure.reactivation_serial)
    }
}

impl AccountingSession {
    pub fn is_active(&self) -> bool {
        self.end_reason.is_none()
    }
}

impl Record for AccountingSession {
    const NOUN: &'static str = "session";
    const MAX_RECORDS: usize = 2_000_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        if self.key.is_empty() {
            return None;
        }
        Some(UniqueKey { field: "session_id", value: self.key.as_str().into() })
    }

    /// Returns no links once the session has ended. So the sessions that link to a user or a client
    /// are exactly their active ones.
    fn links(&self) -> Vec<Link> {
        if !self.is_active() {
            return Vec::new();
        }
        let client = Some(self.attributes.client_id.link());
        let user = self.user.map(Id::link);
        client.into_iter().chain(user).collect()
    }

    fn on_link_deleted(&self, deleted: Link) -> Option<Self> {
        let mut session = self.clone();
        if deleted.as_id::<User>().is_some() {
            // The session stays active until the device has been told to disconnect it.
            session.user = None;
            session.disconnect = DisconnectState { user_deleted: true, last_failed_attempt: None };
        } else {
            // The RADIUS client was deleted, so no more accounting will arrive.
            session.end_reason = Some(SessionEndReason::Stale);
        }
        Some(session)
    }
}
