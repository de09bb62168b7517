//! `/radiussessions/`, and the orders that end or change one.

use std::net::IpAddr;
use std::sync::Arc;

use hyper::StatusCode;

use crate::accounting::{CoaError, CoaRequest};
use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{
    ActionEndpoint, BoolField, ChoiceField, EXACT, ListField, Nullable, ObjectField, Resource,
    SEARCH_OR_IN, TextRules, TimestampField, at,
};
use crate::api::resources::accounting::usageprofiles::ANY;
use crate::http::HttpError;
use crate::model::{
    AccountingSession, Id, PermissionArea, Reason, SessionAttributes, SessionEndReason,
};
use crate::provision::policies::attributes;
use crate::store::ValidationError;

pub fn declare() -> Resource<AccountingSession> {
    type Read<T> = fn(&SessionAttributes) -> &T;
    let about = "Who is online, and who was. DELETE only forgets a session.";
    let mut r = Resource::<AccountingSession>::new(
        "radiussessions",
        PermissionArea::Sessions,
        "GET",
        "GET DELETE",
        about,
    );
    let texts: [(_, Read<str>, _); _] = [
        ("username", |facts| &facts.username, "As the device sent it."),
        ("session_id", |facts| &facts.session_id, "Acct-Session-Id."),
        ("client", |facts| &facts.client, "The client's name."),
        ("nas_identifier", |facts| &facts.nas_identifier, "NAS-Identifier."),
        ("origin", |facts| &facts.calling_station, "Calling-Station-Id."),
        ("called_station", |facts| &facts.called_station, "Called-Station-Id."),
    ];
    for (name, read, help) in texts {
        r.field(name, TextRules::with_max_chars(253), help)
            .getter(move |session| read(&session.attributes).into())
            .filterable(SEARCH_OR_IN);
    }
    let addresses: [(_, Read<Option<IpAddr>>, _); _] = [
        ("address", |facts| &facts.address, "Where its records come from."),
        ("nas_address", |facts| &facts.nas_address, "The device's own, as it says."),
        ("framed_address", |facts| &facts.framed_address, "The user's."),
    ];
    for (name, read, help) in addresses {
        r.field(name, Nullable(TextRules::with_max_chars(45)), help)
            .getter(move |session| read(&session.attributes).map(|address| address.to_string()))
            .filterable(EXACT);
    }
    r.field("active", BoolField, "It has not ended.")
        .getter(AccountingSession::is_active)
        .filterable(EXACT);
    let endings = ChoiceField::new(&[
        ("stop", SessionEndReason::Stopped),
        ("restart", SessionEndReason::Restarted),
        ("stale", SessionEndReason::Stale),
        ("disconnect", SessionEndReason::Disconnected),
    ]);
    r.field("ended_by", Nullable(endings), "What ended it.")
        .getter(|session| session.end_reason)
        .filterable(EXACT);
    r.field("started_at", TimestampField, "By this server's clock.")
        .getter(|session| session.started);
    r.field("updated_at", TimestampField, "When its last record came.")
        .getter(|session| session.updated);
    r.field("seconds", ANY, "Acct-Session-Time.")
        .getter(|session| session.attributes.seconds.into());
    r.field("input_octets", ANY, "From the user.")
        .getter(|session| session.attributes.input_octets);
    r.field("output_octets", ANY, "To the user.")
        .getter(|session| session.attributes.output_octets);
    r.needs_accounting_catch_up = true;
    r
}

const STATUSES: &[(u16, &str)] = &[
    (200, "The device did it."),
    (502, "The device refused."),
    (504, "The device did not answer."),
];

pub fn disconnect() -> ActionEndpoint<()> {
    let (path, about) = ("radiussessions/{parent}/disconnect", "Sends a Disconnect-Request.");
    ActionEndpoint::new(path, PermissionArea::Sessions, about, STATUSES, |api, call, ()| {
        Box::pin(send(api, call, CoaRequest::Disconnect))
    })
}

#[derive(Clone, Default)]
pub struct Wanted {
    vendor: String,
    attribute: String,
    value: String,
}

pub fn change() -> ActionEndpoint<Vec<Wanted>> {
    let (path, about) = ("radiussessions/{parent}/coa", "Sends a CoA-Request.");
    let mut action = ActionEndpoint::new(
        path,
        PermissionArea::Sessions,
        about,
        STATUSES,
        |api, call, wanted: Vec<Wanted>| {
            Box::pin(async move {
                let encode = |one: &Wanted| {
                    attributes::encode(&api.dictionary, &one.vendor, &one.attribute, &one.value)
                };
                let encoded: Result<_, _> = wanted.iter().map(encode).collect();
                let encoded = encoded
                    .map_err(|invalid| ValidationError::for_field("attributes", invalid.message))?;
                send(api, call, CoaRequest::ChangeAuthorization(encoded)).await
            })
        },
    );
    let wanted = ObjectField::<Wanted>::new(|f| {
        f.field("vendor", TextRules::with_max_chars(40), "Default for a standard attribute.")
            .stored_at(at!(vendor));
        f.field("attribute", TextRules::with_max_chars(255), "Its name.")
            .stored_at(at!(attribute))
            .required();
        f.field("attr_val", TextRules::with_max_chars(255), "Its value.")
            .stored_at(at!(value))
            .required();
    });
    action
        .fields
        .field("attributes", ListField(wanted, 64), "What to change.")
        .setter(|d, all| d.record = all)
        .required();
    action
}

async fn send(
    api: Arc<ApiContext>,
    call: ApiCall,
    order: CoaRequest,
) -> Result<ApiReply, HttpError> {
    let session = call
        .parent_id
        .and_then(|id| api.store.view().get(Id::<AccountingSession>::new(id)).cloned());
    let session = session.ok_or_else(HttpError::not_found)?;
    let failed = |status, fault: CoaError| {
        ApiReply::from(HttpError::new(status, fault).with_reason(Reason::DisconnectFailed))
    };
    let mut reply = match api.sessions.send_coa_request(&session, order).await {
        Ok(()) => ApiReply::for_change(
            StatusCode::OK,
            ApiReplyBody::Empty,
            format!("session {}", session.attributes.session_id),
        ),
        Err(CoaError::NotSent(message)) => return Err(HttpError::bad_request(message)),
        Err(fault @ CoaError::Refused(_)) => failed(StatusCode::BAD_GATEWAY, fault),
        Err(fault @ CoaError::NoResponse(_)) => failed(StatusCode::GATEWAY_TIMEOUT, fault),
    };
    reply.audit_note.username = session.attributes.username.as_str().into();
    Ok(reply)
}
