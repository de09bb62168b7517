//! Ties a user to the LDAP or RADIUS server that checks their password.

use serde::{Deserialize, Serialize};

use crate::model::{Group, Id, LdapServer, Link, RadiusServer, is_default, normalize_username};

/// A reference to a server that checks passwords.
///
/// Match on it without a `_` arm, so that the compiler finds every place that a new kind affects.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum RemoteServer {
    Ldap(Id<LdapServer>),
    Radius(Id<RadiusServer>),
}

impl RemoteServer {
    pub fn link(self) -> Link {
        match self {
            Self::Ldap(id) => id.link(),
            Self::Radius(id) => id.link(),
        }
    }

    /// Returns the value that stands for every server of this kind. No real server has its id.
    pub fn any_of_same_kind(self) -> Self {
        match self {
            Self::Ldap(_) => Self::Ldap(Id::default()),
            Self::Radius(_) => Self::Radius(Id::default()),
        }
    }

    /// Returns the unique key of this server's user who has this [`RemoteIdentity::entry_id`]. A
    /// local username cannot contain a colon, so the key never clashes with a local user's.
    pub fn entry_key(self, entry_id: &str) -> String {
        let server = self.link();
        format!("{}:{}:{entry_id}", server.kind, server.id)
    }

    /// Returns the key with which this server's user is found by name. It ignores case and extra
    /// spaces, as directories do.
    pub fn username_key(self, username: &str) -> String {
        let single_spaced = username.split_whitespace().collect::<Vec<_>>().join(" ");
        self.entry_key(&normalize_username(&single_spaced))
    }
}

/// The part of a [`User`](crate::model::User) that only remote users have.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct RemoteIdentity {
    pub server: RemoteServer,
    /// The server's permanent identifier for the user, which survives a change of name.
    #[serde(rename = "entry")]
    pub entry_id: String,
    /// The distinguished name of an LDAP user's entry when it was last seen.
    #[serde(default, skip_serializing_if = "is_default")]
    pub dn: String,
    /// The user principal name (UPN) of an Active Directory user, when their entry was last seen.
    #[serde(default, skip_serializing_if = "is_default")]
    pub principal_name: String,
    /// True if the user was imported, and false if a login created the record.
    pub imported: bool,
    /// True if the user's name now belongs to a different entry in the directory.
    #[serde(rename = "displaced", default, skip_serializing_if = "is_default")]
    pub is_name_reassigned: bool,
    /// True if a new entry has the user's name, and is being refused because this record exists.
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_name_contested: bool,
    /// The groups that follow from the server's settings and the user's groups in the directory.
    pub mapped_groups: Vec<Id<Group>>,
    /// The groups that an administrator has added the user to.
    #[serde(rename = "own_groups")]
    pub manual_groups: Vec<Id<Group>>,
}

impl RemoteIdentity {
    pub fn new(server: RemoteServer, entry_id: String) -> Self {
        Self {
            server,
            entry_id,
            dn: String::new(),
            principal_name: String::new(),
            imported: false,
            is_name_reassigned: false,
            is_name_contested: false,
            mapped_groups: Vec::new(),
            manual_groups: Vec::new(),
        }
    }

    /// Returns the mapped groups and then the manual ones. A group that is both appears twice.
    pub fn groups(&self) -> impl Iterator<Item = Id<Group>> {
        self.mapped_groups.iter().chain(&self.manual_groups).copied()
    }
}
