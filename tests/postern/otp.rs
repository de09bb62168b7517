//! One-time codes, over RADIUS and `/auth/`.

use crate::support::*;

#[test]
fn a_challenge_is_single_use_and_tied_to_its_user_and_client() {
    let server = Server::with_client("");
    server.add_client("other", "127.0.0.9", SECRET);
    server.add_token_user("ann", "hotp");
    server.add_token_user("bob", "hotp");
    let (nas, other) = (server.nas(), Nas::new("127.0.0.9", server.address("radius"), SECRET));
    let challenge = || nas.exchange(&nas.request("ann", PASSWORD, &[]));

    let first = challenge();
    assert_eq!(
        (first.code(), first.prompt().as_str()),
        ("challenge", "Enter your one-time code: ")
    );
    assert_eq!(other.answer("ann", &first, HOTP[0]).code(), "reject");
    assert_eq!(nas.answer("ann", &first, HOTP[0]).code(), "accept");
    assert_eq!(nas.answer("ann", &first, HOTP[1]).code(), "reject");
    assert_eq!(nas.answer("bob", &challenge(), HOTP[1]).code(), "reject");

    let outlived = challenge();
    assert_ne!(outlived.values(24), first.values(24));
    server.patch("localusers/2/", json!({ "password": "a-new-password" }));
    assert_eq!(nas.answer("ann", &outlived, HOTP[1]).code(), "reject");
    assert_eq!(nas.login("ann", HOTP[1]), "reject", "a code alone is not enough");
    assert_eq!(
        nas.login("ann", format!("a-new-password{}", HOTP[1])),
        "accept",
        "and none of that used it"
    );
}

#[test]
fn a_password_that_ends_in_digits_is_still_challenged() {
    let server = Server::with_client("auth.warm_password_seconds = 0");
    let user = server.add_token_user("ann", "hotp");
    server.patch(&user, json!({ "password": "pin-12345678" }));
    assert_eq!(server.nas().login("ann", "pin-12345678"), "challenge");
    assert_eq!(server.nas().login("ann", format!("pin-12345678{}", HOTP[0])), "accept");
}

#[test]
fn a_token_only_user_types_the_code_alone() {
    let server = Server::with_client("");
    server.create(
        "fortitokens/",
        json!({ "serial": "T", "type": "ftk", "seed": SEED, "kind": "hotp" }),
    );
    server
        .create("localusers/", json!({ "username": "ann", "token_type": "ftk", "ftk_only": true }));
    assert_eq!(server.nas().login("ann", HOTP[0]), "accept");
    assert_eq!(server.nas().login("ann", format!("x{}", HOTP[1])), "reject");
    let failed = "401 User authentication failed";
    assert_eq!(server.auth(json!({ "username": "ann", "password": HOTP[1] })), failed);
    assert_eq!(
        server.auth(json!({ "username": "ann", "password": "x", "token_code": HOTP[1] })),
        failed
    );
    assert_eq!(
        server.auth(json!({ "username": "ann", "password": "", "token_code": HOTP[1] })),
        "200"
    );
}

#[test]
fn fifty_parallel_uses_of_one_code_give_one_accept() {
    let server = Server::with_client("");
    server.add_token_user("ann", "hotp");
    let (api, address) = (&server.api, server.address("radius"));
    let accepted = in_parallel(50, |index| match index % 2 {
        0 => {
            Nas::new("127.0.0.1", address, SECRET).login("ann", format!("{PASSWORD}{}", HOTP[0]))
                == "accept"
        }
        _ => api.auth(json!({ "username": "ann", "token_code": HOTP[0] })) == "200",
    });
    assert_eq!(accepted.into_iter().filter(|accepted| *accepted).count(), 1);
    assert_eq!(server.nas().login("ann", format!("{PASSWORD}{}", HOTP[1])), "accept");
}

#[test]
fn auth_checks_the_parts_that_it_is_given() {
    let server = Site::new("").start();
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout": false }));
    server.add_token_user("ann", "hotp");
    server.add_user("bob");
    let failed = "401 User authentication failed";
    for (name, password, code, expected) in [
        ("ann", Some(PASSWORD), None, "200"),
        ("ann", None, Some(HOTP[0]), "200"),
        ("ann", None, Some(HOTP[0]), failed),
        ("ann", Some("wrong"), Some(HOTP[1]), failed),
        ("ann", Some(""), Some(HOTP[1]), failed),
        ("ann", Some(PASSWORD), Some(HOTP[1]), "200"),
        ("ann", Some(PASSWORD), Some(""), failed),
        ("ann", Some(&format!("{PASSWORD}{}", HOTP[2])), Some(""), "200"),
        ("ann", None, Some(HOTP[8]), "401 Token is out of sync"),
        ("ann", None, Some(HOTP[9]), "200"),
        ("bob", Some(PASSWORD), Some(""), "200"),
        ("bob", Some(PASSWORD), Some("123456"), "401 No token configured"),
        ("eve", Some(PASSWORD), None, "404 User does not exist"),
    ] {
        let body = json!({ "username": name, "password": password, "token_code": code });
        assert_eq!(server.auth(body.clone()), expected, "{body}");
    }
    server
        .call("POST", "auth/", json!({ "username": "ann" }))
        .expect_refusal("Either password or token_code");

    let in_realm = |realm| {
        server.call("POST", "realmauth/", json!({ "username": "bob", "realm": realm, "password": PASSWORD, "user_ip": "192.0.2.4" }))
    };
    in_realm("").expect_refusal("realm");
    in_realm("elsewhere").expect(404);
    in_realm("local").expect(200);
    server.patch("localusers/3/", json!({ "change_password": true }));
    in_realm("local").expect(202);
    eventually("the event", || {
        server
            .log("events")
            .into_iter()
            .find(|e| e["origin"] == "192.0.2.4" && e["outcome"] == "accept")
    });
}

#[test]
fn locking_moving_or_deleting_a_token_lets_nobody_new_in() {
    let server = Server::with_client("");
    let (ann, bob, nas) =
        (server.add_token_user("ann", "hotp"), server.add_user("bob"), server.nas());
    let joined = |index: usize| format!("{PASSWORD}{}", HOTP[index]);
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
    let server = Server::with_client("");
    let (user, nas) = (server.add_token_user("ann", "hotp"), server.nas());
    server.patch(&user, json!({ "change_password": true }));
    let mut reply = nas.exchange(&nas.request("ann", PASSWORD, &[]));
    for (prompt, answer) in [
        ("one-time code", HOTP[0]),
        ("new password", "short"),
        ("at least 8", PASSWORD),
        ("must differ", "a-new-password"),
        ("Repeat", "a-new-password"),
    ] {
        assert!(reply.prompt().contains(prompt), "{}", reply.prompt());
        reply = nas.answer("ann", &reply, answer);
    }
    assert_eq!(reply.code(), "accept");
    let server = server.kill().start();
    assert_eq!(server.nas().login("ann", format!("a-new-password{}", HOTP[1])), "accept");
}

#[test]
#[ignore = "needs oathtool"]
fn oathtool_agrees_on_every_algorithm_and_on_drift() {
    let server = Site::new("").start();
    for (algorithm, digits, form, period) in
        [("sha1", 6, "ftk", 60), ("sha256", 8, "ftm", 30), ("sha512", 7, "ftm", 30)]
    {
        let seed = SEED.to_lowercase().replace('q', "q ");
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
                SEED,
            ]);
            server.auth(json!({ "username": algorithm, "token_code": code }))
        };
        assert_eq!(check(0), "200");
        assert_eq!(check(500), "401 User authentication failed");
        assert_eq!(check(40), "401 Token is out of sync");
        assert_eq!(check(41), "200");
        assert_eq!(check(42), "200", "the drift is kept");
    }
}
