//! Tests that, under smart lockout, a device with an old password does not lock its owner out.

use super::{HOME, guess, turn_smart_lockout_on};
use crate::devices::reversible;
use crate::realms::slapd::Slapd;
use crate::support::*;
use crate::wifi::supplicant::{PEAP_MS_CHAP, password_login};

const NEW_PASSWORD: &str = "a-newer-password";

fn retry(server: &TestServer, name: &str, password: &str) {
    for _ in 0..5 {
        assert_eq!(server.nas().login_from(HOME, name, password), "reject");
    }
}

#[test]
fn a_repeated_wrong_password_counts_once_and_only_under_smart_lockout() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    server.add_user("bob");
    retry(&server, "bob", "stale");
    server.expect_reasons(&[
        "wrong_password",
        "wrong_password",
        "wrong_password",
        "locked",
        "locked",
    ]);

    turn_smart_lockout_on(&server);
    retry(&server, "ann", "stale");
    server.expect_reasons(&["wrong_password"]);
    server.expect_reasons(&["repeated_password"; 4]);
    guess(&server, HOME, "ann", 2);
    assert_eq!(server.nas().login("ann", PASSWORD), "reject", "different guesses still lock");
}

#[test]
fn a_wrong_password_works_once_it_is_the_password_and_the_previous_one_is_never_counted() {
    let server = TestServer::with_radius_client("");
    turn_smart_lockout_on(&server);
    let ann = server.add_user("ann");
    retry(&server, "ann", NEW_PASSWORD);
    server.next_events(5);

    server.patch(&ann, json!({ "password": NEW_PASSWORD }));
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_max_attempts": 2 }));
    retry(&server, "ann", PASSWORD);
    server.expect_reasons(&["previous_password"; 5]);
    assert_eq!(server.nas().login("ann", NEW_PASSWORD), "accept");
}

#[test]
#[ignore = "needs eapol_test"]
fn a_phone_with_the_previous_password_locks_nobody_by_peap_even_after_a_restart() {
    let server = reversible("");
    turn_smart_lockout_on(&server);
    let ann = server.add_user("ann");
    server.patch(&ann, json!({ "password": NEW_PASSWORD }));

    let server = server.terminate().start();
    for _ in 0..4 {
        password_login(&server, PEAP_MS_CHAP, "ann", PASSWORD)
            .expect_refusal(&server, "previous_password");
    }
    password_login(&server, PEAP_MS_CHAP, "ann", NEW_PASSWORD).expect_success();
}

#[test]
#[ignore = "needs slapd"]
fn a_directory_sees_an_old_password_once_and_again_only_after_a_change() {
    for slapd in [Slapd::start(), Slapd::start_with_password_policy()] {
        let (server, _) = slapd.start_postern();
        turn_smart_lockout_on(&server);
        server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_max_attempts": 2 }));
        assert_eq!(server.nas().login_from(HOME, "alice", PASSWORD), "accept");

        retry(&server, "alice", NEW_PASSWORD);
        assert_eq!(slapd.bind_count("alice"), 2);

        // The old password would be the second failure, if it were counted.
        slapd.set_password("alice", NEW_PASSWORD);
        retry(&server, "alice", PASSWORD);
        assert_eq!(slapd.bind_count("alice"), 3);
        assert_eq!(server.nas().login_from(HOME, "alice", NEW_PASSWORD), "accept");
    }
}

#[test]
#[ignore = "needs slapd"]
fn a_right_password_that_a_directorys_own_lock_refused_is_not_taken_for_wrong() {
    let slapd = Slapd::start_with_password_policy();
    let (server, _) = slapd.start_postern();
    turn_smart_lockout_on(&server);
    slapd.lock_user("alice", "20240101120000Z");
    for _ in 0..2 {
        assert_eq!(server.nas().login("alice", PASSWORD), "reject");
    }
    assert_eq!(slapd.bind_count("alice"), 2);
}

#[test]
#[ignore = "needs slapd"]
fn repeating_one_appended_code_until_it_is_right_does_not_get_in() {
    let slapd = Slapd::start();
    let (server, _) = slapd.start_postern();
    turn_smart_lockout_on(&server);
    assert_eq!(server.nas().login("alice", PASSWORD), "accept");
    let token = json!({ "serial": "T", "type": "ftm", "seed": OTP_SEED, "kind": "hotp" });
    server.create("fortitokens/", token);
    let alice = server.list_field("ldapusers/", "resource_uri");
    server.patch(alice[0].as_str().unwrap(), json!({ "token_serial": "T" }));

    // This code is too far ahead to be recognised, until her own logins move the token on.
    let far_ahead = format!("{PASSWORD}{}", hotp_code(106, 6));
    retry(&server, "alice", &far_ahead);
    for counter in 0..106 {
        let typed = format!("{PASSWORD}{}", hotp_code(counter, 6));
        assert_eq!(server.nas().login("alice", typed), "accept");
    }
    assert_eq!(server.nas().login("alice", far_ahead), "reject");
}
