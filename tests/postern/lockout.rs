//! Tests of account locks, inactivity and expiry.
//!
//! By default, three failed logins lock an account for a minute.

use std::process::Command;

use crate::support::*;

const POLICY: &str = "userlockoutpolicy/";

// Values of a user's `reason` field, which says why they are disabled.
const REASON_INACTIVITY: u64 = 1;
const REASON_FAILED_LOGINS: u64 = 2;
const REASON_ACCOUNT_EXPIRED: u64 = 3;
const REASON_PENDING_APPROVAL: u64 = 8;

/// The fields of a user's record that say whether they can log in.
#[derive(Debug, PartialEq)]
struct Status {
    active: bool,
    reason: u64,
    has_locked_until: bool,
}

impl Status {
    const ACTIVE: Self = Self { active: true, reason: 0, has_locked_until: false };
    const TEMPORARILY_LOCKED: Self = Self { active: true, reason: 0, has_locked_until: true };

    fn disabled(reason: u64) -> Self {
        Self { active: false, reason, has_locked_until: false }
    }
}

fn status(server: &TestServer, user_uri: &str) -> Status {
    let user = server.get(user_uri);
    Status {
        active: user["active"].as_bool().unwrap(),
        reason: user["reason"].as_u64().unwrap(),
        has_locked_until: user["locked_until"].is_string(),
    }
}

#[test]
fn failures_on_any_protocol_add_up_and_a_lock_hides_the_password() {
    let server = TestServer::with_radius_client("");
    let user = server.add_user("ann");
    let nas = server.nas();

    // The right password resets the count, which leaves two failures.
    assert_eq!(nas.login("ann", "a"), "reject");
    assert_eq!(nas.login("ann", "b"), "reject");
    assert_eq!(nas.login("ann", PASSWORD), "accept");
    assert_eq!(nas.login("ann", "c"), "reject");
    assert_eq!(nas.login("ann", "d"), "reject");
    assert_eq!(status(&server, &user), Status::ACTIVE);

    // The third failure comes through the API.
    assert_eq!(
        server.post_auth(json!({ "username": "ann", "password": "e" })),
        "401 User authentication failed"
    );
    assert_eq!(status(&server, &user), Status::TEMPORARILY_LOCKED);

    // The right password and a wrong one now get the same answer.
    for password in [PASSWORD, "f"] {
        assert_eq!(
            server.post_auth(json!({ "username": "ann", "password": password })),
            "401 Account is disabled"
        );
        assert_eq!(nas.login("ann", password), "reject");
    }
    assert_eq!(server.patch(&user, json!({ "active": true }))["locked_until"], Value::Null);

    assert_eq!(nas.login("ann", "g"), "reject");
    assert_eq!(nas.login("ann", "h"), "reject");
    server.patch(&user, json!({ "active": "true" }));
    assert_eq!(nas.login("ann", "i"), "reject");
    assert_eq!(nas.login("ann", "j"), "reject");
    assert_eq!(nas.login("ann", PASSWORD), "accept", "activating cleared the count");
}

#[test]
fn a_right_password_does_not_clear_failed_codes() {
    let server = TestServer::with_radius_client("");
    server.patch(POLICY, json!({ "failed_login_lockout_permanent": true }));
    let user = server.add_token_user("ann", "hotp");
    let nas = server.nas();
    for _ in 0..3 {
        let challenge = nas.exchange(&nas.access_request("ann", PASSWORD, &[]));
        assert_eq!(nas.answer_challenge("ann", &challenge, "000000").code(), "reject");
    }

    // Each attempt logged a challenge and a reject.
    let last_reject = &server.next_events(6)[5];
    assert_eq!(last_reject["locked"], true);
    assert_eq!(status(&server, &user), Status::disabled(REASON_FAILED_LOGINS));
    assert_eq!(server.list_field("localusers/?active=false", "username"), json!(["ann"]));
}

#[test]
fn a_hundred_parallel_guesses_evaluate_no_more_than_the_limit() {
    struct Case {
        password_cache_seconds: u32,
        /// What comes before the six digits of each guess.
        guess_prefix: &'static str,
        /// The reason that is logged for a guess that was evaluated.
        reason: &'static str,
    }
    let cases = [
        // Every guess needs Argon2.
        Case { password_cache_seconds: 0, guess_prefix: "", reason: "wrong_password" },
        // Guesses are compared with the cached digest.
        Case { password_cache_seconds: 60, guess_prefix: "", reason: "wrong_password" },
        // The password is right, and the one-time code is guessed.
        Case { password_cache_seconds: 0, guess_prefix: PASSWORD, reason: "wrong_code" },
    ];
    for case in cases {
        let settings = format!("auth.warm_password_seconds = {}", case.password_cache_seconds);
        let server = TestServer::with_radius_client(&settings);
        server.add_token_user("ann", "hotp");
        let address = server.address("radius");
        let replies = in_parallel(100, |index| {
            let guess = format!("{}{index:06}", case.guess_prefix);
            Nas::new("127.0.0.1", address, SECRET).login("ann", guess)
        });
        assert_eq!(replies, ["reject"; 100]);

        let events = server.next_events(100);
        let count = |reason: &str| events.iter().filter(|event| event["reason"] == reason).count();
        assert_eq!(count(case.reason), 3);
        assert_eq!(count("locked"), 97);
    }
}

/// A restart empties the password cache, so all these logins wait for Argon2. Those that wait must
/// not count towards the limit on failures.
#[test]
fn parallel_right_passwords_all_get_in_after_a_restart() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    let server = server.terminate().start();
    let address = server.address("radius");
    let replies =
        in_parallel(50, |_| Nas::new("127.0.0.1", address, SECRET).login("ann", PASSWORD));
    assert_eq!(replies, ["accept"; 50]);
}

#[test]
fn administrators_disable_and_lock() {
    let server = TestServer::with_radius_client("");
    let user = server.add_user("ann");
    let nas = server.nas();

    server.patch(&user, json!({ "active": false, "reason": REASON_PENDING_APPROVAL }));
    assert_eq!(nas.login("ann", PASSWORD), "reject");
    assert_eq!(status(&server, &user), Status::disabled(REASON_PENDING_APPROVAL));
    server.expect_reasons(&["disabled"]);

    server.patch(&user, json!({ "active": true, "is_locked": true }));
    assert_eq!(nas.login("ann", PASSWORD), "reject");
    server.expect_reasons(&["locked_by_admin"]);

    server.patch(&user, json!({ "is_locked": false, "fido": true }));
    assert_eq!(nas.login("ann", PASSWORD), "reject");
    server.expect_reasons(&["fido_only"]);

    server.patch(&user, json!({ "fido": false }));
    assert_eq!(nas.login("ann", PASSWORD), "accept");
    server.expect_reasons(&["password"]);

    server.delete(&user);
    assert_eq!(nas.login("ann", PASSWORD), "reject");
    server.expect_reasons(&["unknown_user"]);
}

#[test]
fn the_policy_has_its_documented_defaults_and_limits() {
    const PERIOD: &str = "failed_login_lockout_period";
    let server = TestServer::with_radius_client("");
    let defaults = json!({
        "failed_login_lockout": true,
        "failed_login_lockout_max_attempts": 3,
        "failed_login_lockout_permanent": false,
        "failed_login_lockout_period": 60,
        "inactivity_lockout": false,
        "inactivity_lockout_period": 90,
    });
    assert_eq!(server.get(POLICY), defaults);

    for (field, out_of_range) in [
        ("failed_login_lockout_max_attempts", [0, 21]),
        (PERIOD, [59, 86_401]),
        (PERIOD, [0, -1]),
        ("inactivity_lockout_period", [0, 1826]),
    ] {
        for value in out_of_range {
            server.send_json("PATCH", POLICY, json!({ field: value })).expect_bad_request(field);
        }
    }
    assert_eq!(server.patch(POLICY, json!({ PERIOD: "120" }))[PERIOD], 120);

    // A permanent lock shows a period of 0, and that policy can be sent back as it is.
    let permanent = server.patch(POLICY, json!({ "failed_login_lockout_permanent": "True" }));
    assert_eq!(permanent[PERIOD], 0);
    assert_eq!(server.patch(POLICY, permanent.clone()), permanent);
    let temporary = server.patch(
        POLICY,
        json!({ "failed_login_lockout_permanent": false, "inactivity_lockout": true }),
    );
    assert_eq!(temporary[PERIOD], 60);

    // POST has one required field, and resets the others to their defaults.
    server.send_json("POST", POLICY, json!({})).expect_bad_request("failed_login_lockout");
    let reset = server.send_json("POST", POLICY, json!({ "failed_login_lockout": true }));
    assert_eq!(reset.expect_status(201).json(), defaults);

    server.patch(POLICY, json!({ "failed_login_lockout": false }));
    server.add_user("ann");
    for _ in 0..25 {
        assert_eq!(server.nas().login("ann", "wrong"), "reject");
    }
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
}

/// The user `locked` is locked for two hours, the account `leaving` expires in two days, and `idle`
/// does not log in for more than ten days.
#[test]
#[ignore = "needs faketime"]
fn time_ends_locks_and_accounts() {
    let server = TestServer::with_radius_client("");
    let policy = json!({
        "failed_login_lockout_period": 7200,
        "inactivity_lockout": true,
        "inactivity_lockout_period": 10,
    });
    server.patch(POLICY, policy);
    let locked = server.add_user("locked");
    let idle = server.add_user("idle");
    let leaving = server.add_user("leaving");
    let (_, in_two_days) = run_command(Command::new("date").args(["-d", "2 days", "-Iseconds"]));
    server.patch(&leaving, json!({ "expires_at": in_two_days }));
    for _ in 0..3 {
        assert_eq!(server.nas().login("locked", "wrong"), "reject");
    }

    let server = server.restart_with_clock_offset("+1h");
    assert_eq!(server.nas().login("locked", PASSWORD), "reject");
    assert_eq!(server.nas().login("leaving", PASSWORD), "accept");

    let server = server.restart_with_clock_offset("+5d");
    assert_eq!(server.nas().login("locked", PASSWORD), "accept");
    assert_eq!(server.nas().login("leaving", PASSWORD), "reject");
    assert_eq!(status(&server, &leaving), Status::disabled(REASON_ACCOUNT_EXPIRED));
    // Only a change to the expiry date brings the account back.
    server.send_json("PATCH", &leaving, json!({ "active": true })).expect_bad_request("expires_at");
    assert_eq!(server.patch(&leaving, json!({ "expires_at": "" }))["active"], true);

    let server = server.restart_with_clock_offset("+11d");
    wait_until("the sweep", || status(&server, &idle) == Status::disabled(REASON_INACTIVITY));
    assert_eq!(status(&server, &locked), Status::ACTIVE, "this user logged in on day 5");
    assert_eq!(server.nas().login("idle", PASSWORD), "reject");
    server.patch(&idle, json!({ "active": true }));
    assert_eq!(server.nas().login("idle", PASSWORD), "accept");
}
