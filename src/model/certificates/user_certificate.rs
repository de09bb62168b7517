//! Certificates that users log in with.

use serde::{Deserialize, Serialize};

use crate::crypto::{KeyDigest, trust};
use crate::model::{Certificate, Id, Link, Record, Timestamp, TrustedCa, UniqueKey, User};

/// One that Postern issued. It is this record, and no name in it, that says whose it is.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct UserCertificate {
    pub id: Id<Self>,
    /// `cert_id` in the API.
    pub name: String,
    pub user: Option<Id<User>>,
    pub issuer: Id<Certificate>,
    #[serde(with = "serde_bytes")]
    pub der: Vec<u8>,
    #[serde(with = "serde_bytes")]
    pub serial: Vec<u8>,
    pub subject: String,
    /// What its request asked for.
    pub requested_subject: String,
    pub expires: Timestamp,
    pub revoked: Option<(RevocationReason, Timestamp)>,
    /// It came by SCEP, and so may be renewed by SCEP.
    pub enrolled: bool,
    /// The one whose key asked for it.
    pub parent: Option<Id<Self>>,
}

impl UserCertificate {
    /// It leaves the signature out, so whoever finds one must still compare [`Self::der`].
    pub fn lookup_key(der: &[u8]) -> String {
        KeyDigest::from_key(trust::tbs_certificate(der).as_deref().unwrap_or(der)).to_hex()
    }
}

/// Numbered as in RFC 5280 section 5.3.1.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum RevocationReason {
    Unspecified = 0,
    KeyCompromise = 1,
    CaCompromise = 2,
    AffiliationChanged = 3,
    Superseded = 4,
    CessationOfOperation = 5,
    Hold = 6,
}

impl Record for UserCertificate {
    const NOUN: &'static str = "user certificate";
    const MAX_RECORDS: usize = 2_000_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "certificate", value: Self::lookup_key(&self.der).into() })
    }

    fn links(&self) -> Vec<Link> {
        [self.issuer.link()].into_iter().chain(self.user.map(Id::link)).collect()
    }

    /// It stays, to be listed as revoked.
    fn on_link_deleted(&self, gone: Link) -> Option<Self> {
        gone.as_id::<User>()?;
        let earlier = self.revoked.filter(|(reason, _)| *reason != RevocationReason::Hold);
        let revoked = earlier.or(Some((RevocationReason::CessationOfOperation, Timestamp::now())));
        Some(Self { user: None, revoked, ..self.clone() })
    }
}

/// Whose other certificates a policy takes, and where they name their user.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ExternalCertificateRules {
    #[serde(rename = "authorities")]
    pub trusted_cas: Vec<Id<TrustedCa>>,
    #[serde(rename = "name")]
    pub username_source: UsernameSource,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum UsernameSource {
    #[default]
    CommonName,
    PrincipalName,
    Email,
}
