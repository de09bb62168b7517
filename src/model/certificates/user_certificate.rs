//! The certificates that users log in with, whether Postern or an external CA issued them.

use serde::{Deserialize, Serialize};

use crate::crypto::{KeyDigest, trust};
use crate::model::{Certificate, Id, Link, Record, Timestamp, TrustedCa, UniqueKey, User};

/// A certificate that Postern issued. The `user` field says whose it is. No name inside the
/// certificate is trusted for that.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct UserCertificate {
    pub id: Id<Self>,
    /// The API calls this `cert_id`.
    pub name: String,
    /// The owner, or `None` if there is none or they have been deleted.
    pub user: Option<Id<User>>,
    pub issuer: Id<Certificate>,
    #[serde(with = "serde_bytes")]
    pub der: Vec<u8>,
    #[serde(with = "serde_bytes")]
    pub serial: Vec<u8>,
    pub subject: String,
    /// The subject that the signing request asked for, which can differ from `subject`.
    pub requested_subject: String,
    pub expires: Timestamp,
    pub revoked: Option<Revocation>,
    /// True if the certificate was issued through SCEP, and so may be renewed through SCEP.
    pub enrolled: bool,
    /// The earlier certificate whose key signed the request for this one.
    pub parent: Option<Id<Self>>,
}

impl UserCertificate {
    /// Returns the unique key of a certificate. The key does not cover the signature, so a caller
    /// that finds a record by it must still compare [`Self::der`].
    pub fn lookup_key(der: &[u8]) -> String {
        let signed_part = trust::tbs_certificate(der);
        KeyDigest::from_key(signed_part.as_deref().unwrap_or(der)).to_hex()
    }

    /// Returns true if the certificate is revoked for any reason but a hold, which can be lifted.
    pub fn is_revoked_permanently(&self) -> bool {
        self.revoked.is_some_and(|revocation| revocation.reason != RevocationReason::Hold)
    }
}

/// Why and when a certificate was revoked.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(from = "StoredRevocation", into = "StoredRevocation")]
pub struct Revocation {
    pub reason: RevocationReason,
    pub revoked_at: Timestamp,
}

/// The storage format of [`Revocation`], which is an array and has no field names.
type StoredRevocation = (RevocationReason, Timestamp);

impl From<StoredRevocation> for Revocation {
    fn from(stored: StoredRevocation) -> Self {
        let (reason, revoked_at) = stored;
        Self { reason, revoked_at }
    }
}

impl From<Revocation> for StoredRevocation {
    fn from(revocation: Revocation) -> Self {
        (revocation.reason, revocation.revoked_at)
    }
}

/// The reason that a certificate was revoked, numbered as in RFC 5280 section 5.3.1.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum RevocationReason {
    Unspecified = 0,
    KeyCompromise = 1,
    CaCompromise = 2,
    AffiliationChanged = 3,
    Superseded = 4,
    CessationOfOperation = 5,
    /// A suspension, which unlike the other reasons can be lifted.
    Hold = 6,
}

impl Record for UserCertificate {
    const NOUN: &'static str = "user certificate";
    const MAX_RECORDS: usize = 2_000_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "certificate", value: Self::lookup_key(&self.der).into() })
    }

    fn links(&self) -> Vec<Link> {
        let mut links = vec![self.issuer.link()];
        links.extend(self.user.map(Id::link));
        links
    }

    /// Deletes a certificate with its issuer. When its user is deleted, the certificate is revoked
    /// and kept, so that it appears in the revocation list.
    fn on_link_deleted(&self, deleted: Link) -> Option<Self> {
        if deleted == self.issuer.link() {
            return None;
        }
        let mut certificate = Self { user: None, ..self.clone() };
        if !self.is_revoked_permanently() {
            certificate.revoked = Some(Revocation {
                reason: RevocationReason::CessationOfOperation,
                revoked_at: Timestamp::now(),
            });
        }
        Some(certificate)
    }
}

/// The part of a policy that accepts users' certificates from external CAs.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ExternalCertificateRules {
    #[serde(rename = "authorities")]
    pub trusted_cas: Vec<Id<TrustedCa>>,
    #[serde(rename = "name")]
    pub username_source: UsernameSource,
}

/// The field of an external certificate that holds the username.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum UsernameSource {
    #[default]
    CommonName,
    /// The user principal name (UPN) among the subject's alternative names.
    PrincipalName,
    Email,
}
