//! `/events/`: the logs, read-only.

use std::sync::Arc;

use serde_json::{Map, Value, json};

use crate::api::call::{ApiCall, PathTarget, QueryParams};
use crate::api::context::ApiContext;
use crate::api::endpoint::{Endpoint, EndpointKind, EndpointSpec, ReplyFuture};
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::FilterOperator::{self, *};
use crate::api::resource::{
    BoolField, EXACT_OR_IN, FieldSet, FieldShape, FieldSpec, NumberField, SEARCH_OR_IN, TextRules,
    TimestampField, offset_and_limit,
};
use crate::audit::search::{
    EventCursor, EventQuery, EventSearchResults, EventSummary, SortableTime,
};
use crate::http::HttpError;
use crate::model::{PermissionArea, Reason, Timestamp, normalize_username};

const AFTER: &str = "cursor__gt";
const THROUGH: &str = "cursor__lte";

pub struct Events {
    spec: EndpointSpec,
    /// Only described here: the values come from the log's lines.
    fields: FieldSet<(), ()>,
}

pub fn declare() -> Events {
    let texts: [(_, &[FilterOperator], _); _] = [
        ("protocol", EXACT_OR_IN, "radius, tacacs, api, web, oauth, scep, snmp or system."),
        ("username", SEARCH_OR_IN, "As it was sent."),
        ("client", SEARCH_OR_IN, "The device's or the administrator's name."),
        ("outcome", EXACT_OR_IN, "accept, challenge, reject, drop, resend, error, read or change."),
        ("reason", EXACT_OR_IN, "Why it ended so."),
        ("address", EXACT_OR_IN, "Where the request came from."),
        ("policy", &[], "The policy that decided."),
        ("method", &[], "How the user tried to prove who they are."),
        ("origin", &[], "Where the user is, as the client reports it."),
        ("detail", &[], "The API call, or the TACACS+ command or service."),
        ("hint", &[], "How to mend it."),
        ("cursor", &[Gt, Lte], "This event's place in the logs."),
    ];
    let mut fields = FieldSet::default();
    fields
        .field("time", TimestampField, "UTC.")
        .getter(|()| Timestamp::default())
        .filterable(&[Gt, Gte, Lt, Lte]);
    for (name, lookups, help) in texts {
        fields
            .field(name, TextRules::with_max_chars(4096), help)
            .getter(|()| String::new())
            .filterable(lookups);
    }
    fields.field("locked", BoolField, "This request locked the account.").getter(|()| false);
    fields
        .field("count", NumberField(1, u64::MAX), "How many requests it stands for.")
        .getter(|()| 1);
    let about = "Logins, API calls and changes, newest first.";
    let spec = EndpointSpec::new(
        "events",
        PermissionArea::Logs,
        EndpointKind::Collection,
        "GET",
        "",
        about,
    );
    Events { spec, fields }
}

impl Endpoint for Events {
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

type Filter = Box<dyn Fn(&EventSummary<'_>) -> bool>;

impl Events {
    fn list(&self, api: &ApiContext, query: &QueryParams) -> Result<ApiReply, HttpError> {
        let (filters, (offset, limit)) = (self.filters(query)?, offset_and_limit(query)?);
        let (after, through) = (cursor(query, AFTER)?, cursor(query, THROUGH)?);
        let oldest_first = match query.get("order_by").unwrap_or("") {
            "" => after.is_some(),
            "time" => true,
            "-time" => false,
            _ => {
                return Err(HttpError::bad_request("Events can be ordered by time or -time only."));
            }
        };
        let admits = &|event: &EventSummary<'_>| filters.iter().all(|filter| filter(event));
        let search = EventQuery { filter: admits, oldest_first, after, through, offset, limit };
        let found = api.audit.search(&search).map_err(|error| {
            let message = format!("The logs cannot be read: {error}.");
            HttpError::unavailable(Reason::StoreUnavailable, message)
        })?;
        let meta = self.meta(query, &search, &found);
        let objects: Value = found.events.into_iter().map(|event| self.show(event)).collect();
        let reason = if after.is_some() { Reason::EventsFollowed } else { Reason::EventsRead };
        Ok(ApiReply::ok(ApiReplyBody::Document(json!({ "meta": meta, "objects": objects })))
            .with_reason(reason))
    }

    fn filters(&self, query: &QueryParams) -> Result<Vec<Filter>, HttpError> {
        let (mut filters, mut by_reason) = (Vec::new(), false);
        for key in query.pairs().map(|(key, _)| key).collect::<std::collections::BTreeSet<_>>() {
            let (name, lookup) = key.split_once("__").unwrap_or((key, "exact"));
            let Some(field) = self.fields.specs().find(|field| field.name == name) else {
                continue;
            };
            let Some(&lookup) = field.filter_operators.iter().find(|known| known.name() == lookup)
            else {
                let message = format!("'{lookup}' is not an allowed filter on the '{name}' field.");
                return Err(HttpError::bad_request(message));
            };
            by_reason |= name == "reason";
            let text = query.get(key).unwrap_or("");
            filters.push(match (name, lookup) {
                ("cursor", _) => continue,
                ("time", _) => by_time(lookup, text)?,
                (_, In) => {
                    by_text(field.name, In, query.get_all(key).flat_map(|all| all.split(',')))
                }
                _ => by_text(field.name, lookup, [text].into_iter()),
            });
        }
        // Or else each look at the list would push it along, and a follower would follow itself.
        if !by_reason {
            let own = [Reason::EventsRead, Reason::EventsFollowed].map(Reason::code);
            filters.push(Box::new(move |event| !own.contains(&event.reason)));
        }
        Ok(filters)
    }

    fn meta(
        &self,
        query: &QueryParams,
        search: &EventQuery<'_>,
        found: &EventSearchResults,
    ) -> Value {
        let EventQuery { offset, limit, oldest_first, .. } = *search;
        // A link starts from a cursor, so that events which arrive meanwhile shift no page.
        let link = |from: EventCursor, offset: usize| {
            let key = if oldest_first { AFTER } else { THROUGH };
            let own = [
                (key, from.to_string()),
                ("limit", limit.to_string()),
                ("offset", offset.to_string()),
            ];
            let kept = query.pairs().filter(|(key, _)| own.iter().all(|(own, _)| own != key));
            let mut query = form_urlencoded::Serializer::new(String::new());
            query.extend_pairs(kept).extend_pairs(&own);
            format!("{}?{}", self.spec.list_uri(None), query.finish())
        };
        let more_counted = offset.saturating_add(limit) < found.match_count;
        let next = match more_counted {
            true => Some(link(found.span.start, offset + limit)),
            false => found
                .is_truncated
                .then(|| link(found.span.end, offset.saturating_sub(found.match_count))),
        };
        let newest = match found.events.last() {
            _ if !oldest_first => found.span.start,
            Some((_, last)) if more_counted => *last,
            _ => found.span.end,
        };
        json!({
            "limit": limit,
            "offset": offset,
            "total_count": found.match_count,
            "next": next,
            "previous": offset.checked_sub(limit).map(|offset| link(found.span.start, offset)),
            "truncated": found.is_truncated,
            "cursor": newest.to_string(),
            "missed": found.has_missed_events,
        })
    }

    /// A line leaves out what is empty, and an object has every field.
    fn show(&self, (mut event, cursor): (Map<String, Value>, EventCursor)) -> Value {
        event.insert("cursor".into(), cursor.to_string().into());
        for field in self.fields.specs() {
            event.entry(field.name).or_insert_with(|| match field.shape {
                FieldShape::Boolean => false.into(),
                FieldShape::Number { min, .. } => min.into(),
                _ => "".into(),
            });
        }
        event.into()
    }
}

fn cursor(query: &QueryParams, key: &str) -> Result<Option<EventCursor>, HttpError> {
    let invalid =
        || HttpError::bad_request(format!("'{key}' takes a cursor from an earlier reply."));
    query.get(key).map(|text| EventCursor::parse(text).ok_or_else(invalid)).transpose()
}

fn by_time(lookup: FilterOperator, text: &str) -> Result<Filter, HttpError> {
    let bound = SortableTime::parse(text).ok_or_else(|| {
        HttpError::bad_request("Write a time like 2031-02-03T04:05:06Z, and a + in it as %2B.")
    })?;
    Ok(Box::new(move |event| match lookup {
        Gt => event.time() > bound,
        Gte => event.time() >= bound,
        Lt => event.time() < bound,
        _ => event.time() <= bound,
    }))
}

fn by_text<'a>(
    name: &'static str,
    lookup: FilterOperator,
    texts: impl Iterator<Item = &'a str>,
) -> Filter {
    let any_case = matches!(lookup, IExact | IContains);
    let mut wanted: Vec<String> = texts
        .map(|text| if any_case { normalize_username(text).into() } else { text.into() })
        .collect();
    wanted.sort_unstable();
    Box::new(move |event| {
        let found = match name {
            "username" => &event.username,
            "client" => &event.client,
            "protocol" => event.protocol,
            "outcome" => event.outcome,
            "reason" => event.reason,
            _ => event.address,
        };
        let found = if any_case { normalize_username(found) } else { found.into() };
        match lookup {
            Contains | IContains => wanted.iter().any(|part| found.contains(part)),
            _ => wanted.binary_search_by(|text| text.as_str().cmp(&found)).is_ok(),
        }
    })
}
