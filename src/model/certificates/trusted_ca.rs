//! Certificate authorities that others run, and the certificates that devices show.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use crate::crypto::trust::{ClientTrustStore, TrustStoreError};
use crate::model::{Id, Link, Record, UniqueKey};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct TrustedCa {
    pub id: Id<Self>,
    pub name: String,
    /// PEM.
    pub certificate: String,
    /// PEM, or empty.
    pub crl: String,
    #[serde(skip)]
    parsed: Arc<OnceLock<Result<ClientTrustStore, TrustStoreError>>>,
}

impl TrustedCa {
    pub fn verifier(&self) -> Result<&ClientTrustStore, TrustStoreError> {
        let parsed =
            self.parsed.get_or_init(|| ClientTrustStore::new(&self.certificate, &self.crl));
        parsed.as_ref().map_err(|fault| *fault)
    }

    /// Call it after changing either text.
    pub fn reparse(&mut self) -> Result<(), TrustStoreError> {
        self.parsed = Arc::default();
        self.verifier().map(drop)
    }
}

impl Record for TrustedCa {
    const NOUN: &'static str = "trusted CA";
    const MAX_RECORDS: usize = 1000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }
}

/// What a client must show over TLS. A client that has a `name` here is served over TLS only.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct DeviceCertificate {
    /// In lower case.
    pub name: String,
    /// With none, nobody can connect as this client.
    #[serde(rename = "authority")]
    pub trusted_ca: Option<Id<TrustedCa>>,
}

impl DeviceCertificate {
    pub fn is_required(&self) -> bool {
        !self.name.is_empty()
    }

    pub(in crate::model) fn links(&self) -> Vec<Link> {
        self.trusted_ca.map(Id::link).into_iter().collect()
    }

    pub(in crate::model) fn without_authority(&self) -> Self {
        Self { name: self.name.clone(), trusted_ca: None }
    }
}
