//! Reads which page of events a query asks for, and describes that page in the reply's `meta`.
//!
//! The logs grow while a client pages through them. Each link to another page therefore carries a
//! cursor, which is a fixed position in the logs, so that new events do not shift the pages.

use serde_json::{Value, json};

use crate::api::call::QueryParams;
use crate::api::resource::offset_and_limit;
use crate::audit::search::{EventCursor, EventQuery, EventSearchResults};
use crate::http::HttpError;

const AFTER_KEY: &str = "cursor__gt";
const THROUGH_KEY: &str = "cursor__lte";

/// The parts of an [`EventQuery`] that choose a page.
pub struct EventPaging {
    pub oldest_first: bool,
    pub after: Option<EventCursor>,
    pub through: Option<EventCursor>,
    pub offset: usize,
    pub limit: usize,
}

impl EventPaging {
    pub fn parse(query: &QueryParams) -> Result<Self, HttpError> {
        let (offset, limit) = offset_and_limit(query)?;
        let after = parse_cursor(query, AFTER_KEY)?;
        let through = parse_cursor(query, THROUGH_KEY)?;
        let oldest_first = match query.get("order_by").unwrap_or("") {
            // A client that follows the logs wants events in the order that they happened.
            "" => after.is_some(),
            "time" => true,
            "-time" => false,
            _ => {
                return Err(HttpError::bad_request("Events can be ordered by time or -time only."));
            }
        };
        Ok(Self { oldest_first, after, through, offset, limit })
    }
}

fn parse_cursor(query: &QueryParams, key: &str) -> Result<Option<EventCursor>, HttpError> {
    let Some(text) = query.get(key) else {
        return Ok(None);
    };
    match EventCursor::parse(text) {
        Some(cursor) => Ok(Some(cursor)),
        None => {
            Err(HttpError::bad_request(format!("'{key}' takes a cursor from an earlier reply.")))
        }
    }
}

/// Returns the `meta` object for the page that `search` found.
pub fn page_meta(
    list_uri: &str,
    query: &QueryParams,
    search: &EventQuery<'_>,
    results: &EventSearchResults,
) -> Value {
    let EventQuery { offset, limit, .. } = *search;
    let link = |start, offset| format!("{list_uri}?{}", page_query(query, search, start, offset));
    let next = if has_more_matches(search, results) {
        Some(link(results.span.start, offset + limit))
    } else if results.is_truncated {
        // The search stopped before the end of the logs, so the next one starts where it stopped.
        Some(link(results.span.end, offset.saturating_sub(results.match_count)))
    } else {
        None
    };
    let previous = offset.checked_sub(limit).map(|offset| link(results.span.start, offset));
    json!({
        "limit": limit,
        "offset": offset,
        "total_count": results.match_count,
        "next": next,
        "previous": previous,
        "truncated": results.is_truncated,
        "cursor": follow_cursor(search, results).to_string(),
        "missed": results.has_missed_events,
    })
}

/// Returns true if the search counted matches beyond the end of its page.
fn has_more_matches(search: &EventQuery<'_>, results: &EventSearchResults) -> bool {
    search.offset.saturating_add(search.limit) < results.match_count
}

/// Returns the query string for the page that is `offset` matches from `start`. It keeps the other
/// parameters of `query`.
fn page_query(
    query: &QueryParams,
    search: &EventQuery<'_>,
    start: EventCursor,
    offset: usize,
) -> String {
    let cursor_key = if search.oldest_first { AFTER_KEY } else { THROUGH_KEY };
    let replaced_keys = [cursor_key, "limit", "offset"];
    form_urlencoded::Serializer::new(String::new())
        .extend_pairs(query.pairs().filter(|(key, _)| !replaced_keys.contains(key)))
        .append_pair(cursor_key, &start.to_string())
        .append_pair("limit", &search.limit.to_string())
        .append_pair("offset", &offset.to_string())
        .finish()
}

/// Returns the cursor after which a client finds the events that are newer than this page.
fn follow_cursor(search: &EventQuery<'_>, results: &EventSearchResults) -> EventCursor {
    if !search.oldest_first {
        // This search ran backwards, so it began at its newest point.
        return results.span.start;
    }
    if has_more_matches(search, results)
        && let Some(last_on_page) = results.events.last()
    {
        return last_on_page.cursor;
    }
    results.span.end
}
