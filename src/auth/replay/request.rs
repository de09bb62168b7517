//! Reads a RADIUS or TACACS+ request back from the event that it left.

use std::net::IpAddr;

use serde::Serialize;

use crate::audit::search::LoggedEvent;
use crate::audit::{EventOutcome, LoggedAttributes, MAX_TEXT_BYTES, Protocol};
use crate::auth::{RadiusAttributes, RadiusRequest, RequestContext, Requester};
use crate::model::{AuthMethod, Client, Id, RadiusClient, Reason, TacacsClient, Timestamp};
use crate::store::Snapshot;
use crate::wire::tacacs::Argument;

/// The refusals that a change to the records could turn into an accept. A request that was refused
/// for anything else, such as a wrong password, would be refused again.
const REFUSALS_BY_RECORDS: [Reason; 23] = [
    Reason::ClientInNoPolicy,
    Reason::NoPolicyMatched,
    Reason::MethodNotAllowed,
    Reason::GroupNotAllowed,
    Reason::UnknownUser,
    Reason::UnknownRealm,
    Reason::NotImported,
    Reason::RecordDeleted,
    Reason::NameDiffers,
    Reason::SecondFactorRequired,
    Reason::FidoOnly,
    Reason::LockedByAdmin,
    Reason::Inactive,
    Reason::Expired,
    Reason::PasswordExpired,
    Reason::Disabled,
    Reason::UnknownMac,
    Reason::MacGroupNotAllowed,
    Reason::NoRule,
    Reason::PrivilegeTooHigh,
    Reason::CommandDenied,
    Reason::ServiceDenied,
    Reason::ArgumentDenied,
];

/// The accepts that answer no login and no authorization.
const OTHER_ACCEPTS: [Reason; 3] = [Reason::StatusServer, Reason::Accounted, Reason::Disconnected];

/// What a request asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum RequestKind {
    Login,
    MacBypass,
    /// A TACACS+ request to enable a privilege level.
    Enable,
    /// A TACACS+ authorization of a command.
    Command,
    /// A TACACS+ authorization of a shell or another service.
    Service,
}

/// A request, as far as its event describes it.
pub(super) struct RecordedRequest<'a> {
    pub event: &'a LoggedEvent<'a>,
    pub protocol: Protocol,
    pub kind: RequestKind,
    pub method: AuthMethod,
    /// The arguments of a TACACS+ authorization, with the whole command line in `cmd`.
    pub arguments: Vec<Argument<'a>>,
    time: Timestamp,
    /// The address that the request came from.
    peer: IpAddr,
    enable_level: Option<u8>,
    /// An Access-Request with the attributes that the event has. It is empty for TACACS+.
    packet: Vec<u8>,
}

/// Returns true if the event ended a login, a MAC bypass or an authorization that depended on the
/// records.
pub(super) fn is_replayable(event: &LoggedEvent<'_>) -> bool {
    if event.protocol != Protocol::Radius.name() && event.protocol != Protocol::Tacacs.name() {
        return false;
    }
    let is_among = |reasons: &[Reason]| reasons.iter().any(|reason| reason.code() == event.reason);
    if event.outcome == EventOutcome::Accept.name() {
        return !is_among(&OTHER_ACCEPTS);
    }
    // EAP-TLS cannot ask for a second factor, so it is refused whenever the records call for one.
    let lacks_only_second_factor =
        event.method == AuthMethod::EapTls.name() && is_among(&[Reason::CodeMissing]);
    event.outcome == EventOutcome::Reject.name()
        && (is_among(&REFUSALS_BY_RECORDS) || lacks_only_second_factor)
}

impl<'a> RecordedRequest<'a> {
    /// Returns `None` if the event does not say who asked for what.
    pub fn read(event: &'a LoggedEvent<'a>, time: Timestamp) -> Option<Self> {
        let login = Self {
            event,
            protocol: Protocol::Radius,
            kind: RequestKind::Login,
            method: AuthMethod::Pap,
            arguments: Vec::new(),
            time,
            peer: event.ip_address()?,
            enable_level: None,
            packet: Vec::new(),
        };
        if event.protocol == Protocol::Radius.name() {
            return login.read_access_request();
        }
        let login = Self { protocol: Protocol::Tacacs, ..login };
        if event.method.is_empty() { login.read_authorization() } else { login.read_tacacs_login() }
    }

    fn read_access_request(mut self) -> Option<Self> {
        let event = self.event;
        self.method = method_named(event.method)?;
        // EAP that is refused before it reaches a policy may show only its outer name.
        if self.method.is_eap() && event.policy.is_empty() {
            return None;
        }
        if self.method == AuthMethod::MacBypass {
            self.kind = RequestKind::MacBypass;
        }
        let no_attributes = LoggedAttributes::default();
        self.packet =
            event.attributes.as_ref().unwrap_or(&no_attributes).to_request(&event.origin)?;
        Some(self)
    }

    fn read_tacacs_login(mut self) -> Option<Self> {
        if self.event.method != "ascii" {
            self.method = method_named(self.event.method)?;
        }
        if let Some(level) = self.event.detail.strip_prefix("enable ") {
            self.kind = RequestKind::Enable;
            self.enable_level = Some(level.parse().ok()?);
        }
        Some(self)
    }

    fn read_authorization(mut self) -> Option<Self> {
        let event = self.event;
        // A long text is cut before the character that would pass the limit.
        let may_be_cut = event.command.len() + char::MAX_LEN_UTF8 > MAX_TEXT_BYTES;
        if event.arguments.is_empty() || may_be_cut {
            return None;
        }
        self.arguments = Argument::parse_all(&event.arguments).collect::<Option<_>>()?;
        self.arguments.push(Argument { name: "cmd", value: &event.command, is_mandatory: true });
        self.kind =
            if event.command.is_empty() { RequestKind::Service } else { RequestKind::Command };
        Some(self)
    }

    pub fn was_accepted(&self) -> bool {
        self.event.outcome == EventOutcome::Accept.name()
    }

    /// Returns the command, the service or the level that was asked for. A login has none.
    pub fn subject(&self) -> String {
        match self.kind {
            RequestKind::Login | RequestKind::MacBypass => String::new(),
            RequestKind::Enable => self.event.detail.to_string(),
            RequestKind::Command => self.event.command.to_string(),
            RequestKind::Service => {
                let service = self.arguments.iter().find(|argument| argument.name == "service");
                service.map_or("", |service| service.value).into()
            }
        }
    }

    /// Describes the request as it would arrive if the records were those of `view`. Returns `None`
    /// if it would come from no client. `current` has the names that the event uses.
    pub fn context(&self, current: &Snapshot, view: &Snapshot) -> Option<RequestContext<'a>> {
        let requester = if self.protocol == Protocol::Radius {
            let client = self.find_client::<RadiusClient>(current, view, || {
                Some(view.radius_clients().find_by_address(self.peer)?.client.id)
            })?;
            let attributes = RadiusAttributes::Copied(self.packet.as_slice().into());
            Requester::Radius(RadiusRequest { client, attributes, challenged_under: None })
        } else {
            let client = self.find_client::<TacacsClient>(current, view, || {
                Some(view.tacacs_clients().find_by_address(self.peer)?.client.id)
            })?;
            Requester::Tacacs { client, enable_level: self.enable_level }
        };
        let source = self.event.origin.as_ref().into();
        Some(RequestContext { time: self.time, requester, source, method: self.method })
    }

    /// Finds the client by its address, as a real request does. A client that uses TLS is known by
    /// its certificate instead, which the event's name for it stands for.
    fn find_client<C: Client>(
        &self,
        current: &Snapshot,
        view: &Snapshot,
        find_by_address: impl FnOnce() -> Option<Id<C>>,
    ) -> Option<Id<C>> {
        let named = current.table::<C>().find_by_key(&self.event.client);
        let Some(tls_client) = named.filter(|client| client.certificate().is_required()) else {
            return find_by_address();
        };
        let client = view.get(tls_client.id())?;
        let is_same_device = client.certificate().name == tls_client.certificate().name;
        (is_same_device && client.address().contains(self.peer)).then(|| client.id())
    }
}

fn method_named(name: &str) -> Option<AuthMethod> {
    AuthMethod::NAMES.iter().find(|(known, _)| *known == name).map(|(_, method)| *method)
}
