//! The settings for sending e-mail and SMS, and the address that links in those messages point to.

use std::net::Ipv6Addr;

use serde::{Deserialize, Serialize};

use crate::crypto::Secret;
use crate::crypto::webauthn::HTTPS_PORT;
use crate::model::{Id, Link, LocalChanges, Mergeable, Record, TrustedCa, UniqueKey};
use crate::net::https::HttpsLayout;

const SMTP_PORT: u16 = 25;

/// A mail server through which Postern sends e-mail.
#[derive(Clone, Serialize, Deserialize)]
pub struct SmtpServer {
    pub id: Id<Self>,
    pub name: String,
    pub address: String,
    pub port: u16,
    pub sender_name: String,
    pub sender_email: String,
    pub starttls: bool,
    /// The CA that must have issued the server's certificate. `None` trusts the system's CAs.
    #[serde(rename = "authority")]
    pub trusted_ca: Option<Id<TrustedCa>>,
    /// If true, Postern logs in with `user` and `password`.
    pub authentication: bool,
    pub user: String,
    pub password: Secret,
    /// True if an administrator chose this server as the default. If none was chosen, the oldest is
    /// the default.
    #[serde(rename = "chosen")]
    pub is_default: bool,
}

impl Default for SmtpServer {
    fn default() -> Self {
        Self {
            id: Id::default(),
            name: String::new(),
            address: String::new(),
            port: SMTP_PORT,
            sender_name: String::new(),
            sender_email: String::new(),
            starttls: false,
            trusted_ca: None,
            authentication: false,
            user: String::new(),
            password: Secret::default(),
            is_default: false,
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

    fn on_link_deleted(&self, _trusted_ca: Link) -> Option<Self> {
        Some(Self { trusted_ca: None, ..self.clone() })
    }
}

/// The HTTP service through which Postern sends SMS.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SmsGateway {
    pub id: Id<Self>,
    /// The template of the request's URL. It is empty while no gateway is set up.
    pub url: String,
    pub encoding: SmsEncoding,
    /// The template of the request's body.
    pub body: String,
    /// The value of `{secret}` in the templates.
    pub secret: Secret,
    /// The `Authorization` header of the request.
    pub authorization: Secret,
    /// The CA that must have issued the gateway's certificate.
    #[serde(rename = "authority")]
    pub trusted_ca: Option<Id<TrustedCa>>,
    /// The most messages that may ever be sent, as counted by [`SmsSentCount`], or `None` for no
    /// limit.
    pub quota: Option<u32>,
}

/// The form of the request to the SMS gateway.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum SmsEncoding {
    /// A POST with a JSON body.
    #[default]
    Json,
    /// A POST with a form body.
    Form,
    /// A GET, with everything in the URL.
    Query,
}

impl SmsGateway {
    /// The quota that the API shows when there is no limit.
    pub const UNLIMITED: u32 = i32::MAX.cast_unsigned();
}

impl Record for SmsGateway {
    const NOUN: &'static str = "SMS gateway";

    fn links(&self) -> Vec<Link> {
        self.trusted_ca.map(Id::link).into_iter().collect()
    }

    fn on_link_deleted(&self, _trusted_ca: Link) -> Option<Self> {
        Some(Self { trusted_ca: None, ..self.clone() })
    }
}

/// The number of messages that have been handed to the gateway. It is kept as
/// [`SharedState`](crate::model::SharedState) and not in a record, so that sending a login's SMS
/// never waits for another write.
#[derive(Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct SmsSentCount(pub u32);

impl Mergeable for SmsSentCount {
    fn merge(&mut self, committed: Self, _local_changes: LocalChanges) {
        self.0 = self.0.max(committed.0);
    }
}

/// The address by which users reach this server.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ExternalAddress {
    pub id: Id<Self>,
    /// A DNS name or an IP address, with an optional port. It is empty until it is set.
    pub value: String,
}

impl ExternalAddress {
    /// Returns the `https://` origin for links to this server, or `None` if no address is set.
    pub fn origin(&self) -> Option<String> {
        let address = &self.value;
        if address.is_empty() {
            None
        } else if address.parse::<Ipv6Addr>().is_ok() {
            Some(format!("https://[{address}]"))
        } else {
            Some(format!("https://{address}"))
        }
    }

    /// Returns the port that browsers connect to, or `None` if no address is set.
    pub fn port(&self) -> Option<u16> {
        let origin = self.origin()?;
        let (_, after_last_colon) = origin.rsplit_once(':')?;
        Some(after_last_colon.parse().unwrap_or(HTTPS_PORT))
    }

    /// Returns the origin for links to the console. There is none if the public pages have their
    /// own listener, because this address then leads to that one.
    pub fn console_origin(&self, layout: HttpsLayout) -> Option<String> {
        match layout {
            HttpsLayout::Separate => None,
            HttpsLayout::Shared | HttpsLayout::Off => self.origin(),
        }
    }
}

impl Record for ExternalAddress {
    const NOUN: &'static str = "external address";
}
