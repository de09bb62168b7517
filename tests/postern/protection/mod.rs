//! Tests that lockout stops attackers and spares users: what is counted, smart lockout, guessed
//! codes, blocked sources, and the queue for Argon2.
//!
//! By default, three failed logins lock an account for a minute.

mod blocked_sources;
mod guessed_codes;
mod no_guess;
mod queue;
mod repeats;
mod smart_lockout;

use crate::support::*;

const PROTECTION: &str = "loginprotection/";

/// The source that the tests' users log in from.
const HOME: &str = "198.51.100.7";
/// The source that the tests' attackers guess from.
const ABROAD: &str = "203.0.113.9";

fn turn_smart_lockout_on(server: &TestServer) {
    server.patch(PROTECTION, json!({ "smart_lockout": true }));
}

/// Sends `count` wrong passwords from `source`, each of which has not been sent before.
fn guess(server: &TestServer, source: &str, name: &str, count: usize) {
    for _ in 0..count {
        let password = format!("guess-{}", fastrand::u64(..));
        assert_eq!(server.nas().login_from(source, name, &password), "reject");
    }
}

/// Returns the warnings that contain `text`.
fn warnings_with(server: &TestServer, text: &str) -> Vec<String> {
    let report = server.get("warnings/");
    let warnings = report["warnings"].as_array().unwrap().iter();
    let warnings = warnings.map(|warning| warning.as_str().unwrap().to_owned());
    warnings.filter(|warning| warning.contains(text)).collect()
}

fn metric(server: &TestServer, name: &str) -> u64 {
    let text = server.send_json("GET", "/metrics", Value::Null).text;
    let value = text.lines().find_map(|line| line.strip_prefix(&format!("postern_{name} ")));
    value.unwrap().parse().unwrap()
}

/// Counts the events with this reason that have been written so far.
fn event_count(server: &TestServer, reason: &str) -> usize {
    server.read_log("events").iter().filter(|event| event["reason"] == reason).count()
}

/// Returns the seconds from the server's latest reject until the user's lock ends.
fn lock_seconds(server: &TestServer, user_uri: &str) -> i64 {
    let parse = |value: &Value| {
        let format = time::format_description::well_known::Rfc3339;
        time::OffsetDateTime::parse(value.as_str().unwrap(), &format).unwrap().unix_timestamp()
    };
    let rejected_at = server.list_field("events/?outcome=reject&limit=1", "time");
    parse(&server.get(user_uri)["locked_until"]) - parse(&rejected_at[0])
}
