//! TACACS+ clients and policies.

use serde::{Deserialize, Serialize};

use crate::crypto::Secret;
use crate::model::{
    AccessRules, AddressRange, Client, DeviceCertificate, Id, Link, Policy, Record, UniqueKey,
};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct TacacsClient {
    pub id: Id<Self>,
    pub name: String,
    pub address: AddressRange,
    pub secret: Secret,
    pub certificate: DeviceCertificate,
}

impl Record for TacacsClient {
    const NOUN: &'static str = "TACACS+ client";
    const MAX_RECORDS: usize = 20_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        self.certificate.links()
    }

    fn on_link_deleted(&self, _authority: Link) -> Option<Self> {
        Some(Self { certificate: self.certificate.without_authority(), ..self.clone() })
    }
}

super::policy::client!(TacacsClient);

#[derive(Clone, Serialize, Deserialize)]
pub struct TacacsPolicy {
    pub id: Id<Self>,
    pub name: String,
    pub priority: u32,
    #[serde(rename = "admission")]
    pub access_rules: AccessRules,
    /// A user under no rule cannot even log in.
    pub require_rule: bool,
}

impl Default for TacacsPolicy {
    fn default() -> Self {
        let (id, name) = Default::default();
        Self { id, name, priority: 100, access_rules: AccessRules::EVERYONE, require_rule: false }
    }
}

impl Record for TacacsPolicy {
    const NOUN: &'static str = "TACACS+ policy";
    const MAX_RECORDS: usize = 1000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        self.access_rules.links()
    }

    fn on_link_deleted(&self, group: Link) -> Option<Self> {
        Some(Self { access_rules: self.access_rules.without(group), ..self.clone() })
    }
}

super::policy::policy!(TacacsPolicy, TacacsClient);
