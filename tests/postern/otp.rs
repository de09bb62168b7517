//! Tests of one-time codes (OTP), over RADIUS and the API's `/auth/`.

use std::time::UNIX_EPOCH;

use crate::support::attribute::STATE;
use crate::support::*;

const AUTH_FAILED: &str = "401 User authentication failed";
const OUT_OF_SYNC: &str = "401 Token is out of sync";

#[test]
fn a_challenge_is_single_use_and_tied_to_its_user_and_client() {
    let server = TestServer::with_radius_client("");
    server.add_radius_client("other", "127.0.0.9", SECRET);
    let ann = server.add_token_user("ann", "hotp");
    server.add_token_user("bob", "hotp");
    let nas = server.nas();
    let other_nas = Nas::new("127.0.0.9", server.address("radius"), SECRET);
    let challenge_ann = || nas.exchange(&nas.access_request("ann", PASSWORD, &[]));

    let first = challenge_ann();
    assert_eq!(first.code(), "challenge");
    assert_eq!(first.reply_message(), "Enter your one-time code: ");

    // Only the client that was challenged can answer, only once, and only for the same user.
    assert_eq!(other_nas.answer_challenge("ann", &first, HOTP_CODES[0]).code(), "reject");
    assert_eq!(nas.answer_challenge("ann", &first, HOTP_CODES[0]).code(), "accept");
    assert_eq!(nas.answer_challenge("ann", &first, HOTP_CODES[1]).code(), "reject");
    assert_eq!(nas.answer_challenge("bob", &challenge_ann(), HOTP_CODES[1]).code(), "reject");

    // A change of password ends any challenge that the old password earned.
    let stale = challenge_ann();
    assert_ne!(stale.attribute_values(STATE), first.attribute_values(STATE));
    server.patch(&ann, json!({ "password": "a-new-password" }));
    assert_eq!(nas.answer_challenge("ann", &stale, HOTP_CODES[1]).code(), "reject");

    assert_eq!(nas.login("ann", HOTP_CODES[1]), "reject", "a code alone is not enough");
    assert_eq!(
        nas.login("ann", format!("a-new-password{}", HOTP_CODES[1])),
        "accept",
        "none of the rejected attempts used up the code"
    );
}

/// Such a password looks like a shorter password followed by a code.
#[test]
fn a_password_that_ends_in_digits_is_still_challenged() {
    let server = TestServer::with_radius_client("auth.warm_password_seconds = 0");
    let user = server.add_token_user("ann", "hotp");
    server.patch(&user, json!({ "password": "pin-12345678" }));
    assert_eq!(server.nas().login("ann", "pin-12345678"), "challenge");
    assert_eq!(server.nas().login("ann", format!("pin-12345678{}", HOTP_CODES[0])), "accept");
}

#[test]
fn a_token_only_user_types_the_code_alone() {
    let server = TestServer::with_radius_client("");
    let token = json!({ "serial": "T", "type": "ftk", "seed": OTP_SEED, "kind": "hotp" });
    server.create("fortitokens/", token);
    let user = json!({ "username": "ann", "token_type": "ftk", "ftk_only": true });
    server.create("localusers/", user);

    assert_eq!(server.nas().login("ann", HOTP_CODES[0]), "accept");
    let code = HOTP_CODES[1];
    assert_eq!(server.nas().login("ann", format!("x{code}")), "reject");

    // The API wants the code in `token_code`, and no password.
    let code_as_password = json!({ "username": "ann", "password": code });
    assert_eq!(server.post_auth(code_as_password), AUTH_FAILED);
    let with_password = json!({ "username": "ann", "password": "x", "token_code": code });
    assert_eq!(server.post_auth(with_password), AUTH_FAILED);
    let with_empty_password = json!({ "username": "ann", "password": "", "token_code": code });
    assert_eq!(server.post_auth(with_empty_password), "200");
}

/// Half of the attempts come over RADIUS, and half through the API.
#[test]
fn fifty_parallel_uses_of_one_code_give_one_accept() {
    let server = TestServer::with_radius_client("");
    server.add_token_user("ann", "hotp");
    let api = &server.api;
    let address = server.address("radius");
    let accepted = in_parallel(50, |index| {
        if index % 2 == 0 {
            let nas = Nas::new("127.0.0.1", address, SECRET);
            nas.login("ann", password_with_hotp(0)) == "accept"
        } else {
            api.post_auth(json!({ "username": "ann", "token_code": HOTP_CODES[0] })) == "200"
        }
    });
    assert_eq!(accepted.into_iter().filter(|accepted| *accepted).count(), 1);
    assert_eq!(server.nas().login("ann", password_with_hotp(1)), "accept");
}

#[test]
fn auth_checks_the_parts_that_it_is_given() {
    let server = TestSite::new("").start();
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout": false }));
    server.add_token_user("ann", "hotp");
    let bob = server.add_user("bob");

    // The order matters, because an accepted code is used up.
    for (username, password, token_code, expected) in [
        // Either part can be checked alone.
        ("ann", Some(PASSWORD), None, "200"),
        ("ann", None, Some(HOTP_CODES[0]), "200"),
        ("ann", None, Some(HOTP_CODES[0]), AUTH_FAILED),
        // A wrong password does not use up the code that came with it.
        ("ann", Some("wrong"), Some(HOTP_CODES[1]), AUTH_FAILED),
        ("ann", Some(""), Some(HOTP_CODES[1]), AUTH_FAILED),
        ("ann", Some(PASSWORD), Some(HOTP_CODES[1]), "200"),
        // An empty `token_code` means that the code is at the end of the password.
        ("ann", Some(PASSWORD), Some(""), AUTH_FAILED),
        ("ann", Some(&password_with_hotp(2)), Some(""), "200"),
        // A token that has run ahead is resynchronized by two codes in a row.
        ("ann", None, Some(HOTP_CODES[8]), OUT_OF_SYNC),
        ("ann", None, Some(HOTP_CODES[9]), "200"),
        // Bob has no token, and Eve has no account.
        ("bob", Some(PASSWORD), Some(""), "200"),
        ("bob", Some(PASSWORD), Some("123456"), "401 No token configured"),
        ("eve", Some(PASSWORD), None, "404 User does not exist"),
    ] {
        let body = json!({ "username": username, "password": password, "token_code": token_code });
        assert_eq!(server.post_auth(body.clone()), expected, "{body}");
    }
    server
        .send_json("POST", "auth/", json!({ "username": "ann" }))
        .expect_bad_request("Either password or token_code");

    // `/realmauth/` also takes a realm, and the user's address for the event.
    let login_in_realm = |realm: &str| {
        let body = json!({
            "username": "bob",
            "realm": realm,
            "password": PASSWORD,
            "user_ip": "192.0.2.4",
        });
        server.send_json("POST", "realmauth/", body)
    };
    login_in_realm("").expect_bad_request("realm");
    login_in_realm("elsewhere").expect_status(404);
    login_in_realm("local").expect_status(200);
    server.patch(&bob, json!({ "change_password": true }));
    login_in_realm("local").expect_status(202);
    wait_until("the event", || {
        let events = server.read_log("events");
        events.iter().any(|event| event["origin"] == "192.0.2.4" && event["outcome"] == "accept")
    });
}

#[test]
fn locking_moving_or_deleting_a_token_lets_nobody_new_in() {
    const REASON_REVOKED_TOKEN: u8 = 6;
    let server = TestServer::with_radius_client("");
    let ann = server.add_token_user("ann", "hotp");
    let bob = server.add_user("bob");
    let nas = server.nas();
    assert_eq!(nas.login("ann", password_with_hotp(0)), "accept");

    // The holder of a locked token cannot fall back to the password alone.
    let token = server.patch("fortitokens/1/", json!({ "locked": true }));
    assert!(token["last_used_at"].is_string());
    assert_eq!(nas.login("ann", password_with_hotp(1)), "reject");
    assert_eq!(nas.login("ann", PASSWORD), "reject");

    // A used code stays used when the token moves to another user.
    server.patch("fortitokens/1/", json!({ "locked": false }));
    server.patch(&ann, json!({ "token_auth": false }));
    server.patch(&bob, json!({ "token_serial": "ann" }));
    assert_eq!(nas.login("bob", password_with_hotp(0)), "reject");
    assert_eq!(nas.login("bob", password_with_hotp(1)), "accept");

    // Deleting a token disables its holder.
    server.delete("fortitokens/1");
    assert_eq!(nas.login("bob", PASSWORD), "reject");
    assert_eq!(server.get(&bob)["reason"], REASON_REVOKED_TOKEN);
}

#[test]
fn an_hotp_seed_that_is_deleted_and_imported_again_revives_no_code() {
    let server = TestServer::with_radius_client("");
    let ann = server.add_token_user("ann", "hotp");
    assert_eq!(server.nas().login("ann", password_with_hotp(1)), "accept");
    server.delete("fortitokens/1/");

    let file = format!("serial,seed_base32,counter\nagain,{OTP_SEED},0\n");
    server.upload("fortitokens/import/", &[("file", file.as_bytes())]).expect_status(201);
    server.patch(&ann, json!({ "token_serial": "again", "active": true }));
    let server = server.kill().start();
    assert_eq!(server.nas().login("ann", password_with_hotp(1)), "reject");
    assert_eq!(server.nas().login("ann", password_with_hotp(2)), "accept");
}

#[test]
fn a_totp_seed_that_is_deleted_and_added_again_revives_no_code() {
    let server = TestServer::with_radius_client("");
    let nas = server.nas();
    let step = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() / 30;
    let password_with_totp = |step| format!("{PASSWORD}{}", hotp_code(step, 6));
    server.add_token_user("ann", "totp");
    assert_eq!(nas.login("ann", password_with_totp(step)), "accept");
    server.delete("fortitokens/1/");

    server.add_token_user("bob", "totp");
    assert_eq!(nas.login("bob", password_with_totp(step)), "reject");
    assert_eq!(nas.login("bob", password_with_totp(step + 1)), "accept");
}

#[test]
fn a_user_who_must_change_their_password_is_led_through_it() {
    let server = TestServer::with_radius_client("");
    let user = server.add_token_user("ann", "hotp");
    let nas = server.nas();
    server.patch(&user, json!({ "change_password": true }));

    let mut reply = nas.exchange(&nas.access_request("ann", PASSWORD, &[]));
    for (expected_prompt, answer) in [
        ("one-time code", HOTP_CODES[0]),
        ("new password", "short"),
        ("at least 8", PASSWORD),
        ("must differ", "a-new-password"),
        ("Repeat", "a-new-password"),
    ] {
        let prompt = reply.reply_message();
        assert!(prompt.contains(expected_prompt), "{prompt}");
        reply = nas.answer_challenge("ann", &reply, answer);
    }
    assert_eq!(reply.code(), "accept");

    // The new password was on disk before the accept was sent.
    let server = server.kill().start();
    assert_eq!(server.nas().login("ann", format!("a-new-password{}", HOTP_CODES[1])), "accept");
}

/// The parameters of a TOTP token.
struct TotpToken {
    algorithm: &'static str,
    digits: u8,
    /// `ftk` for a hardware token, or `ftm` for a mobile app.
    token_type: &'static str,
    /// The time step that Postern should choose for this type.
    step_seconds: u64,
}

impl TotpToken {
    fn code_at(&self, unix_time: u64) -> String {
        oathtool(&[
            &format!("--totp={}", self.algorithm),
            "-b",
            "-d",
            &self.digits.to_string(),
            "-s",
            &self.step_seconds.to_string(),
            "--now",
            &format!("@{unix_time}"),
            OTP_SEED,
        ])
    }
}

#[test]
#[ignore = "needs oathtool"]
fn oathtool_agrees_on_every_algorithm_and_on_drift() {
    let server = TestSite::new("").start();
    // A seed may be entered in lower case and with spaces.
    let seed = OTP_SEED.to_lowercase().replace('q', "q ");
    for token in [
        TotpToken { algorithm: "sha1", digits: 6, token_type: "ftk", step_seconds: 60 },
        TotpToken { algorithm: "sha256", digits: 8, token_type: "ftm", step_seconds: 30 },
        TotpToken { algorithm: "sha512", digits: 7, token_type: "ftm", step_seconds: 30 },
    ] {
        let name = token.algorithm;
        let fields = json!({
            "serial": name,
            "type": token.token_type,
            "seed": seed,
            "algorithm": token.algorithm,
            "digits": token.digits,
        });
        server.create("fortitokens/", fields);
        let user = json!({ "username": name, "token_serial": name, "ftk_only": true });
        server.create("localusers/", user);

        let now = UNIX_EPOCH.elapsed().unwrap().as_secs();
        let login_steps_ahead = |steps: u64| {
            let code = token.code_at(now + steps * token.step_seconds);
            server.post_auth(json!({ "username": name, "token_code": code }))
        };
        assert_eq!(login_steps_ahead(0), "200");
        assert_eq!(login_steps_ahead(500), AUTH_FAILED);
        assert_eq!(login_steps_ahead(40), OUT_OF_SYNC);
        assert_eq!(login_steps_ahead(41), "200", "two codes in a row resynchronize the token");
        assert_eq!(login_steps_ahead(42), "200", "the drift is kept");
    }
}
