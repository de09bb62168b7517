//! What an event says.

use std::net::IpAddr;

use super::json::JsonLineWriter;
use crate::model::{Reason, Timestamp};

/// Text that is empty is left out, but for `username` and `client`.
#[derive(Clone, Copy)]
pub struct Event<'a> {
    pub time: Timestamp,
    pub protocol: Protocol,
    pub outcome: EventOutcome,
    pub reason: Reason,
    pub username: &'a str,
    /// The name of the RADIUS or TACACS+ client, or of the administrator.
    pub client: &'a str,
    pub address: Option<IpAddr>,
    pub policy: &'a str,
    /// How the user tried to prove who they are.
    pub method: &'static str,
    /// Where the user is, as the client reports it.
    pub origin: &'a str,
    pub detail: &'a str,
    /// Whether this request locked the account.
    pub caused_lockout: bool,
    /// How many requests this stands for.
    pub count: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Protocol {
    Radius,
    Tacacs,
    Api,
    Web,
    Oauth,
    Scep,
    Snmp,
    System,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum EventOutcome {
    Accept,
    Challenge,
    Reject,
    Drop,
    Resend,
    Error,
    Read,
    Change,
}

impl Event<'_> {
    pub fn new(time: Timestamp, protocol: Protocol, outcome: EventOutcome, reason: Reason) -> Self {
        Self {
            time,
            protocol,
            outcome,
            reason,
            username: "",
            client: "",
            address: None,
            policy: "",
            method: "",
            origin: "",
            detail: "",
            caused_lockout: false,
            count: 1,
        }
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        let mut line = JsonLineWriter::start(out, self.time);
        line.static_text("protocol", self.protocol.name());
        line.static_text("outcome", self.outcome.name());
        line.static_text("reason", self.reason.code());
        line.text("username", self.username);
        line.text("client", self.client);
        if let Some(address) = self.address {
            line.address("address", address);
        }
        line.text_if_not_empty("policy", self.policy);
        if !self.method.is_empty() {
            line.static_text("method", self.method);
        }
        line.text_if_not_empty("origin", self.origin);
        line.text_if_not_empty("detail", self.detail);
        if self.caused_lockout {
            line.flag("locked");
        }
        if self.count != 1 {
            line.number("count", self.count);
        }
        line.text_if_not_empty("hint", self.reason.hint());
        line.finish();
    }
}

impl Protocol {
    pub const ALL: [Self; 8] = [
        Self::Radius,
        Self::Tacacs,
        Self::Api,
        Self::Web,
        Self::Oauth,
        Self::Scep,
        Self::Snmp,
        Self::System,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Radius => "radius",
            Self::Tacacs => "tacacs",
            Self::Api => "api",
            Self::Web => "web",
            Self::Oauth => "oauth",
            Self::Scep => "scep",
            Self::Snmp => "snmp",
            Self::System => "system",
        }
    }
}

impl EventOutcome {
    pub const ALL: [Self; 8] = [
        Self::Accept,
        Self::Challenge,
        Self::Reject,
        Self::Drop,
        Self::Resend,
        Self::Error,
        Self::Read,
        Self::Change,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Accept => "accept",
            Self::Challenge => "challenge",
            Self::Reject => "reject",
            Self::Drop => "drop",
            Self::Resend => "resend",
            Self::Error => "error",
            Self::Read => "read",
            Self::Change => "change",
        }
    }
}
