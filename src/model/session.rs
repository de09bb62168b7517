//! Who is online, as RADIUS accounting tells it.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::{Id, Key, Link, RadiusClient, Record, Timestamp, User, is_default};

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Session {
    pub id: Id<Self>,
    /// What its records have in common. Empty once its device has given its id to another.
    pub key: SmolStr,
    pub facts: SessionFacts,
    #[serde(skip_serializing_if = "is_default")]
    pub user: Option<Id<User>>,
    pub started: Timestamp,
    /// When its latest record arrived, or the one that ended it.
    pub updated: Timestamp,
    #[serde(skip_serializing_if = "is_default")]
    pub ending: Option<Ending>,
    #[serde(skip_serializing_if = "is_default")]
    pub cutoff: Cutoff,
}

/// What a device says of a session. The names are those in the accounting log too.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SessionFacts {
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
    pub origin: SmolStr,
    #[serde(skip_serializing_if = "is_default")]
    pub called_station: SmolStr,
    #[serde(skip_serializing_if = "is_default")]
    pub framed_address: Option<IpAddr>,
    pub seconds: u32,
    pub input_octets: u64,
    pub output_octets: u64,
}

impl SessionFacts {
    /// Many hosts give a loopback address as their own.
    pub fn device_address(&self) -> Option<IpAddr> {
        self.nas_address.filter(|address| !address.is_loopback() && !address.is_unspecified())
    }

    pub fn octets(&self) -> u64 {
        self.input_octets.saturating_add(self.output_octets)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Ending {
    Stopped,
    /// Accounting-On or Accounting-Off, or its id was used again.
    Restarted,
    Stale,
    Disconnected,
}

/// How far Postern has got with ending a session.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cutoff {
    pub user_deleted: bool,
    /// When a Disconnect-Request last failed, and the [`User::revival`] of the time.
    pub tried: Option<(Timestamp, u32)>,
}

impl Session {
    pub fn is_active(&self) -> bool {
        self.ending.is_none()
    }
}

impl Record for Session {
    const NOUN: &'static str = "session";
    const LIMIT: usize = 2_000_000;

    fn key(&self) -> Option<Key<'_>> {
        (!self.key.is_empty()).then(|| Key { field: "session_id", value: self.key.as_str().into() })
    }

    /// Only while it is active, so that the index lists who is online.
    fn links(&self) -> Vec<Link> {
        let both = [Some(self.facts.client_id.link()), self.user.map(Id::link)];
        both.into_iter().flatten().filter(|_| self.is_active()).collect()
    }

    fn without(&self, gone: Link) -> Option<Self> {
        Some(match gone.to::<User>() {
            Some(_) => {
                let cutoff = Cutoff { user_deleted: true, tried: None };
                Self { user: None, cutoff, ..self.clone() }
            }
            None => Self { ending: Some(Ending::Stale), ..self.clone() },
        })
    }
}
