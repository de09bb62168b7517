//! Password policies, and hashes from other systems.

use std::process::Command;

use crate::support::*;

#[test]
fn classes_and_history_hold_for_administrators_and_users() {
    for storage in ["hashed", "reversible"] {
        let server = TestServer::with_radius_client("");
        let policy =
            json!({ "storage": storage, "history": 2, "min_digits": 1, "min_uppercase": 2 });
        server.patch("passwordpolicies/1/", policy);
        let user =
            server.create("localusers/", json!({ "username": "ann", "password": "ÄB-first-1" }));
        let set = |password| {
            server.send_json(
                "PATCH",
                &user,
                json!({ "password": password, "change_password": true }),
            )
        };
        set("AB-second").expect_bad_request("at least 1 digit.");
        set("Ab-second-2").expect_bad_request("at least 2 capital letters.");
        set("ÄB-first-1").expect_bad_request("used before");
        set("AB-second-2").expect_status(202);
        set("ÄB-first-1").expect_bad_request("used before");

        let nas = server.nas();
        let mut reply = nas.exchange(&nas.access_request("ann", "AB-second-2", &[]));
        for (password, prompt) in
            [("ÄB-first-1", "This password was used before."), ("AB-third-3", "")]
        {
            reply = nas.answer_challenge(
                "ann",
                &nas.answer_challenge("ann", &reply, password),
                password,
            );
            assert!(reply.reply_message().starts_with(prompt), "{}", reply.reply_message());
        }
        assert_eq!(reply.code(), "accept");
        set("ÄB-first-1").expect_status(202);
    }
}

#[test]
#[ignore = "needs faketime"]
fn an_old_password_disables_its_user_until_it_is_replaced() {
    let server = TestServer::with_radius_client("");
    let (ann, bob) = (server.add_user("ann"), server.add_user("bob"));
    let server = server.restart_with_clock_offset("+100d");
    server.patch("passwordpolicies/1/", json!({ "max_age_days": 30 }));
    assert_eq!(server.nas().login("ann", PASSWORD), "accept", "it ages from now");
    let server = server.restart_with_clock_offset("+131d");
    assert_eq!(server.list_field("localusers/?active=false", "reason"), json!([4, 4]));
    for password in [PASSWORD, "wrong"] {
        assert_eq!(
            server.post_auth(json!({ "username": "ann", "password": password })),
            "401 Account is disabled"
        );
    }
    assert_eq!(server.patch(&ann, json!({ "password": "a-new-password" }))["active"], true);
    assert_eq!(server.patch(&bob, json!({ "active": true }))["change_password"], true);
    assert_eq!(server.nas().login("bob", PASSWORD), "challenge");
}

#[test]
#[ignore = "needs faketime"]
fn no_deletion_revives_an_expired_password() {
    let server = TestServer::with_radius_client("");
    let (ann, gone) = (server.add_user("ann"), server.add_user("gone"));
    let (_, tomorrow) =
        run_command(std::process::Command::new("date").args(["-d", "1 day", "-Iseconds"]));
    server.patch(&gone, json!({ "expires_at": tomorrow }));
    let policy =
        server.create("passwordpolicies/", json!({ "name": "ageing", "max_age_days": 30 }));
    let group = server.create(
        "usergroups/",
        json!({ "name": "staff", "users": [ann, gone], "password_policy": policy }),
    );
    let server = server.restart_with_clock_offset("+31d");
    for path in [&policy, &group] {
        server.send_json("DELETE", path, Value::Null).expect_bad_request("would work again");
    }
    assert_eq!(server.nas().login("ann", PASSWORD), "reject");
    server.patch(&ann, json!({ "password": "a-new-password" }));
    [policy, group].iter().for_each(|path| server.delete(path));
}

#[test]
#[ignore = "needs passlib, htpasswd and argon2"]
fn imported_hashes_log_in_and_are_upgraded() {
    const TYPED: &str = "a pässword of more than 16 bytes";
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    let others = "htpasswd -nbB -C 4 a \"$0\" | cut -d: -f2; for kind in i id; do printf %s \"$0\" | argon2 somesalt -$kind -m 6 -p 2 -e; done";
    let hashes = run_command(python_script("hashes.py").arg(TYPED)).1
        + &run_command(Command::new("sh").args(["-c", others, TYPED])).1;
    assert_eq!(hashes.split_whitespace().count(), 27, "{hashes}");
    for (index, hash) in hashes.split_whitespace().enumerate() {
        let name = format!("u{index}");
        let made = server.send_json(
            "POST",
            "localusers/",
            json!({ "username": name, "password_hash": hash }),
        );
        assert!(!made.expect_status(201).text.contains(hash));
        let chap = || {
            server.tacacs_client().start_session(
                switch::AUTHEN,
                &switch::start_body(switch::CHAP, 1, &name, &[0; 25]),
            )
        };
        assert_eq!([server.nas().login(&name, &hash[..20]), &chap()], ["reject", "fail"]);
        assert_eq!([server.nas().login(&name, TYPED), &chap()], ["accept", "fail"], "{hash}");
        server.expect_reasons(&[
            "wrong_password",
            "password_not_reversible",
            "password",
            "wrong_password",
        ]);
    }
    for (hash, message) in [
        ("plain", "not a bcrypt"),
        ("$6$salt$short", "damaged"),
        (&format!("$2b$31${}", "a".repeat(53)), "too long"),
    ] {
        server
            .send_json("POST", "localusers/", json!({ "username": "x", "password_hash": hash }))
            .expect_bad_request(message);
    }
}
