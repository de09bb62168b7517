//! How mail and SMS leave, and where the links in them point.

use serde::{Deserialize, Serialize};

use crate::crypto::Secret;
use crate::model::{Id, Link, Record, TrustedCa, UniqueKey};

#[derive(Clone, Serialize, Deserialize)]
pub struct SmtpServer {
    pub id: Id<Self>,
    pub name: String,
    pub address: String,
    pub port: u16,
    pub sender_name: String,
    pub sender_email: String,
    pub starttls: bool,
    /// With none, the system's authorities are trusted.
    #[serde(rename = "authority")]
    pub trusted_ca: Option<Id<TrustedCa>>,
    pub authentication: bool,
    pub user: String,
    pub password: Secret,
    /// If none has this, the oldest is the default.
    #[serde(rename = "chosen")]
    pub is_default: bool,
}

impl Default for SmtpServer {
    fn default() -> Self {
        let (id, name, address, sender_name, sender_email, starttls) = Default::default();
        let (authority, authentication, user, password, chosen) = Default::default();
        Self {
            id,
            name,
            address,
            port: 25,
            sender_name,
            sender_email,
            starttls,
            trusted_ca: authority,
            authentication,
            user,
            password,
            is_default: chosen,
        }
    }
}

impl Record for SmtpServer {
    const NOUN: &'static str = "SMTP server";
    const MAX_RECORDS: usize = 100;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        self.trusted_ca.map(Id::link).into_iter().collect()
    }

    fn on_link_deleted(&self, _authority: Link) -> Option<Self> {
        Some(Self { trusted_ca: None, ..self.clone() })
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SmsGateway {
    pub id: Id<Self>,
    /// Empty while there is none. It and `body` are templates.
    pub url: String,
    pub encoding: SmsEncoding,
    pub body: String,
    pub secret: Secret,
    pub authorization: Secret,
    #[serde(rename = "authority")]
    pub trusted_ca: Option<Id<TrustedCa>>,
    pub quota: Option<u32>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum SmsEncoding {
    #[default]
    Json,
    Form,
    /// A GET, with everything in the URL.
    Query,
}

impl SmsGateway {
    /// What the API shows as the quota while there is none.
    pub const UNLIMITED: u32 = i32::MAX.cast_unsigned();
}

impl Record for SmsGateway {
    const NOUN: &'static str = "SMS gateway";

    fn links(&self) -> Vec<Link> {
        self.trusted_ca.map(Id::link).into_iter().collect()
    }

    fn on_link_deleted(&self, _authority: Link) -> Option<Self> {
        Some(Self { trusted_ca: None, ..self.clone() })
    }
}

/// Messages handed to the gateway. It is live state, so a login's SMS waits for no other write.
#[derive(Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct SmsSentCount(pub u32);

impl crate::model::Mergeable for SmsSentCount {
    fn merge(&mut self, theirs: Self, _changed: bool) {
        self.0 = self.0.max(theirs.0);
    }
}

/// The name or address, and port, by which users reach this server.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ExternalAddress {
    pub id: Id<Self>,
    pub value: String,
}

impl ExternalAddress {
    pub fn origin(&self) -> Option<String> {
        match self.value.as_str() {
            "" => None,
            bare if bare.parse::<std::net::Ipv6Addr>().is_ok() => Some(format!("https://[{bare}]")),
            host => Some(format!("https://{host}")),
        }
    }
}

impl Record for ExternalAddress {
    const NOUN: &'static str = "external address";
}
