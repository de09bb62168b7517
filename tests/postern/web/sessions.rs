//! Who gets into the console, and for how long.

use std::process::Command;

use super::Browser;
use crate::support::*;

/// With [`PASSWORD`] and a counting token. Returns their URI.
fn add_admin(server: &TestServer, name: &str, mut fields: Value) -> String {
    server.create("fortitokens/", json!({ "serial": name, "seed": OTP_SEED, "kind": "hotp" }));
    (fields["password"], fields["token_serial"]) = (json!(PASSWORD), json!(name));
    server.add_admin(name, fields).1
}

fn signed_in<'a>(server: &'a TestServer, name: &str, code: usize) -> Browser<'a> {
    let mut browser = Browser::new(server, "console");
    let (_, asked) = browser.sign_in(name, PASSWORD);
    assert_eq!(browser.cookie, "");
    assert_eq!(browser.answer(name, &asked, HOTP_CODES[code]).1["username"], name);
    browser
}

#[test]
fn the_console_takes_only_administrators_with_both_factors_from_their_own_hosts() {
    let server = TestServer::with_radius_client("");
    server.add_token_user("user1", "hotp");
    server.add_admin("bare", json!({ "password": PASSWORD }));
    add_admin(&server, "far", json!({ "trusted_hosts": ["192.0.2.1"] }));
    add_admin(&server, "desk", json!({}));
    let mut browser = Browser::new(&server, "console");
    let refusals = ["user1", "bare", "far"].map(|name| browser.sign_in(name, PASSWORD));
    assert!(refusals.iter().all(|refusal| refusal.0 == 403 && *refusal == refusals[0]));
    assert_eq!(Browser::new(&server, "portal").sign_in("desk", PASSWORD).0, 403);
    assert_eq!(server.nas().login("desk", format!("{PASSWORD}{}", HOTP_CODES[0])), "reject");
    let (_, asked) = browser.sign_in("desk", PASSWORD);
    assert_eq!(browser.answer("desk", &asked, "000000").0, 403);
    assert_eq!(browser.answer("desk", &asked, HOTP_CODES[0]).0, 403);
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
    let statuses: Vec<_> = (0..30).map(|_| browser.sign_in("nobody", PASSWORD).0).collect();
    assert_eq!((statuses[0], statuses[29]), (403, 429));
}

#[test]
fn a_session_has_its_administrators_permissions_and_needs_its_csrf_token() {
    let server = TestSite::new("").start();
    let (desk, user) = (
        add_admin(&server, "desk", json!({ "profiles": ["Read-only"] })),
        server.add_user("user1"),
    );
    let mut browser = signed_in(&server, "desk", 0);
    assert_eq!([browser.api("GET", &user), browser.api("DELETE", &user)], [200, 403]);
    server.patch(&desk, json!({ "profiles": ["Full access"] }));
    for wrong in ["", "wrong"] {
        let forged = Browser { cookie: browser.cookie.clone(), csrf: wrong.into(), ..browser };
        assert_eq!(forged.api("DELETE", &user), 401);
    }
    let mut elsewhere = browser.headers();
    elsewhere[1].1 = "https://example.com";
    server.send_raw("DELETE", &user, &elsewhere, b"").expect_status(403);
    server.send_raw("POST", "/console/session", &elsewhere, b"{}").expect_status(403);
    server.send_raw("POST", "/console/sign-in", &browser.headers(), b"[1").expect_status(400);

    let mut portal = Browser::new(&server, "portal");
    assert_eq!(portal.sign_in("user1", PASSWORD).1["username"], "user1");
    portal.cookie = portal.cookie.replace("portal", "console");
    assert_eq!(portal.api("GET", "openapi.json"), 401);

    assert_eq!(browser.api("DELETE", &user), 204);
    let kept = Browser { cookie: browser.cookie.clone(), csrf: browser.csrf.clone(), ..browser };
    assert_eq!(browser.call("sign-out", json!({})).0, 200);
    assert_eq!(kept.api("GET", "localusers/"), 401);
    let browser = signed_in(&server, "desk", 1);
    server.patch(&desk, json!({ "active": false }));
    assert_eq!(browser.api("GET", "localusers/"), 401);

    let page =
        server.send_raw("GET", "/console/", &[("Authorization", "")], b"").expect_status(200);
    let policy = page.headers["content-security-policy"].to_str().unwrap();
    assert!(
        policy.starts_with("default-src 'none'; script-src 'self';") && !policy.contains("unsafe")
    );
}

#[test]
#[ignore = "needs faketime"]
fn a_session_outlives_a_restart_but_not_idleness_which_polling_does_not_hide() {
    let mut server = TestSite::new("").start();
    add_admin(&server, "desk", json!({}));
    let [used, polled] = [0, 1].map(|code| {
        let Browser { cookie, csrf, .. } = signed_in(&server, "desk", code);
        (cookie, csrf)
    });
    for (offset, wanted) in [("+10m", [200, 200]), ("+20m", [200, 401]), ("+40m", [401, 401])] {
        server = server.restart_with_clock_offset(offset);
        let statuses = [(&used, ""), (&polled, "1")].map(|((cookie, csrf), background)| {
            let own = [("Cookie", &**cookie), ("X-CSRF-Token", csrf)];
            let headers = [own, [("Authorization", ""), ("X-Postern-Background", background)]];
            server.send_raw("GET", "statistics/", &headers.concat(), b"").status
        });
        assert_eq!(statuses, wanted, "{offset}");
        // Use is written down after the reply, and this write queues behind that one.
        server.add_user(&offset[1..]);
    }
}

#[test]
fn a_set_up_link_comes_from_the_first_start_or_a_command_and_only_the_latest_works() {
    let mut server = TestSite::new("").start();
    let show = |server: &TestServer, url: &str| {
        let code = url.trim().split_once("/console/#/link/").unwrap().1;
        Browser::new(server, "console").call("link", json!({ "link": code }))
    };
    let first = server.next_line_of_stderr();
    assert!(first.contains(&server.origin), "{first}");
    assert_eq!(show(&server, &first).1["username"], "admin");
    let mut command = Command::new(BINARY);
    let (_, second) = run_command(
        command.args(["admin", "setup-link", "--config"]).arg(server.site.path("postern.toml")),
    );
    assert_eq!([show(&server, &first).0, show(&server, &second).0], [404, 200]);
    let (lesser, _) = server.add_admin("lesser", json!({ "profiles": ["Administrators"] }));
    lesser.send_json("POST", "localapiadmin/1/setuplink/", Value::Null).expect_status(403);
    server.patch("localapiadmin/1/", json!({ "password": PASSWORD }));
    assert_eq!(show(&server, &second).0, 404);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_session_holds_on_every_node_and_a_restore_ends_it() {
    let settings = format!("postgres = \"{}\"", postgres::new_database());
    let (first, site) = (TestSite::new(&settings).start(), TestSite::new(&settings));
    std::fs::create_dir(site.path("data")).unwrap();
    for file in ["data/master.key", "data/admin.key"] {
        std::fs::copy(first.site.path(file), site.path(file)).unwrap();
    }
    let second = site.start();
    add_admin(&first, "desk", json!({}));
    let browser = Browser { server: &second, ..signed_in(&first, "desk", 0) };
    let reaches = |status| (browser.api("GET", "localusers/") == status).then_some(());
    eventually("the session to arrive", || reaches(200));
    let backup = first.send_json("GET", "recovery/", Value::Null).expect_status(200).bytes;
    first.upload("recovery/", &[("file", &backup)]).expect_status(200);
    eventually("the session to end", || reaches(401));
}

#[test]
fn a_stranger_cannot_lock_an_administrator_out_for_good() {
    let server = TestSite::new("").start();
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_permanent": true }));
    add_admin(&server, "desk", json!({}));
    let browser = signed_in(&server, "desk", 0);
    let guess = |password| Browser::new(&server, "console").sign_in("desk", password).0;
    assert_eq!(["a", "b", "c", PASSWORD].map(guess), [403; 4]);
    assert_eq!(browser.api("GET", "localusers/"), 200);
}

#[test]
fn a_lock_that_is_lifted_again_has_still_ended_the_session() {
    let server = TestSite::new("").start();
    let desk = add_admin(&server, "desk", json!({}));
    let browser = signed_in(&server, "desk", 0);
    assert_eq!(browser.api("GET", "localusers/"), 200);
    for locked in [true, false] {
        server.patch(&desk, json!({ "is_locked": locked }));
    }
    assert_eq!(browser.api("GET", "localusers/"), 401);
}

#[test]
fn guesses_sent_together_stop_at_the_limit_of_their_own_address_behind_a_trusted_proxy() {
    let server = TestSite::new("").start();
    let api: &ApiClient = &server;
    let guess = |from: &str| {
        let headers = [("Authorization", ""), ("Origin", &api.origin), ("X-Forwarded-For", from)];
        api.send_raw("POST", "/portal/sign-in", &headers, br#"{"username": "admin"}"#).status
    };
    server.patch("websettings/", json!({ "trusted_proxies": ["127.0.0.1"] }));
    let statuses = std::thread::scope(|scope| {
        [(); 40].map(|()| scope.spawn(|| guess("192.0.2.1"))).map(|one| one.join().unwrap())
    });
    assert_eq!(statuses.iter().filter(|status| **status == 403).count(), 30);
    assert_eq!([guess("192.0.2.9, 192.0.2.1"), guess("192.0.2.2")], [429, 403]);
}

#[test]
fn failures_at_the_portal_shut_nobody_out_of_the_console() {
    let server = TestSite::new("").start();
    let guess = |side| Browser::new(&server, side).sign_in("nobody", "wrong").0;
    assert_eq!([(); 31].map(|()| guess("portal"))[29..], [403, 429]);
    assert_eq!(guess("console"), 403);
}

#[test]
fn a_slow_body_does_not_use_up_the_delay_of_a_refusal() {
    use std::io::{Read, Write};

    let (server, delay) = (
        TestSite::new("auth.reject_delay_ms = 500").start(),
        std::time::Duration::from_millis(500),
    );
    let (mut stream, body) = (
        connect_tls(server.address("https"), &server.site.path("data"), "http/1.1"),
        r#"{"username": "nobody"}"#,
    );
    let head = "POST /portal/sign-in HTTP/1.1\r\nHost: localhost\r\nOrigin: https://localhost";
    write!(stream, "{head}\r\nContent-Length: {}\r\n\r\n", body.len()).unwrap();
    std::thread::sleep(2 * delay);
    let (sent, mut status) = (std::time::Instant::now(), [0; 12]);
    stream.write_all(body.as_bytes()).and_then(|()| stream.read_exact(&mut status)).unwrap();
    assert!(&status == b"HTTP/1.1 403" && sent.elapsed() >= delay);
}

#[test]
fn a_caller_with_no_credentials_may_send_only_a_small_body() {
    let server = TestSite::new("").start();
    server
        .send_raw("POST", "pushauthresp/", &[("Authorization", "")], &[b' '; 17 << 10])
        .expect_status(413);
}
