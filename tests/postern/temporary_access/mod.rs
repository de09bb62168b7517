//! Tests of group memberships that expire. Those for SSO, OAuth, EAP, clusters and the commands are
//! with the other tests of each.

mod api;
mod logins;

use crate::support::*;

const MEMBERSHIPS: &str = "localgroup-memberships/";

/// Starts a server whose clock the test can step, with a RADIUS and a TACACS+ client.
pub fn start_with_clock() -> (TestServer, TestClock) {
    let mut site = TestServer::with_radius_and_tacacs_clients("").terminate();
    let clock = TestClock::attach(&mut site);
    (site.start(), clock)
}

/// Puts a user in a group for an hour, and returns the membership's URI.
#[track_caller]
pub fn join_for_an_hour(api: &ApiClient, user: &str, group: &str) -> String {
    api.create(
        MEMBERSHIPS,
        json!({ "user": user, "group": group, "expires_at": hours_from_now(1) }),
    )
}

/// Waits for the first event of an expiry in a server's log, and returns it.
pub fn expiry_event(server: &TestServer) -> Value {
    eventually("the event of the expiry", || {
        server.read_log("changes").into_iter().find(|event| event["reason"] == "membership_expired")
    })
}
