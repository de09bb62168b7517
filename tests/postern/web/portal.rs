//! What the portal lets a user do, and what it does not.

use super::Browser;
use crate::support::*;

#[test]
fn a_forced_change_of_password_signs_in_and_a_later_one_signs_other_browsers_out() {
    let server = TestServer::with_radius_client("");
    server.patch(&server.add_user("user1"), json!({ "change_password": true }));
    let [mut here, mut there] = [(); 2].map(|()| Browser::new(&server, "portal"));
    let (_, asked) = here.sign_in("user1", PASSWORD);
    let (_, asked) = here.answer("user1", &asked, "second-password");
    assert_eq!(here.answer("user1", &asked, "second-password").1["username"], "user1");
    assert_eq!(there.sign_in("user1", "second-password").1["username"], "user1");
    let change = |new: &str| json!({ "current_password": "second-password", "password": new });
    assert!(here.call("password", change("short")).1["fields"]["password"].is_array());
    assert_eq!(here.call("password", change("third-password")).0, 200);
    assert_eq!([&mut here, &mut there].map(|one| one.call("new-token", json!({})).0), [200, 401]);
    assert_eq!(server.nas().login("user1", "third-password"), "accept");

    server.patch("websettings/", json!({ "first_token": false }));
    assert_eq!(here.call("new-token", json!({})).0, 403);
    server.patch("websettings/", json!({ "portal": false }));
    assert_eq!(there.sign_in("user1", "third-password").0, 403);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn recovery_tells_nothing_mails_once_and_leaves_the_token() {
    let server = TestServer::with_radius_client("");
    let office = MockMailAndSms::start_for(&server);
    server.patch(&server.add_token_user("user1", "hotp"), json!({ "email": "user1@example.com" }));
    let mut browser = Browser::new(&server, "portal");
    let mut recover = |name: &str| browser.call("recover", json!({ "username": name }));
    // A link must not point wherever a request's Host says.
    assert_eq!(recover("user1").0, 403);
    server.patch("system/external_ip_fqdn/", json!({ "value": "aaa.example.com" }));
    assert_eq!(recover("nobody"), recover("user1"));
    let link = office.next_word_after("https://aaa.example.com/portal/#/link/");
    server.expect_reasons(&["refused", "no_recovery", "link_sent"]);
    recover("user1");
    server.expect_reasons(&["no_recovery"]);

    let body = json!({ "link": link, "password": "second-password" });
    assert_eq!(Browser::new(&server, "console").call("use-link", body.clone()).0, 404);
    assert_eq!([(); 2].map(|()| browser.call("use-link", body.clone()).0), [200, 404]);
    assert_eq!(browser.cookie, "");
    assert_eq!(server.nas().login("user1", "second-password"), "challenge");
    assert_eq!(server.nas().login("user1", format!("second-password{}", HOTP_CODES[0])), "accept");
}

#[test]
fn a_person_has_one_open_question_however_they_spell_their_name() {
    let server = TestSite::new("").start();
    server.add_token_user("ann", "hotp");
    let mut browser = Browser::new(&server, "portal");
    let names = ["ann", "ann@ local"];
    let asked = names.map(|name| browser.sign_in(name, PASSWORD).1);
    assert_eq!(
        [0, 1].map(|which| browser.answer(names[which], &asked[which], HOTP_CODES[0]).0),
        [403, 200]
    );
}
