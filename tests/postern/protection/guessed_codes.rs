//! Tests of what happens when someone who has the password keeps guessing codes.

use super::{ABROAD, HOME, event_count, lock_seconds, warnings_with};
use crate::devices::{reversible, send_access_request};
use crate::support::*;

fn guess_codes(server: &TestServer, count: usize) {
    for _ in 0..count {
        let typed = format!("{PASSWORD}000000");
        assert_eq!(server.nas().login_from(ABROAD, "ann", &typed), "reject");
    }
}

#[test]
#[ignore = "needs faketime and aiosmtpd"]
fn locks_grow_across_restarts_and_the_operator_and_the_user_are_told() {
    let mut server = TestServer::with_radius_client("");
    let ann = server.add_token_user("ann", "hotp");
    server.patch(&ann, json!({ "email": "ann@example.com" }));
    let mail = MockMailAndSms::start_for(&server);

    // The columns are the length of the lock, and whether there is a warning by then.
    let locks = [(60, false), (60, false), (60, true), (240, true), (960, true)];
    for (hour, (seconds, is_warned)) in locks.into_iter().enumerate() {
        server = server.restart_with_clock_offset(&format!("+{hour}h"));
        guess_codes(&server, 3);
        assert_eq!(lock_seconds(&server, &ann), seconds);
        assert_eq!(!warnings_with(&server, "\"ann\" is probably stolen").is_empty(), is_warned);
    }
    assert_eq!(event_count(&server, "codes_guessed"), 1);
    let message = mail.next_message();
    assert!(message["text"].as_str().unwrap().contains("stolen"), "{message}");

    server.patch(&ann, json!({ "password": "a-newer-password", "active": true }));
    assert_eq!(warnings_with(&server, "stolen"), [""; 0]);
    assert_eq!(server.nas().login("ann", format!("a-newer-password{}", HOTP_CODES[0])), "accept");
}

#[test]
fn guesses_between_the_owners_logins_run_out_too() {
    let server = TestServer::with_radius_client("");
    let ann = server.add_token_user("ann", "hotp");
    let mut counter = 0;
    let mut owner_logs_in = || {
        counter += 1;
        server.nas().login("ann", format!("{PASSWORD}{}", hotp_code(counter, 6)))
    };
    for _ in 0..30 {
        guess_codes(&server, 2);
        assert_eq!(owner_logs_in(), "accept");
    }
    guess_codes(&server, 2);
    assert!(lock_seconds(&server, &ann) > 23 * 3600);
    assert_eq!(server.get("events/?reason=wrong_code")["meta"]["total_count"], 61);

    server.patch(&ann, json!({ "active": true }));
    assert_eq!(owner_logs_in(), "accept");
}

#[test]
fn slips_are_forgiven_only_at_a_familiar_source() {
    for (source, accepted_logins) in [(HOME, 80), ("", 60)] {
        let server = TestServer::with_radius_client("");
        server.add_token_user("ann", "hotp");
        let log_in = |code: String| {
            let typed = format!("{PASSWORD}{code}");
            match source {
                "" => server.nas().login("ann", typed),
                _ => server.nas().login_from(source, "ann", &typed),
            }
        };
        let slips_then_gets_in = |counter: &u64| {
            log_in("000000".into());
            log_in(hotp_code(*counter, 6)) == "accept"
        };
        assert_eq!((0..80).take_while(slips_then_gets_in).count(), accepted_logins, "{source}");
    }
}

#[test]
#[ignore = "needs radclient"]
fn chap_guesses_stop_appended_codes_but_leave_the_prompt() {
    let server = reversible("");
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_max_attempts": 20 }));
    server.add_token_user("ann", "hotp");
    let chap = |typed: &str| {
        let reply =
            send_access_request(&server, &format!("User-Name = ann, CHAP-Password = {typed}"));
        reply.starts_with("Access-Accept")
    };
    for round in 0..4 {
        for _ in 0..10 {
            assert!(!chap("a-guess"));
        }
        assert_eq!(server.nas().login("ann", password_with_hotp(round)), "accept");
    }
    assert!(!chap(&password_with_hotp(4)));
    wait_until("the event", || event_count(&server, "too_many_wrong_codes") == 1);
    assert_eq!(server.nas().login("ann", password_with_hotp(4)), "accept");
    assert_eq!(warnings_with(&server, "too_many_wrong_codes").len(), 1);
    assert_eq!(warnings_with(&server, "stolen"), [""; 0]);
}
