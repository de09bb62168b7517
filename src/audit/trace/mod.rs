//! Diagnostic logging for one user or one client, which an operator turns on at run time.
//!
//! The access decision runs each login and authorization inside the span that [`request_span`]
//! returns, and describes its steps with `tracing::debug!`. While a trace is running, the events of
//! the requests that match its [`TraceFilter`] become [`TraceLine`]s in a bounded ring, which
//! [`lines_after`] reads. A node runs one trace at a time, and keeps it only in memory.
//!
//! While no trace is running, `tracing`'s global level is off, so `debug!` does not evaluate its
//! arguments.
//!
//! An operator reads whatever an event holds. Never put a password, one-time code, shared secret,
//! link or message text in one, nor a URL that could carry a key.

mod filter;
mod line;
mod ring;
mod subscriber;
#[cfg(test)]
pub(crate) mod tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
pub use filter::TraceFilter;
pub use line::{MAX_LINE_BYTES, MAX_TEXT_BYTES, TraceField, TraceLine};
use parking_lot::Mutex;
use ring::LineRing;
pub use ring::{MAX_LINES, TracePage};
use tracing::Span;

use crate::model::Timestamp;

/// How long a trace runs if no duration is given.
pub const DEFAULT_DURATION: Duration = Duration::from_secs(10 * 60);
/// The longest that a trace may run, so that a forgotten one does not stay on.
pub const MAX_DURATION: Duration = Duration::from_secs(24 * 60 * 60);

/// Mirrors whether [`RUNNING`] holds a trace. This is all that a request reads while none does.
static IS_RUNNING: AtomicBool = AtomicBool::new(false);
/// The running trace. Requests compare themselves with it without taking a lock.
static RUNNING: ArcSwapOption<Trace> = ArcSwapOption::const_empty();
/// The lines of the latest trace. Its lock is also held to start or end a trace, so that a line
/// cannot be filed under the wrong one.
static LINES: Mutex<LineRing> = Mutex::new(LineRing::new());

/// Describes a running trace.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TraceInfo {
    /// Counts the traces since the process started, from 1. A reader that sees it change knows
    /// that another trace has replaced the one that it was following.
    pub number: u64,
    pub filter: TraceFilter,
    pub started_at: Timestamp,
    pub ends_at: Timestamp,
}

/// The state of tracing on this node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TraceStatus {
    pub running: Option<TraceInfo>,
    /// The sequence number of the newest line, or 0 if there has never been one.
    pub last_sequence: u64,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum TraceError {
    #[error("A trace needs a username, a client, or both.")]
    EmptyFilter,
    #[error("A trace must last from 1 second to 24 hours.")]
    InvalidDuration,
    #[error("Tracing is not available, because this process has another tracing subscriber.")]
    SubscriberTaken,
}

struct Trace {
    info: TraceInfo,
    /// The end on the monotonic clock, so that setting the time of day cannot prolong a trace.
    deadline: Instant,
    matched_requests: AtomicU64,
}

/// Returns true if a trace may be running, so that it is worth finding a request's names.
#[inline]
pub fn is_running() -> bool {
    IS_RUNNING.load(Ordering::Relaxed)
}

/// Returns the span in which to run one login or authorization. Unless a trace is running and
/// matches the request, that is `Span::none()`, and events inside it are not recorded.
///
/// Each call that matches takes a new request number, so call this once for each request.
#[inline]
pub fn request_span(username: &str, client: &str) -> Span {
    if !is_running() {
        return Span::none();
    }
    span_if_matching(username, client, Instant::now())
}

#[cold]
fn span_if_matching(username: &str, client: &str, now: Instant) -> Span {
    let running = RUNNING.load();
    let Some(trace) = running.as_ref() else { return Span::none() };
    if now >= trace.deadline {
        end_if_expired(now);
        return Span::none();
    }
    if !trace.info.filter.matches(username, client) {
        return Span::none();
    }
    subscriber::new_request_span(line::TracedRequest {
        trace_number: trace.info.number,
        request_number: trace.matched_requests.fetch_add(1, Ordering::Relaxed) + 1,
        username: line::printable(username),
        client: line::printable(client),
    })
}

/// Starts a trace that runs for `duration`, or for [`DEFAULT_DURATION`]. It replaces any trace that
/// is running, and discards the lines of earlier traces.
pub fn start(filter: TraceFilter, duration: Option<Duration>) -> Result<TraceInfo, TraceError> {
    static TRACES_STARTED: AtomicU64 = AtomicU64::new(0);

    let duration = duration.unwrap_or(DEFAULT_DURATION);
    if !(Duration::from_secs(1)..=MAX_DURATION).contains(&duration) {
        return Err(TraceError::InvalidDuration);
    }
    subscriber::install()?;

    let mut lines = LINES.lock();
    let started_at = Timestamp::now();
    let info = TraceInfo {
        number: TRACES_STARTED.fetch_add(1, Ordering::Relaxed) + 1,
        filter,
        started_at,
        ends_at: started_at.plus_seconds(duration.as_secs()),
    };
    lines.clear();
    set_running(Some(Trace {
        info: info.clone(),
        deadline: Instant::now() + duration,
        matched_requests: AtomicU64::new(0),
    }));
    Ok(info)
}

/// Ends the running trace, and returns it if there was one. Its lines stay readable until the next
/// trace starts.
pub fn stop() -> Option<TraceInfo> {
    end_if_expired(Instant::now());
    let _lines = LINES.lock();
    let stopped = running_info()?;
    set_running(None);
    Some(stopped)
}

pub fn status() -> TraceStatus {
    end_if_expired(Instant::now());
    let lines = LINES.lock();
    TraceStatus { running: running_info(), last_sequence: lines.last_sequence() }
}

/// Returns the oldest `limit` lines whose sequence number is above `sequence`. To follow a trace,
/// begin with 0, and then pass each page's [`TracePage::last_sequence`].
pub fn lines_after(sequence: u64, limit: usize) -> TracePage {
    LINES.lock().page_after(sequence, limit)
}

fn running_info() -> Option<TraceInfo> {
    RUNNING.load().as_ref().map(|trace| trace.info.clone())
}

/// Ends a trace whose time is up. No timer is needed: the first request or status query after the
/// deadline calls this, and [`record`] takes no line in the meantime.
fn end_if_expired(now: Instant) {
    let _lines = LINES.lock();
    if RUNNING.load().as_ref().is_some_and(|trace| now >= trace.deadline) {
        set_running(None);
    }
}

/// Publishes the running trace, and has `tracing` ask the subscriber for its level again. The
/// caller holds the lock on [`LINES`].
fn set_running(trace: Option<Trace>) {
    IS_RUNNING.store(trace.is_some(), Ordering::Relaxed);
    RUNNING.store(trace.map(Arc::new));
    tracing::callsite::rebuild_interest_cache();
}

/// Adds a line to the ring, unless the request has outlived the trace that it matched.
fn record(trace_number: u64, line: TraceLine, now: Instant) {
    let mut lines = LINES.lock();
    let running = RUNNING.load();
    let Some(trace) = running.as_ref() else { return };
    if trace.info.number == trace_number && now < trace.deadline {
        lines.push(line);
    }
}
