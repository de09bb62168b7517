//! `/explain/`: what a login would meet.

use serde_json::{Value, json};

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::endpoint::parse_methods;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, ChoiceField, EXACT, TextRules};
use crate::api::resources::users::user_fields::{may_view, user_resource};
use crate::auth::{Explanation, RadiusAttributes, RadiusRequest, RequestContext, Requester};
use crate::http::HttpError;
use crate::model::{AuthMethod, PermissionArea, RadiusClient, TacacsClient};
use crate::provision::policies::attributes;
use crate::store::ValidationError;
use crate::wire::radius::{Packet, types};

const METHODS: &[(&str, AuthMethod)] = &[
    ("pap", AuthMethod::Pap),
    ("chap", AuthMethod::Chap),
    ("mschapv2", AuthMethod::MsChapV2),
    ("peap", AuthMethod::Peap),
    ("eap_ttls", AuthMethod::EapTtls),
    ("eap_tls", AuthMethod::EapTls),
    ("eap_mschapv2", AuthMethod::EapMsChapV2),
];

pub fn declare() -> ActionEndpoint<()> {
    let about = "What a login with right credentials would meet. It changes nothing, and also needs permission to view the policies.";
    let statuses = &[(200, "The outcome, and each step that leads to it.")];
    let mut action =
        ActionEndpoint::new("explain", PermissionArea::Users, about, statuses, |api, call, ()| {
            Box::pin(async move { api.run_blocking(move |api| explain(api, &call)).await })
        });
    action.spec.list_methods = parse_methods("GET");
    for (name, help) in [
        ("username", "As it would be typed, with any realm."),
        ("client", "The name of a RADIUS or TACACS+ client."),
        ("protocol", "radius or tacacs, if a client of each has that name."),
        ("command", "A TACACS+ command to authorize."),
        ("attribute", "Of a RADIUS request, as Name=value or Vendor/Name=value. It may repeat."),
    ] {
        action.fields.field(name, TextRules::with_max_chars(4096), help).filterable(EXACT);
    }
    action.fields.field("method", ChoiceField::new(METHODS), "pap by default.").filterable(EXACT);
    action
}

fn explain(api: &ApiContext, call: &ApiCall) -> Result<ApiReply, HttpError> {
    let (view, text) = (api.store.snapshot(), |key| call.query.get(key).unwrap_or(""));
    let (username, command) = (text("username"), text("command").trim());
    if !(1..=253).contains(&username.len()) {
        return Err(
            ValidationError::for_field("username", "Give a name of at most 253 bytes.").into()
        );
    }
    let method = match METHODS.iter().find(|(name, _)| *name == text("method")) {
        Some((_, method)) => *method,
        None if text("method").is_empty() => AuthMethod::Pap,
        None => {
            return Err(ValidationError::for_field(
                "method",
                "Choose one of a policy's methods, other than mab.",
            )
            .into());
        }
    };
    let radius =
        view.table::<RadiusClient>().find_by_key(text("client")).filter(|_| command.is_empty());
    let tacacs = view.table::<TacacsClient>().find_by_key(text("client"));
    let (protocol, found) = match (text("protocol"), radius, tacacs) {
        ("" | "radius", Some(client), _) => {
            may_view(call, PermissionArea::RadiusPolicies)?;
            let bytes = request(api, call, username)?;
            let packet = Packet::parse(&bytes).map_err(|fault| {
                ValidationError::for_field(
                    "attribute",
                    format!("That makes no valid request: {}.", fault.0),
                )
            })?;
            let attributes = RadiusAttributes::Borrowed(&packet);
            let requester = Requester::Radius(RadiusRequest {
                client: client.id,
                attributes,
                challenged_under: None,
            });
            let source =
                crate::wire::text::decode_c_string(packet.calling_station_id.unwrap_or_default());
            let context = RequestContext { time: call.now, requester, source, method };
            ("radius", Explanation::new(&view, &context, username, ""))
        }
        ("" | "tacacs", _, Some(client)) => {
            may_view(call, PermissionArea::TacacsPolicies)?;
            if !matches!(method, AuthMethod::Pap | AuthMethod::Chap | AuthMethod::MsChapV2) {
                return Err(ValidationError::for_field("method", "TACACS+ has no EAP.").into());
            }
            let requester = Requester::Tacacs { client: client.id, enable_level: None };
            let context = RequestContext { time: call.now, requester, source: "".into(), method };
            ("tacacs", Explanation::new(&view, &context, username, command))
        }
        ("" | "radius" | "tacacs", ..) => {
            let kind = if command.is_empty() { "such client" } else { "such TACACS+ client" };
            return Err(ValidationError::for_field("client", format!("There is no {kind}.")).into());
        }
        _ => return Err(ValidationError::for_field("protocol", "Choose radius or tacacs.").into()),
    };
    let user = found.user.as_deref().map(user_resource);
    user.iter().try_for_each(|(area, _)| may_view(call, *area))?;
    let Value::Object(mut body) = json!(found) else { return Err(HttpError::internal()) };
    body.insert("protocol".into(), protocol.into());
    body.insert("user".into(), user.map(|(_, uri)| uri).into());
    let mut reply = ApiReply::ok(ApiReplyBody::Object(body.into()));
    reply.audit_note.username = username.into();
    Ok(reply)
}

/// An Access-Request with the name and the attributes, for policies to match.
fn request(api: &ApiContext, call: &ApiCall, username: &str) -> Result<Vec<u8>, ValidationError> {
    let mut body = [&[types::USER_NAME, username.len() as u8 + 2], username.as_bytes()].concat();
    for text in call.query.get_all("attribute").filter(|text| !text.is_empty()) {
        let invalid = |message: String| ValidationError::for_field("attribute", message);
        let (name, value) =
            text.split_once('=').ok_or_else(|| invalid("Write it as Name=value.".into()))?;
        let (vendor, name) = name.split_once('/').unwrap_or(("", name));
        let encoded = attributes::encode(&api.dictionary, vendor.trim(), name.trim(), value.trim());
        body.extend(encoded.map_err(|fault| invalid(fault.message))?.bytes());
    }
    let length = u16::try_from(body.len() + 20).unwrap_or(u16::MAX).to_be_bytes();
    Ok([&[1, 0][..], &length, &[0; 16], &body].concat())
}
