//! Tests whole traces, through the real subscriber.

use parking_lot::MutexGuard;
use tracing::level_filters::LevelFilter;
use tracing::{Instrument, debug};

use super::*;

/// No other test logs in with this name, so none can add lines to these traces.
pub const USER: &str = "traced-user";

/// Starts a trace of [`USER`]. A process has one trace, so tests hold the guard to take turns.
pub fn start_trace() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    let turn = TURN.lock();
    start(user_filter(), None).unwrap();
    turn
}

fn user_filter() -> TraceFilter {
    TraceFilter::new(Some(USER), None).unwrap()
}

pub fn recorded_lines() -> Vec<TraceLine> {
    lines_after(0, usize::MAX).lines
}

fn recorded_messages() -> Vec<String> {
    recorded_lines().into_iter().map(|line| line.message).collect()
}

#[test]
fn a_line_holds_the_request_the_message_and_the_fields() {
    let _turn = start_trace();
    request_span("Traced-User@a\nb", "vpn").in_scope(|| debug!(policy = "x\ty", "step {}", 1));

    let line = recorded_lines().pop().unwrap();
    assert_eq!(line.username, r"Traced-User@a\nb");
    assert_eq!(line.client, "vpn");
    assert_eq!(line.message, "step 1");
    assert_eq!(line.fields, [TraceField { name: "policy", value: r"x\ty".into() }]);
    assert_eq!(line.sequence, status().last_sequence);
}

#[test]
fn the_lines_of_one_request_share_a_number_across_threads() {
    let _turn = start_trace();
    let first = request_span(USER, "vpn");
    let second = request_span(USER, "vpn");
    first.in_scope(|| debug!("first begins"));
    second.in_scope(|| debug!("second begins"));
    let rest = async { debug!("first ends") }.instrument(first);
    std::thread::spawn(|| futures_executor::block_on(rest)).join().unwrap();

    let numbers: Vec<_> = recorded_lines().iter().map(|line| line.request).collect();
    assert_eq!(numbers, [1, 2, 1]);
}

#[test]
fn a_request_that_does_not_match_does_not_even_evaluate_its_events() {
    let _turn = start_trace();
    let span = request_span("someone-else", "vpn");
    assert!(span.is_none());

    let mut was_evaluated = false;
    span.in_scope(|| debug!(before = std::mem::replace(&mut was_evaluated, true), "step"));
    assert!(!was_evaluated);
    assert!(recorded_lines().is_empty());
}

#[test]
fn events_of_other_crates_are_never_recorded() {
    let _turn = start_trace();
    request_span(USER, "vpn").in_scope(|| {
        debug!(target: "h2::codec", "a frame");
        tracing::error!(target: "ldap3", "a bind");
        debug!(target: "postern_plugin", "a crate with a similar name");
        debug!("ours");
    });
    assert_eq!(recorded_messages(), ["ours"]);
}

#[test]
fn an_inner_span_is_recorded_only_within_a_traced_request() {
    let _turn = start_trace();
    let step = |name: &str| tracing::debug_span!("inner").in_scope(|| debug!("{name}"));
    step("outside");
    request_span(USER, "vpn").in_scope(|| step("inside"));
    assert_eq!(recorded_messages(), ["inside"]);
}

#[test]
fn stopping_turns_tracing_off_and_keeps_the_lines() {
    let _turn = start_trace();
    let span = request_span(USER, "vpn");
    span.in_scope(|| debug!("before"));
    assert!(stop().is_some());
    span.in_scope(|| debug!("after"));

    assert_eq!(recorded_messages(), ["before"]);
    assert_eq!(LevelFilter::current(), LevelFilter::OFF);
    assert!(request_span(USER, "vpn").is_none());
    assert_eq!(stop(), None);
}

#[test]
fn a_trace_ends_by_itself() {
    let _turn = start_trace();
    let info = status().running.unwrap();
    assert_eq!(info.ends_at, info.started_at.plus_seconds(600));

    let too_late = Instant::now() + DEFAULT_DURATION;
    record(info.number, TraceLine::default(), too_late);
    assert!(recorded_lines().is_empty());
    assert!(span_if_matching(USER, "vpn", too_late).is_none());
    assert_eq!(status().running, None);
    assert_eq!(LevelFilter::current(), LevelFilter::OFF);
}

#[test]
fn a_new_trace_takes_nothing_from_the_one_that_it_replaces() {
    let _turn = start_trace();
    let old_span = request_span(USER, "vpn");
    old_span.in_scope(|| debug!("old"));
    start(user_filter(), None).unwrap();
    old_span.in_scope(|| debug!("old, and late"));
    request_span(USER, "vpn").in_scope(|| debug!("new"));
    assert_eq!(recorded_messages(), ["new"]);
}

#[test]
fn the_duration_is_bounded() {
    let _turn = start_trace();
    for duration in [Duration::ZERO, MAX_DURATION + Duration::from_secs(1), Duration::MAX] {
        assert_eq!(start(user_filter(), Some(duration)), Err(TraceError::InvalidDuration));
    }
    assert!(start(user_filter(), Some(MAX_DURATION)).is_ok());
}

#[test]
fn a_line_is_bounded() {
    let _turn = start_trace();
    let long = "\0".repeat(10_000);
    request_span(&format!("{USER}@{long}"), &long)
        .in_scope(|| debug!(first = long, second = long, third = long, "{long}"));

    let line = recorded_lines().pop().unwrap();
    let field_bytes: usize =
        line.fields.iter().map(|field| field.name.len() + field.value.len()).sum();
    let bytes = line.username.len() + line.client.len() + line.message.len() + field_bytes;
    assert!(bytes <= MAX_LINE_BYTES, "{bytes}");
    assert_eq!(line.message.len(), MAX_TEXT_BYTES);
}
