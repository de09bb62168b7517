//! TACACS+ clients and policies.

use serde::{Deserialize, Serialize};

use super::policy::{impl_client, impl_policy};
use crate::crypto::Secret;
use crate::model::{
    AccessRules, AddressRange, Client, DeviceCertificate, Id, Link, Policy, Record,
    RequestConditions, UniqueKey,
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

    fn on_link_deleted(&self, _trusted_ca: Link) -> Option<Self> {
        Some(Self { certificate: self.certificate.without_ca(), ..self.clone() })
    }
}

impl_client!(TacacsClient);

#[derive(Clone, Serialize, Deserialize)]
pub struct TacacsPolicy {
    pub id: Id<Self>,
    pub name: String,
    pub priority: u32,
    #[serde(rename = "admission")]
    pub access_rules: AccessRules,
    #[serde(default)]
    pub conditions: RequestConditions,
    /// Refuses the login itself of a user to whom no TACACS+ rule applies.
    pub require_rule: bool,
    /// The text that is shown before the first prompt of a login.
    #[serde(default)]
    pub login_banner: String,
    /// The text that is sent with a refused login or authorization.
    #[serde(default)]
    pub denial_message: String,
}

impl Default for TacacsPolicy {
    fn default() -> Self {
        Self {
            id: Id::default(),
            name: String::new(),
            priority: 100,
            access_rules: AccessRules::EVERYONE,
            conditions: RequestConditions::NONE,
            require_rule: false,
            login_banner: String::new(),
            denial_message: String::new(),
        }
    }
}

impl Record for TacacsPolicy {
    const NOUN: &'static str = "TACACS+ policy";
    const MAX_RECORDS: usize = 1000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        self.access_rules.links().into_iter().chain(self.conditions.links()).collect()
    }

    fn on_link_deleted(&self, deleted: Link) -> Option<Self> {
        Some(Self { access_rules: self.access_rules.without(deleted), ..self.clone() })
    }
}

impl_policy!(TacacsPolicy, TacacsClient, |_| true);
