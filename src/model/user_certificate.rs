//! Certificates that users log in with.

use serde::{Deserialize, Serialize};

use super::{Certificate, Id, Key, Link, Record, Timestamp, TrustedCa, User};
use crate::crypto::{KeyDigest, trust};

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
    pub revoked: Option<(Revocation, Timestamp)>,
    /// It came by SCEP, and so may be renewed by SCEP.
    pub enrolled: bool,
    /// The one whose key asked for it.
    pub parent: Option<Id<Self>>,
}

impl UserCertificate {
    /// It leaves the signature out, so whoever finds one must still compare [`Self::der`].
    pub fn key_of(der: &[u8]) -> String {
        KeyDigest::of(trust::signed_part(der).as_deref().unwrap_or(der)).to_hex()
    }
}

/// Numbered as in RFC 5280 section 5.3.1.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Revocation {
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
    const LIMIT: usize = 2_000_000;

    fn key(&self) -> Option<Key<'_>> {
        Some(Key { field: "certificate", value: Self::key_of(&self.der).into() })
    }

    fn links(&self) -> Vec<Link> {
        [self.issuer.link()].into_iter().chain(self.user.map(Id::link)).collect()
    }

    /// It stays, to be listed as revoked.
    fn without(&self, gone: Link) -> Option<Self> {
        gone.to::<User>()?;
        let earlier = self.revoked.filter(|(reason, _)| *reason != Revocation::Hold);
        let revoked = earlier.or(Some((Revocation::CessationOfOperation, Timestamp::now())));
        Some(Self { user: None, revoked, ..self.clone() })
    }
}

/// Whose other certificates a policy takes, and where they name their user.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct OutsideCertificates {
    pub authorities: Vec<Id<TrustedCa>>,
    pub name: NameSource,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum NameSource {
    #[default]
    CommonName,
    PrincipalName,
    Email,
}
