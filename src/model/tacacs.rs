//! TACACS+ clients and policies.

use serde::{Deserialize, Serialize};

use super::{AddressRange, Admission, Client, DeviceCertificate, Id, Key, Link, Policy, Record};
use crate::crypto::Secret;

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
    const LIMIT: usize = 20_000;

    fn key(&self) -> Option<Key<'_>> {
        Key::name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        self.certificate.links()
    }

    fn without(&self, _authority: Link) -> Option<Self> {
        Some(Self { certificate: self.certificate.without_authority(), ..self.clone() })
    }
}

super::policy::client!(TacacsClient);

#[derive(Clone, Serialize, Deserialize)]
pub struct TacacsPolicy {
    pub id: Id<Self>,
    pub name: String,
    pub priority: u32,
    pub admission: Admission,
    /// A user under no rule cannot even log in.
    pub require_rule: bool,
}

impl Default for TacacsPolicy {
    fn default() -> Self {
        let (id, name) = Default::default();
        Self { id, name, priority: 100, admission: Admission::EVERYONE, require_rule: false }
    }
}

impl Record for TacacsPolicy {
    const NOUN: &'static str = "TACACS+ policy";
    const LIMIT: usize = 1000;

    fn key(&self) -> Option<Key<'_>> {
        Key::name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        self.admission.links()
    }

    fn without(&self, group: Link) -> Option<Self> {
        Some(Self { admission: self.admission.without(group), ..self.clone() })
    }
}

super::policy::policy!(TacacsPolicy, TacacsClient);
