//! CHAP and MS-CHAPv2.

use std::process::Command;

use super::{ask, reversible};
use crate::support::*;

/// passlib makes the attributes, and the values that an Accept must hold.
pub fn ms_chap(name: &str, password: &str) -> Value {
    let (status, output) = run_command(python_script("mschap.py").args([name, password]));
    assert_eq!(status, 0, "{output}");
    output.parse().unwrap()
}

/// The reply, whose proof and keys are checked if it is an Accept.
fn by_ms_chap(server: &TestServer, name: &str, password: &str, rest: &str) -> String {
    let made = ms_chap(name, password);
    let reply = ask(server, &format!("{}{rest}", made["request"].as_str().unwrap()));
    assert!(!reply.starts_with("Access-Accept") || holds(&reply, &made), "{reply} {made}");
    reply
}

pub fn holds(reply: &str, made: &Value) -> bool {
    made["accept"].as_array().unwrap().iter().all(|line| reply.contains(line.as_str().unwrap()))
}

fn by_chap(server: &TestServer, name: &str, password: &str, rest: &str) -> String {
    ask(server, &format!("User-Name = {name}, CHAP-Password = \"{password}\"{rest}"))
}

fn state(challenge: &str) -> String {
    format!(", {}", challenge.lines().find(|line| line.contains("State = ")).expect(challenge))
}

#[test]
#[ignore = "needs radclient and Python"]
fn a_domain_chooses_only_a_policy_that_asks_for_one() {
    let server = reversible("");
    server.add_user("bob");
    for (name, value, substring) in
        [("part", "svc-", true), ("domain", "corp\\", true), ("whole", "bob", false)]
    {
        let on = json!([{ "attribute": "User-Name", "attr_val": value, "substring": substring }]);
        let policy =
            server.create("radiuspolicies/", json!({ "name": name, "match_attributes": on }));
        server.create("radiuspolicyclient/", json!({ "policy": policy, "client_name": "nas" }));
    }
    for (name, policy) in [("bob", "whole"), ("svc-\\bob", "whole"), ("CORP\\bob", "domain")] {
        assert!(by_ms_chap(&server, name, PASSWORD, "").starts_with("Access-Accept"));
        assert_eq!(server.next_events(1)[0]["policy"], policy, "{name}");
    }
}

#[test]
#[ignore = "needs radclient and Python"]
fn both_prove_a_reversible_password() {
    let server = reversible("");
    server.add_user("alice");
    for rest in ["", ", CHAP-Challenge = 0x0102030405060708"] {
        assert!(by_chap(&server, "alice", PASSWORD, rest).starts_with("Access-Accept"));
    }
    assert!(by_chap(&server, "alice", "wrong", "").starts_with("Access-Reject"));
    for name in ["alice", "CORP\\Alice"] {
        assert!(by_ms_chap(&server, name, PASSWORD, "").starts_with("Access-Accept"));
    }
    for name in ["alice", "nobody"] {
        assert!(by_ms_chap(&server, name, "wrong", "").contains("E=691 R=0 C="));
    }
    let methods: Vec<_> =
        server.next_events(4).iter().map(|event| event["method"].clone()).collect();
    assert_eq!(methods, ["chap", "chap", "chap", "mschapv2"]);
}

#[test]
#[ignore = "needs radclient and Python"]
fn what_cannot_be_evaluated_is_explained_and_not_counted() {
    let server = TestServer::with_radius_client("");
    server.add_user("alice");
    for _ in 0..3 {
        by_chap(&server, "alice", PASSWORD, "");
        by_ms_chap(&server, "alice", PASSWORD, "");
        let address = server.address("radius").to_string();
        let (_, output) = run_command(Command::new("radtest").args([
            "-t",
            "mschap",
            "alice",
            PASSWORD,
            &address,
            "0",
            SECRET,
            "",
            "127.0.0.1",
        ]));
        assert!(output.contains("Received Access-Reject"), "{output}");
    }
    assert!(server.next_events(1)[0]["hint"].as_str().unwrap().contains("storage"));
    server.expect_reasons(&["password_not_reversible", "unsupported_method"]);
    assert_eq!(server.nas().login("alice", PASSWORD), "accept");
}

#[test]
#[ignore = "needs radclient and Python"]
fn no_method_skips_the_second_factor() {
    let server = reversible("");
    server.add_token_user("alice", "hotp");
    let accepted = |reply: String| reply.starts_with("Access-Accept");
    let open = state(&by_chap(&server, "alice", PASSWORD, ""));
    assert!(accepted(by_chap(&server, "alice", HOTP_CODES[0], &open)));
    let open = state(&by_ms_chap(&server, "alice", PASSWORD, ""));
    assert!(accepted(by_ms_chap(&server, "alice", HOTP_CODES[1], &open)));
    for wrong in [HOTP_CODES[1], PASSWORD] {
        let open = state(&by_ms_chap(&server, "alice", PASSWORD, ""));
        assert!(by_ms_chap(&server, "alice", wrong, &open).contains("E=691"));
    }
    assert!(accepted(by_ms_chap(&server, "alice", &format!("{PASSWORD}{}", HOTP_CODES[2]), "")));

    let first = ms_chap("alice", PASSWORD);
    let challenge = ask(&server, first["request"].as_str().unwrap());
    assert!(!challenge.contains("MS-"), "{challenge}");
    let by_pap =
        format!("User-Name = alice, User-Password = \"{}\"{}", HOTP_CODES[3], state(&challenge));
    assert!(holds(&ask(&server, &by_pap), &first));
}

#[test]
#[ignore = "needs radclient, Python and faketime"]
fn expiry_is_told_only_after_a_right_password() {
    let server = reversible("");
    server.patch("passwordpolicies/1/", json!({ "max_age_days": 1 }));
    server.add_user("alice");
    let server = server.restart_with_clock_offset("+2d");
    server.patch(&server.add_user("bob"), json!({ "change_password": true }));
    for name in ["alice", "bob"] {
        assert!(by_ms_chap(&server, name, PASSWORD, "").contains("E=648"));
        for password in ["wrong", "wrong", "wrong", PASSWORD] {
            assert!(by_ms_chap(&server, name, password, "").contains("E=691"));
        }
    }
}

#[test]
#[ignore = "needs radclient"]
fn a_method_that_a_policy_leaves_out_does_not_fall_to_the_next() {
    let server = reversible("");
    server.add_user("alice");
    server.create("radiuspolicies/", json!({ "name": "first", "methods": ["pap"] }));
    server.create("radiuspolicyclient/", json!({ "policy_name": "first", "client_name": "nas" }));
    assert!(by_chap(&server, "alice", PASSWORD, "").starts_with("Access-Reject"));
    assert_eq!(server.nas().login("alice", PASSWORD), "accept");
    server.expect_reasons(&["method_not_allowed", "password"]);
}

#[test]
#[ignore = "needs radclient and Python"]
fn a_burst_counts_once_only_if_asked_and_within_a_bound() {
    let server = reversible("");
    let burst = |name| {
        let request = ms_chap(name, "typo");
        server.nas().login(name, "typo");
        by_chap(&server, name, "typo", "");
        ask(&server, request["request"].as_str().unwrap());
    };
    let is_locked = |uri: &str| server.get(uri)["locked_until"].is_string();
    let (alice, bob) = (server.add_user("alice"), server.add_user("bob"));
    burst("alice");
    assert!(is_locked(&alice));
    server.patch("radiusclients/1/", json!({ "count_bursts_once": true }));
    for locked in [false, false, true] {
        burst("bob");
        assert_eq!(is_locked(&bob), locked);
    }
}
