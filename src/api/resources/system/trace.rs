//! `/trace/`: starts, reads and stops this node's diagnostic trace.

use std::time::Duration;

use hyper::{Method, StatusCode};
use serde_json::{Map, Value, json};

use crate::api::call::ApiCall;
use crate::api::endpoint::parse_methods;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, EXACT, NumberField, TextRules, at};
use crate::audit::trace::{self, TraceError, TraceFilter, TraceLine};
use crate::http::HttpError;
use crate::model::{OauthClient, PermissionArea, RadiusClient, Reason, TacacsClient};
use crate::store::{Snapshot, ValidationError};

/// The most lines in one reply.
const PAGE_SIZE: usize = 1000;

#[derive(Default)]
pub struct TraceInput {
    username: String,
    client: String,
    seconds: Option<u64>,
}

pub fn declare() -> ActionEndpoint<TraceInput> {
    let description = "A diagnostic trace of one user's or one client's logins on this node. POST \
        starts one, GET reads its lines, and DELETE stops it.";
    let statuses = &[(200, "The state of the trace. A GET also gives its lines.")];
    let mut action = ActionEndpoint::new(
        "trace",
        PermissionArea::Logs,
        description,
        statuses,
        |api, call, input| Box::pin(std::future::ready(handle(&api.store.view(), &call, &input))),
    );
    action.spec.list_methods = parse_methods("GET POST DELETE");
    let fields = &mut action.fields;
    fields
        .field("username", TextRules::with_max_chars(253), "Trace this user, under any realm.")
        .stored_at(at!(username));
    fields
        .field("client", TextRules::with_max_chars(255), "Trace the client with exactly this name.")
        .stored_at(at!(client));
    fields
        .field(
            "seconds",
            NumberField(1, trace::MAX_DURATION.as_secs()),
            "Stop after this long. The default is 600.",
        )
        .setter(|draft, seconds| draft.record.seconds = Some(seconds));
    fields
        .field("after", NumberField(0, u64::MAX), "Read the lines after this last_sequence.")
        .filterable(EXACT);
    action
}

fn handle(view: &Snapshot, call: &ApiCall, input: &TraceInput) -> Result<ApiReply, HttpError> {
    match call.method {
        Method::POST => start(view, input),
        Method::DELETE => {
            trace::stop();
            Ok(ApiReply::for_change(
                StatusCode::OK,
                ApiReplyBody::Object(state().into()),
                "trace stopped".into(),
            ))
        }
        _ => read(call),
    }
}

fn start(view: &Snapshot, input: &TraceInput) -> Result<ApiReply, HttpError> {
    // A mistyped name would trace nothing, and look as if the device sent nothing.
    if !input.client.is_empty() && !is_client_name(view, &input.client) {
        return Err(ValidationError::for_field("client", "There is no such client.").into());
    }
    let invalid = |error: TraceError| ValidationError::new(error.to_string());
    let filter =
        TraceFilter::new(Some(input.username.trim()), Some(&input.client)).map_err(invalid)?;
    trace::start(filter, input.seconds.map(Duration::from_secs)).map_err(invalid)?;
    let detail =
        format!("trace started: username \"{}\", client \"{}\"", input.username, input.client);
    Ok(ApiReply::for_change(StatusCode::OK, ApiReplyBody::Object(state().into()), detail))
}

/// Returns true if `name` is one that the `client` field of a login's event can have.
fn is_client_name(view: &Snapshot, name: &str) -> bool {
    ["console", "portal", "fabric"].contains(&name)
        || view.table::<RadiusClient>().find_by_key(name).is_some()
        || view.table::<TacacsClient>().find_by_key(name).is_some()
        || view.table::<OauthClient>().iter().any(|client| client.name == name)
        || view.admins().any(|admin| admin.name == name)
}

fn read(call: &ApiCall) -> Result<ApiReply, HttpError> {
    let after = call.query.get("after").unwrap_or("0").parse();
    let after =
        after.map_err(|_| ValidationError::for_field("after", "This must be a whole number."))?;
    // The state comes first, so a reader who is told that the trace has ended has all its lines.
    let mut body = state();
    let page = trace::lines_after(after, PAGE_SIZE);
    body.insert("lines".into(), page.lines.iter().map(line_to_json).collect());
    body.insert("last_sequence".into(), page.last_sequence.into());
    body.insert("missed".into(), page.missed.into());
    // A follower polls twice a second, so these calls are summed up like those that follow events.
    Ok(ApiReply::ok(ApiReplyBody::Object(body.into())).with_reason(Reason::EventsFollowed))
}

/// Describes the running trace. Its fields are null if there is none.
fn state() -> Map<String, Value> {
    let running = trace::status().running;
    let running = running.as_ref();
    let mut state = Map::new();
    state.insert("running".into(), running.is_some().into());
    state.insert("number".into(), running.map(|trace| trace.number).into());
    state.insert("username".into(), running.and_then(|trace| trace.filter.username()).into());
    state.insert("client".into(), running.and_then(|trace| trace.filter.client()).into());
    state.insert("ends_at".into(), running.map(|trace| trace.ends_at.to_string()).into());
    state
}

fn line_to_json(line: &TraceLine) -> Value {
    let fields =
        line.fields.iter().map(|field| json!({ "name": field.name, "value": field.value }));
    json!({
        "sequence": line.sequence,
        "time": line.time.to_string(),
        "request": line.request,
        "username": line.username,
        "client": line.client,
        "message": line.message,
        "fields": fields.collect::<Value>(),
    })
}
