//! Single sign-on (SSO) for firewalls.
//!
//! Postern keeps a list of which user is logged on at which IP address, and reports it to firewalls
//! by RADIUS accounting. They can then apply rules by user and group.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::crypto::Secret;
use crate::model::{
    Group, Id, Link, Realm, Record, Timestamp, UniqueKey, User, normalize_username,
};

const RADIUS_ACCOUNTING_PORT: u16 = 1813;

#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct SsoSettings {
    pub id: Id<Self>,
    pub enabled: bool,
    /// The realm in which a user's groups are looked up when a logon names none.
    pub realm: Id<Realm>,
    /// How long a logon lasts unless it is repeated.
    pub logon_minutes: u32,
}

impl Default for SsoSettings {
    fn default() -> Self {
        Self { id: Id::default(), enabled: true, realm: Id::FIRST, logon_minutes: 8 * 60 }
    }
}

impl Record for SsoSettings {
    const NOUN: &'static str = "SSO settings";

    fn links(&self) -> Vec<Link> {
        vec![self.realm.link()]
    }

    /// Turns SSO off when its realm is deleted, so that groups are not taken from another realm.
    fn on_link_deleted(&self, _realm: Link) -> Option<Self> {
        Some(Self { realm: Id::FIRST, enabled: false, ..self.clone() })
    }
}

/// The name of a group that an [`SsoGroupFilter`] can select.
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

/// A firewall, and the filter that selects which logons are reported to it.
#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct SsoGroupFilter {
    pub id: Id<Self>,
    pub name: String,
    pub host: String,
    pub port: u16,
    /// The RADIUS shared secret.
    pub secret: Secret,
    /// If false, every logon is reported. Adding the first group or object sets it, so that
    /// deleting the last one reports nobody and not everybody.
    pub filtered: bool,
    pub groups: Vec<Id<SsoGroup>>,
}

impl Default for SsoGroupFilter {
    fn default() -> Self {
        Self {
            id: Id::default(),
            name: String::new(),
            host: String::new(),
            port: RADIUS_ACCOUNTING_PORT,
            secret: Secret::default(),
            filtered: false,
            groups: Vec::new(),
        }
    }
}

impl Record for SsoGroupFilter {
    const NOUN: &'static str = "group filter";
    const MAX_RECORDS: usize = 256;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "shortname", value: self.name.as_str().into() })
    }

    fn links(&self) -> Vec<Link> {
        self.groups.iter().map(|group| group.link()).collect()
    }

    fn on_link_deleted(&self, deleted: Link) -> Option<Self> {
        let mut filter = self.clone();
        filter.groups.retain(|group| group.link() != deleted);
        Some(filter)
    }
}

/// A user, group or directory container that an [`SsoGroupFilter`] selects.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SsoFilterObject {
    pub id: Id<Self>,
    pub filter: Id<SsoGroupFilter>,
    /// A plain name or a distinguished name (DN).
    pub name: String,
    pub kind: SsoObjectType,
}

/// What the name of an [`SsoFilterObject`] refers to.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum SsoObjectType {
    User,
    #[default]
    Group,
    /// Every user whose DN is below this one.
    UserContainer,
    /// Every group whose DN is below this one.
    GroupContainer,
    /// Every user and every group whose DN is below this one.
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

/// A user's logon at one IP address.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SsoLogon {
    pub id: Id<Self>,
    /// `None` only while the logon is being built. It is filled in before the logon is stored.
    pub address: Option<IpAddr>,
    pub username: String,
    /// The matching Postern user, if there is one. The logon ends when they are disabled or
    /// deleted.
    pub user: Option<Id<User>>,
    pub groups: Vec<String>,
    /// The id of each of `groups`, if they are the user's groups in Postern. It is empty if the
    /// report of the logon named the groups.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub group_ids: Vec<Id<Group>>,
    /// When the user last logged on.
    #[serde(rename = "at")]
    pub logged_on_at: Timestamp,
    /// True once the logon is over. It is then no longer listed, but is kept until every firewall
    /// has been told that it ended.
    pub ended: bool,
    #[serde(rename = "told")]
    pub notifications: Vec<FirewallNotification>,
}

/// What one firewall has been told about a logon.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct FirewallNotification {
    pub filter: Id<SsoGroupFilter>,
    /// The firewall's host and port when it was told.
    #[serde(rename = "place")]
    pub destination: FirewallAddress,
    pub groups: Vec<String>,
    /// The [`SsoLogon::logged_on_at`] that the firewall has acknowledged, or zero until its first
    /// acknowledgement.
    #[serde(rename = "at")]
    pub logged_on_at: Timestamp,
}

/// Where a firewall receives logons.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(from = "StoredFirewallAddress", into = "StoredFirewallAddress")]
pub struct FirewallAddress {
    pub host: String,
    pub port: u16,
}

/// The storage format of [`FirewallAddress`], which is an array and has no field names.
type StoredFirewallAddress = (String, u16);

impl From<StoredFirewallAddress> for FirewallAddress {
    fn from(stored: StoredFirewallAddress) -> Self {
        let (host, port) = stored;
        Self { host, port }
    }
}

impl From<FirewallAddress> for StoredFirewallAddress {
    fn from(address: FirewallAddress) -> Self {
        (address.host, address.port)
    }
}

impl Record for SsoLogon {
    const NOUN: &'static str = "logon";
    const MAX_RECORDS: usize = 100_000;

    /// Allows only one current logon at each address.
    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        if self.ended {
            return None;
        }
        let address = self.address?;
        Some(UniqueKey { field: "user_ip", value: address.to_string().into() })
    }

    /// Puts current logons in partition 0 and ended ones in partition 1.
    fn partition(&self) -> u8 {
        self.ended.into()
    }
}
