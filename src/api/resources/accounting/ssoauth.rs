//! `/ssoauth/`: an application, such as a captive portal, reports that a user has logged on or off
//! at an IP address. Postern passes that on to the firewalls that [`sso`](super::sso) declares.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use hyper::StatusCode;

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, NumberField, TextRules, at};
use crate::http::HttpError;
use crate::model::contact::TextError;
use crate::model::{Id, PermissionArea, Realm, SsoLogon, SsoSettings, Timestamp};
use crate::provision::accounting::sso;
use crate::store::{Transaction, ValidationError};
use crate::wire::radius::MAX_VALUE_LEN;

// The values of the `event` field.
const LOGOFF: u8 = 0;
const LOGON: u8 = 1;

const STATUSES: &[(u16, &str)] = &[
    (200, "The report was accepted. A user who has no groups is not logged on."),
    (404, "SSO is turned off."),
];

/// The body of a request.
#[derive(Default)]
pub struct SsoReport {
    event: u8,
    username: String,
    addresses: Vec<IpAddr>,
    /// The names of the user's groups, separated by `+`.
    groups: String,
}

/// What a report leads to, at each of its addresses.
enum SsoOutcome {
    LogOn(SsoLogon),
    LogOff,
    /// The report was of a logon, but the user is unknown, disabled or in no group.
    NotAdmitted,
}

pub fn declare() -> ActionEndpoint<SsoReport> {
    let mut action = ActionEndpoint::new(
        "ssoauth",
        PermissionArea::Authenticate,
        "Logs a user on or off at an IP address, for single sign-on.",
        STATUSES,
        |api, call, report| Box::pin(handle_report(api, call, report)),
    );
    let fields = &mut action.fields;
    fields
        .field(
            "event",
            NumberField(LOGOFF, LOGON),
            "Send 1 to log the user on, or 0 to log them off.",
        )
        .stored_at(at!(event))
        .required();
    fields
        .field(
            "username",
            TextRules::with_max_chars(253).with_format(check_username),
            "The user's name, in any format.",
        )
        .stored_at(at!(username))
        .required();
    fields
        .field(
            "user_ip",
            TextRules::with_max_chars(15).with_format(check_ipv4_address),
            "The user's IPv4 address. Give this, user_ipv6 or both.",
        )
        .setter(|draft, text| draft.record.add_address(&text));
    fields
        .field(
            "user_ipv6",
            TextRules::with_max_chars(45).with_format(check_ipv6_address),
            "The user's IPv6 address. Give this, user_ip or both.",
        )
        .setter(|draft, text| draft.record.add_address(&text));
    fields
        .field(
            "user_groups",
            TextRules::with_max_chars(253),
            "The names of the user's groups, separated by +. If this is left out, Postern looks \
            up the user's groups.",
        )
        .stored_at(at!(groups));
    action
}

/// Checks that the name fits in the RADIUS attribute that carries it to a firewall.
fn check_username(text: &str) -> Result<(), TextError> {
    if text.len() > MAX_VALUE_LEN {
        return Err(TextError::InvalidFormat("This may have at most 253 bytes."));
    }
    Ok(())
}

fn check_ipv4_address(text: &str) -> Result<(), TextError> {
    if text.parse::<Ipv4Addr>().is_err() {
        return Err(TextError::InvalidFormat("This must be an IPv4 address."));
    }
    Ok(())
}

fn check_ipv6_address(text: &str) -> Result<(), TextError> {
    if text.parse::<Ipv6Addr>().is_err() {
        return Err(TextError::InvalidFormat("This must be an IPv6 address."));
    }
    Ok(())
}

impl SsoReport {
    /// Adds an address that has passed its field's check. Empty text adds nothing.
    fn add_address(&mut self, text: &str) {
        if let Ok(address) = text.parse() {
            self.addresses.push(address);
        }
    }

    fn group_names(&self) -> Vec<String> {
        let names = self.groups.split('+').map(str::trim);
        names.filter(|name| !name.is_empty()).map(String::from).collect()
    }
}

async fn handle_report(
    api: Arc<ApiContext>,
    call: ApiCall,
    report: SsoReport,
) -> Result<ApiReply, HttpError> {
    let settings = api.store.view().singleton::<SsoSettings>();
    if !settings.enabled {
        let body = ApiReplyBody::Text("SSO web service is disabled".into());
        return Ok(ApiReply::new(StatusCode::NOT_FOUND, body));
    }
    let Some(first_address) = report.addresses.first() else {
        return Err(ValidationError::for_field("user_ip", "This or user_ipv6 is required.").into());
    };
    let outcome = decide(&api, &report, settings.realm, call.now).await?;

    let mut reply = ApiReply::ok(ApiReplyBody::Empty);
    reply.audit_note.username.clone_from(&report.username);
    reply.audit_note.origin = first_address.to_string();
    reply.audit_note.detail = outcome.description().into();
    api.write_synced(move |transaction| {
        for address in report.addresses {
            outcome.record(transaction, &report.username, address)?;
        }
        Ok(reply)
    })
    .await
}

async fn decide(
    api: &ApiContext,
    report: &SsoReport,
    realm: Id<Realm>,
    now: Timestamp,
) -> Result<SsoOutcome, HttpError> {
    if report.event == LOGOFF {
        return Ok(SsoOutcome::LogOff);
    }
    match api.auth.admit_logon(realm, &report.username, report.group_names(), now).await {
        Ok(Some(logon)) => Ok(SsoOutcome::LogOn(logon)),
        Ok(None) => Ok(SsoOutcome::NotAdmitted),
        Err(reason) => Err(HttpError::unavailable(reason, "The directory does not answer.")),
    }
}

impl SsoOutcome {
    /// Returns the detail for the request's event.
    fn description(&self) -> &'static str {
        match self {
            Self::LogOn(_) => "logon",
            Self::LogOff => "logoff",
            Self::NotAdmitted => "not logged on: the user is unknown, disabled or in no group",
        }
    }

    fn record(
        &self,
        transaction: &mut Transaction,
        username: &str,
        address: IpAddr,
    ) -> Result<(), ValidationError> {
        match self {
            Self::LogOn(logon) => {
                sso::log_on(transaction, SsoLogon { address: Some(address), ..logon.clone() })
            }
            Self::LogOff => sso::log_off(transaction, username, address),
            // Whoever was at the address has gone, and their access must not pass to this user.
            Self::NotAdmitted => sso::log_off_address(transaction, address),
        }
    }
}
