//! `/ssoauth/`.

use std::net::IpAddr;
use std::sync::Arc;

use hyper::StatusCode;

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, NumberField, TextRules, at};
use crate::http::HttpError;
use crate::model::{PermissionArea, SsoLogon, SsoSettings};
use crate::provision::accounting::sso;
use crate::store::ValidationError;

#[derive(Default)]
pub struct Notice {
    event: u8,
    username: String,
    addresses: Vec<IpAddr>,
    groups: String,
}

pub fn declare() -> ActionEndpoint<Notice> {
    let statuses = &[
        (200, "It was taken. A user with no groups is not logged on."),
        (404, "SSO is turned off."),
    ];
    let about = "Logs a user on or off at an address.";
    let mut action = ActionEndpoint::new(
        "ssoauth",
        PermissionArea::Authenticate,
        about,
        statuses,
        |api, call, notice| Box::pin(take(api, call, notice)),
    );
    let f = &mut action.fields;
    f.field("event", NumberField(0u8, 1), "1 to log on, 0 to log off.")
        .stored_at(at!(event))
        .required();
    let name = TextRules::with_max_chars(253).with_validator(|name| {
        (name.len() <= 253).then_some(()).ok_or("This may have at most 253 bytes.")
    });
    f.field("username", name, "In any form.").stored_at(at!(username)).required();
    let v4 = TextRules::with_max_chars(15).with_validator(|text| {
        text.parse::<std::net::Ipv4Addr>().map(drop).or(Err("This must be an IPv4 address."))
    });
    let v6 = TextRules::with_max_chars(45).with_validator(|text| {
        text.parse::<std::net::Ipv6Addr>().map(drop).or(Err("This must be an IPv6 address."))
    });
    for (name, kind) in [("user_ip", v4), ("user_ipv6", v6)] {
        f.field(name, kind, "Either or both.")
            .setter(|d, text| d.record.addresses.extend(text.parse::<IpAddr>()));
    }
    f.field(
        "user_groups",
        TextRules::with_max_chars(253),
        "With + between them; by default the user's own.",
    )
    .stored_at(at!(groups));
    action
}

async fn take(api: Arc<ApiContext>, call: ApiCall, notice: Notice) -> Result<ApiReply, HttpError> {
    let settings = api.store.view().singleton::<SsoSettings>();
    if !settings.enabled {
        return Ok(ApiReply::new(
            StatusCode::NOT_FOUND,
            ApiReplyBody::Text("SSO web service is disabled".into()),
        ));
    }
    if notice.addresses.is_empty() {
        return Err(ValidationError::for_field("user_ip", "This or user_ipv6 is required.").into());
    }
    let logon = match notice.event {
        0 => None,
        _ => {
            let groups = notice.groups.split('+').map(str::trim).filter(|name| !name.is_empty());
            let groups = groups.map(String::from).collect();
            let admitted = api.auth.admit_logon(settings.realm, &notice.username, groups, call.now);
            let away = |reason| HttpError::unavailable(reason, "The directory does not answer.");
            admitted.await.map_err(away)?
        }
    };
    let mut reply = ApiReply::ok(ApiReplyBody::Empty);
    reply.audit_note.username.clone_from(&notice.username);
    reply.audit_note.origin = notice.addresses.first().map(IpAddr::to_string).unwrap_or_default();
    reply.audit_note.detail = match (notice.event, &logon) {
        (0, _) => "logoff".into(),
        (_, Some(_)) => "logon".into(),
        (_, None) => "not logged on: the user is unknown, disabled or in no group".into(),
    };
    api.write_synced(move |transaction| {
        for address in notice.addresses {
            match &logon {
                None if notice.event == 0 => sso::log_off(transaction, &notice.username, address)?,
                // Whoever was there has gone, and their access must not pass to this user.
                None => sso::log_off_address(transaction, address)?,
                Some(logon) => {
                    sso::log_on(transaction, SsoLogon { address: Some(address), ..logon.clone() })?
                }
            }
        }
        Ok(reply)
    })
    .await
}
