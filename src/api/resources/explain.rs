//! `/explain/`: what a login would meet.

use serde_json::{Value, json};

use super::users::{may_view, user_resource};
use crate::api::Api;
use crate::api::call::Call;
use crate::api::endpoint::methods;
use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::{Action, Choice, EXACT, Text};
use crate::auth::Explanation;
use crate::model::{Area, Method, RadiusClient, TacacsClient};
use crate::provision::attributes;
use crate::store::Invalid;
use crate::wire::radius::{Packet, types};

const METHODS: &[(&str, Method)] = &[
    ("pap", Method::Pap),
    ("chap", Method::Chap),
    ("mschapv2", Method::MsChapV2),
    ("peap", Method::Peap),
    ("eap_ttls", Method::EapTtls),
    ("eap_tls", Method::EapTls),
    ("eap_mschapv2", Method::EapMsChapV2),
];

pub fn declare() -> Action<()> {
    let about = "What a login with right credentials would meet. It changes nothing, and also needs permission to view the policies.";
    let statuses = &[(200, "The outcome, and each step that leads to it.")];
    let mut action = Action::new("explain", Area::Users, about, statuses, |api, call, ()| {
        Box::pin(async move { api.work(move |api| explain(api, &call)).await })
    });
    action.spec.list = methods("GET");
    for (name, help) in [
        ("username", "As it would be typed, with any realm."),
        ("client", "The name of a RADIUS or TACACS+ client."),
        ("protocol", "radius or tacacs, if a client of each has that name."),
        ("command", "A TACACS+ command to authorize."),
        ("attribute", "Of a RADIUS request, as Name=value or Vendor/Name=value. It may repeat."),
    ] {
        action.fields.field(name, Text::max(4096), help).filter(EXACT);
    }
    action.fields.field("method", Choice::of(METHODS), "pap by default.").filter(EXACT);
    action
}

fn explain(api: &Api, call: &Call) -> Result<Reply, Error> {
    let (view, text) = (api.store.snapshot(), |key| call.query.get(key).unwrap_or(""));
    let (username, command) = (text("username"), text("command").trim());
    if !(1..=253).contains(&username.len()) {
        return Err(Invalid::field("username", "Give a name of at most 253 bytes.").into());
    }
    let method = match METHODS.iter().find(|(name, _)| *name == text("method")) {
        Some((_, method)) => *method,
        None if text("method").is_empty() => Method::Pap,
        None => {
            return Err(Invalid::field(
                "method",
                "Choose one of a policy's methods, other than mab.",
            )
            .into());
        }
    };
    let radius = view.table::<RadiusClient>().find(text("client")).filter(|_| command.is_empty());
    let tacacs = view.table::<TacacsClient>().find(text("client"));
    let (protocol, found) = match (text("protocol"), radius, tacacs) {
        ("" | "radius", Some(client), _) => {
            may_view(call, Area::RadiusPolicies)?;
            let bytes = request(api, call, username)?;
            let packet = Packet::parse(&bytes).map_err(|fault| {
                Invalid::field("attribute", format!("That makes no valid request: {}.", fault.0))
            })?;
            ("radius", Explanation::radius(&view, client, (username, &packet, method), call.now))
        }
        ("" | "tacacs", _, Some(client)) => {
            may_view(call, Area::TacacsPolicies)?;
            if !matches!(method, Method::Pap | Method::Chap | Method::MsChapV2) {
                return Err(Invalid::field("method", "TACACS+ has no EAP.").into());
            }
            ("tacacs", Explanation::tacacs(&view, client, (username, command, method), call.now))
        }
        ("" | "radius" | "tacacs", ..) => {
            let kind = if command.is_empty() { "such client" } else { "such TACACS+ client" };
            return Err(Invalid::field("client", format!("There is no {kind}.")).into());
        }
        _ => return Err(Invalid::field("protocol", "Choose radius or tacacs.").into()),
    };
    let user = found.user.as_deref().map(user_resource);
    user.iter().try_for_each(|(area, _)| may_view(call, *area))?;
    let Value::Object(mut body) = json!(found) else { return Err(Error::Internal) };
    body.insert("protocol".into(), protocol.into());
    body.insert("user".into(), user.map(|(_, uri)| uri).into());
    let mut reply = Reply::ok(Body::Object(body.into()));
    reply.note.username = username.into();
    Ok(reply)
}

/// An Access-Request with the name and the attributes, for policies to match.
fn request(api: &Api, call: &Call, username: &str) -> Result<Vec<u8>, Invalid> {
    let mut body = [&[types::USER_NAME, username.len() as u8 + 2], username.as_bytes()].concat();
    for text in call.query.all("attribute").filter(|text| !text.is_empty()) {
        let invalid = |message: String| Invalid::field("attribute", message);
        let (name, value) =
            text.split_once('=').ok_or_else(|| invalid("Write it as Name=value.".into()))?;
        let (vendor, name) = name.split_once('/').unwrap_or(("", name));
        let encoded = attributes::encode(&api.dictionary, vendor.trim(), name.trim(), value.trim());
        body.extend(encoded.map_err(|fault| invalid(fault.message))?.bytes());
    }
    let length = u16::try_from(body.len() + 20).unwrap_or(u16::MAX).to_be_bytes();
    Ok([&[1, 0][..], &length, &[0; 16], &body].concat())
}
