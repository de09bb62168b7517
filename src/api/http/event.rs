//! Records the event that ends each request to the REST API.

use crate::api::context::ApiContext;
use crate::api::reply::ApiReply;
use crate::audit::{Event, EventOutcome};
use crate::http::{AuditNote, HttpCall};
use crate::model::{Reason, Timestamp};
use crate::page::session;
use crate::provision::admins::AuthenticatedAdmin;

/// The resources that the console polls to keep its pages current.
const POLLED_RESOURCES: [&str; 5] =
    ["statistics", "systeminfo", "warnings", "lockedusers", "radiussessions"];

/// Records the event for `reply`. `caller` is `None` if the request had no valid credentials.
pub fn record(
    api: &ApiContext,
    call: &HttpCall,
    reply: &ApiReply,
    caller: Option<&AuthenticatedAdmin>,
) {
    let note = &reply.audit_note;
    let detail = call.summary(reply.status, &note.detail);
    let event = Event {
        time: Timestamp::now(),
        client: caller.map_or("", |admin| &admin.user.name),
        detail: &detail,
        ..call.event_from_note(note)
    };
    let gets_own_line = match caller {
        // Polling would bury the rest of the log.
        Some(_) => note.reason != Reason::EventsFollowed && !is_console_poll(call, note),
        // Anyone could flood the log, so this is only for a client that proved a user's factor.
        None => note.outcome == EventOutcome::Accept,
    };
    if gets_own_line {
        api.audit.record(&event);
    } else {
        api.audit.record_aggregated(&event);
    }
}

fn is_console_poll(call: &HttpCall, note: &AuditNote) -> bool {
    let is_plain_read = note.reason == Reason::Served && note.outcome == EventOutcome::Read;
    if !is_plain_read || !session::is_background(&call.headers) {
        return false;
    }
    let resource = call.logged_path().trim_matches('/').trim_start_matches("api/v1/");
    POLLED_RESOURCES.contains(&resource)
}
