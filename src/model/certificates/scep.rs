//! Enrolment by SCEP.

use serde::{Deserialize, Serialize};

use crate::model::{Id, Link, Record, Timestamp, UniqueKey, User, UserCertificate};

#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct ScepSettings {
    pub id: Id<Self>,
    pub enabled: bool,
    /// A request with no challenge password waits for approval, and is not refused.
    pub manual_approval: bool,
    pub certificate_days: u32,
}

impl Default for ScepSettings {
    fn default() -> Self {
        Self { id: Id::default(), enabled: false, manual_approval: false, certificate_days: 365 }
    }
}

impl Record for ScepSettings {
    const NOUN: &'static str = "SCEP settings";
}

/// An invitation from an administrator, or a request from a device.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ScepRequest {
    pub id: Id<Self>,
    pub status: ScepStatus,
    /// An invitation that any number of devices may use, each then waiting for approval.
    pub wildcard: bool,
    /// A digest of the challenge password, or once a device has asked, of its transaction and key.
    #[serde(rename = "secret")]
    pub lookup_digest: String,
    pub user: Option<Id<User>>,
    pub subject: String,
    /// The device's PKCS #10 request, until it is answered.
    #[serde(with = "serde_bytes")]
    #[serde(rename = "request")]
    pub csr: Vec<u8>,
    pub address: Option<std::net::IpAddr>,
    pub certificate: Option<Id<UserCertificate>>,
    pub expires: Timestamp,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum ScepStatus {
    #[default]
    Approved,
    Pending,
    Rejected,
}

impl Record for ScepRequest {
    const NOUN: &'static str = "SCEP request";
    const MAX_RECORDS: usize = 200_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "challenge_password", value: self.lookup_digest.as_str().into() })
    }

    fn links(&self) -> Vec<Link> {
        self.user.map(Id::link).into_iter().chain(self.certificate.map(Id::link)).collect()
    }
}
