//! One-time codes, over RADIUS and `/auth/`.

use crate::support::*;

#[test]
fn a_challenge_is_single_use_and_tied_to_its_user_and_client() {
    let server = TestServer::with_radius_client("");
    server.add_radius_client("other", "127.0.0.9", SECRET);
    server.add_token_user("ann", "hotp");
    server.add_token_user("bob", "hotp");
    let (nas, other) = (server.nas(), Nas::new("127.0.0.9", server.address("radius"), SECRET));
    let challenge = || nas.exchange(&nas.access_request("ann", PASSWORD, &[]));

    let first = challenge();
    assert_eq!(
        (first.code(), first.reply_message().as_str()),
        ("challenge", "Enter your one-time code: ")
    );
    assert_eq!(other.answer_challenge("ann", &first, HOTP_CODES[0]).code(), "reject");
    assert_eq!(nas.answer_challenge("ann", &first, HOTP_CODES[0]).code(), "accept");
    assert_eq!(nas.answer_challenge("ann", &first, HOTP_CODES[1]).code(), "reject");
    assert_eq!(nas.answer_challenge("bob", &challenge(), HOTP_CODES[1]).code(), "reject");

    let outlived = challenge();
    assert_ne!(outlived.attribute_values(24), first.attribute_values(24));
    server.patch("localusers/2/", json!({ "password": "a-new-password" }));
    assert_eq!(nas.answer_challenge("ann", &outlived, HOTP_CODES[1]).code(), "reject");
    assert_eq!(nas.login("ann", HOTP_CODES[1]), "reject", "a code alone is not enough");
    assert_eq!(
        nas.login("ann", format!("a-new-password{}", HOTP_CODES[1])),
        "accept",
        "and none of that used it"
    );
}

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
    server.create(
        "fortitokens/",
        json!({ "serial": "T", "type": "ftk", "seed": OTP_SEED, "kind": "hotp" }),
    );
    server
        .create("localusers/", json!({ "username": "ann", "token_type": "ftk", "ftk_only": true }));
    assert_eq!(server.nas().login("ann", HOTP_CODES[0]), "accept");
    assert_eq!(server.nas().login("ann", format!("x{}", HOTP_CODES[1])), "reject");
    let failed = "401 User authentication failed";
    assert_eq!(server.post_auth(json!({ "username": "ann", "password": HOTP_CODES[1] })), failed);
    assert_eq!(
        server
            .post_auth(json!({ "username": "ann", "password": "x", "token_code": HOTP_CODES[1] })),
        failed
    );
    assert_eq!(
        server.post_auth(json!({ "username": "ann", "password": "", "token_code": HOTP_CODES[1] })),
        "200"
    );
}

#[test]
fn fifty_parallel_uses_of_one_code_give_one_accept() {
    let server = TestServer::with_radius_client("");
    server.add_token_user("ann", "hotp");
    let (api, address) = (&server.api, server.address("radius"));
    let accepted = in_parallel(50, |index| match index % 2 {
        0 => {
            Nas::new("127.0.0.1", address, SECRET)
                .login("ann", format!("{PASSWORD}{}", HOTP_CODES[0]))
                == "accept"
        }
        _ => api.post_auth(json!({ "username": "ann", "token_code": HOTP_CODES[0] })) == "200",
    });
    assert_eq!(accepted.into_iter().filter(|accepted| *accepted).count(), 1);
    assert_eq!(server.nas().login("ann", format!("{PASSWORD}{}", HOTP_CODES[1])), "accept");
}

#[test]
fn auth_checks_the_parts_that_it_is_given() {
    let server = TestSite::new("").start();
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout": false }));
    server.add_token_user("ann", "hotp");
    server.add_user("bob");
    let failed = "401 User authentication failed";
    for (name, password, code, expected) in [
        ("ann", Some(PASSWORD), None, "200"),
        ("ann", None, Some(HOTP_CODES[0]), "200"),
        ("ann", None, Some(HOTP_CODES[0]), failed),
        ("ann", Some("wrong"), Some(HOTP_CODES[1]), failed),
        ("ann", Some(""), Some(HOTP_CODES[1]), failed),
        ("ann", Some(PASSWORD), Some(HOTP_CODES[1]), "200"),
        ("ann", Some(PASSWORD), Some(""), failed),
        ("ann", Some(&format!("{PASSWORD}{}", HOTP_CODES[2])), Some(""), "200"),
        ("ann", None, Some(HOTP_CODES[8]), "401 Token is out of sync"),
        ("ann", None, Some(HOTP_CODES[9]), "200"),
        ("bob", Some(PASSWORD), Some(""), "200"),
        ("bob", Some(PASSWORD), Some("123456"), "401 No token configured"),
        ("eve", Some(PASSWORD), None, "404 User does not exist"),
    ] {
        let body = json!({ "username": name, "password": password, "token_code": code });
        assert_eq!(server.post_auth(body.clone()), expected, "{body}");
    }
    server
        .send_json("POST", "auth/", json!({ "username": "ann" }))
        .expect_bad_request("Either password or token_code");

    let in_realm = |realm| {
        server.send_json("POST", "realmauth/", json!({ "username": "bob", "realm": realm, "password": PASSWORD, "user_ip": "192.0.2.4" }))
    };
    in_realm("").expect_bad_request("realm");
    in_realm("elsewhere").expect_status(404);
    in_realm("local").expect_status(200);
    server.patch("localusers/3/", json!({ "change_password": true }));
    in_realm("local").expect_status(202);
    eventually("the event", || {
        server
            .read_log("events")
            .into_iter()
            .find(|e| e["origin"] == "192.0.2.4" && e["outcome"] == "accept")
    });
}

#[test]
fn locking_moving_or_deleting_a_token_lets_nobody_new_in() {
    let server = TestServer::with_radius_client("");
    let (ann, bob, nas) =
        (server.add_token_user("ann", "hotp"), server.add_user("bob"), server.nas());
    let joined = |index: usize| format!("{PASSWORD}{}", HOTP_CODES[index]);
    assert_eq!(nas.login("ann", joined(0)), "accept");
    assert!(server.patch("fortitokens/1/", json!({ "locked": true }))["last_used_at"].is_string());
    assert_eq!([nas.login("ann", joined(1)), nas.login("ann", PASSWORD)], ["reject"; 2]);

    server.patch("fortitokens/1/", json!({ "locked": false }));
    server.patch(&ann, json!({ "token_auth": false }));
    server.patch(&bob, json!({ "token_serial": "ann" }));
    assert_eq!([nas.login("bob", joined(0)), nas.login("bob", joined(1))], ["reject", "accept"]);

    server.delete("fortitokens/1");
    assert_eq!(nas.login("bob", PASSWORD), "reject");
    assert_eq!(server.get(&bob)["reason"], 6);
}

#[test]
fn a_user_who_must_change_their_password_is_led_through_it() {
    let server = TestServer::with_radius_client("");
    let (user, nas) = (server.add_token_user("ann", "hotp"), server.nas());
    server.patch(&user, json!({ "change_password": true }));
    let mut reply = nas.exchange(&nas.access_request("ann", PASSWORD, &[]));
    for (prompt, answer) in [
        ("one-time code", HOTP_CODES[0]),
        ("new password", "short"),
        ("at least 8", PASSWORD),
        ("must differ", "a-new-password"),
        ("Repeat", "a-new-password"),
    ] {
        assert!(reply.reply_message().contains(prompt), "{}", reply.reply_message());
        reply = nas.answer_challenge("ann", &reply, answer);
    }
    assert_eq!(reply.code(), "accept");
    let server = server.kill().start();
    assert_eq!(server.nas().login("ann", format!("a-new-password{}", HOTP_CODES[1])), "accept");
}

#[test]
#[ignore = "needs oathtool"]
fn oathtool_agrees_on_every_algorithm_and_on_drift() {
    let server = TestSite::new("").start();
    for (algorithm, digits, form, period) in
        [("sha1", 6, "ftk", 60), ("sha256", 8, "ftm", 30), ("sha512", 7, "ftm", 30)]
    {
        let seed = OTP_SEED.to_lowercase().replace('q', "q ");
        server.create("fortitokens/", json!({ "serial": algorithm, "type": form, "seed": seed, "algorithm": algorithm, "digits": digits }));
        server.create(
            "localusers/",
            json!({ "username": algorithm, "token_serial": algorithm, "ftk_only": true }),
        );
        let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
        let check = |steps: u64| {
            let (mode, time) =
                (format!("--totp={algorithm}"), format!("@{}", now + steps * period));
            let code = oathtool(&[
                &mode,
                "-b",
                "-d",
                &digits.to_string(),
                "-s",
                &period.to_string(),
                "--now",
                &time,
                OTP_SEED,
            ]);
            server.post_auth(json!({ "username": algorithm, "token_code": code }))
        };
        assert_eq!(check(0), "200");
        assert_eq!(check(500), "401 User authentication failed");
        assert_eq!(check(40), "401 Token is out of sync");
        assert_eq!(check(41), "200");
        assert_eq!(check(42), "200", "the drift is kept");
    }
}
