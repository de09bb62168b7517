//! Locks, inactivity and expiry.

use crate::support::*;

const POLICY: &str = "userlockoutpolicy/";

fn status(server: &TestServer, user: &str) -> Value {
    let user = server.get(user);
    json!([user["active"], user["reason"], user["locked_until"].is_string()])
}

#[test]
fn failures_on_any_protocol_add_up_and_a_lock_hides_the_password() {
    let server = TestServer::with_radius_client("");
    let (user, nas) = (server.add_user("ann"), server.nas());
    for password in ["a", "b", PASSWORD, "c", "d"] {
        assert_eq!(nas.login("ann", password) == "accept", password == PASSWORD);
    }
    assert_eq!(status(&server, &user), json!([true, 0, false]));
    assert_eq!(
        server.post_auth(json!({ "username": "ann", "password": "e" })),
        "401 User authentication failed"
    );
    assert_eq!(status(&server, &user), json!([true, 0, true]));
    for password in [PASSWORD, "f"] {
        assert_eq!(
            server.post_auth(json!({ "username": "ann", "password": password })),
            "401 Account is disabled"
        );
        assert_eq!(nas.login("ann", password), "reject");
    }
    assert_eq!(server.patch(&user, json!({ "active": true }))["locked_until"], Value::Null);

    assert_eq!([nas.login("ann", "g"), nas.login("ann", "h")], ["reject"; 2]);
    server.patch(&user, json!({ "active": "true" }));
    assert_eq!([nas.login("ann", "i"), nas.login("ann", "j")], ["reject"; 2]);
    assert_eq!(nas.login("ann", PASSWORD), "accept", "activating cleared the count");
}

#[test]
fn a_right_password_does_not_clear_failed_codes() {
    let server = TestServer::with_radius_client("");
    server.patch(POLICY, json!({ "failed_login_lockout_permanent": true }));
    let (user, nas) = (server.add_token_user("ann", "hotp"), server.nas());
    for _ in 0..3 {
        let challenge = nas.exchange(&nas.access_request("ann", PASSWORD, &[]));
        assert_eq!(nas.answer_challenge("ann", &challenge, "000000").code(), "reject");
    }
    assert_eq!(server.next_events(6)[5]["locked"], true);
    assert_eq!(status(&server, &user), json!([false, 2, false]));
    assert_eq!(server.list_field("localusers/?active=false", "username"), json!(["ann"]));
}

#[test]
fn a_hundred_parallel_guesses_evaluate_no_more_than_the_limit() {
    // Argon2 for every guess, then the warm digest, then codes.
    for (warm, prefix, wrong) in
        [(0, "", "wrong_password"), (60, "", "wrong_password"), (0, PASSWORD, "wrong_code")]
    {
        let server =
            TestServer::with_radius_client(&format!("auth.warm_password_seconds = {warm}"));
        server.add_token_user("ann", "hotp");
        let address = server.address("radius");
        let replies = in_parallel(100, |index| {
            Nas::new("127.0.0.1", address, SECRET).login("ann", format!("{prefix}{index:06}"))
        });
        assert_eq!(replies, ["reject"; 100]);
        let events = server.next_events(100);
        let count = |reason: &str| events.iter().filter(|event| event["reason"] == reason).count();
        assert_eq!((count(wrong), count("locked")), (3, 97));
    }
}

#[test]
fn parallel_right_passwords_all_get_in_after_a_restart() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    let server = server.terminate().start();
    let address = server.address("radius");
    assert_eq!(
        in_parallel(50, |_| Nas::new("127.0.0.1", address, SECRET).login("ann", PASSWORD)),
        ["accept"; 50]
    );
}

#[test]
fn administrators_disable_and_lock() {
    let server = TestServer::with_radius_client("");
    let (user, nas) = (server.add_user("ann"), server.nas());
    server.patch(&user, json!({ "active": false, "reason": 8 }));
    assert_eq!(
        (nas.login("ann", PASSWORD), status(&server, &user)),
        ("reject", json!([false, 8, false]))
    );
    server.patch(&user, json!({ "active": true, "is_locked": true }));
    assert_eq!(nas.login("ann", PASSWORD), "reject");
    server.patch(&user, json!({ "is_locked": false, "fido": true }));
    assert_eq!(nas.login("ann", PASSWORD), "reject");
    server.patch(&user, json!({ "fido": false }));
    assert_eq!(nas.login("ann", PASSWORD), "accept");
    server.delete(&user);
    assert_eq!(nas.login("ann", PASSWORD), "reject");
    server.expect_reasons(&[
        "disabled",
        "locked_by_admin",
        "fido_only",
        "password",
        "unknown_user",
    ]);
}

#[test]
fn the_policy_has_its_documented_defaults_and_limits() {
    let server = TestServer::with_radius_client("");
    let defaults = json!({
        "failed_login_lockout": true, "failed_login_lockout_max_attempts": 3,
        "failed_login_lockout_permanent": false, "failed_login_lockout_period": 60,
        "inactivity_lockout": false, "inactivity_lockout_period": 90,
    });
    assert_eq!(server.get(POLICY), defaults);
    let period = "failed_login_lockout_period";
    for (field, values) in [
        ("failed_login_lockout_max_attempts", [0, 21]),
        (period, [59, 86_401]),
        (period, [0, -1]),
        ("inactivity_lockout_period", [0, 1826]),
    ] {
        values.into_iter().for_each(|value| {
            server.send_json("PATCH", POLICY, json!({ field: value })).expect_bad_request(field)
        });
    }
    assert_eq!(server.patch(POLICY, json!({ period: "120" }))[period], 120);
    let permanent = server.patch(POLICY, json!({ "failed_login_lockout_permanent": "True" }));
    assert_eq!(permanent[period], 0);
    assert_eq!(server.patch(POLICY, permanent.clone()), permanent);
    assert_eq!(
        server.patch(
            POLICY,
            json!({ "failed_login_lockout_permanent": false, "inactivity_lockout": true })
        )[period],
        60
    );
    server.send_json("POST", POLICY, json!({})).expect_bad_request("failed_login_lockout");
    assert_eq!(
        server
            .send_json("POST", POLICY, json!({ "failed_login_lockout": true }))
            .expect_status(201)
            .json(),
        defaults
    );

    server.patch(POLICY, json!({ "failed_login_lockout": false }));
    server.add_user("ann");
    (0..25).for_each(|_| assert_eq!(server.nas().login("ann", "wrong"), "reject"));
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
}

#[test]
#[ignore = "needs faketime"]
fn time_ends_locks_and_accounts() {
    let server = TestServer::with_radius_client("");
    server.patch(POLICY, json!({ "failed_login_lockout_period": 7200, "inactivity_lockout": true, "inactivity_lockout_period": 10 }));
    let [locked, idle, leaving] = ["locked", "idle", "leaving"].map(|name| server.add_user(name));
    let (_, in_two_days) =
        run_command(std::process::Command::new("date").args(["-d", "2 days", "-Iseconds"]));
    server.patch(&leaving, json!({ "expires_at": in_two_days }));
    (0..3).for_each(|_| assert_eq!(server.nas().login("locked", "wrong"), "reject"));

    let server = server.restart_with_clock_offset("+1h");
    assert_eq!(
        ["locked", "leaving"].map(|name| server.nas().login(name, PASSWORD)),
        ["reject", "accept"]
    );

    let server = server.restart_with_clock_offset("+5d");
    assert_eq!(
        ["locked", "leaving"].map(|name| server.nas().login(name, PASSWORD)),
        ["accept", "reject"]
    );
    assert_eq!(status(&server, &leaving), json!([false, 3, false]));
    server.send_json("PATCH", &leaving, json!({ "active": true })).expect_bad_request("expires_at");
    assert_eq!(server.patch(&leaving, json!({ "expires_at": "" }))["active"], true);

    let server = server.restart_with_clock_offset("+11d");
    eventually("the sweep", || (status(&server, &idle) == json!([false, 1, false])).then_some(()));
    assert_eq!(status(&server, &locked), json!([true, 0, false]));
    assert_eq!(server.nas().login("idle", PASSWORD), "reject");
    server.patch(&idle, json!({ "active": true }));
    assert_eq!(server.nas().login("idle", PASSWORD), "accept");
}
