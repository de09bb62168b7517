//! Tests of RADIUS accounting: the sessions that it builds, and the usage profiles that limit them.

use std::time::Duration;

use super::{
    CALLING_STATION_ID, RADIUS_CLIENT, active_session_ids, report, reversible, send_access_request,
    send_accounting_request,
};
use crate::support::attribute::{ACCT_SESSION_ID, ACCT_STATUS_TYPE};
use crate::support::*;

/// The `reason` of a user who is disabled for exceeding a usage limit.
const REASON_USAGE_LIMIT: u64 = 7;

#[test]
#[ignore = "needs radclient"]
fn repeats_and_any_order_make_one_session_that_survives_a_crash() {
    // The records of one session, in which the Start is sent twice.
    // Columns: Acct-Status-Type, further attributes.
    let records = [
        ("Start", ""),
        ("Start", ", Acct-Delay-Time = 3"),
        ("Interim-Update", ", Acct-Input-Octets = 4000000000, Acct-Session-Time = 5"),
        (
            "Stop",
            ", Acct-Input-Octets = 7, Acct-Input-Gigawords = 2, Acct-Output-Octets = 9, \
             Acct-Session-Time = 8",
        ),
    ];
    let mut server = TestServer::with_radius_client("");
    let mut rng = fastrand::Rng::with_seed(2866);

    // In each round, ann has a whole session, bob opens one, and the server crashes.
    for round in 0..4 {
        let mut shuffled = records;
        rng.shuffle(&mut shuffled);
        for (status, extra) in shuffled {
            report(&server, status, "ann", &format!("s{round}"), extra);
        }
        report(&server, "Start", "bob", &format!("b{round}"), "");
        server = server.kill().start();
    }

    assert_eq!(active_session_ids(&server), json!(["b0", "b1", "b2", "b3"]));
    let totals = |field| server.list_field("radiussessions/?username=ann", field);
    assert_eq!(totals("input_octets"), Value::from([(2u64 << 32) + 7; 4]));
    assert_eq!(totals("output_octets"), json!([9, 9, 9, 9]));
    assert_eq!(totals("seconds"), json!([8, 8, 8, 8]));
    assert_eq!(server.read_log("accounting").len(), 20);
}

#[test]
#[ignore = "needs radclient and faketime"]
fn restarts_and_silence_close_sessions() {
    let server = TestServer::with_radius_client("");
    report(&server, "Start", "ann", "s1", ", NAS-Identifier = a");
    report(&server, "Start", "ann", "s1", ", NAS-Identifier = b");
    assert_eq!(active_session_ids(&server), json!(["s1", "s1"]));

    // Device a restarts, which ends only its own session, and then uses the same id again.
    send_accounting_request(&server, "Acct-Status-Type = Accounting-On, NAS-Identifier = a");
    assert_eq!(server.list_field("radiussessions/?active=true", "nas_identifier"), json!(["b"]));
    report(&server, "Start", "ann", "s1", ", NAS-Identifier = a");
    assert_eq!(server.list_field("radiussessions/", "ended_by"), json!(["restart", null, null]));

    // Two days of silence close both open sessions. An update reopens the one on device b.
    let server = server.restart_with_clock_offset("+2d");
    wait_until("the sweep", || active_session_ids(&server) == json!([]));
    report(&server, "Interim-Update", "ann", "s1", ", NAS-Identifier = b");
    assert_eq!(server.list_field("radiussessions/", "ended_by"), json!(["restart", null, "stale"]));

    // Later still, the two sessions that had ended are deleted.
    let server = server.restart_with_clock_offset("+10d");
    wait_until("the sweep", || server.list_field("radiussessions/", "id") == json!([2]));
}

#[test]
fn a_forged_record_gets_silence() {
    const ACCOUNTING_REQUEST: u8 = 4;
    const STATUS_START: &[u8] = &[0, 0, 0, 1];
    let server = TestServer::with_radius_client("");
    let nas = Nas::new("127.0.0.1", server.address("radius_accounting"), SECRET);

    // Relabelling an Access-Request leaves a random authenticator where the signature should be.
    let attributes = [(ACCT_STATUS_TYPE, STATUS_START), (ACCT_SESSION_ID, b"s1")];
    let mut forged = nas.unsigned_access_request("ann", "", &attributes);
    forged[0] = ACCOUNTING_REQUEST;

    nas.expect_no_reply(&forged);
    server.expect_reasons(&["wrong_shared_secret"]);
    assert_eq!(active_session_ids(&server), json!([]));
}

/// Starts a server on which ann's group has the usage profile `profile`. Returns the server and
/// ann's URI.
fn server_with_usage_profile(profile: Value) -> (TestServer, String) {
    let server = reversible("");
    let user = server.add_user("ann");
    let profile = server.create("usageprofiles/", profile);
    let group = json!({ "name": "guests", "users": [user], "usage_profile": profile });
    server.create("usergroups/", group);

    // Either deletion would lift ann's limits.
    server.send_json("DELETE", &profile, Value::Null).expect_bad_request("guests");
    server.send_json("DELETE", "usergroups/1/", Value::Null).expect_bad_request("usage limits");

    server.patch(RADIUS_CLIENT, json!({ "accounting_usage": true }));
    (server, user)
}

/// Waits until the accounting records sent so far have been applied. Listing the sessions does so.
fn wait_for_accounting(server: &TestServer) {
    active_session_ids(server);
}

/// Waits until ann is disabled for exceeding a limit, and asserts that she cannot log in.
fn expect_disabled_by_usage_limit(server: &TestServer, user_uri: &str) {
    wait_until("the limit", || server.get(user_uri)["reason"] == REASON_USAGE_LIMIT);
    assert_eq!(server.nas().login("ann", PASSWORD), "reject");
}

#[derive(Debug, PartialEq)]
struct Usage {
    seconds: u64,
    octets: u64,
}

fn usage(server: &TestServer, user_uri: &str) -> Usage {
    wait_for_accounting(server);
    let user = server.get(user_uri);
    Usage {
        seconds: user["used_seconds"].as_u64().unwrap(),
        octets: user["used_octets"].as_u64().unwrap(),
    }
}

#[test]
#[ignore = "needs radclient"]
fn time_and_data_add_up_until_the_user_is_disabled() {
    let (server, user) =
        server_with_usage_profile(json!({ "name": "p", "max_seconds": 100, "max_octets": 1000 }));

    // A repeated Stop counts once, however the name is spelled, and the totals survive a crash.
    for _ in 0..2 {
        report(&server, "Stop", "ANN", "s1", ", Acct-Session-Time = 60, Acct-Input-Octets = 300");
    }
    let server = server.kill().start();
    assert_eq!(usage(&server, &user), Usage { seconds: 60, octets: 300 });

    // The next session is given the time that is left, and passes the data limit by one octet.
    let login = format!("User-Name = ann, User-Password = {PASSWORD}");
    let reply = send_access_request(&server, &login);
    assert!(reply.contains("Session-Timeout = 40"), "{reply}");
    report(&server, "Interim-Update", "ann", "s2", ", Acct-Output-Octets = 701");
    expect_disabled_by_usage_limit(&server, &user);

    // Enabling the user resets the totals. Only the growth of the open session counts from there.
    server.patch(&user, json!({ "active": true }));
    report(&server, "Interim-Update", "ann", "s2", ", Acct-Output-Octets = 801");
    assert_eq!(usage(&server, &user), Usage { seconds: 0, octets: 100 });

    server.patch(RADIUS_CLIENT, json!({ "accounting_usage": false }));
    report(&server, "Interim-Update", "ann", "s2", ", Acct-Output-Octets = 5000");
    assert_eq!(usage(&server, &user), Usage { seconds: 0, octets: 100 });
}

#[test]
#[ignore = "needs radclient"]
fn sessions_at_once_are_limited_but_can_be_renewed() {
    let (server, user) = server_with_usage_profile(json!({ "name": "p", "max_sessions": 1 }));
    let nas = server.nas();
    let login_from = |station: &str| {
        let attributes = [(CALLING_STATION_ID, station.as_bytes())];
        nas.exchange(&nas.access_request("ann", PASSWORD, &attributes)).code()
    };

    // A laptop that roams opens a second session, and the two count as one.
    report(&server, "Start", "ann", "s1", ", Calling-Station-Id = laptop");
    report(&server, "Start", "ann", "s2", ", Calling-Station-Id = laptop");
    wait_for_accounting(&server);
    assert_eq!(login_from("laptop"), "accept");
    assert_eq!(login_from("phone"), "reject");

    report(&server, "Start", "ann", "s3", ", Calling-Station-Id = phone");
    expect_disabled_by_usage_limit(&server, &user);
}

#[test]
#[ignore = "needs radclient"]
fn an_id_that_is_used_again_is_another_session_and_nothing_counts_twice() {
    let (server, user) = server_with_usage_profile(json!({ "name": "p", "max_octets": 1000 }));
    report(&server, "Stop", "ann", "s1", ", Acct-Session-Time = 600, Acct-Input-Octets = 300");

    // This update has the same id, but its session time shows that it began after the Stop.
    std::thread::sleep(Duration::from_secs(2));
    let new_session = ", Acct-Session-Time = 2, Acct-Input-Octets = 100";
    report(&server, "Interim-Update", "ann", "s1", new_session);
    assert_eq!(server.list_field("radiussessions/", "active"), json!([false, true]));

    // The device restarts, and gives the id to another user.
    send_accounting_request(&server, "Acct-Status-Type = Accounting-On");
    report(&server, "Interim-Update", "bob", "s1", ", Acct-Input-Octets = 5000");
    assert_eq!(server.list_field("radiussessions/?active=true", "username"), json!(["bob"]));

    // A restart neither brings deleted sessions back nor counts them again.
    for id in 1..=3 {
        server.delete(&format!("radiussessions/{id}/"));
    }
    let server = server.terminate().start();
    assert_eq!(active_session_ids(&server), json!([]));
    assert_eq!(server.patch(&user, json!({ "active": true }))["used_octets"], 400);
}
