//! Realms, and the ways in which a typed username can name one.

use serde::{Deserialize, Serialize};

use crate::model::{Id, Link, Record, RemoteServer, Timestamp, UniqueKey, normalize_username};

/// A named source of users: either the local users, or those of one remote server.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Realm {
    pub id: Id<Self>,
    pub name: String,
    /// The server that checks passwords, or `None` for local users.
    #[serde(default)]
    pub server: Option<RemoteServer>,
    /// If true, remote users who have not been imported are refused.
    #[serde(default)]
    pub imported_only: bool,
    /// Overrides what the global lockout policy says about failed logins.
    pub lockout: Option<RealmLockout>,
    /// Counts the changes to `lockout`. The Zitadel-compatible API reports it as `sequence`.
    pub lockout_sequence: u64,
}

/// A realm's own limits on failed logins.
///
/// Reaching a limit of failures in a row locks the account until an administrator unlocks it. A
/// limit of zero never locks.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct RealmLockout {
    #[serde(rename = "max_passwords")]
    pub max_password_failures: u32,
    #[serde(rename = "max_codes")]
    pub max_otp_failures: u32,
    pub created: Timestamp,
    pub changed: Timestamp,
}

impl Record for Realm {
    const NOUN: &'static str = "realm";

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "name", value: normalize_username(&self.name) })
    }

    fn links(&self) -> Vec<Link> {
        self.server.map(RemoteServer::link).into_iter().collect()
    }
}

/// The way in which a typed name includes its realm.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum UsernameFormat {
    /// `user@realm`
    #[default]
    At,
    /// `realm\user`
    Backslash,
    /// `realm/user`
    Slash,
    /// Any of those. In Active Directory, also the domain's NetBIOS name, and any UPN.
    Any,
}

impl UsernameFormat {
    /// Writes a username together with its realm.
    pub fn join(self, realm: &str, username: &str) -> String {
        match self {
            Self::At => format!("{username}@{realm}"),
            // With an @, the name could be another user's UPN.
            Self::Backslash | Self::Any => format!("{realm}\\{username}"),
            Self::Slash => format!("{realm}/{username}"),
        }
    }

    /// Lists the ways to split a name that this format allows.
    pub fn readings(self, name: &str) -> impl Iterator<Item = QualifiedName<'_>> {
        let formats = [Self::Backslash, Self::Slash, Self::At].into_iter();
        let allowed = formats.filter(move |format| self == *format || self == Self::Any);
        allowed.filter_map(move |format| format.split(name))
    }

    /// Splits a name into its realm and its username. Returns `None` if it is not in this format.
    pub fn split(self, qualified_name: &str) -> Option<QualifiedName<'_>> {
        let (realm, username) = match self {
            Self::At => {
                let (username, realm) = qualified_name.rsplit_once('@')?;
                return Some(QualifiedName { realm, username });
            }
            Self::Backslash => qualified_name.split_once('\\')?,
            Self::Slash => qualified_name.split_once('/')?,
            Self::Any => return self.readings(qualified_name).next(),
        };
        Some(QualifiedName { realm, username })
    }
}

/// The two parts of a name that includes a realm.
#[derive(Clone, Copy)]
pub struct QualifiedName<'a> {
    pub realm: &'a str,
    pub username: &'a str,
}
