//! Administrators and their profiles.
//!
//! An administrator is a user who manages Postern. No network device or application can log one in.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::crypto::KeyDigest;
use crate::model::{AddressRange, Id, Permissions, Record, UniqueKey};

/// The part of a [`User`](crate::model::User) that only administrators have.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Admin {
    #[serde(rename = "key")]
    pub api_key_digest: KeyDigest,
    /// The administrator has the permissions of all these profiles together.
    pub profiles: Vec<Id<AdminProfile>>,
    /// The addresses that the administrator may connect from. An empty list allows any address.
    pub trusted_hosts: Vec<AddressRange>,
}

impl Admin {
    /// The most administrators that there may be.
    pub const MAX_COUNT: usize = 1000;

    pub fn is_trusted_host(&self, address: IpAddr) -> bool {
        self.trusted_hosts.is_empty()
            || self.trusted_hosts.iter().any(|host| host.contains(address))
    }
}

/// A named set of permissions that can be given to administrators.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct AdminProfile {
    pub id: Id<Self>,
    pub name: String,
    /// If true, the profile's name decides its permissions, so they grow as the API does.
    pub built_in: bool,
    /// The permissions of a profile that is not built in.
    #[serde(rename = "chosen")]
    pub custom_permissions: Permissions,
}

impl AdminProfile {
    /// The name of the built-in profile that has every permission. Its id is 1.
    pub const FULL_ACCESS_NAME: &str = "Full access";
    pub const READ_ONLY_NAME: &str = "Read-only";

    pub fn permissions(&self) -> Permissions {
        if !self.built_in {
            return self.custom_permissions;
        }
        match self.name.as_str() {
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
