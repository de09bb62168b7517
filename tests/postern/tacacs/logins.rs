//! Tests of TACACS+ authentication: logins, enable, and password changes.

use data_encoding::HEXUPPER;
use md5::{Digest, Md5};

use crate::support::switch::*;
use crate::support::*;

const ASK_USERNAME: &str = "getuser Username:";
const ASK_PASSWORD: &str = "getpass Password:";
const ASK_CODE: &str = "getdata Enter your one-time code:";

// Further kinds of START, each as its action, authen_type and authen_service.
const MS_CHAP_V1: [u8; 3] = [1, 5, 1];
const SENDAUTH_BY_PAP: [u8; 3] = [4, 2, 1];
const CHPASS_BY_PAP: [u8; 3] = [2, 2, 1];
const ENABLE_WITH_NO_TYPE: [u8; 3] = [1, 0, 2];
const ENABLE_BY_PAP: [u8; 3] = [1, 2, 2];

/// The flag with which a CONTINUE aborts its session.
const ABORT: u8 = 1;

/// Logs in by CHAP, with the identifier `7` and the challenge `challenge`.
fn chap_login(switch: &mut TacacsTestClient, user: &str, password: &str) -> String {
    let response = Md5::digest(format!("7{password}challenge"));
    let data = [b"7challenge".as_slice(), &response].concat();
    switch.start_session(AUTHEN, &start_body(CHAP, 1, user, &data))
}

#[test]
fn the_code_is_prompted_for_or_appended() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.add_token_user("ann", "hotp");
    let mut switch = server.tacacs_client();

    let replies = switch.run_dialogue(ASCII, 1, "", &["ann", PASSWORD, HOTP_CODES[0]]);
    assert_eq!(replies, [ASK_USERNAME, ASK_PASSWORD, ASK_CODE, "pass"]);
    let replies = switch.run_dialogue(ASCII, 1, "ann", &[&password_with_hotp(1)]);
    assert_eq!(replies, [ASK_PASSWORD, "pass"]);

    // PAP cannot prompt, so there the code must be appended.
    assert_eq!(switch.pap_login("ann", PASSWORD), "fail");
    assert_eq!(switch.pap_login("ann", &password_with_hotp(2)), "pass");
    let failed_pap = &server.next_events(5)[3];
    assert_eq!(failed_pap["reason"], "code_missing");
    assert_eq!(failed_pap["origin"], "192.0.2.7");
}

#[test]
fn codes_and_failures_are_shared_with_radius() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.add_token_user("ann", "hotp");
    let mut switch = server.tacacs_client();
    let nas = server.nas();

    assert_eq!(nas.login("ann", password_with_hotp(0)), "accept");
    assert_eq!(switch.pap_login("ann", &password_with_hotp(0)), "fail");
    server.expect_reasons(&["password_and_code", "code_reused"]);

    assert_eq!(switch.pap_login("ann", "wrong"), "fail");
    assert_eq!(nas.login("ann", "wrong"), "reject");
    assert_eq!(switch.run_dialogue(ASCII, 1, "ann", &["wrong"]), [ASK_PASSWORD, "fail"]);
    server.expect_reasons(&["wrong_password"; 3]);

    assert_eq!(switch.pap_login("ann", &password_with_hotp(1)), "fail");
    assert_eq!(nas.login("ann", password_with_hotp(1)), "reject");
    server.expect_reasons(&["locked"; 2]);
}

#[test]
fn what_cannot_be_evaluated_fails_and_is_not_counted() {
    struct Case {
        kind: [u8; 3],
        /// The number of zero bytes in the START's data.
        data_len: usize,
        reason: &'static str,
    }

    let server = TestServer::with_radius_and_tacacs_clients("");
    server.add_user("ann");
    let mut switch = server.tacacs_client();
    let cases = [
        Case { kind: MS_CHAP_V1, data_len: 58, reason: "unsupported_method" },
        Case { kind: SENDAUTH_BY_PAP, data_len: 0, reason: "unsupported_method" },
        Case { kind: CHPASS_BY_PAP, data_len: 0, reason: "unsupported_method" },
        // These two are one byte too short.
        Case { kind: CHAP, data_len: 24, reason: "malformed" },
        Case { kind: MS_CHAP_V2, data_len: 65, reason: "malformed" },
        Case { kind: CHAP, data_len: 25, reason: "password_not_reversible" },
        Case { kind: MS_CHAP_V2, data_len: 66, reason: "password_not_reversible" },
    ];
    for Case { kind, data_len, reason } in cases {
        let start = start_body(kind, 1, "ann", &vec![0; data_len]);
        assert_eq!(switch.start_session(AUTHEN, &start), "fail", "{kind:?}");
        server.expect_reasons(&[reason]);
    }

    // The name is asked for three times at most. An unknown name is still asked for its password.
    assert_eq!(switch.run_dialogue(ASCII, 1, "", &["", "", ""])[2..], [ASK_USERNAME, "fail"]);
    assert_eq!(switch.run_dialogue(ASCII, 1, "nobody", &[PASSWORD]), [ASK_PASSWORD, "fail"]);
    assert_eq!(switch.pap_login("ann", PASSWORD), "pass");
}

#[test]
fn ms_chap_v2_passes_the_vector_of_rfc_2759() {
    const DATA: &str = concat!(
        "01",                                               // identifier
        "5B5D7C7D7B3F2F3E3C2C602132262628",                 // authenticator challenge
        "21402324255E262A28295F2B3A337C7E",                 // peer challenge
        "0000000000000000",                                 // reserved
        "82309ECD8D708B5EA08FAA3981CD83544233114A3D85D6DF", // NT response
        "00",                                               // flags
    );

    let server = TestServer::with_radius_and_tacacs_clients("");
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server.create("localusers/", json!({ "username": "user", "password": "clientPass" }));
    let data = HEXUPPER.decode(DATA.as_bytes()).unwrap();
    let login = |name| {
        server.tacacs_client().start_session(AUTHEN, &start_body(MS_CHAP_V2, 1, name, &data))
    };
    // The response is computed over the name as it was typed, which in the RFC is `User`.
    assert_eq!(login("User"), "pass");
    assert_eq!(login("user"), "fail");
}

/// CHAP hashes the password and the code together, so a wrong code looks like a wrong password. The
/// right password alone must not clear the count of those failures.
#[test]
fn chap_never_skips_the_code_or_lets_it_be_guessed_for_ever() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server.add_token_user("ann", "hotp");
    let mut switch = server.tacacs_client();
    // Each row is the code that follows the password, the reply, and the event's reason.
    for (code, expected, reason) in [
        ("", "fail", "code_missing"),
        (HOTP_CODES[1], "pass", "password_and_code"),
        (HOTP_CODES[1], "fail", "code_reused"),
        ("000001", "fail", "wrong_password"),
        ("", "fail", "code_missing"),
        ("000002", "fail", "wrong_password"),
        ("", "fail", "code_missing"),
        ("000003", "fail", "wrong_password"),
        (HOTP_CODES[2], "fail", "locked"),
    ] {
        let reply = chap_login(&mut switch, "ann", &format!("{PASSWORD}{code}"));
        assert_eq!(reply, expected, "code {code:?}");
        server.expect_reasons(&[reason]);
    }
}

#[test]
fn enable_goes_up_to_the_level_of_the_rule() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_user("ann");
    server.add_tacacs_rule("ops", &[&ann], json!({ "privilege_level": 7 }));
    server.add_user("bob");
    let mut switch = server.tacacs_client();

    let replies = switch.run_dialogue(ENABLE_WITH_NO_TYPE, 7, "", &["ann", PASSWORD]);
    assert_eq!(replies[1..], [ASK_PASSWORD, "pass"]);
    server.expect_reasons(&["password"]);

    // Each row is the user, the level that they ask for, their password, and the event's reason.
    for (user, level, password, reason) in [
        ("ann", 7, "wrong", "wrong_password"),
        ("ann", 8, PASSWORD, "privilege_too_high"),
        ("bob", 0, PASSWORD, "no_rule"),
    ] {
        assert_eq!(switch.run_dialogue(ENABLE, level, user, &[password]), [ASK_PASSWORD, "fail"]);
        server.expect_reasons(&[reason]);
    }

    let start = start_body(ENABLE_BY_PAP, 15, "ann", PASSWORD.as_bytes());
    assert_eq!(switch.start_session(AUTHEN, &start), "fail");
    server.expect_reasons(&["privilege_too_high"]);
}

#[test]
fn a_password_is_changed_on_request_or_by_force() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_token_user("ann", "hotp");
    let mut switch = server.tacacs_client();

    let answers = [PASSWORD, HOTP_CODES[0], "short", "second-password", "second-password"];
    let expected = [
        "getdata Old password:",
        ASK_CODE,
        "getpass Enter a new password:",
        "getpass The password needs at least 8 characters. Enter a new password:",
        "getpass Repeat the new password:",
        "pass",
    ];
    assert_eq!(switch.run_dialogue(CHPASS, 1, "ann", &answers), expected);
    assert_eq!(switch.run_dialogue(CHPASS, 1, "ann", &[PASSWORD])[1], "fail");

    // A forced change refuses PAP, which cannot prompt, and is made during an ASCII login.
    server.patch(&ann, json!({ "change_password": true, "token_auth": false }));
    assert_eq!(switch.pap_login("ann", "second-password"), "fail");
    let replies = switch.run_dialogue(ASCII, 1, "ann", &["second-password", PASSWORD, PASSWORD]);
    assert_eq!(replies[1], "getdata Enter a new password:");
    assert_eq!(replies[3], "pass");
    assert_eq!(switch.pap_login("ann", PASSWORD), "pass");
}

#[test]
fn an_abort_ends_its_session_and_no_other() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.add_user("ann");
    let mut switch = server.tacacs_client();

    // The abort gets no reply, and the right password comes too late.
    switch.run_dialogue(ASCII, 1, "ann", &[]);
    switch.send(&switch.encode_packet(AUTHEN, 1, 3, &continue_body(PASSWORD, ABORT)));
    assert_eq!(switch.exchange(AUTHEN, &continue_body(PASSWORD, 0)), "fail");
    assert_eq!(switch.run_dialogue(ASCII, 1, "ann", &[PASSWORD])[1], "pass");

    // The connection closes while a login waits for its password.
    switch.run_dialogue(ASCII, 1, "ann", &[]);
    drop(switch);
    server.expect_reasons(&["aborted", "stale_challenge", "password", "abandoned"]);
}

#[test]
fn the_first_policy_that_admits_the_user_decides() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_user("ann");
    server.add_user("bob");
    let admins = server.create("usergroups/", json!({ "name": "admins", "users": [ann] }));
    let strict = server.create(
        "tacpluspolicies/",
        json!({ "name": "Strict", "groups": [admins], "second_factor": "required" }),
    );
    server.create("tacpluspolicyclient/", json!({ "policy": strict, "client_name": "switch" }));

    // Strict takes `ann`, who has no token. `bob` goes on to Default.
    let mut switch = server.tacacs_client();
    assert_eq!(switch.pap_login("ann", PASSWORD), "fail");
    assert_eq!(switch.pap_login("bob", PASSWORD), "pass");
    server.expect_reasons(&["second_factor_required", "password"]);

    // Deleting either record would let `ann` in through Default, with no second factor.
    for uri in [&admins, &strict] {
        server.send_json("DELETE", uri, Value::Null).expect_bad_request("would fall to the policy");
    }

    // Once the switch has left Default, Strict can be deleted.
    server.delete("tacpluspolicyclient/1/");
    assert_eq!(switch.pap_login("bob", PASSWORD), "fail");
    server.delete(&strict);
    assert_eq!(switch.pap_login("ann", PASSWORD), "fail");
    server.expect_reasons(&["group_not_allowed", "client_in_no_policy"]);
}

#[test]
fn a_policy_can_require_a_rule_for_the_login_itself() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.patch("tacpluspolicies/1/", json!({ "require_rule": true }));
    let ann = server.add_user("ann");
    assert_eq!(server.tacacs_client().pap_login("ann", PASSWORD), "fail");

    server.add_tacacs_rule("ops", &[&ann], json!({}));
    assert_eq!(server.tacacs_client().pap_login("ann", PASSWORD), "pass");
    server.expect_reasons(&["no_rule", "password"]);
}
