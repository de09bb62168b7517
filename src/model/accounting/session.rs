//! Who is online, as RADIUS accounting tells it.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use crate::model::{Id, Link, RadiusClient, Record, Timestamp, UniqueKey, User, is_default};

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct AccountingSession {
    pub id: Id<Self>,
    /// What its records have in common. Empty once its device has given its id to another.
    pub key: SmolStr,
    #[serde(rename = "facts")]
    pub attributes: SessionAttributes,
    #[serde(skip_serializing_if = "is_default")]
    pub user: Option<Id<User>>,
    pub started: Timestamp,
    /// When its latest record arrived, or the one that ended it.
    pub updated: Timestamp,
    #[serde(skip_serializing_if = "is_default")]
    #[serde(rename = "ending")]
    pub end_reason: Option<SessionEndReason>,
    #[serde(skip_serializing_if = "is_default")]
    #[serde(rename = "cutoff")]
    pub disconnect: DisconnectState,
}

/// What a device says of a session. The names are those in the accounting log too.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SessionAttributes {
    pub client_id: Id<RadiusClient>,
    pub client: SmolStr,
    /// Where its latest record came from.
    pub address: Option<IpAddr>,
    #[serde(skip_serializing_if = "is_default")]
    pub nas_address: Option<IpAddr>,
    #[serde(skip_serializing_if = "is_default")]
    pub nas_identifier: SmolStr,
    pub session_id: SmolStr,
    pub username: SmolStr,
    /// These two are in hexadecimal, and set only where the text is not the device's own bytes.
    #[serde(skip_serializing_if = "is_default")]
    pub raw_session_id: SmolStr,
    #[serde(skip_serializing_if = "is_default")]
    pub raw_username: SmolStr,
    /// Calling-Station-Id.
    #[serde(skip_serializing_if = "is_default")]
    #[serde(rename = "origin")]
    pub calling_station: SmolStr,
    #[serde(skip_serializing_if = "is_default")]
    pub called_station: SmolStr,
    #[serde(skip_serializing_if = "is_default")]
    pub framed_address: Option<IpAddr>,
    pub seconds: u32,
    pub input_octets: u64,
    pub output_octets: u64,
}

impl SessionAttributes {
    /// Many hosts give a loopback address as their own.
    pub fn device_address(&self) -> Option<IpAddr> {
        self.nas_address.filter(|address| !address.is_loopback() && !address.is_unspecified())
    }

    pub fn total_octets(&self) -> u64 {
        self.input_octets.saturating_add(self.output_octets)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum SessionEndReason {
    Stopped,
    /// Accounting-On or Accounting-Off, or its id was used again.
    Restarted,
    Stale,
    Disconnected,
}

/// How far Postern has got with ending a session.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DisconnectState {
    pub user_deleted: bool,
    /// When a Disconnect-Request last failed, and the [`User::revival`] of the time.
    #[serde(rename = "tried")]
    pub last_failed_attempt: Option<(Timestamp, u32)>,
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
        (!self.key.is_empty())
            .then(|| UniqueKey { field: "session_id", value: self.key.as_str().into() })
    }

    /// Only while it is active, so that the index lists who is online.
    fn links(&self) -> Vec<Link> {
        let both = [Some(self.attributes.client_id.link()), self.user.map(Id::link)];
        both.into_iter().flatten().filter(|_| self.is_active()).collect()
    }

    fn on_link_deleted(&self, gone: Link) -> Option<Self> {
        Some(match gone.as_id::<User>() {
            Some(_) => {
                let cutoff = DisconnectState { user_deleted: true, last_failed_attempt: None };
                Self { user: None, disconnect: cutoff, ..self.clone() }
            }
            None => Self { end_reason: Some(SessionEndReason::Stale), ..self.clone() },
        })
    }
}
