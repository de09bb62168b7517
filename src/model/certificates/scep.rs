//! The records of SCEP, the protocol with which devices enrol for certificates.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::model::{Id, Link, Record, Timestamp, UniqueKey, User, UserCertificate};

#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct ScepSettings {
    pub id: Id<Self>,
    pub enabled: bool,
    /// If true, a request that has no challenge password waits for an administrator's approval.
    /// Otherwise it is refused.
    pub manual_approval: bool,
    /// How long an issued certificate is valid.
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

/// One enrolment. It starts either as an invitation from an administrator, which has a challenge
/// password, or as a request from a device.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ScepRequest {
    pub id: Id<Self>,
    pub status: ScepStatus,
    /// If true, any number of devices may use this invitation, and each then waits for approval.
    pub wildcard: bool,
    /// The digest by which the record is found. It is of the challenge password at first, and of
    /// the device's transaction id and public key once a device has made its request.
    #[serde(rename = "secret")]
    pub lookup_digest: String,
    pub user: Option<Id<User>>,
    pub subject: String,
    /// The device's PKCS #10 certificate signing request. It is kept only until it is answered.
    #[serde(rename = "request", with = "serde_bytes")]
    pub csr: Vec<u8>,
    /// The address that the device's request came from.
    pub address: Option<IpAddr>,
    /// The certificate that was issued.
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
        let mut links = Vec::new();
        links.extend(self.user.map(Id::link));
        links.extend(self.certificate.map(Id::link));
        links
    }
}
