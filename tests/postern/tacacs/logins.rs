//! Authentication.

use md5::{Digest, Md5};

use crate::support::switch::*;
use crate::support::*;

const ASK_PASSWORD: &str = "getpass Password:";
const ASK_CODE: &str = "getdata Enter your one-time code:";

fn chap(switch: &mut TacacsTestClient, user: &str, password: &str) -> String {
    let digest = Md5::digest(format!("7{password}challenge"));
    switch
        .start_session(AUTHEN, &start_body(CHAP, 1, user, &[&b"7challenge"[..], &digest].concat()))
}

#[test]
fn the_code_is_prompted_for_or_appended() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.add_token_user("ann", "hotp");
    let (mut switch, joined) =
        (server.tacacs_client(), |at: usize| format!("{PASSWORD}{}", HOTP_CODES[at]));
    let replies = switch.run_dialogue(ASCII, 1, "", &["ann", PASSWORD, HOTP_CODES[0]]);
    assert_eq!(replies, ["getuser Username:", ASK_PASSWORD, ASK_CODE, "pass"]);
    assert_eq!(switch.run_dialogue(ASCII, 1, "ann", &[&joined(1)]), [ASK_PASSWORD, "pass"]);
    assert_eq!(
        [switch.pap_login("ann", PASSWORD), switch.pap_login("ann", &joined(2))],
        ["fail", "pass"]
    );
    let events = server.next_events(5);
    assert_eq!([&events[3]["reason"], &events[3]["origin"]], ["code_missing", "192.0.2.7"]);
}

#[test]
fn codes_and_failures_are_shared_with_radius() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.add_token_user("ann", "hotp");
    let (mut switch, nas) = (server.tacacs_client(), server.nas());
    let joined = |at: usize| format!("{PASSWORD}{}", HOTP_CODES[at]);
    assert_eq!(nas.login("ann", joined(0)), "accept");
    assert_eq!(switch.pap_login("ann", &joined(0)), "fail");
    assert_eq!(switch.pap_login("ann", "wrong"), "fail");
    assert_eq!(nas.login("ann", "wrong"), "reject");
    assert_eq!(switch.run_dialogue(ASCII, 1, "ann", &[""]), [ASK_PASSWORD, "fail"]);
    assert_eq!(switch.pap_login("ann", &joined(1)), "fail");
    assert_eq!(nas.login("ann", joined(1)), "reject");
    let wrong = "wrong_password";
    server.expect_reasons(&[
        "password_and_code",
        "code_reused",
        wrong,
        wrong,
        wrong,
        "locked",
        "locked",
    ]);
}

#[test]
fn what_cannot_be_evaluated_fails_and_is_not_counted() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.add_user("ann");
    let mut switch = server.tacacs_client();
    for (how, data, reason) in [
        ([1, 5, 1], &[0; 58][..], "unsupported_method"),
        ([4, 2, 1], &[], "unsupported_method"),
        ([2, 2, 1], &[], "unsupported_method"),
        (CHAP, &[0; 24], "malformed"),
        (MS_CHAP_V2, &[0; 65], "malformed"),
        (CHAP, &[0; 25], "password_not_reversible"),
        (MS_CHAP_V2, &[0; 66], "password_not_reversible"),
    ] {
        assert_eq!(switch.start_session(AUTHEN, &start_body(how, 1, "ann", data)), "fail");
        server.expect_reasons(&[reason]);
    }
    assert_eq!(
        switch.run_dialogue(ASCII, 1, "", &["", "", ""])[2..],
        ["getuser Username:", "fail"]
    );
    assert_eq!(switch.run_dialogue(ASCII, 1, "nobody", &[PASSWORD]), [ASK_PASSWORD, "fail"]);
    assert_eq!(switch.pap_login("ann", PASSWORD), "pass");
}

#[test]
fn ms_chap_v2_passes_the_vector_of_rfc_2759() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server.create("localusers/", json!({ "username": "user", "password": "clientPass" }));
    let data = "015B5D7C7D7B3F2F3E3C2C60213226262821402324255E262A28295F2B3A337C7E0000000000000000\
        82309ECD8D708B5EA08FAA3981CD83544233114A3D85D6DF00";
    let data = data_encoding::HEXUPPER.decode(data.as_bytes()).unwrap();
    for (name, expected) in [("User", "pass"), ("user", "fail")] {
        assert_eq!(
            server.tacacs_client().start_session(AUTHEN, &start_body(MS_CHAP_V2, 1, name, &data)),
            expected
        );
    }
}

#[test]
fn chap_never_skips_the_code_or_lets_it_be_guessed_for_ever() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server.add_token_user("ann", "hotp");
    let mut switch = server.tacacs_client();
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
        assert_eq!(chap(&mut switch, "ann", &format!("{PASSWORD}{code}")), expected);
        server.expect_reasons(&[reason]);
    }
}

#[test]
fn enable_goes_up_to_the_level_of_the_rule() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.add_tacacs_rule("ops", &[&server.add_user("ann")], json!({ "privilege_level": 7 }));
    server.add_user("bob");
    let mut switch = server.tacacs_client();
    assert_eq!(
        switch.run_dialogue([1, 0, 2], 7, "", &["ann", PASSWORD])[1..],
        [ASK_PASSWORD, "pass"]
    );
    for (user, level, password) in [("ann", 7, "wrong"), ("ann", 8, PASSWORD), ("bob", 0, PASSWORD)]
    {
        assert_eq!(switch.run_dialogue(ENABLE, level, user, &[password]), [ASK_PASSWORD, "fail"]);
    }
    assert_eq!(
        switch.start_session(AUTHEN, &start_body([1, 2, 2], 15, "ann", PASSWORD.as_bytes())),
        "fail"
    );
    let high = "privilege_too_high";
    server.expect_reasons(&["password", "wrong_password", high, "no_rule", high]);
}

#[test]
fn a_password_is_changed_on_request_or_by_force() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let user = server.add_token_user("ann", "hotp");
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

    server.patch(&user, json!({ "change_password": true, "token_auth": false }));
    assert_eq!(switch.pap_login("ann", "second-password"), "fail");
    let replies = switch.run_dialogue(ASCII, 1, "ann", &["second-password", PASSWORD, PASSWORD]);
    assert_eq!([&replies[1], &replies[3]], ["getdata Enter a new password:", "pass"]);
    assert_eq!(switch.pap_login("ann", PASSWORD), "pass");
}

#[test]
fn an_abort_ends_its_session_and_no_other() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.add_user("ann");
    let mut switch = server.tacacs_client();
    switch.run_dialogue(ASCII, 1, "ann", &[]);
    switch.send(&switch.encode_packet(AUTHEN, 1, 3, &continue_body(PASSWORD, 1)));
    assert_eq!(switch.exchange(AUTHEN, &continue_body(PASSWORD, 0)), "fail");
    assert_eq!(switch.run_dialogue(ASCII, 1, "ann", &[PASSWORD])[1], "pass");
    switch.run_dialogue(ASCII, 1, "ann", &[]);
    drop(switch);
    server.expect_reasons(&["aborted", "stale_challenge", "password", "abandoned"]);
}

#[test]
fn the_first_policy_that_admits_the_user_decides() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let (ann, _) = (server.add_user("ann"), server.add_user("bob"));
    let group = server.create("usergroups/", json!({ "name": "admins", "users": [ann] }));
    let strict = json!({ "name": "Strict", "groups": [group], "second_factor": "required" });
    let strict = server.create("tacpluspolicies/", strict);
    server.create("tacpluspolicyclient/", json!({ "policy": strict, "client_name": "switch" }));
    let mut switch = server.tacacs_client();
    assert_eq!(
        [switch.pap_login("ann", PASSWORD), switch.pap_login("bob", PASSWORD)],
        ["fail", "pass"]
    );
    for path in [&group, &strict] {
        server
            .send_json("DELETE", path, Value::Null)
            .expect_bad_request("would fall to the policy");
    }
    server.delete("tacpluspolicyclient/1/");
    assert_eq!(switch.pap_login("bob", PASSWORD), "fail");
    server.delete(&strict);
    assert_eq!(switch.pap_login("ann", PASSWORD), "fail");
    let reasons =
        ["second_factor_required", "password", "group_not_allowed", "client_in_no_policy"];
    server.expect_reasons(&reasons);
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
