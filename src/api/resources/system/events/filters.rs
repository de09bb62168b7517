//! Turns query parameters such as `username__icontains=ann` into tests on an event.

use std::borrow::Cow;
use std::collections::BTreeSet;

use crate::api::call::QueryParams;
use crate::api::resource::FilterOperator::{self, Contains, Gt, Gte, IContains, IExact, In, Lt};
use crate::api::resource::{FieldSet, FieldSpec};
use crate::audit::search::{LoggedEvent, SortableTime};
use crate::http::HttpError;
use crate::model::{Reason, normalize_username};

pub type EventFilter = Box<dyn Fn(&LoggedEvent<'_>) -> bool>;

/// Returns the filters that an event must all pass. Parameters that name no field are ignored.
pub fn parse_filters(
    fields: &FieldSet<(), ()>,
    query: &QueryParams,
) -> Result<Vec<EventFilter>, HttpError> {
    let mut filters = Vec::new();
    let mut has_reason_filter = false;
    let keys: BTreeSet<_> = query.pairs().map(|(key, _)| key).collect();
    for key in keys {
        let (field_name, operator_name) = key.split_once("__").unwrap_or((key, "exact"));
        let Some(field) = fields.specs().find(|field| field.name == field_name) else {
            continue;
        };
        let operator = find_operator(field, operator_name)?;
        match field.name {
            // A cursor says where the search starts or ends, so it is part of paging.
            "cursor" => {}
            "time" => filters.push(time_filter(operator, query.get(key).unwrap_or(""))?),
            _ => filters.push(text_filter(field.name, operator, &operands(query, key, operator))),
        }
        has_reason_filter |= field.name == "reason";
    }
    if !has_reason_filter {
        filters.push(hide_reads_of_events());
    }
    Ok(filters)
}

fn find_operator(field: &FieldSpec, name: &str) -> Result<FilterOperator, HttpError> {
    let operator = field.filter_operators.iter().find(|operator| operator.name() == name);
    operator.copied().ok_or_else(|| {
        let message = format!("'{name}' is not an allowed filter on the '{}' field.", field.name);
        HttpError::bad_request(message)
    })
}

/// Returns the texts to compare with. Only `in` takes several, repeated or separated by commas.
fn operands<'a>(query: &'a QueryParams, key: &'a str, operator: FilterOperator) -> Vec<&'a str> {
    if operator == In {
        query.get_all(key).flat_map(|list| list.split(',')).collect()
    } else {
        vec![query.get(key).unwrap_or("")]
    }
}

/// Hides the events that calls on this endpoint leave. Otherwise each look at the list would add to
/// it, and a client that follows the log would keep reading about its own requests.
fn hide_reads_of_events() -> EventFilter {
    let hidden_reasons = [Reason::EventsRead.code(), Reason::EventsFollowed.code()];
    Box::new(move |event| !hidden_reasons.contains(&event.reason))
}

fn time_filter(operator: FilterOperator, text: &str) -> Result<EventFilter, HttpError> {
    let bound = SortableTime::parse(text).ok_or_else(|| {
        HttpError::bad_request("Write a time like 2031-02-03T04:05:06Z, and a + in it as %2B.")
    })?;
    Ok(Box::new(move |event| match operator {
        Gt => event.sortable_time() > bound,
        Gte => event.sortable_time() >= bound,
        Lt => event.sortable_time() < bound,
        // The only other operator that the field offers is `lte`.
        _ => event.sortable_time() <= bound,
    }))
}

fn text_filter(
    field_name: &'static str,
    operator: FilterOperator,
    operands: &[&str],
) -> EventFilter {
    let mut operands: Vec<String> =
        operands.iter().map(|text| comparable_text(text, operator).into_owned()).collect();
    // An `in` list may be long, and it is searched once for every line of the logs.
    operands.sort_unstable();
    Box::new(move |event| {
        let value = comparable_text(field_text(event, field_name), operator);
        match operator {
            Contains | IContains => operands.iter().any(|operand| value.contains(operand)),
            _ => operands.binary_search_by(|operand| operand.as_str().cmp(&value)).is_ok(),
        }
    })
}

/// Folds the case of `text` if `operator` ignores case.
fn comparable_text(text: &str, operator: FilterOperator) -> Cow<'_, str> {
    match operator {
        IExact | IContains => normalize_username(text),
        _ => text.into(),
    }
}

fn field_text<'a>(event: &'a LoggedEvent<'_>, field_name: &str) -> &'a str {
    match field_name {
        "username" => &event.username,
        "client" => &event.client,
        "protocol" => event.protocol,
        "outcome" => event.outcome,
        "reason" => event.reason,
        // No other text field can be filtered.
        _ => event.address,
    }
}
