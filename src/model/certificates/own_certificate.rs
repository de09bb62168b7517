//! The certificates with which Postern itself acts, as a CA, a TLS server or a SCEP server.

use serde::{Deserialize, Serialize};

use crate::crypto::Secret;
use crate::crypto::tls::CertificateAndKey;
use crate::model::{Id, Record, Timestamp};

/// One of Postern's own certificates, with its private key.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Certificate {
    pub id: Id<Self>,
    pub role: CertificateRole,
    /// The meaning depends on `role`. A CA has its own name here, a server certificate has the
    /// names that the server answers to, and a SCEP certificate has the id of its issuer.
    pub names: Vec<String>,
    pub expires: Timestamp,
    #[serde(with = "serde_bytes")]
    pub der: Vec<u8>,
    /// The private key, in PKCS #8 form.
    pub key: Secret,
}

/// What one of Postern's own certificates is used for.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum CertificateRole {
    /// Postern's built-in CA.
    #[default]
    #[serde(rename = "Authority")]
    Ca,
    /// The certificate that Postern presents as a TLS server.
    Server,
    /// A CA that signs users' certificates in place of the built-in one. If there are several, the
    /// latest is used.
    #[serde(rename = "UserAuthority")]
    UserCa,
    /// The certificate to which SCEP clients encrypt their requests.
    Scep,
}

impl Certificate {
    /// Returns the certificate and its key in the form that TLS needs.
    pub fn tls_credentials(&self) -> Result<CertificateAndKey, rustls::Error> {
        CertificateAndKey::from_der(&self.der, &self.key)
    }
}

impl Record for Certificate {
    const NOUN: &'static str = "certificate";
}
