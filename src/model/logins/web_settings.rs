//! The settings of the administrators' console and the users' self-service portal.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::model::{AddressRange, Id, Record};

#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct WebSettings {
    pub id: Id<Self>,
    /// A browser session ends when it has been unused for this long.
    pub idle_minutes: u16,
    /// If true, users may sign in to the portal.
    pub portal: bool,
    /// If true, users may ask for a link that sets a new password.
    pub password_recovery: bool,
    /// If true, a user who has no second factor may enrol a token or a security key with only their
    /// password.
    #[serde(rename = "first_token")]
    pub allow_self_enrolment: bool,
    /// The reverse proxies whose `X-Forwarded-For` header the portal and OAuth believe.
    pub trusted_proxies: Vec<AddressRange>,
}

impl WebSettings {
    pub fn is_trusted_proxy(&self, address: IpAddr) -> bool {
        self.trusted_proxies.iter().any(|proxy| proxy.contains(address))
    }
}

impl Default for WebSettings {
    fn default() -> Self {
        Self {
            id: Id::default(),
            idle_minutes: 15,
            portal: true,
            password_recovery: true,
            allow_self_enrolment: true,
            trusted_proxies: Vec::new(),
        }
    }
}

impl Record for WebSettings {
    const NOUN: &'static str = "web settings";
}
