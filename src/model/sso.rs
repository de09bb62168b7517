//! Single sign-on: who is logged on where, and which firewalls are told.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::{Id, Key, Link, Realm, Record, Timestamp, User, fold_name};
use crate::crypto::Secret;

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

    fn without(&self, _realm: Link) -> Option<Self> {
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

    fn key(&self) -> Option<Key<'_>> {
        Key::name(&self.name)
    }
}

/// A firewall, and which logons it is told of.
#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct GroupFilter {
    pub id: Id<Self>,
    pub name: String,
    pub host: String,
    pub port: u16,
    pub secret: Secret,
    /// Set by its first group or object, so that deleting the last passes nobody, not everybody.
    pub filtered: bool,
    pub groups: Vec<Id<SsoGroup>>,
}

impl Default for GroupFilter {
    fn default() -> Self {
        let (id, name, host, secret, filtered, groups) = Default::default();
        Self { id, name, host, port: 1813, secret, filtered, groups }
    }
}

impl Record for GroupFilter {
    const NOUN: &'static str = "group filter";
    const LIMIT: usize = 256;

    fn key(&self) -> Option<Key<'_>> {
        Some(Key { field: "shortname", value: self.name.as_str().into() })
    }

    fn links(&self) -> Vec<Link> {
        self.groups.iter().map(|id| id.link()).collect()
    }

    fn without(&self, group: Link) -> Option<Self> {
        let mut rest = self.clone();
        rest.groups.retain(|id| id.link() != group);
        Some(rest)
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct FilterObject {
    pub id: Id<Self>,
    pub filter: Id<GroupFilter>,
    pub name: String,
    pub kind: ObjectType,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum ObjectType {
    User,
    #[default]
    Group,
    UserContainer,
    GroupContainer,
    Container,
}

impl Record for FilterObject {
    const NOUN: &'static str = "SSO filtering object";
    const LIMIT: usize = 100_000;

    fn key(&self) -> Option<Key<'_>> {
        Some(Key {
            field: "name",
            value: format!("{} {}", self.filter, fold_name(&self.name)).into(),
        })
    }

    fn links(&self) -> Vec<Link> {
        vec![self.filter.link()]
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Logon {
    pub id: Id<Self>,
    pub address: Option<IpAddr>,
    pub username: String,
    /// It ends when this user is disabled or deleted.
    pub user: Option<Id<User>>,
    pub groups: Vec<String>,
    pub at: Timestamp,
    /// It is kept, unlisted, until every firewall has been told so.
    pub ended: bool,
    pub told: Vec<Told>,
}

/// What one firewall has acknowledged.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Told {
    pub filter: Id<GroupFilter>,
    /// Its host and port at the time.
    pub place: (String, u16),
    pub groups: Vec<String>,
    /// The [`Logon::at`] of the time, or zero until the first is acknowledged.
    pub at: Timestamp,
}

impl Record for Logon {
    const NOUN: &'static str = "logon";
    const LIMIT: usize = 100_000;

    fn key(&self) -> Option<Key<'_>> {
        let address = self.address.filter(|_| !self.ended)?;
        Some(Key { field: "user_ip", value: address.to_string().into() })
    }

    fn part(&self) -> u8 {
        self.ended.into()
    }
}
