//! Tests of what the self-service portal lets a user do, and what it does not.

use super::Browser;
use crate::support::*;

#[test]
fn a_forced_change_of_password_signs_in_and_a_later_one_signs_other_browsers_out() {
    let server = TestServer::with_radius_client("");
    server.patch(&server.add_user("user1"), json!({ "change_password": true }));
    let mut browser = Browser::portal(&server);
    let mut other_browser = Browser::portal(&server);

    // The sign-in asks for a new password, and then for the same again.
    let new_password_prompt = browser.sign_in("user1", PASSWORD);
    let repeat_prompt = browser.answer("user1", &new_password_prompt, "second-password");
    let session = browser.answer("user1", &repeat_prompt, "second-password");
    assert_eq!(session.body["username"], "user1");
    assert_eq!(other_browser.sign_in("user1", "second-password").body["username"], "user1");

    let mut change_password = |new: &str| {
        browser.call("password", json!({ "current_password": "second-password", "password": new }))
    };
    assert!(change_password("short").body["fields"]["password"].is_array());
    assert_eq!(change_password("third-password").status, 200);
    assert_eq!(browser.call("new-token", json!({})).status, 200);
    assert_eq!(other_browser.call("new-token", json!({})).status, 401);
    assert_eq!(server.nas().login("user1", "third-password"), "accept");

    // Settings turn off enrolling a first token, and then the whole portal.
    server.patch("websettings/", json!({ "first_token": false }));
    assert_eq!(browser.call("new-token", json!({})).status, 403);
    server.patch("websettings/", json!({ "portal": false }));
    assert_eq!(other_browser.sign_in("user1", "third-password").status, 403);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn recovery_tells_nothing_mails_once_and_leaves_the_token() {
    let server = TestServer::with_radius_client("");
    let inbox = MockMailAndSms::start_for(&server);
    server.patch(&server.add_token_user("user1", "hotp"), json!({ "email": "user1@example.com" }));
    let mut browser = Browser::portal(&server);
    let mut recover = |name: &str| browser.call("recover", json!({ "username": name }));

    // Recovery is off until the server knows its own name, because a mailed link must not point
    // wherever a request's Host header says.
    assert_eq!(recover("user1").status, 403);
    server.patch("system/external_ip_fqdn/", json!({ "value": "aaa.example.com" }));

    assert_eq!(recover("nobody"), recover("user1"));
    let link = inbox.next_word_after("https://aaa.example.com/portal/#/link/");
    server.expect_reasons(&["refused", "no_recovery", "link_sent"]);
    recover("user1");
    server.expect_reasons(&["no_recovery"]);

    // The link works once, only at the portal, and does not sign the user in.
    let reset = json!({ "link": link, "password": "second-password" });
    assert_eq!(Browser::console(&server).call("use-link", reset.clone()).status, 404);
    assert_eq!(browser.call("use-link", reset.clone()).status, 200);
    assert_eq!(browser.call("use-link", reset).status, 404);
    assert_eq!(browser.cookie, "");

    assert_eq!(server.nas().login("user1", "second-password"), "challenge");
    assert_eq!(server.nas().login("user1", format!("second-password{}", HOTP_CODES[0])), "accept");
}

#[test]
fn a_person_has_one_open_question_however_they_spell_their_name() {
    let server = TestSite::new("").start();
    server.add_token_user("ann", "hotp");
    let mut browser = Browser::portal(&server);

    // The second challenge replaces the first.
    let first_challenge = browser.sign_in("ann", PASSWORD);
    let second_challenge = browser.sign_in("ann@ local", PASSWORD);
    assert_eq!(browser.answer("ann", &first_challenge, HOTP_CODES[0]).status, 403);
    assert_eq!(browser.answer("ann@ local", &second_challenge, HOTP_CODES[0]).status, 200);
}
