//! `/radiussessions/`: the sessions that RADIUS accounting reports, with `disconnect/` and `coa/`,
//! which ask a device to end or change one (RFC 5176).

use std::net::IpAddr;
use std::sync::Arc;

use hyper::StatusCode;

use super::usageprofiles::ANY_COUNT;
use crate::accounting::{CoaError, CoaRequest};
use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{
    ActionEndpoint, BoolField, ChoiceField, EXACT, ListField, Nullable, ObjectField, Resource,
    SEARCH_OR_IN, TextRules, TimestampField, at,
};
use crate::api::resources::policies::radiusattributes::VENDOR_HELP;
use crate::http::HttpError;
use crate::model::{
    AccountingSession, Id, PermissionArea, Reason, SessionAttributes, SessionEndReason,
};
use crate::provision::policies::attributes;
use crate::store::ValidationError;

const END_REASONS: ChoiceField<SessionEndReason> = ChoiceField::new(&[
    ("stop", SessionEndReason::Stopped),
    ("restart", SessionEndReason::Restarted),
    ("stale", SessionEndReason::Stale),
    ("disconnect", SessionEndReason::Disconnected),
]);

const COA_STATUSES: &[(u16, &str)] = &[
    (200, "The device carried out the request."),
    (502, "The device refused the request."),
    (504, "The device did not answer."),
];

pub fn declare() -> Resource<AccountingSession> {
    let mut resource = Resource::<AccountingSession>::new(
        "radiussessions",
        PermissionArea::Sessions,
        "GET",
        "GET DELETE",
        "Current and past sessions, as RADIUS accounting reports them. DELETE removes the \
        record, and does not disconnect the user.",
    );
    add_text_fields(&mut resource);
    add_address_fields(&mut resource);
    resource
        .field("active", BoolField, "This is true until the session ends.")
        .getter(AccountingSession::is_active)
        .filterable(EXACT);
    resource
        .field("ended_by", Nullable(END_REASONS), "Why the session ended.")
        .getter(|session| session.end_reason)
        .filterable(EXACT);
    resource
        .field("started_at", TimestampField, "When the session started, by this server's clock.")
        .getter(|session| session.started);
    resource
        .field("updated_at", TimestampField, "When the latest accounting record arrived.")
        .getter(|session| session.updated);
    resource
        .field("seconds", ANY_COUNT, "How long the session has lasted (Acct-Session-Time).")
        .getter(|session| session.attributes.seconds.into());
    resource
        .field("input_octets", ANY_COUNT, "The number of bytes that the user has sent.")
        .getter(|session| session.attributes.input_octets);
    resource
        .field("output_octets", ANY_COUNT, "The number of bytes that the user has received.")
        .getter(|session| session.attributes.output_octets);
    resource.needs_accounting_catch_up = true;
    resource
}

fn add_text_fields(resource: &mut Resource<AccountingSession>) {
    let mut add_field = |name, help, read: fn(&SessionAttributes) -> &str| {
        resource
            .field(name, TextRules::with_max_chars(253), help)
            .getter(move |session| read(&session.attributes).into())
            .filterable(SEARCH_OR_IN);
    };
    add_field("username", "The username as the device sent it.", |session| &session.username);
    add_field("session_id", "The device's Acct-Session-Id.", |session| &session.session_id);
    add_field("client", "The name of the RADIUS client.", |session| &session.client);
    add_field("nas_identifier", "The device's NAS-Identifier.", |session| &session.nas_identifier);
    add_field("origin", "Where the user connects from (Calling-Station-Id).", |session| {
        &session.calling_station
    });
    add_field("called_station", "What the user connects to (Called-Station-Id).", |session| {
        &session.called_station
    });
}

fn add_address_fields(resource: &mut Resource<AccountingSession>) {
    let mut add_field = |name, help, read: fn(&SessionAttributes) -> Option<IpAddr>| {
        resource
            .field(name, Nullable(TextRules::with_max_chars(45)), help)
            .getter(move |session| read(&session.attributes).map(|address| address.to_string()))
            .filterable(EXACT);
    };
    add_field("address", "The IP address that the records come from.", |session| session.address);
    add_field("nas_address", "The IP address that the device reports as its own.", |session| {
        session.nas_address
    });
    add_field("framed_address", "The user's IP address.", |session| session.framed_address);
}

pub fn disconnect() -> ActionEndpoint<()> {
    ActionEndpoint::new(
        "radiussessions/{parent}/disconnect",
        PermissionArea::Sessions,
        "Asks the device to end the session, with a Disconnect-Request.",
        COA_STATUSES,
        |api, call, ()| Box::pin(send_to_device(api, call, CoaRequest::Disconnect)),
    )
}

/// An attribute for a CoA-Request, as the caller wrote it.
#[derive(Clone, Default)]
pub struct CoaAttribute {
    vendor: String,
    name: String,
    value: String,
}

/// Declares `coa/`, which sends a change of authorization.
pub fn change() -> ActionEndpoint<Vec<CoaAttribute>> {
    let mut action = ActionEndpoint::new(
        "radiussessions/{parent}/coa",
        PermissionArea::Sessions,
        "Asks the device to change the session's authorization, with a CoA-Request.",
        COA_STATUSES,
        |api, call, attributes| Box::pin(change_authorization(api, call, attributes)),
    );
    action
        .fields
        .field(
            "attributes",
            ListField(coa_attribute_field(), 64),
            "The attributes that the device should apply to the session.",
        )
        .setter(|draft, attributes| draft.record = attributes)
        .required();
    action
}

fn coa_attribute_field() -> ObjectField<CoaAttribute> {
    ObjectField::<CoaAttribute>::new(|fields| {
        fields.field("vendor", TextRules::with_max_chars(40), VENDOR_HELP).stored_at(at!(vendor));
        fields
            .field("attribute", TextRules::with_max_chars(255), "The name of the attribute.")
            .stored_at(at!(name))
            .required();
        fields
            .field("attr_val", TextRules::with_max_chars(255), "The value of the attribute.")
            .stored_at(at!(value))
            .required();
    })
}

async fn change_authorization(
    api: Arc<ApiContext>,
    call: ApiCall,
    requested: Vec<CoaAttribute>,
) -> Result<ApiReply, HttpError> {
    let encoded = requested
        .iter()
        .map(|CoaAttribute { vendor, name, value }| {
            attributes::encode(&api.dictionary, vendor, name, value)
        })
        .collect::<Result<_, _>>()
        .map_err(|error| ValidationError::for_field("attributes", error.message))?;
    send_to_device(api, call, CoaRequest::ChangeAuthorization(encoded)).await
}

/// Sends `request` to the device that has the session in the path, and waits for its answer.
async fn send_to_device(
    api: Arc<ApiContext>,
    call: ApiCall,
    request: CoaRequest,
) -> Result<ApiReply, HttpError> {
    let id = Id::<AccountingSession>::new(call.parent_id.ok_or_else(HttpError::not_found)?);
    let session = api.store.view().get(id).cloned().ok_or_else(HttpError::not_found)?;
    let mut reply = match api.sessions.send_coa_request(&session, request).await {
        Ok(()) => {
            let detail = format!("session {}", session.attributes.session_id);
            ApiReply::for_change(StatusCode::OK, ApiReplyBody::Empty, detail)
        }
        Err(error @ (CoaError::SessionEnded | CoaError::NotEnabled | CoaError::PacketTooLarge)) => {
            return Err(HttpError::bad_request(error));
        }
        Err(error @ CoaError::Refused(_)) => failure_reply(StatusCode::BAD_GATEWAY, error),
        Err(error @ CoaError::NoResponse(_)) => failure_reply(StatusCode::GATEWAY_TIMEOUT, error),
    };
    reply.audit_note.username = session.attributes.username.as_str().into();
    Ok(reply)
}

fn failure_reply(status: StatusCode, error: CoaError) -> ApiReply {
    HttpError::new(status, error).with_reason(Reason::DisconnectFailed).into()
}
