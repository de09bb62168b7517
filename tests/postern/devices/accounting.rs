//! Accounting, sessions and usage profiles.

use super::{account, ask, online, report, reversible};
use crate::support::*;

#[test]
#[ignore = "needs radclient"]
fn repeats_and_any_order_make_one_session_that_survives_a_crash() {
    let records = [
        ("Start", ""),
        ("Start", ", Acct-Delay-Time = 3"),
        ("Interim-Update", ", Acct-Input-Octets = 4000000000, Acct-Session-Time = 5"),
        (
            "Stop",
            ", Acct-Input-Octets = 7, Acct-Input-Gigawords = 2, Acct-Output-Octets = 9, Acct-Session-Time = 8",
        ),
    ];
    let (mut server, mut rng) =
        (TestServer::with_radius_client(""), fastrand::Rng::with_seed(2866));
    for round in 0..4 {
        let mut shuffled = records;
        rng.shuffle(&mut shuffled);
        for (status, rest) in shuffled {
            report(&server, status, "ann", &format!("s{round}"), rest);
        }
        report(&server, "Start", "bob", &format!("b{round}"), "");
        server = server.kill().start();
    }
    assert_eq!(online(&server), json!(["b0", "b1", "b2", "b3"]));
    let totals = |field| server.list_field("radiussessions/?username=ann", field);
    assert_eq!(totals("input_octets"), Value::from([(2u64 << 32) + 7; 4]));
    assert_eq!(
        [totals("output_octets"), totals("seconds")],
        [json!([9, 9, 9, 9]), json!([8, 8, 8, 8])]
    );
    assert_eq!(server.read_log("accounting").len(), 20);
}

#[test]
#[ignore = "needs radclient and faketime"]
fn restarts_and_silence_close_sessions() {
    let server = TestServer::with_radius_client("");
    for nas in ["a", "b"] {
        report(&server, "Start", "ann", "s1", &format!(", NAS-Identifier = {nas}"));
    }
    assert_eq!(online(&server), json!(["s1", "s1"]));
    account(&server, "Acct-Status-Type = Accounting-On, NAS-Identifier = a");
    assert_eq!(server.list_field("radiussessions/?active=true", "nas_identifier"), json!(["b"]));
    report(&server, "Start", "ann", "s1", ", NAS-Identifier = a");
    assert_eq!(server.list_field("radiussessions/", "ended_by"), json!(["restart", null, null]));

    let server = server.restart_with_clock_offset("+2d");
    eventually("the sweep", || (online(&server) == json!([])).then_some(()));
    report(&server, "Interim-Update", "ann", "s1", ", NAS-Identifier = b");
    assert_eq!(server.list_field("radiussessions/", "ended_by"), json!(["restart", null, "stale"]));
    let server = server.restart_with_clock_offset("+10d");
    eventually("the sweep", || {
        (server.list_field("radiussessions/", "id") == json!([2])).then_some(())
    });
}

#[test]
fn a_forged_record_gets_silence() {
    let server = TestServer::with_radius_client("");
    let nas = Nas::new("127.0.0.1", server.address("radius_accounting"), SECRET);
    let mut forged = nas.unsigned_access_request("ann", "", &[(40, &[0, 0, 0, 1]), (44, b"s1")]);
    forged[0] = 4;
    nas.expect_no_reply(&forged);
    server.expect_reasons(&["wrong_shared_secret"]);
    assert_eq!(online(&server), json!([]));
}

fn metered(profile: Value) -> (TestServer, String) {
    let server = reversible("");
    let (user, profile) = (server.add_user("ann"), server.create("usageprofiles/", profile));
    server.create(
        "usergroups/",
        json!({ "name": "guests", "users": [user], "usage_profile": profile }),
    );
    server.send_json("DELETE", &profile, Value::Null).expect_bad_request("guests");
    server.send_json("DELETE", "usergroups/1/", Value::Null).expect_bad_request("usage limits");
    server.patch("radiusclients/1/", json!({ "accounting_usage": true }));
    (server, user)
}

fn wait_for_reason_7(server: &TestServer, user: &str) {
    eventually("the limit", || (server.get(user)["reason"] == 7).then_some(()));
    assert_eq!(server.nas().login("ann", PASSWORD), "reject");
}

#[test]
#[ignore = "needs radclient"]
fn time_and_data_add_up_until_the_user_is_disabled() {
    let (server, user) = metered(json!({ "name": "p", "max_seconds": 100, "max_octets": 1000 }));
    let used = |server: &TestServer| {
        online(server);
        ["used_seconds", "used_octets"].map(|field| server.get(&user)[field].as_u64().unwrap())
    };
    for _ in 0..2 {
        report(&server, "Stop", "ANN", "s1", ", Acct-Session-Time = 60, Acct-Input-Octets = 300");
    }
    let server = server.kill().start();
    assert_eq!(used(&server), [60, 300]);
    let login = ask(&server, &format!("User-Name = ann, User-Password = {PASSWORD}"));
    assert!(login.contains("Session-Timeout = 40"), "{login}");
    report(&server, "Interim-Update", "ann", "s2", ", Acct-Output-Octets = 701");
    wait_for_reason_7(&server, &user);

    server.patch(&user, json!({ "active": true }));
    report(&server, "Interim-Update", "ann", "s2", ", Acct-Output-Octets = 801");
    assert_eq!(used(&server), [0, 100]);
    server.patch("radiusclients/1/", json!({ "accounting_usage": false }));
    report(&server, "Interim-Update", "ann", "s2", ", Acct-Output-Octets = 5000");
    assert_eq!(used(&server), [0, 100]);
}

#[test]
#[ignore = "needs radclient"]
fn sessions_at_once_are_limited_but_can_be_renewed() {
    let (server, user) = metered(json!({ "name": "p", "max_sessions": 1 }));
    let nas = server.nas();
    let from = |station: &str| {
        nas.exchange(&nas.access_request("ann", PASSWORD, &[(31, station.as_bytes())])).code()
    };
    for roamed in ["s1", "s2"] {
        report(&server, "Start", "ann", roamed, ", Calling-Station-Id = laptop");
    }
    online(&server);
    assert_eq!([from("laptop"), from("phone")], ["accept", "reject"]);
    report(&server, "Start", "ann", "s3", ", Calling-Station-Id = phone");
    wait_for_reason_7(&server, &user);
}

#[test]
#[ignore = "needs radclient"]
fn an_id_that_is_used_again_is_another_session_and_nothing_counts_twice() {
    let (server, user) = metered(json!({ "name": "p", "max_octets": 1000 }));
    report(&server, "Stop", "ann", "s1", ", Acct-Session-Time = 600, Acct-Input-Octets = 300");
    std::thread::sleep(std::time::Duration::from_secs(2));
    report(
        &server,
        "Interim-Update",
        "ann",
        "s1",
        ", Acct-Session-Time = 2, Acct-Input-Octets = 100",
    );
    assert_eq!(server.list_field("radiussessions/", "active"), json!([false, true]));
    account(&server, "Acct-Status-Type = Accounting-On");
    report(&server, "Interim-Update", "bob", "s1", ", Acct-Input-Octets = 5000");
    assert_eq!(server.list_field("radiussessions/?active=true", "username"), json!(["bob"]));
    (1..=3).for_each(|id| server.delete(&format!("radiussessions/{id}/")));
    let server = server.terminate().start();
    assert_eq!(online(&server), json!([]));
    assert_eq!(server.patch(&user, json!({ "active": true }))["used_octets"], 400);
}
