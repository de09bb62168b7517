//! Administrators: users who manage Postern, and whom no device or application can log in.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::crypto::KeyDigest;
use crate::model::{AddressRange, Id, Permissions, Record, UniqueKey};

/// What makes a [`User`](crate::model::User) an administrator.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Admin {
    #[serde(rename = "key")]
    pub api_key_digest: KeyDigest,
    pub profiles: Vec<Id<AdminProfile>>,
    /// Empty for anywhere.
    pub trusted_hosts: Vec<AddressRange>,
}

impl Admin {
    pub const LIMIT: usize = 1000;

    pub fn is_trusted_host(&self, address: IpAddr) -> bool {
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
    #[serde(rename = "chosen")]
    pub custom_permissions: Permissions,
}

impl AdminProfile {
    /// It has id 1.
    pub const FULL_ACCESS_NAME: &str = "Full access";
    pub const READ_ONLY_NAME: &str = "Read-only";

    pub fn permissions(&self) -> Permissions {
        match self.name.as_str() {
            _ if !self.built_in => self.custom_permissions,
            Self::FULL_ACCESS_NAME => Permissions::ALL,
            Self::READ_ONLY_NAME => Permissions::read_only(),
            name => Permissions::for_builtin_profile(name),
        }
    }
}

impl Record for AdminProfile {
    const NOUN: &'static str = "administrator profile";
    const MAX_RECORDS: usize = 1000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }
}
