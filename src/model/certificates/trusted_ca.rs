//! External CAs that Postern trusts, and the certificates that network devices must present.

use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use crate::crypto::trust::{ClientTrustStore, TrustStoreError};
use crate::model::{Id, Link, Record, UniqueKey};

/// A certificate authority that someone else runs.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct TrustedCa {
    pub id: Id<Self>,
    pub name: String,
    /// The CA's certificate, in PEM form.
    pub certificate: String,
    /// The CA's certificate revocation list in PEM form, or empty if there is none.
    pub crl: String,
    #[serde(skip)]
    cached_verifier: Arc<OnceLock<Result<ClientTrustStore, TrustStoreError>>>,
}

impl TrustedCa {
    /// Returns the verifier for certificates that this CA issued. The PEM text is parsed on the
    /// first call only.
    pub fn verifier(&self) -> Result<&ClientTrustStore, TrustStoreError> {
        match self
            .cached_verifier
            .get_or_init(|| ClientTrustStore::new(&self.certificate, &self.crl))
        {
            Ok(verifier) => Ok(verifier),
            Err(error) => Err(*error),
        }
    }

    /// Discards the cached verifier and parses the text again. Call this after changing
    /// `certificate` or `crl`.
    pub fn reparse(&mut self) -> Result<(), TrustStoreError> {
        self.cached_verifier = Arc::default();
        self.verifier()?;
        Ok(())
    }
}

impl Record for TrustedCa {
    const NOUN: &'static str = "trusted CA";
    const MAX_RECORDS: usize = 1000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }
}

/// The certificate that a RADIUS or TACACS+ client must present over TLS.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct DeviceCertificate {
    /// The name that the certificate must have, in lower case. It is empty if no certificate is
    /// required.
    pub name: String,
    /// The CA that must have issued the certificate. If a certificate is required and this is
    /// `None`, nobody can connect as the client.
    #[serde(rename = "authority")]
    pub trusted_ca: Option<Id<TrustedCa>>,
}

impl DeviceCertificate {
    /// Returns true if the client is served only over TLS.
    pub fn is_required(&self) -> bool {
        !self.name.is_empty()
    }

    pub(in crate::model) fn links(&self) -> Vec<Link> {
        self.trusted_ca.map(Id::link).into_iter().collect()
    }

    /// Returns what is left when the CA is deleted. The name stays, so the client is refused and
    /// does not fall back to plain connections.
    pub(in crate::model) fn without_ca(&self) -> Self {
        Self { name: self.name.clone(), trusted_ca: None }
    }
}
