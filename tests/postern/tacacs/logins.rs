//! Authentication.

use md5::{Digest, Md5};

use crate::support::switch::*;
use crate::support::*;

const ASK_PASSWORD: &str = "getpass Password:";
const ASK_CODE: &str = "getdata Enter your one-time code:";

fn chap(switch: &mut Switch, user: &str, password: &str) -> String {
    let digest = Md5::digest(format!("7{password}challenge"));
    switch.begin(AUTHEN, &start(CHAP, 1, user, &[&b"7challenge"[..], &digest].concat()))
}

#[test]
fn the_code_is_prompted_for_or_appended() {
    let server = Server::with_switch("");
    server.add_token_user("ann", "hotp");
    let (mut switch, joined) = (server.switch(), |at: usize| format!("{PASSWORD}{}", HOTP[at]));
    let replies = switch.talk(ASCII, 1, "", &["ann", PASSWORD, HOTP[0]]);
    assert_eq!(replies, ["getuser Username:", ASK_PASSWORD, ASK_CODE, "pass"]);
    assert_eq!(switch.talk(ASCII, 1, "ann", &[&joined(1)]), [ASK_PASSWORD, "pass"]);
    assert_eq!([switch.pap("ann", PASSWORD), switch.pap("ann", &joined(2))], ["fail", "pass"]);
    let events = server.events(5);
    assert_eq!([&events[3]["reason"], &events[3]["origin"]], ["code_missing", "192.0.2.7"]);
}

#[test]
fn codes_and_failures_are_shared_with_radius() {
    let server = Server::with_switch("");
    server.add_token_user("ann", "hotp");
    let (mut switch, nas) = (server.switch(), server.nas());
    let joined = |at: usize| format!("{PASSWORD}{}", HOTP[at]);
    assert_eq!(nas.login("ann", joined(0)), "accept");
    assert_eq!(switch.pap("ann", &joined(0)), "fail");
    assert_eq!(switch.pap("ann", "wrong"), "fail");
    assert_eq!(nas.login("ann", "wrong"), "reject");
    assert_eq!(switch.talk(ASCII, 1, "ann", &[""]), [ASK_PASSWORD, "fail"]);
    assert_eq!(switch.pap("ann", &joined(1)), "fail");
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
    let server = Server::with_switch("");
    server.add_user("ann");
    let mut switch = server.switch();
    for (how, data, reason) in [
        ([1, 5, 1], &[0; 58][..], "unsupported_method"),
        ([4, 2, 1], &[], "unsupported_method"),
        ([2, 2, 1], &[], "unsupported_method"),
        (CHAP, &[0; 24], "malformed"),
        (MS_CHAP_V2, &[0; 65], "malformed"),
        (CHAP, &[0; 25], "password_not_reversible"),
        (MS_CHAP_V2, &[0; 66], "password_not_reversible"),
    ] {
        assert_eq!(switch.begin(AUTHEN, &start(how, 1, "ann", data)), "fail");
        server.expect_reasons(&[reason]);
    }
    assert_eq!(switch.talk(ASCII, 1, "", &["", "", ""])[2..], ["getuser Username:", "fail"]);
    assert_eq!(switch.talk(ASCII, 1, "nobody", &[PASSWORD]), [ASK_PASSWORD, "fail"]);
    assert_eq!(switch.pap("ann", PASSWORD), "pass");
}

#[test]
fn ms_chap_v2_passes_the_vector_of_rfc_2759() {
    let server = Server::with_switch("");
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server.create("localusers/", json!({ "username": "user", "password": "clientPass" }));
    let data = "015B5D7C7D7B3F2F3E3C2C60213226262821402324255E262A28295F2B3A337C7E0000000000000000\
        82309ECD8D708B5EA08FAA3981CD83544233114A3D85D6DF00";
    let data = data_encoding::HEXUPPER.decode(data.as_bytes()).unwrap();
    for (name, expected) in [("User", "pass"), ("user", "fail")] {
        assert_eq!(server.switch().begin(AUTHEN, &start(MS_CHAP_V2, 1, name, &data)), expected);
    }
}

#[test]
fn chap_never_skips_the_code_or_lets_it_be_guessed_for_ever() {
    let server = Server::with_switch("");
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    server.add_token_user("ann", "hotp");
    let mut switch = server.switch();
    for (code, expected, reason) in [
        ("", "fail", "code_missing"),
        (HOTP[1], "pass", "password_and_code"),
        (HOTP[1], "fail", "code_reused"),
        ("000001", "fail", "wrong_password"),
        ("", "fail", "code_missing"),
        ("000002", "fail", "wrong_password"),
        ("", "fail", "code_missing"),
        ("000003", "fail", "wrong_password"),
        (HOTP[2], "fail", "locked"),
    ] {
        assert_eq!(chap(&mut switch, "ann", &format!("{PASSWORD}{code}")), expected);
        server.expect_reasons(&[reason]);
    }
}

#[test]
fn enable_goes_up_to_the_level_of_the_rule() {
    let server = Server::with_switch("");
    server.add_rule("ops", &[&server.add_user("ann")], json!({ "privilege_level": 7 }));
    server.add_user("bob");
    let mut switch = server.switch();
    assert_eq!(switch.talk([1, 0, 2], 7, "", &["ann", PASSWORD])[1..], [ASK_PASSWORD, "pass"]);
    for (user, level, password) in [("ann", 7, "wrong"), ("ann", 8, PASSWORD), ("bob", 0, PASSWORD)]
    {
        assert_eq!(switch.talk(ENABLE, level, user, &[password]), [ASK_PASSWORD, "fail"]);
    }
    assert_eq!(switch.begin(AUTHEN, &start([1, 2, 2], 15, "ann", PASSWORD.as_bytes())), "fail");
    let high = "privilege_too_high";
    server.expect_reasons(&["password", "wrong_password", high, "no_rule", high]);
}

#[test]
fn a_password_is_changed_on_request_or_by_force() {
    let server = Server::with_switch("");
    let user = server.add_token_user("ann", "hotp");
    let mut switch = server.switch();
    let answers = [PASSWORD, HOTP[0], "short", "second-password", "second-password"];
    let expected = [
        "getdata Old password:",
        ASK_CODE,
        "getpass Enter a new password:",
        "getpass The password needs at least 8 characters. Enter a new password:",
        "getpass Repeat the new password:",
        "pass",
    ];
    assert_eq!(switch.talk(CHPASS, 1, "ann", &answers), expected);
    assert_eq!(switch.talk(CHPASS, 1, "ann", &[PASSWORD])[1], "fail");

    server.patch(&user, json!({ "change_password": true, "token_auth": false }));
    assert_eq!(switch.pap("ann", "second-password"), "fail");
    let replies = switch.talk(ASCII, 1, "ann", &["second-password", PASSWORD, PASSWORD]);
    assert_eq!([&replies[1], &replies[3]], ["getdata Enter a new password:", "pass"]);
    assert_eq!(switch.pap("ann", PASSWORD), "pass");
}

#[test]
fn an_abort_ends_its_session_and_no_other() {
    let server = Server::with_switch("");
    server.add_user("ann");
    let mut switch = server.switch();
    switch.talk(ASCII, 1, "ann", &[]);
    switch.send(&switch.packet(AUTHEN, 1, 3, &answer(PASSWORD, 1)));
    assert_eq!(switch.exchange(AUTHEN, &answer(PASSWORD, 0)), "fail");
    assert_eq!(switch.talk(ASCII, 1, "ann", &[PASSWORD])[1], "pass");
    switch.talk(ASCII, 1, "ann", &[]);
    drop(switch);
    server.expect_reasons(&["aborted", "stale_challenge", "password", "abandoned"]);
}

#[test]
fn the_first_policy_that_admits_the_user_decides() {
    let server = Server::with_switch("");
    let (ann, _) = (server.add_user("ann"), server.add_user("bob"));
    let group = server.create("usergroups/", json!({ "name": "admins", "users": [ann] }));
    let strict = json!({ "name": "Strict", "groups": [group], "second_factor": "required" });
    let strict = server.create("tacpluspolicies/", strict);
    server.create("tacpluspolicyclient/", json!({ "policy": strict, "client_name": "switch" }));
    let mut switch = server.switch();
    assert_eq!([switch.pap("ann", PASSWORD), switch.pap("bob", PASSWORD)], ["fail", "pass"]);
    for path in [&group, &strict] {
        server.call("DELETE", path, Value::Null).expect_refusal("would fall to the policy");
    }
    server.delete("tacpluspolicyclient/1/");
    assert_eq!(switch.pap("bob", PASSWORD), "fail");
    server.delete(&strict);
    assert_eq!(switch.pap("ann", PASSWORD), "fail");
    let reasons =
        ["second_factor_required", "password", "group_not_allowed", "client_in_no_policy"];
    server.expect_reasons(&reasons);
}

#[test]
fn a_policy_can_require_a_rule_for_the_login_itself() {
    let server = Server::with_switch("");
    server.patch("tacpluspolicies/1/", json!({ "require_rule": true }));
    let ann = server.add_user("ann");
    assert_eq!(server.switch().pap("ann", PASSWORD), "fail");
    server.add_rule("ops", &[&ann], json!({}));
    assert_eq!(server.switch().pap("ann", PASSWORD), "pass");
    server.expect_reasons(&["no_rule", "password"]);
}
