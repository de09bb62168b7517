//! Tests of CHAP and MS-CHAPv2 logins.
//!
//! An `extra` argument holds further attributes, and starts with a comma unless it is empty.

use std::process::Command;

use super::{RADIUS_CLIENT, reversible, send_access_request};
use crate::support::*;

// Error codes in an MS-CHAP-Error attribute (RFC 2759, section 6).
const ERROR_PASSWORD_EXPIRED: &str = "E=648";
const ERROR_AUTHENTICATION_FAILURE: &str = "E=691";

/// The client's side of one MS-CHAPv2 login, computed by `tests/peers/mschap.py` with passlib.
#[derive(serde::Deserialize)]
pub struct MsChapLogin {
    /// The attributes of the Access-Request.
    pub request: String,
    /// The attributes that an Access-Accept must hold: the server's proof and both MPPE keys.
    #[serde(rename = "accept")]
    expected_attributes: Vec<String>,
}

impl MsChapLogin {
    pub fn new(name: &str, password: &str) -> Self {
        let (status, output) = run_command(python_script("mschap.py").args([name, password]));
        assert_eq!(status, 0, "{output}");
        serde_json::from_str(&output).unwrap()
    }

    #[track_caller]
    pub fn assert_proof_and_keys_in(&self, reply: &str) {
        for attribute in &self.expected_attributes {
            assert!(reply.contains(attribute), "{attribute} is not in {reply}");
        }
    }
}

/// Logs in with MS-CHAPv2, and returns the reply. The proof and keys of an Accept are checked.
#[track_caller]
fn ms_chap_login(server: &TestServer, name: &str, password: &str, extra: &str) -> String {
    let login = MsChapLogin::new(name, password);
    let reply = send_access_request(server, &format!("{}{extra}", login.request));
    if reply.starts_with("Access-Accept") {
        login.assert_proof_and_keys_in(&reply);
    }
    reply
}

/// Logs in with CHAP, and returns the reply.
fn chap_login(server: &TestServer, name: &str, password: &str, extra: &str) -> String {
    let attributes = format!("User-Name = {name}, CHAP-Password = \"{password}\"{extra}");
    send_access_request(server, &attributes)
}

/// Returns the State of an Access-Challenge, as the `extra` of the request that answers it.
fn state_of(challenge: &str) -> String {
    let state = challenge.lines().find(|line| line.contains("State = ")).expect(challenge);
    format!(", {state}")
}

#[track_caller]
fn assert_accepted(reply: &str) {
    assert!(reply.starts_with("Access-Accept"), "{reply}");
}

#[track_caller]
fn assert_rejected(reply: &str) {
    assert!(reply.starts_with("Access-Reject"), "{reply}");
}

/// An MS-CHAPv2 name may be `DOMAIN\user`. A user must not be able to reach a policy that matches
/// part of a name by making up a domain, as in `svc-\bob`.
#[test]
#[ignore = "needs radclient and Python"]
fn a_domain_chooses_only_a_policy_that_asks_for_one() {
    let server = reversible("");
    server.add_user("bob");
    // Columns: the policy's name, the User-Name that it matches, whether a substring matches.
    let policies = [("part", "svc-", true), ("domain", "corp\\", true), ("whole", "bob", false)];
    for (name, value, substring) in policies {
        let condition =
            json!({ "attribute": "User-Name", "attr_val": value, "substring": substring });
        let fields = json!({ "name": name, "match_attributes": [condition] });
        let policy = server.create("radiuspolicies/", fields);
        server.create("radiuspolicyclient/", json!({ "policy": policy, "client_name": "nas" }));
    }

    // Columns: the name that is sent, the policy that it should choose.
    for (name, policy) in [("bob", "whole"), ("svc-\\bob", "whole"), ("CORP\\bob", "domain")] {
        assert_accepted(&ms_chap_login(&server, name, PASSWORD, ""));
        assert_eq!(server.next_events(1)[0]["policy"], policy, "{name}");
    }
}

#[test]
#[ignore = "needs radclient and Python"]
fn an_ms_chap_accept_has_the_policys_vlan() {
    let server = reversible("");
    server.add_user("alice");
    server.patch("radiuspolicies/1/", json!({ "vlan": 42 }));
    let reply = ms_chap_login(&server, "alice", PASSWORD, "");
    assert!(reply.contains("Tunnel-Private-Group-Id:0 = \"42\""), "{reply}");
}

#[test]
#[ignore = "needs radclient and Python"]
fn both_prove_a_reversible_password() {
    let server = reversible("");
    server.add_user("alice");

    // CHAP's challenge is the request's authenticator, unless there is a CHAP-Challenge.
    let explicit_challenge = ", CHAP-Challenge = 0x0102030405060708";
    assert_accepted(&chap_login(&server, "alice", PASSWORD, ""));
    assert_accepted(&chap_login(&server, "alice", PASSWORD, explicit_challenge));
    assert_rejected(&chap_login(&server, "alice", "wrong", ""));

    assert_accepted(&ms_chap_login(&server, "alice", PASSWORD, ""));
    assert_accepted(&ms_chap_login(&server, "CORP\\Alice", PASSWORD, ""));
    for name in ["alice", "nobody"] {
        let reply = ms_chap_login(&server, name, "wrong", "");
        assert!(reply.contains("E=691 R=0 C="), "{reply}");
    }

    let events = server.next_events(4);
    let methods: Vec<_> = events.iter().map(|event| event["method"].clone()).collect();
    assert_eq!(methods, ["chap", "chap", "chap", "mschapv2"]);
}

/// A hashed password cannot be checked by CHAP or MS-CHAPv2, and MS-CHAPv1 is not supported at all.
/// Three tries of each would lock the account if they counted as failures.
#[test]
#[ignore = "needs radclient and Python"]
fn what_cannot_be_evaluated_is_explained_and_not_counted() {
    let server = TestServer::with_radius_client("");
    server.add_user("alice");
    let address = server.address("radius").to_string();
    for _ in 0..3 {
        chap_login(&server, "alice", PASSWORD, "");
        ms_chap_login(&server, "alice", PASSWORD, "");
        let ms_chap_v1 =
            ["-t", "mschap", "alice", PASSWORD, &address, "0", SECRET, "", "127.0.0.1"];
        let (_, output) = run_command(Command::new("radtest").args(ms_chap_v1));
        assert!(output.contains("Received Access-Reject"), "{output}");
    }

    let chap_event = &server.next_events(1)[0];
    assert!(chap_event["hint"].as_str().unwrap().contains("storage"));
    server.expect_reasons(&["password_not_reversible", "unsupported_method"]);
    assert_eq!(server.nas().login("alice", PASSWORD), "accept");
}

#[test]
#[ignore = "needs radclient and Python"]
fn no_method_skips_the_second_factor() {
    let server = reversible("");
    server.add_token_user("alice", "hotp");

    // The password gets a challenge, which is answered with a code by the same method.
    let state = state_of(&chap_login(&server, "alice", PASSWORD, ""));
    assert_accepted(&chap_login(&server, "alice", HOTP_CODES[0], &state));
    let state = state_of(&ms_chap_login(&server, "alice", PASSWORD, ""));
    assert_accepted(&ms_chap_login(&server, "alice", HOTP_CODES[1], &state));

    // Neither a used code nor the password answers the challenge.
    for wrong_answer in [HOTP_CODES[1], PASSWORD] {
        let state = state_of(&ms_chap_login(&server, "alice", PASSWORD, ""));
        let reply = ms_chap_login(&server, "alice", wrong_answer, &state);
        assert!(reply.contains(ERROR_AUTHENTICATION_FAILURE), "{reply}");
    }

    assert_accepted(&ms_chap_login(&server, "alice", &password_with_hotp(2), ""));

    // A device may send the code by PAP. The proof and keys are held back until then.
    let login = MsChapLogin::new("alice", PASSWORD);
    let challenge = send_access_request(&server, &login.request);
    assert!(!challenge.contains("MS-"), "{challenge}");
    let code_by_pap =
        format!("User-Name = alice, User-Password = \"{}\"{}", HOTP_CODES[3], state_of(&challenge));
    login.assert_proof_and_keys_in(&send_access_request(&server, &code_by_pap));
}

#[test]
#[ignore = "needs radclient, Python and faketime"]
fn expiry_is_told_only_after_a_right_password() {
    // Alice's password is too old, and bob has been told to change his.
    let server = reversible("");
    server.patch("passwordpolicies/1/", json!({ "max_age_days": 1 }));
    server.add_user("alice");
    let server = server.restart_with_clock_offset("+2d");
    server.patch(&server.add_user("bob"), json!({ "change_password": true }));

    for name in ["alice", "bob"] {
        let reply = ms_chap_login(&server, name, PASSWORD, "");
        assert!(reply.contains(ERROR_PASSWORD_EXPIRED), "{name}: {reply}");

        // Three failures lock the account, after which the right password looks wrong too.
        for password in ["wrong", "wrong", "wrong", PASSWORD] {
            let reply = ms_chap_login(&server, name, password, "");
            assert!(reply.contains(ERROR_AUTHENTICATION_FAILURE), "{name}, {password}: {reply}");
        }
    }
}

#[test]
#[ignore = "needs radclient"]
fn a_method_that_a_policy_leaves_out_does_not_fall_to_the_next() {
    let server = reversible("");
    server.add_user("alice");
    // The client is also in the Default policy, which comes later and would allow CHAP.
    server.create("radiuspolicies/", json!({ "name": "first", "methods": ["pap"] }));
    server.create("radiuspolicyclient/", json!({ "policy_name": "first", "client_name": "nas" }));

    assert_rejected(&chap_login(&server, "alice", PASSWORD, ""));
    assert_eq!(server.nas().login("alice", PASSWORD), "accept");
    server.expect_reasons(&["method_not_allowed", "password"]);
}

/// Some devices try one mistyped password by PAP, CHAP and MS-CHAPv2 in quick succession.
#[test]
#[ignore = "needs radclient and Python"]
fn a_burst_counts_once_only_if_asked_and_within_a_bound() {
    let server = reversible("");
    let send_burst = |name| {
        // Python is slow to start, so this is computed before the burst begins.
        let ms_chap = MsChapLogin::new(name, "typo");
        server.nas().login(name, "typo");
        chap_login(&server, name, "typo", "");
        send_access_request(&server, &ms_chap.request);
    };
    let is_locked = |uri: &str| server.get(uri)["locked_until"].is_string();
    let alice = server.add_user("alice");
    let bob = server.add_user("bob");

    send_burst("alice");
    assert!(is_locked(&alice));

    server.patch(RADIUS_CLIENT, json!({ "count_bursts_once": true }));
    send_burst("bob");
    assert!(!is_locked(&bob));
    send_burst("bob");
    assert!(!is_locked(&bob));
    send_burst("bob");
    assert!(is_locked(&bob));
}
