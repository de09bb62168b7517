//! Administrators: users who manage Postern, and whom no device or application can log in.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::{AddressRange, Id, Key, Permissions, Record};
use crate::crypto::KeyDigest;

/// What makes a [`User`](super::User) an administrator.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Admin {
    pub key: KeyDigest,
    pub profiles: Vec<Id<AdminProfile>>,
    /// Empty for anywhere.
    pub trusted_hosts: Vec<AddressRange>,
}

impl Admin {
    pub const LIMIT: usize = 1000;

    pub fn trusts(&self, address: IpAddr) -> bool {
        self.trusted_hosts.is_empty()
            || self.trusted_hosts.iter().any(|host| host.contains(address))
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct AdminProfile {
    pub id: Id<Self>,
    pub name: String,
    /// Its permissions follow from its name, and grow with the API.
    pub built_in: bool,
    pub chosen: Permissions,
}

impl AdminProfile {
    /// It has id 1.
    pub const FULL: &str = "Full access";
    pub const READ_ONLY: &str = "Read-only";

    pub fn permissions(&self) -> Permissions {
        match self.name.as_str() {
            _ if !self.built_in => self.chosen,
            Self::FULL => Permissions::ALL,
            Self::READ_ONLY => Permissions::every_view(),
            name => Permissions::of_profile(name),
        }
    }
}

impl Record for AdminProfile {
    const NOUN: &'static str = "administrator profile";
    const LIMIT: usize = 1000;

    fn key(&self) -> Option<Key<'_>> {
        Key::name(&self.name)
    }
}
