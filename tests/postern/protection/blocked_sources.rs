//! Tests of sprays, and of blocking the sources that they come from.

use super::{ABROAD, HOME, PROTECTION, event_count, guess, metric, warnings_with};
use crate::support::attribute::{CALLING_STATION_ID, NAS_IP_ADDRESS};
use crate::support::*;

const MAX_FAILURES: usize = 8;

/// Starts a server that blocks sources, and has the users `ann`, `bob`, `cy` and `di`.
fn blocking_server() -> TestServer {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.patch(PROTECTION, json!({ "source_max_failures": MAX_FAILURES }));
    for name in ["ann", "bob", "cy", "di"] {
        server.add_user(name);
    }
    server
}

fn spray(server: &TestServer, source: &str, name_count: usize) {
    for number in 0..name_count {
        guess(server, source, &format!("name{number}"), 1);
    }
}

fn blocked(server: &TestServer) -> Value {
    server.list_field("blockedsources/", "source")
}

#[test]
fn a_source_that_fails_across_names_is_blocked_until_the_block_is_lifted() {
    let server = blocking_server();
    assert_eq!(server.nas().login_from(ABROAD, "ann", PASSWORD), "accept");
    spray(&server, ABROAD, MAX_FAILURES - 1);
    assert_eq!(blocked(&server), json!([]));
    guess(&server, &format!("{ABROAD}[500]"), "one-more", 1);
    assert_eq!(metric(&server, "source_blocks_total"), 1);

    let server = server.kill().start();
    let nas = server.nas();
    assert_eq!(blocked(&server), json!([ABROAD]));
    assert_eq!(metric(&server, "blocked_sources"), 1);
    assert_eq!(warnings_with(&server, ABROAD).len(), 1);
    guess(&server, ABROAD, "bob", 5);
    assert_eq!(nas.login_from(ABROAD, "bob", PASSWORD), "reject");
    assert_eq!(nas.login_from(HOME, "bob", PASSWORD), "accept", "blocked guesses are not counted");
    assert_eq!(nas.login_from(ABROAD, "ann", PASSWORD), "accept", "it is familiar to her");
    let explanation = server.get(&format!("explain/?username=bob&client=switch&source={ABROAD}"));
    assert_eq!(explanation["reason"], "source_blocked");
    let by_api = json!({ "username": "bob", "password": PASSWORD, "user_ip": ABROAD });
    assert_eq!(server.post_auth(by_api), "401 User authentication failed");

    server.delete("blockedsources/1/");
    assert_eq!(nas.login_from(ABROAD, "bob", PASSWORD), "accept");
}

#[test]
#[ignore = "needs faketime"]
fn a_block_ends_by_itself_and_the_next_is_longer() {
    let server = blocking_server();
    spray(&server, ABROAD, MAX_FAILURES);

    let server = server.restart_with_clock_offset("+6m");
    assert_eq!(blocked(&server), json!([]));
    assert_eq!(server.nas().login_from(ABROAD, "ann", PASSWORD), "accept");
    spray(&server, ABROAD, MAX_FAILURES);

    let server = server.restart_with_clock_offset("+20m");
    assert_eq!(server.list_field("blockedsources/", "block_count"), json!([2]));
    assert_eq!(server.nas().login_from(ABROAD, "bob", PASSWORD), "reject");
}

#[test]
fn one_users_failures_block_no_source() {
    let server = blocking_server();
    guess(&server, HOME, "ann", 5 * MAX_FAILURES);
    assert_eq!(server.nas().login_from(HOME, "bob", PASSWORD), "accept");
}

#[test]
fn a_source_that_users_share_is_reported_and_not_blocked_even_after_a_restart() {
    let server = blocking_server();
    for name in ["ann", "bob", "cy"] {
        assert_eq!(server.nas().login_from(HOME, name, PASSWORD), "accept");
    }
    let server = server.terminate().start();
    spray(&server, HOME, 3 * MAX_FAILURES);
    assert_eq!(server.nas().login_from(HOME, "di", PASSWORD), "accept");
    assert_eq!(warnings_with(&server, "users share it").len(), 1);
}

#[test]
fn a_device_that_gives_its_own_address_as_the_source_is_not_blocked() {
    let server = blocking_server();
    let nas = server.nas();
    let attributes: [(u8, &[u8]); 2] =
        [(NAS_IP_ADDRESS, &[192, 0, 2, 1]), (CALLING_STATION_ID, b"192.0.2.1:1194")];
    let log_in = |name: &str| nas.exchange(&nas.access_request(name, PASSWORD, &attributes)).code();
    for number in 0..3 * MAX_FAILURES {
        assert_eq!(log_in(&format!("name{number}")), "reject");
    }
    assert_eq!(log_in("ann"), "accept");
}

#[test]
fn an_application_that_names_no_source_is_not_blocked() {
    let server = blocking_server();
    for number in 0..3 * MAX_FAILURES {
        server.post_auth(json!({ "username": format!("name{number}"), "password": "a-guess" }));
    }
    assert_eq!(server.post_auth(json!({ "username": "ann", "password": PASSWORD })), "200");
}

#[test]
fn sprays_are_reported_while_blocking_is_off() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    spray(&server, "evil\"\nsource", 20);
    let warnings = warnings_with(&server, "spray");
    assert_eq!(warnings.len(), 1);
    assert!(warnings[0].contains(r#""evil\"\nsource""#), "{warnings:?}");
    assert!(warnings[0].contains("source_max_failures"), "{warnings:?}");
    assert_eq!(server.nas().login_from("evil\"\nsource", "ann", PASSWORD), "accept");

    super::turn_smart_lockout_on(&server);
    // A spray with a new source for each guess shows at its client.
    for number in 0..100 {
        guess(&server, &format!("203.0.113.{number}"), &format!("other{number}"), 1);
    }
    assert_eq!(warnings_with(&server, "spray is likely at the client \"nas\"").len(), 1);
    assert_eq!(metric(&server, "sprays"), 2);
    wait_until("the event", || event_count(&server, "spray") == 1);
}
