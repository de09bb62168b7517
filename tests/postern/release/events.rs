//! Collects the fields of events, both from the log file and from the API.

use super::record::Facts;
use super::{elements, json_type, members};
use crate::support::{PASSWORD, TestServer, Value, eventually, json};

const CALLING_STATION_ID: u8 = 31;

pub fn collect() -> Facts {
    let server = TestServer::with_radius_client("");
    provoke_every_field(&server);

    let mut facts = Facts::default();
    let page = eventually("the logins to be listed", || {
        let page = server.get("events/?protocol=radius");
        (elements(&page["objects"]).count() >= 2).then_some(page)
    });
    add_fields(&mut facts, "api-meta", &page["meta"]);
    for event in elements(&page["objects"]) {
        add_fields(&mut facts, "api", event);
    }

    // A server that stops writes out the repeats that it has been counting.
    let site = server.terminate();
    let log = std::fs::read_to_string(site.path("data/logs/events.jsonl")).unwrap();
    for line in log.lines() {
        add_fields(&mut facts, "log", &serde_json::from_str(line).unwrap());
    }
    facts
}

/// Causes events that have every field between them, since the log leaves out empty fields.
fn provoke_every_field(server: &TestServer) {
    // These API calls have a `detail`.
    server.add_user("user");
    let lockout = json!({ "failed_login_lockout": true, "failed_login_lockout_max_attempts": 1 });
    server.patch("userlockoutpolicy/", lockout);

    // The first login has a `policy`, a `method` and an `origin`, and is `locked`. The second is
    // refused with a `hint`.
    let nas = server.nas();
    nas.exchange(&nas.access_request(
        "user",
        "wrong-password",
        &[(CALLING_STATION_ID, b"192.0.2.7")],
    ));
    nas.login("user", PASSWORD);

    // Repeated anonymous requests become one event with a `count`.
    for _ in 0..10 {
        server.send_json("GET", "/activate/stale-code", Value::Null);
    }
}

fn add_fields(facts: &mut Facts, source: &str, object: &Value) {
    for (name, value) in members(object) {
        // A null says that the field is there, and nothing about its type.
        if value.is_null() {
            facts.add(format!("event {source} {name}"));
        } else {
            facts.add(format!("event {source} {name} {}", json_type(value)));
        }
    }
}
