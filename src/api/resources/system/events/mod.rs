//! `/events/`: searches the logs of logins, API calls and changes.
//!
//! Events are lines in log files and not records in the store, so this endpoint cannot be declared
//! as a [`Resource`](crate::api::resource::Resource). It does its own filtering and paging.

mod filters;
mod paging;

use std::sync::Arc;

use serde_json::{Map, Value, json};

use self::filters::parse_filters;
use self::paging::{EventPaging, page_meta};
use crate::api::call::{ApiCall, PathTarget, QueryParams};
use crate::api::context::ApiContext;
use crate::api::endpoint::{Endpoint, EndpointKind, EndpointSpec, ReplyFuture};
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::FilterOperator::{self, Gt, Gte, Lt, Lte};
use crate::api::resource::{
    AnyObjectField, BoolField, EXACT_OR_IN, FieldSet, FieldShape, FieldSpec, ListField, Nullable,
    NumberField, SEARCH_OR_IN, TextRules, TimestampField,
};
use crate::audit::search::{EventCursor, EventQuery, LoggedEvent};
use crate::http::HttpError;
use crate::model::{PermissionArea, Reason, Timestamp};

const NOT_FILTERABLE: &[FilterOperator] = &[];

pub struct EventsEndpoint {
    spec: EndpointSpec,
    fields: FieldSet<(), ()>,
}

pub fn declare() -> EventsEndpoint {
    let spec = EndpointSpec::new(
        "events",
        PermissionArea::Logs,
        EndpointKind::Collection,
        "GET",
        "",
        "Logins, API calls and changes, newest first.",
    );
    EventsEndpoint { spec, fields: describe_fields() }
}

/// Describes the fields of an event. Their values come from the log's lines, so the getters are
/// never called. They only mark the fields as readable.
fn describe_fields() -> FieldSet<(), ()> {
    let mut fields = FieldSet::default();
    fields
        .field("time", TimestampField, "When the event happened, in UTC.")
        .getter(|()| Timestamp::default())
        .filterable(&[Gt, Gte, Lt, Lte]);

    let mut add_text_field = |name, operators, help| {
        fields
            .field(name, TextRules::with_max_chars(4096), help)
            .getter(|()| String::new())
            .filterable(operators);
    };
    add_text_field(
        "protocol",
        EXACT_OR_IN,
        "This is radius, tacacs, api, web, oauth, scep, snmp or system.",
    );
    add_text_field("username", SEARCH_OR_IN, "The username as it was sent.");
    add_text_field("client", SEARCH_OR_IN, "The name of the device or administrator that asked.");
    add_text_field(
        "outcome",
        EXACT_OR_IN,
        "This is accept, challenge, reject, drop, resend, error, read or change.",
    );
    add_text_field("reason", EXACT_OR_IN, "A code that says why the request had this outcome.");
    add_text_field("address", EXACT_OR_IN, "The IP address that the request came from.");
    add_text_field("policy", NOT_FILTERABLE, "The policy that decided the request.");
    add_text_field("method", NOT_FILTERABLE, "The authentication method that was tried.");
    add_text_field("origin", NOT_FILTERABLE, "Where the user is, as the client reports it.");
    add_text_field("detail", NOT_FILTERABLE, "The API call, or the TACACS+ command or service.");
    add_text_field("command", NOT_FILTERABLE, "The command of a TACACS+ authorization.");
    add_text_field("rule", NOT_FILTERABLE, "The TACACS+ rule that decided an authorization.");
    add_text_field("pattern", NOT_FILTERABLE, "The rule's pattern that matched the command.");
    add_text_field("hint", NOT_FILTERABLE, "Advice on how to fix the problem.");
    add_text_field(
        "cursor",
        &[Gt, Lte],
        "The event's position in the logs. Pass it as cursor__gt to get only later events.",
    );

    fields
        .field(
            "arguments",
            ListField(TextRules::with_max_chars(4096), 255),
            "The arguments of a TACACS+ authorization, apart from its command.",
        )
        .getter(|()| Vec::new());
    fields
        .field(
            "attributes",
            Nullable(AnyObjectField),
            "The attributes of a RADIUS login that policies usually match on, by name.",
        )
        .getter(|()| None);
    fields
        .field("answers_challenge", BoolField, "This is true for the answer to a RADIUS challenge.")
        .getter(|()| false);
    fields
        .field("locked", BoolField, "This is true if the request locked the account.")
        .getter(|()| false);
    fields
        .field("count", NumberField(1, u64::MAX), "How many requests the event stands for.")
        .getter(|()| 1);
    fields
}

impl Endpoint for EventsEndpoint {
    fn spec(&self) -> &EndpointSpec {
        &self.spec
    }

    fn fields(&self) -> Vec<&FieldSpec> {
        self.fields.specs().collect()
    }

    fn can_order_by(&self, field: &FieldSpec) -> bool {
        field.name == "time"
    }

    fn handle(&'static self, api: Arc<ApiContext>, call: ApiCall) -> ReplyFuture {
        Box::pin(async move {
            match call.target {
                PathTarget::List => api.run_blocking(move |api| self.list(api, &call.query)).await,
                _ => Err(HttpError::not_found()),
            }
        })
    }
}

impl EventsEndpoint {
    fn list(&self, api: &ApiContext, query: &QueryParams) -> Result<ApiReply, HttpError> {
        let filters = parse_filters(&self.fields, query)?;
        let EventPaging { oldest_first, after, through, offset, limit } =
            EventPaging::parse(query)?;
        let filter = &|event: &LoggedEvent<'_>| filters.iter().all(|filter| filter(event));
        let search = EventQuery { filter, oldest_first, after, through, offset, limit };
        let results = api.audit.search(&search).map_err(|error| {
            let message = format!("The logs cannot be read: {error}.");
            HttpError::unavailable(Reason::StoreUnavailable, message)
        })?;

        let meta = page_meta(&self.spec.list_uri(None), query, &search, &results);
        let objects: Value = results
            .events
            .into_iter()
            .map(|event| self.to_object(event.fields, event.cursor))
            .collect();
        let body = json!({ "meta": meta, "objects": objects });
        let reason = if after.is_some() { Reason::EventsFollowed } else { Reason::EventsRead };
        Ok(ApiReply::ok(ApiReplyBody::Document(body)).with_reason(reason))
    }

    /// Turns a log line, which leaves out its empty fields, into an object that has every field.
    fn to_object(&self, mut line: Map<String, Value>, cursor: EventCursor) -> Value {
        line.insert("cursor".into(), cursor.to_string().into());
        for field in self.fields.specs() {
            line.entry(field.name).or_insert_with(|| omitted_value(&field.shape));
        }
        line.into()
    }
}

/// Returns the value that a log line implies by leaving a field out.
fn omitted_value(shape: &FieldShape) -> Value {
    match *shape {
        FieldShape::Boolean => false.into(),
        FieldShape::Number { min, .. } => min.into(),
        FieldShape::List { .. } => json!([]),
        FieldShape::Nullable(_) => Value::Null,
        _ => "".into(),
    }
}
