//! An event, which records how one request ended, and its form as a line of JSON.

use std::net::IpAddr;

use super::LoggedAttributes;
use super::json::JsonLineWriter;
use crate::model::{Reason, Timestamp};

/// One entry in the logs. Make one with [`Event::new`], and then fill in the fields that apply.
/// Empty text is left out of the line, except that `username` and `client` are always written.
#[derive(Clone, Copy)]
pub struct Event<'a> {
    pub time: Timestamp,
    pub protocol: Protocol,
    pub outcome: EventOutcome,
    pub reason: Reason,
    pub username: &'a str,
    /// The name of the RADIUS or TACACS+ client, or of the administrator.
    pub client: &'a str,
    /// The address from which the request came.
    pub address: Option<IpAddr>,
    pub policy: &'a str,
    /// The authentication method that the user tried.
    pub method: &'static str,
    /// Where the user is, as the client reports it.
    pub origin: &'a str,
    /// The attributes of an Access-Request that policies usually match on.
    pub attributes: Option<&'a LoggedAttributes<'a>>,
    /// Set if an Access-Request answers a challenge. It need not repeat the login's attributes.
    pub answers_challenge: bool,
    pub detail: &'a str,
    /// The command line that a TACACS+ authorization asks about.
    pub command: &'a str,
    /// The other arguments of that authorization, such as `service=shell`.
    pub arguments: &'a [String],
    /// The TACACS+ rule that decided an authorization.
    pub rule: &'a str,
    /// The pattern of that rule that matched the command.
    pub pattern: &'a str,
    /// Set if this request locked the account.
    pub caused_lockout: bool,
    /// The number of requests that this event stands for. It is 1 unless repeats were summed.
    pub count: u64,
}

/// The frontend through which a request arrived.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Protocol {
    Radius,
    Tacacs,
    Api,
    Web,
    Oauth,
    Scep,
    Snmp,
    /// The server's own work, such as a scheduled job, which answers no request.
    System,
}

/// What the server did with a request. The event's [`Reason`] says why.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum EventOutcome {
    Accept,
    Challenge,
    Reject,
    /// The request got no answer.
    Drop,
    /// The request was a retransmission, and got the same answer again.
    Resend,
    Error,
    /// Something was read, and nothing changed.
    Read,
    /// Something was changed. These events go to a journal of their own.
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
            attributes: None,
            answers_challenge: false,
            detail: "",
            command: "",
            arguments: &[],
            rule: "",
            pattern: "",
            caused_lockout: false,
            count: 1,
        }
    }

    /// Appends the event to `buffer` as one line of JSON.
    pub(super) fn encode(&self, buffer: &mut Vec<u8>) {
        let mut line = JsonLineWriter::start(buffer, self.time);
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
        if let Some(attributes) = self.attributes {
            line.object("attributes", |object| attributes.encode(object));
        }
        if self.answers_challenge {
            line.flag("answers_challenge");
        }
        line.text_if_not_empty("detail", self.detail);
        line.text_if_not_empty("command", self.command);
        if !self.arguments.is_empty() {
            line.list("arguments", self.arguments.iter().map(String::as_str));
        }
        line.text_if_not_empty("rule", self.rule);
        line.text_if_not_empty("pattern", self.pattern);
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
    /// Every variant, in the order of declaration. The metrics rely on that order.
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
    /// Every variant, in the order of declaration. The metrics rely on that order.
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
