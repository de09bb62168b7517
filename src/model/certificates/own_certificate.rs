//! The certificates that Postern generates for itself.

use serde::{Deserialize, Serialize};

use crate::crypto::Secret;
use crate::crypto::tls::CertificateAndKey;
use crate::model::{Id, Record, Timestamp};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Certificate {
    pub id: Id<Self>,
    pub role: CertificateRole,
    /// An authority's name, the names that the server answers to, or for SCEP its issuer's id.
    pub names: Vec<String>,
    pub expires: Timestamp,
    #[serde(with = "serde_bytes")]
    pub der: Vec<u8>,
    /// PKCS #8.
    pub key: Secret,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum CertificateRole {
    #[default]
    #[serde(rename = "Authority")]
    Ca,
    Server,
    /// Signs users' certificates in place of the first authority. The latest is the one in use.
    #[serde(rename = "UserAuthority")]
    UserCa,
    /// What SCEP clients encrypt to.
    Scep,
}

impl Certificate {
    pub fn tls_credentials(&self) -> Result<CertificateAndKey, rustls::Error> {
        CertificateAndKey::from_der(&self.der, &self.key)
    }
}

impl Record for Certificate {
    const NOUN: &'static str = "certificate";
}
