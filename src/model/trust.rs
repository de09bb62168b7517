//! Certificate authorities that others run, and the certificates that devices show.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::{Id, Key, Link, Record};
use crate::crypto::trust::{Trust, Unusable};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct TrustedCa {
    pub id: Id<Self>,
    pub name: String,
    /// PEM.
    pub certificate: String,
    /// PEM, or empty.
    pub crl: String,
    #[serde(skip)]
    parsed: Arc<OnceLock<Result<Trust, Unusable>>>,
}

impl TrustedCa {
    pub fn trust(&self) -> Result<&Trust, Unusable> {
        let parsed = self.parsed.get_or_init(|| Trust::new(&self.certificate, &self.crl));
        parsed.as_ref().map_err(|fault| *fault)
    }

    /// Call it after changing either text.
    pub fn reparse(&mut self) -> Result<(), Unusable> {
        self.parsed = Arc::default();
        self.trust().map(drop)
    }
}

impl Record for TrustedCa {
    const NOUN: &'static str = "trusted CA";
    const LIMIT: usize = 1000;

    fn key(&self) -> Option<Key<'_>> {
        Key::name(&self.name)
    }
}

/// What a client must show over TLS. A client that has a `name` here is served over TLS only.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct DeviceCertificate {
    /// In lower case.
    pub name: String,
    /// With none, nobody can connect as this client.
    pub authority: Option<Id<TrustedCa>>,
}

impl DeviceCertificate {
    pub fn is_needed(&self) -> bool {
        !self.name.is_empty()
    }

    pub(super) fn links(&self) -> Vec<Link> {
        self.authority.map(Id::link).into_iter().collect()
    }

    pub(super) fn without_authority(&self) -> Self {
        Self { name: self.name.clone(), authority: None }
    }
}
