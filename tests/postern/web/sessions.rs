//! Tests of who can sign in to the console, how long a session lasts, and the limits on guessing.

use std::io::{Read, Write};
use std::process::Command;
use std::time::{Duration, Instant};

use super::Browser;
use crate::support::*;

/// Creates an administrator who has [`PASSWORD`] and an HOTP token, and returns their URI.
fn add_admin_with_token(server: &TestServer, name: &str, mut fields: Value) -> String {
    server.create("fortitokens/", json!({ "serial": name, "seed": OTP_SEED, "kind": "hotp" }));
    fields["password"] = json!(PASSWORD);
    fields["token_serial"] = json!(name);
    let (_, uri) = server.add_admin(name, fields);
    uri
}

/// Signs an administrator in to the console with their password and `code`.
fn sign_in_to_console<'a>(server: &'a TestServer, name: &str, code: &str) -> Browser<'a> {
    let mut browser = Browser::console(server);
    let challenge = browser.sign_in(name, PASSWORD);
    assert_eq!(browser.cookie, "", "the password alone gives no session");
    assert_eq!(browser.answer(name, &challenge, code).body["username"], name);
    browser
}

#[test]
fn the_console_takes_only_administrators_with_both_factors_from_their_own_hosts() {
    let server = TestServer::with_radius_client("");
    server.add_token_user("user1", "hotp");
    server.add_admin("bare", json!({ "password": PASSWORD }));
    add_admin_with_token(&server, "far", json!({ "trusted_hosts": ["192.0.2.1"] }));
    add_admin_with_token(&server, "desk", json!({}));
    let mut browser = Browser::console(&server);

    // A user, an administrator with no token and one on an untrusted host get the same refusal.
    let refusal = browser.sign_in("user1", PASSWORD);
    assert_eq!(refusal.status, 403);
    assert_eq!(browser.sign_in("bare", PASSWORD), refusal);
    assert_eq!(browser.sign_in("far", PASSWORD), refusal);

    // An administrator is unknown to the portal and to RADIUS.
    assert_eq!(Browser::portal(&server).sign_in("desk", PASSWORD).status, 403);
    assert_eq!(server.nas().login("desk", password_with_hotp(0)), "reject");

    // A wrong code uses the challenge up.
    let challenge = browser.sign_in("desk", PASSWORD);
    assert_eq!(browser.answer("desk", &challenge, "000000").status, 403);
    assert_eq!(browser.answer("desk", &challenge, HOTP_CODES[0]).status, 403);
    server.expect_reasons(&[
        "unknown_user",
        "second_factor_required",
        "untrusted_host",
        "unknown_user",
        "unknown_user",
        "code_asked",
        "wrong_code",
        "stale_challenge",
    ]);

    // Further failures reach the limit for this address.
    let statuses: Vec<_> = (0..30).map(|_| browser.sign_in("nobody", PASSWORD).status).collect();
    assert_eq!(statuses[0], 403);
    assert_eq!(statuses[29], 429);
}

#[test]
fn a_session_has_its_administrators_permissions_and_needs_its_csrf_token() {
    let server = TestSite::new("").start();
    let admin = add_admin_with_token(&server, "desk", json!({ "profiles": ["Read-only"] }));
    let user = server.add_user("user1");
    let mut browser = sign_in_to_console(&server, "desk", HOTP_CODES[0]);
    assert_eq!(browser.api_status("GET", &user), 200);
    assert_eq!(browser.api_status("DELETE", &user), 403);

    // Even with full access, the cookie is useless without the CSRF token or from another origin.
    server.patch(&admin, json!({ "profiles": ["Full access"] }));
    for wrong_token in ["", "wrong"] {
        let forged = Browser { csrf_token: wrong_token.into(), ..browser.clone() };
        assert_eq!(forged.api_status("DELETE", &user), 401);
    }
    let cross_site = browser.headers_from("https://example.com");
    server.send_raw("DELETE", &user, &cross_site, b"").expect_status(403);
    server.send_raw("POST", "/console/session", &cross_site, b"{}").expect_status(403);
    server.send_raw("POST", "/console/sign-in", &browser.headers(), b"[1").expect_status(400);

    // Renaming a portal cookie does not make it a console session.
    let mut portal = Browser::portal(&server);
    assert_eq!(portal.sign_in("user1", PASSWORD).body["username"], "user1");
    portal.cookie = portal.cookie.replace("portal", "console");
    assert_eq!(portal.api_status("GET", "openapi.json"), 401);

    // The real session has gained the new permissions.
    assert_eq!(browser.api_status("DELETE", &user), 204);

    // Signing out ends the session on the server, and so does disabling the administrator.
    let copied_session = browser.clone();
    assert_eq!(browser.call("sign-out", json!({})).status, 200);
    assert_eq!(copied_session.api_status("GET", "localusers/"), 401);
    let browser = sign_in_to_console(&server, "desk", HOTP_CODES[1]);
    server.patch(&admin, json!({ "active": false }));
    assert_eq!(browser.api_status("GET", "localusers/"), 401);

    let page =
        server.send_raw("GET", "/console/", &[("Authorization", "")], b"").expect_status(200);
    let policy = page.headers["content-security-policy"].to_str().unwrap();
    assert!(policy.starts_with("default-src 'none'; script-src 'self';"), "{policy}");
    assert!(!policy.contains("unsafe"), "{policy}");
}

/// A console session that, unlike a [`Browser`], can be kept while the server restarts.
struct SavedSession {
    cookie: String,
    csrf_token: String,
}

impl SavedSession {
    fn new(browser: Browser<'_>) -> Self {
        Self { cookie: browser.cookie, csrf_token: browser.csrf_token }
    }

    /// GETs `statistics/` with this session, and returns the status.
    fn statistics_status(&self, server: &TestServer, extra_headers: &[(&str, &str)]) -> u16 {
        let mut headers = vec![
            ("Cookie", self.cookie.as_str()),
            ("X-CSRF-Token", self.csrf_token.as_str()),
            ("Authorization", ""),
        ];
        headers.extend(extra_headers);
        server.send_raw("GET", "statistics/", &headers, b"").status
    }
}

/// A person uses one session. The other only sees the console's own background polling, which must
/// not count as activity.
#[test]
#[ignore = "needs faketime"]
fn a_session_outlives_a_restart_but_not_idleness_which_polling_does_not_hide() {
    let mut server = TestSite::new("").start();
    add_admin_with_token(&server, "desk", json!({}));
    let used = SavedSession::new(sign_in_to_console(&server, "desk", HOTP_CODES[0]));
    let polled = SavedSession::new(sign_in_to_console(&server, "desk", HOTP_CODES[1]));
    let background = [("X-Postern-Background", "1")];

    // Columns: the time since signing in, the status of the used session, that of the polled one.
    for (offset, used_status, polled_status) in
        [("+10m", 200, 200), ("+20m", 200, 401), ("+40m", 401, 401)]
    {
        server = server.restart_with_clock_offset(offset);
        assert_eq!(used.statistics_status(&server, &[]), used_status, "{offset}");
        assert_eq!(polled.statistics_status(&server, &background), polled_status, "{offset}");

        // A session's activity is stored after the response has left. This write queues behind
        // that one, so both are on disk before the next restart.
        server.add_user(offset.trim_start_matches('+'));
    }
}

#[test]
fn a_set_up_link_comes_from_the_first_start_or_a_command_and_only_the_latest_works() {
    let mut server = TestSite::new("").start();
    let first_link = server.next_line_of_stderr();
    let open_link = |url: &str| {
        let (_, code) = url.trim().split_once("/console/#/link/").unwrap();
        Browser::console(&server).call("link", json!({ "link": code }))
    };
    assert!(first_link.contains(&server.origin), "{first_link}");
    assert_eq!(open_link(&first_link).body["username"], "admin");

    let config = server.site.path("postern.toml");
    let (_, second_link) =
        run_command(Command::new(BINARY).args(["admin", "setup-link", "--config"]).arg(config));
    assert_eq!(open_link(&first_link).status, 404);
    assert_eq!(open_link(&second_link).status, 200);

    // An administrator cannot get a link for one who has more permissions.
    let (lesser, _) = server.add_admin("lesser", json!({ "profiles": ["Administrators"] }));
    lesser.send_json("POST", "localapiadmin/1/setuplink/", Value::Null).expect_status(403);

    // Setting a password in another way cancels the link.
    server.patch("localapiadmin/1/", json!({ "password": PASSWORD }));
    assert_eq!(open_link(&second_link).status, 404);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_session_holds_on_every_node_and_a_restore_ends_it() {
    let settings = format!("postgres = \"{}\"", postgres::new_database());
    let first_node = TestSite::new(&settings).start();
    let second_site = TestSite::new(&settings);
    std::fs::create_dir(second_site.path("data")).unwrap();
    for file in ["data/master.key", "data/admin.key"] {
        std::fs::copy(first_node.site.path(file), second_site.path(file)).unwrap();
    }
    let second_node = second_site.start();

    // The browser signs in at the first node, and then talks to the second.
    add_admin_with_token(&first_node, "desk", json!({}));
    let mut browser = sign_in_to_console(&first_node, "desk", HOTP_CODES[0]);
    browser.server = &second_node;
    wait_until("the session to arrive", || browser.api_status("GET", "localusers/") == 200);

    let backup = first_node.send_json("GET", "recovery/", Value::Null).expect_status(200).bytes;
    first_node.upload("recovery/", &[("file", &backup)]).expect_status(200);
    wait_until("the session to end", || browser.api_status("GET", "localusers/") == 401);
}

#[test]
fn a_stranger_cannot_lock_an_administrator_out_for_good() {
    let server = TestSite::new("").start();
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_permanent": true }));
    add_admin_with_token(&server, "desk", json!({}));
    let browser = sign_in_to_console(&server, "desk", HOTP_CODES[0]);

    // Three guesses lock new sign-ins out. A permanent lock would also end the open session.
    for password in ["a", "b", "c", PASSWORD] {
        assert_eq!(Browser::console(&server).sign_in("desk", password).status, 403, "{password}");
    }
    assert_eq!(browser.api_status("GET", "localusers/"), 200);
}

#[test]
fn a_lock_that_is_lifted_again_has_still_ended_the_session() {
    let server = TestSite::new("").start();
    let admin = add_admin_with_token(&server, "desk", json!({}));
    let browser = sign_in_to_console(&server, "desk", HOTP_CODES[0]);
    assert_eq!(browser.api_status("GET", "localusers/"), 200);

    server.patch(&admin, json!({ "is_locked": true }));
    server.patch(&admin, json!({ "is_locked": false }));
    assert_eq!(browser.api_status("GET", "localusers/"), 401);
}

#[test]
fn guesses_sent_together_stop_at_the_limit_of_their_own_address_behind_a_trusted_proxy() {
    let server = TestSite::new("").start();
    server.patch("websettings/", json!({ "trusted_proxies": ["127.0.0.1"] }));
    let api = &server.api;
    let guess_from = |forwarded_for: &str| {
        let headers =
            [("Authorization", ""), ("Origin", &api.origin), ("X-Forwarded-For", forwarded_for)];
        api.send_raw("POST", "/portal/sign-in", &headers, br#"{"username": "admin"}"#).status
    };

    let statuses = in_parallel(40, |_| guess_from("192.0.2.1"));
    assert_eq!(statuses.iter().filter(|status| **status == 403).count(), 30);

    // Only the last address counts, which the proxy added. The client could have made up the rest.
    assert_eq!(guess_from("192.0.2.9, 192.0.2.1"), 429);
    assert_eq!(guess_from("192.0.2.2"), 403);
}

#[test]
fn failures_at_the_portal_shut_nobody_out_of_the_console() {
    let server = TestSite::new("").start();
    let guess_at_portal = || Browser::portal(&server).sign_in("nobody", "wrong").status;

    // An address may fail 30 times.
    for _ in 1..30 {
        guess_at_portal();
    }
    assert_eq!(guess_at_portal(), 403);
    assert_eq!(guess_at_portal(), 429);
    assert_eq!(Browser::console(&server).sign_in("nobody", "wrong").status, 403);
}

/// The delay hides how long a refusal took to decide. If it ran from the arrival of the headers, a
/// client could wait it out before sending the body.
#[test]
fn a_slow_body_does_not_use_up_the_delay_of_a_refusal() {
    let server = TestSite::new("auth.reject_delay_ms = 500").start();
    let reject_delay = Duration::from_millis(500);
    let mut stream = connect_tls(server.address("https"), &server.site.path("data"), "http/1.1");

    let head = "POST /portal/sign-in HTTP/1.1\r\nHost: localhost\r\nOrigin: https://localhost";
    let body = r#"{"username": "nobody"}"#;
    write!(stream, "{head}\r\nContent-Length: {}\r\n\r\n", body.len()).unwrap();
    std::thread::sleep(2 * reject_delay);

    let body_sent_at = Instant::now();
    stream.write_all(body.as_bytes()).unwrap();
    let mut status_line = [0; 12];
    stream.read_exact(&mut status_line).unwrap();
    assert_eq!(&status_line, b"HTTP/1.1 403");
    assert!(body_sent_at.elapsed() >= reject_delay);
}

#[test]
fn a_caller_with_no_credentials_may_send_only_a_small_body() {
    let server = TestSite::new("").start();
    let large_body = [b' '; 17 * 1024];
    server
        .send_raw("POST", "pushauthresp/", &[("Authorization", "")], &large_body)
        .expect_status(413);
}
