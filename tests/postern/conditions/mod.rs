//! Tests of how a request finds its policy: fall-through, attribute matches, and the conditions on
//! source, device and time.
//!
//! Most policies here have a VLAN named after themselves, so a reply shows which one decided.

mod agreement;
mod attributes;
mod evasion;
mod fall_through;
mod mistakes;
mod places;
mod report_agreement;
mod tacacs;
mod times;

use std::time::{SystemTime, UNIX_EPOCH};

use crate::devices::send_access_request;
use crate::support::*;

const RADIUS_CLIENT: &str = "radiusclients/1/";
const TACACS_CLIENT: &str = "tacplusclients/1/";
const DAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

/// What [`outcome_of`] returns for an Access-Reject.
const REJECT: &str = "Access-Reject";

/// Starts a server with the RADIUS client `nas` and the TACACS+ client `switch`, in no policy.
fn start_server() -> TestServer {
    let server = TestSite::new("").start();
    for (resource, name) in [("radiusclients/", "nas"), ("tacplusclients/", "switch")] {
        server.create(resource, json!({ "name": name, "address": "127.0.0.1", "secret": SECRET }));
    }
    server
}

/// Adds a policy for `nas` whose VLAN is its name, and returns its URI.
#[track_caller]
fn add_policy(server: &TestServer, name: &str, priority: u32, mut fields: Value) -> String {
    fields["name"] = json!(name);
    fields["vlan"] = json!(name);
    fields["priority"] = json!(priority);
    let policy = server.create("radiuspolicies/", fields);
    server.create("radiuspolicyclient/", json!({ "policy": policy, "client_name": "nas" }));
    policy
}

/// Adds a policy for `switch`, and returns its URI.
#[track_caller]
fn add_tacacs_policy(server: &TestServer, name: &str, priority: u32, mut fields: Value) -> String {
    fields["name"] = json!(name);
    fields["priority"] = json!(priority);
    let policy = server.create("tacpluspolicies/", fields);
    server.create("tacpluspolicyclient/", json!({ "policy": policy, "client_name": "switch" }));
    policy
}

fn add_group(server: &TestServer, name: &str, users: &[&str]) -> String {
    server.create("usergroups/", json!({ "name": name, "users": users }))
}

/// Adds a time range that covers the whole week.
fn add_current_range(server: &TestServer) -> String {
    let periods = json!([{ "days": DAYS, "start": "00:00", "end": "24:00" }]);
    server.create("timeranges/", json!({ "name": "always", "periods": periods }))
}

/// Adds a time range that covers only the weekday three days from now.
fn add_distant_range(server: &TestServer) -> String {
    const SECONDS_PER_DAY: u64 = 86_400;
    /// The position in [`DAYS`] of 1 January 1970, which was a Thursday.
    const EPOCH_WEEKDAY: u64 = 3;

    let today = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs() / SECONDS_PER_DAY;
    let day = DAYS[((EPOCH_WEEKDAY + today + 3) % 7) as usize];
    let periods = json!([{ "days": [day], "start": "00:00", "end": "24:00" }]);
    server.create("timeranges/", json!({ "name": "another day", "periods": periods }))
}

/// Sends an Access-Request with radclient. Returns the reply's VLAN, or its code if it has none.
fn outcome_of(server: &TestServer, attributes: &str) -> String {
    let reply = send_access_request(server, attributes);
    let vlan = reply.lines().find_map(|line| line.strip_prefix("\tTunnel-Private-Group-Id:0 = "));
    let code = reply.split_whitespace().next().unwrap();
    vlan.unwrap_or(code).trim_matches('"').into()
}

/// Logs in with the right password and any further attributes, and returns the outcome.
fn log_in(server: &TestServer, username: &str, attributes: &str) -> String {
    let credentials = format!("User-Name = \"{username}\", User-Password = \"{PASSWORD}\"");
    outcome_of(server, &format!("{credentials}\n{attributes}"))
}

fn log_in_from(server: &TestServer, username: &str, source: &str) -> String {
    log_in(server, username, &format!("Calling-Station-Id = \"{source}\""))
}

/// Explains a RADIUS login. `query` is a username and any further parameters.
fn explain(server: &TestServer, query: &str) -> Value {
    server.get(&format!("explain/?client=nas&username={query}"))
}
