//! Tests of password policies, and of password hashes that are imported from other systems.

use std::process::Command;

use crate::support::*;

const DEFAULT_POLICY: &str = "passwordpolicies/1/";

/// The `reason` of a user who is disabled because their password expired.
const REASON_PASSWORD_EXPIRED: u64 = 4;

/// Answers a RADIUS prompt for ann's new password, and then the prompt to repeat it.
fn enter_new_password(nas: &Nas, prompt: &NasReply, password: &str) -> NasReply {
    let repeat_prompt = nas.answer_challenge("ann", prompt, password);
    nas.answer_challenge("ann", &repeat_prompt, password)
}

#[test]
fn classes_and_history_hold_for_administrators_and_users() {
    for storage in ["hashed", "reversible"] {
        let server = TestServer::with_radius_client("");
        let policy =
            json!({ "storage": storage, "history": 2, "min_digits": 1, "min_uppercase": 2 });
        server.patch(DEFAULT_POLICY, policy);
        let user =
            server.create("localusers/", json!({ "username": "ann", "password": "ÄB-first-1" }));

        // An administrator sets the password, and requires ann to change it.
        let set_password = |password| {
            let fields = json!({ "password": password, "change_password": true });
            server.send_json("PATCH", &user, fields)
        };
        set_password("AB-second").expect_bad_request("at least 1 digit.");
        set_password("Ab-second-2").expect_bad_request("at least 2 capital letters.");
        set_password("ÄB-first-1").expect_bad_request("used before");
        set_password("AB-second-2").expect_status(202);
        set_password("ÄB-first-1").expect_bad_request("used before");

        // Ann changes it during a RADIUS login.
        let nas = server.nas();
        let prompt = nas.exchange(&nas.access_request("ann", "AB-second-2", &[]));
        let prompt = enter_new_password(&nas, &prompt, "ÄB-first-1");
        let message = prompt.reply_message();
        assert!(message.starts_with("This password was used before."), "{message}");
        assert_eq!(enter_new_password(&nas, &prompt, "AB-third-3").code(), "accept");

        // The first password has now dropped out of the history of two.
        set_password("ÄB-first-1").expect_status(202);
    }
}

#[test]
#[ignore = "needs faketime"]
fn an_old_password_disables_its_user_until_it_is_replaced() {
    let server = TestServer::with_radius_client("");
    let ann = server.add_user("ann");
    let bob = server.add_user("bob");

    // A password that is older than a new limit starts to age when the limit is set.
    let server = server.restart_with_clock_offset("+100d");
    server.patch(DEFAULT_POLICY, json!({ "max_age_days": 30 }));
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");

    let server = server.restart_with_clock_offset("+131d");
    assert_eq!(
        server.list_field("localusers/?active=false", "reason"),
        json!([REASON_PASSWORD_EXPIRED, REASON_PASSWORD_EXPIRED])
    );
    for password in [PASSWORD, "wrong"] {
        let result = server.post_auth(json!({ "username": "ann", "password": password }));
        assert_eq!(result, "401 Account is disabled", "{password}");
    }

    // A new password enables the user. Enabling them without one forces a change at the next login.
    assert_eq!(server.patch(&ann, json!({ "password": "a-new-password" }))["active"], true);
    assert_eq!(server.patch(&bob, json!({ "active": true }))["change_password"], true);
    assert_eq!(server.nas().login("bob", PASSWORD), "challenge");
}

#[test]
#[ignore = "needs faketime"]
fn no_deletion_revives_an_expired_password() {
    let server = TestServer::with_radius_client("");
    let ann = server.add_user("ann");
    let expiring_user = server.add_user("gone");
    let (_, tomorrow) = run_command(Command::new("date").args(["-d", "1 day", "-Iseconds"]));
    server.patch(&expiring_user, json!({ "expires_at": tomorrow }));
    let policy =
        server.create("passwordpolicies/", json!({ "name": "ageing", "max_age_days": 30 }));
    let fields =
        json!({ "name": "staff", "users": [ann, expiring_user], "password_policy": policy });
    let group = server.create("usergroups/", fields);

    let server = server.restart_with_clock_offset("+31d");
    server.send_json("DELETE", &policy, Value::Null).expect_bad_request("would work again");
    server.send_json("DELETE", &group, Value::Null).expect_bad_request("would work again");
    assert_eq!(server.nas().login("ann", PASSWORD), "reject");

    // The other user's password is as old, but their account has expired, so it blocks nothing.
    server.patch(&ann, json!({ "password": "a-new-password" }));
    server.delete(&policy);
    server.delete(&group);
}

/// Hashes `password` in every supported format, with passlib, htpasswd and argon2. Returns the
/// hashes separated by white space.
fn hash_in_every_format(password: &str) -> String {
    const SCRIPT: &str = r#"
        htpasswd -nbB -C 4 a "$0" | cut -d: -f2
        for kind in i id; do printf %s "$0" | argon2 somesalt -$kind -m 6 -p 2 -e; done"#;
    let (_, from_passlib) = run_command(python_script("hashes.py").arg(password));
    let (_, from_other_tools) = run_command(Command::new("sh").args(["-c", SCRIPT, password]));
    from_passlib + &from_other_tools
}

/// Tries TACACS+ CHAP with a wrong response. The event's reason then shows how the password is
/// stored: `password_not_reversible` for a hash, and `wrong_password` otherwise.
fn probe_with_chap(server: &TestServer, name: &str) -> String {
    let start = switch::start_body(switch::CHAP, 1, name, &[0; 25]);
    server.tacacs_client().start_session(switch::AUTHEN, &start)
}

#[test]
#[ignore = "needs passlib, htpasswd and argon2"]
fn imported_hashes_log_in_and_are_upgraded() {
    const LONG_PASSWORD: &str = "a pässword of more than 16 bytes";
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.patch(DEFAULT_POLICY, json!({ "storage": "reversible" }));
    let import = |name: &str, hash: &str| {
        server.send_json("POST", "localusers/", json!({ "username": name, "password_hash": hash }))
    };

    let hashes = hash_in_every_format(LONG_PASSWORD);
    assert_eq!(hashes.split_whitespace().count(), 27, "{hashes}");
    for (index, hash) in hashes.split_whitespace().enumerate() {
        let name = format!("u{index}");
        let created = import(&name, hash).expect_status(201);
        assert!(!created.text.contains(hash), "{hash}");

        // A failed login leaves the hash, and a successful one replaces it with reversible storage.
        assert_eq!(server.nas().login(&name, &hash[..20]), "reject", "{hash}");
        assert_eq!(probe_with_chap(&server, &name), "fail", "{hash}");
        assert_eq!(server.nas().login(&name, LONG_PASSWORD), "accept", "{hash}");
        assert_eq!(probe_with_chap(&server, &name), "fail", "{hash}");
        server.expect_reasons(&[
            "wrong_password",
            "password_not_reversible",
            "password",
            "wrong_password",
        ]);
    }

    import("x", "plain").expect_bad_request("not a bcrypt");
    import("x", "$6$salt$short").expect_bad_request("damaged");
    let bcrypt_with_cost_31 = format!("$2b$31${}", "a".repeat(53));
    import("x", &bcrypt_with_cost_31).expect_bad_request("too long");
}
