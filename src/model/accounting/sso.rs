//! Single sign-on: who is logged on where, and which firewalls are told.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::crypto::Secret;
use crate::model::{Id, Link, Realm, Record, Timestamp, UniqueKey, User, normalize_username};

#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct SsoSettings {
    pub id: Id<Self>,
    pub enabled: bool,
    /// Where the groups of a logon that names none are found.
    pub realm: Id<Realm>,
    pub logon_minutes: u32,
}

impl Default for SsoSettings {
    fn default() -> Self {
        Self { id: Id::default(), enabled: true, realm: Id::FIRST, logon_minutes: 480 }
    }
}

impl Record for SsoSettings {
    const NOUN: &'static str = "SSO settings";

    fn links(&self) -> Vec<Link> {
        vec![self.realm.link()]
    }

    fn on_link_deleted(&self, _realm: Link) -> Option<Self> {
        Some(Self { realm: Id::FIRST, enabled: false, ..self.clone() })
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SsoGroup {
    pub id: Id<Self>,
    pub name: String,
}

impl Record for SsoGroup {
    const NOUN: &'static str = "SSO group";

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }
}

/// A firewall, and which logons it is told of.
#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct SsoGroupFilter {
    pub id: Id<Self>,
    pub name: String,
    pub host: String,
    pub port: u16,
    pub secret: Secret,
    /// Set by its first group or object, so that deleting the last passes nobody, not everybody.
    pub filtered: bool,
    pub groups: Vec<Id<SsoGroup>>,
}

impl Default for SsoGroupFilter {
    fn default() -> Self {
        let (id, name, host, secret, filtered, groups) = Default::default();
        Self { id, name, host, port: 1813, secret, filtered, groups }
    }
}

impl Record for SsoGroupFilter {
    const NOUN: &'static str = "group filter";
    const MAX_RECORDS: usize = 256;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "shortname", value: self.name.as_str().into() })
    }

    fn links(&self) -> Vec<Link> {
        self.groups.iter().map(|id| id.link()).collect()
    }

    fn on_link_deleted(&self, group: Link) -> Option<Self> {
        let mut rest = self.clone();
        rest.groups.retain(|id| id.link() != group);
        Some(rest)
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SsoFilterObject {
    pub id: Id<Self>,
    pub filter: Id<SsoGroupFilter>,
    pub name: String,
    pub kind: SsoObjectType,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum SsoObjectType {
    User,
    #[default]
    Group,
    UserContainer,
    GroupContainer,
    Container,
}

impl Record for SsoFilterObject {
    const NOUN: &'static str = "SSO filtering object";
    const MAX_RECORDS: usize = 100_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey {
            field: "name",
            value: format!("{} {}", self.filter, normalize_username(&self.name)).into(),
        })
    }

    fn links(&self) -> Vec<Link> {
        vec![self.filter.link()]
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SsoLogon {
    pub id: Id<Self>,
    pub address: Option<IpAddr>,
    pub username: String,
    /// It ends when this user is disabled or deleted.
    pub user: Option<Id<User>>,
    pub groups: Vec<String>,
    pub at: Timestamp,
    /// It is kept, unlisted, until every firewall has been told so.
    pub ended: bool,
    #[serde(rename = "told")]
    pub notifications: Vec<FirewallNotification>,
}

/// What one firewall has acknowledged.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct FirewallNotification {
    pub filter: Id<SsoGroupFilter>,
    /// Its host and port at the time.
    #[serde(rename = "place")]
    pub destination: (String, u16),
    pub groups: Vec<String>,
    /// The [`Logon::at`] of the time, or zero until the first is acknowledged.
    pub at: Timestamp,
}

impl Record for SsoLogon {
    const NOUN: &'static str = "logon";
    const MAX_RECORDS: usize = 100_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        let address = self.address.filter(|_| !self.ended)?;
        Some(UniqueKey { field: "user_ip", value: address.to_string().into() })
    }

    fn partition(&self) -> u8 {
        self.ended.into()
    }
}
