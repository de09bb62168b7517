//! `/ssoauth/`.

use std::net::IpAddr;
use std::sync::Arc;

use hyper::StatusCode;

use crate::api::Api;
use crate::api::call::Call;
use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::{Action, Number, Text, at};
use crate::model::{Area, Logon, SsoSettings};
use crate::provision::sso;
use crate::store::Invalid;

#[derive(Default)]
pub struct Notice {
    event: u8,
    username: String,
    addresses: Vec<IpAddr>,
    groups: String,
}

pub fn declare() -> Action<Notice> {
    let statuses = &[
        (200, "It was taken. A user with no groups is not logged on."),
        (404, "SSO is turned off."),
    ];
    let about = "Logs a user on or off at an address.";
    let mut action =
        Action::new("ssoauth", Area::Authenticate, about, statuses, |api, call, notice| {
            Box::pin(take(api, call, notice))
        });
    let f = &mut action.fields;
    f.field("event", Number(0u8, 1), "1 to log on, 0 to log off.").stored(at!(event)).required();
    let name = Text::max(253).checked(|name| {
        (name.len() <= 253).then_some(()).ok_or("This may have at most 253 bytes.")
    });
    f.field("username", name, "In any form.").stored(at!(username)).required();
    let v4 = Text::max(15).checked(|text| {
        text.parse::<std::net::Ipv4Addr>().map(drop).or(Err("This must be an IPv4 address."))
    });
    let v6 = Text::max(45).checked(|text| {
        text.parse::<std::net::Ipv6Addr>().map(drop).or(Err("This must be an IPv6 address."))
    });
    for (name, kind) in [("user_ip", v4), ("user_ipv6", v6)] {
        f.field(name, kind, "Either or both.")
            .set(|d, text| d.record.addresses.extend(text.parse::<IpAddr>()));
    }
    f.field("user_groups", Text::max(253), "With + between them; by default the user's own.")
        .stored(at!(groups));
    action
}

async fn take(api: Arc<Api>, call: Call, notice: Notice) -> Result<Reply, Error> {
    let settings = api.store.view().setting::<SsoSettings>();
    if !settings.enabled {
        return Ok(Reply::new(
            StatusCode::NOT_FOUND,
            Body::Text("SSO web service is disabled".into()),
        ));
    }
    if notice.addresses.is_empty() {
        return Err(Invalid::field("user_ip", "This or user_ipv6 is required.").into());
    }
    let logon = match notice.event {
        0 => None,
        _ => {
            let groups = notice.groups.split('+').map(str::trim).filter(|name| !name.is_empty());
            let groups = groups.map(String::from).collect();
            let admitted = api.auth.admit_logon(settings.realm, &notice.username, groups, call.now);
            let away = |reason| Error::Unavailable(reason, "The directory does not answer.".into());
            admitted.await.map_err(away)?
        }
    };
    let mut reply = Reply::ok(Body::Empty);
    reply.note.username.clone_from(&notice.username);
    reply.note.origin = notice.addresses.first().map(IpAddr::to_string).unwrap_or_default();
    reply.note.detail = match (notice.event, &logon) {
        (0, _) => "logoff".into(),
        (_, Some(_)) => "logon".into(),
        (_, None) => "not logged on: the user is unknown, disabled or in no group".into(),
    };
    api.change(move |transaction| {
        for address in notice.addresses {
            match &logon {
                None if notice.event == 0 => sso::log_off(transaction, &notice.username, address)?,
                // Whoever was there has gone, and their access must not pass to this user.
                None => sso::vacate(transaction, address)?,
                Some(logon) => {
                    sso::log_on(transaction, Logon { address: Some(address), ..logon.clone() })?
                }
            }
        }
        Ok(reply)
    })
    .await
}
