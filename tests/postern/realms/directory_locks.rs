//! Tests that locking or deleting a directory entry also stops what needs no password:
//! certificates, OAuth tokens, TACACS+ commands and portal sessions.
//!
//! A login and a token refresh ask the directory every time. The other requests rely on its last
//! answer for a minute, or until the `ldapservers` record is saved again.

use nix::sys::signal::Signal;

use super::slapd::Slapd;
use crate::oauth::App;
use crate::support::*;
use crate::wifi::pki::issue_certificate;
use crate::wifi::supplicant::{TLS_VERSIONS, certificate_login};

/// The `pwdAccountLockedTime` with which an administrator locks an entry for good.
const PERMANENT_LOCK: &str = "000001010000Z";
/// An ordinary `pwdAccountLockedTime`, such as OpenLDAP writes after too many wrong passwords.
const LOCK_AFTER_FAILURES: &str = "20240101120000Z";

/// A directory with the password policy overlay, and a server whose default realm it is.
struct Scenario {
    slapd: Slapd,
    server: TestServer,
    /// The URI of the `ldapservers` record.
    directory: String,
}

impl Scenario {
    fn new() -> Self {
        let slapd = Slapd::start_with_password_policy();
        let (server, directory) = slapd.start_postern();
        Self { slapd, server, directory }
    }

    /// Saves the directory's settings unchanged, so that Postern forgets the directory's answers.
    fn forget_cached_answers(&self) {
        self.server.patch(&self.directory, json!({ "name": "corp" }));
    }

    /// Gives `alice` a certificate from Postern's own CA and one from an external CA, and returns
    /// the stems of their files.
    fn issue_certificates(&self) -> [&'static str; 2] {
        let server = &self.server;
        // Her first login creates her record.
        assert_eq!(server.nas().login("alice", PASSWORD), "accept");
        issue_certificate(server, "alice", "laptop");

        let ca = TestCa::new("corp");
        ca.issue(&server.site.path(""), "alice", 1);
        let trusted = server.create("trustedcas/", json!({ "name": "c", "certificate": ca.pem() }));
        server.patch("radiuspolicies/1/", json!({ "certificate_authorities": [trusted] }));
        ["laptop", "alice-1"]
    }

    fn add_oauth_app(&self) -> App {
        App::new(&self.server, json!({ "realms": ["corp"], "default_realm": "corp" }))
    }

    /// Presents an access token to `verify_token`, and returns the HTTP status.
    fn verify_token(&self, tokens: &Value) -> u16 {
        let client = self.server.get("oauthclients/1/");
        let path =
            format!("oauth/verify_token/?client_id={}", client["client_id"].as_str().unwrap());
        let bearer = format!("Bearer {}", tokens["access_token"].as_str().unwrap());
        self.server.send_raw("GET", &path, &[("Authorization", &bearer)], b"").status
    }

    /// Waits until the log has `count` refusals, and asserts that the last has this `reason`.
    #[track_caller]
    fn expect_refusal_number(&self, count: usize, reason: &str) {
        let refusal = eventually("the refusal's event", || {
            let events = self.server.read_log("events").into_iter();
            events.filter(|event| event["outcome"] == "reject").nth(count - 1)
        });
        assert_eq!(refusal["reason"], reason, "{refusal}");
    }
}

/// A browser that is signed in to the portal.
struct PortalSession<'a> {
    api: &'a ApiClient,
    cookie: String,
    csrf_token: String,
}

impl<'a> PortalSession<'a> {
    #[track_caller]
    fn sign_in(api: &'a ApiClient, name: &str) -> Self {
        let headers = [("Authorization", ""), ("Origin", &api.origin)];
        let body = json!({ "username": name, "password": PASSWORD }).to_string();
        let response =
            api.send_raw("POST", "/portal/sign-in", &headers, body.as_bytes()).expect_status(200);
        let (cookie, _) = response.headers["set-cookie"].to_str().unwrap().split_once(';').unwrap();
        let csrf_token = response.json()["csrf"].as_str().unwrap().into();
        Self { api, cookie: cookie.into(), csrf_token }
    }

    /// Makes a call that needs the session and changes nothing, and returns the HTTP status.
    fn call(&self) -> u16 {
        self.post("/portal/new-token")
    }

    fn post(&self, path: &str) -> u16 {
        let headers = [
            ("Authorization", ""),
            ("Origin", &self.api.origin),
            ("Cookie", &self.cookie),
            ("X-CSRF-Token", &self.csrf_token),
        ];
        self.api.send_raw("POST", path, &headers, b"{}").status
    }
}

#[test]
#[ignore = "needs slapd"]
fn a_permanent_lock_refuses_a_password_without_a_bind() {
    let scenario = Scenario::new();
    let Scenario { slapd, server, .. } = &scenario;
    let nas = server.nas();
    assert_eq!(nas.login("alice", PASSWORD), "accept");
    let binds_before = slapd.bind_count("alice");

    slapd.lock_user("alice", PERMANENT_LOCK);
    assert_eq!(nas.login("alice", PASSWORD), "reject");
    scenario.expect_refusal_number(1, "locked_in_directory");
    assert_eq!(slapd.bind_count("alice"), binds_before);
    assert_eq!(nas.login("bob", PASSWORD), "accept");

    slapd.unlock_user("alice");
    assert_eq!(nas.login("alice", PASSWORD), "accept");
}

#[test]
#[ignore = "needs slapd, eapol_test and openssl"]
fn a_permanent_lock_refuses_eap_tls_at_once() {
    let scenario = Scenario::new();
    let Scenario { slapd, server, .. } = &scenario;
    let mut refusals = 0;
    for stem in scenario.issue_certificates() {
        for tls in TLS_VERSIONS {
            certificate_login(server, tls, stem).expect_success();

            slapd.lock_user("alice", PERMANENT_LOCK);
            certificate_login(server, tls, stem).expect_refusal(server, "locked_in_directory");
            refusals += 1;
            scenario.expect_refusal_number(refusals, "locked_in_directory");

            slapd.unlock_user("alice");
            certificate_login(server, tls, stem).expect_success();
        }
    }
}

/// Anyone can cause such a lock by guessing, so it must not take the user's devices offline.
#[test]
#[ignore = "needs slapd, eapol_test and openssl"]
fn a_lock_after_failures_refuses_a_password_but_not_eap_tls() {
    let scenario = Scenario::new();
    let Scenario { slapd, server, .. } = &scenario;
    let stems = scenario.issue_certificates();
    slapd.lock_user("alice", LOCK_AFTER_FAILURES);
    scenario.forget_cached_answers();

    // The overlay refuses the bind, just as it would for a wrong password.
    assert_eq!(server.nas().login("alice", PASSWORD), "reject");
    scenario.expect_refusal_number(1, "wrong_password");
    for stem in stems {
        for tls in TLS_VERSIONS {
            certificate_login(server, tls, stem).expect_success();
        }
    }
}

#[test]
#[ignore = "needs slapd"]
fn a_permanent_lock_refuses_an_oauth_refresh_at_once() {
    let scenario = Scenario::new();
    let app = scenario.add_oauth_app();
    let (status, tokens) = app.refresh(&app.tokens("alice"));
    assert_eq!(status, 200, "{tokens}");

    scenario.slapd.lock_user("alice", PERMANENT_LOCK);
    let (status, body) = app.refresh(&tokens);
    assert_eq!(status, 400, "{body}");
    assert_eq!(body["error"], "invalid_grant");
    scenario.expect_refusal_number(1, "locked_in_directory");

    // After the unlock she can log in again, but her old tokens stay revoked.
    scenario.slapd.unlock_user("alice");
    assert_eq!(app.refresh(&tokens).0, 400);
    assert_eq!(app.refresh(&app.tokens("alice")).0, 200);
}

#[test]
#[ignore = "needs slapd"]
fn a_permanent_lock_refuses_a_bearer_token_once_the_directory_is_asked_again() {
    let scenario = Scenario::new();
    let app = scenario.add_oauth_app();
    let alice_tokens = app.tokens("alice");
    let bob_tokens = app.tokens("bob");

    scenario.slapd.lock_user("alice", PERMANENT_LOCK);
    assert_eq!(
        scenario.verify_token(&alice_tokens),
        200,
        "the directory's last answer still stands"
    );
    scenario.forget_cached_answers();
    assert_eq!(scenario.verify_token(&alice_tokens), 401);
    scenario.expect_refusal_number(1, "locked_in_directory");
    assert_eq!(scenario.verify_token(&bob_tokens), 200);
}

/// Lets `alice` run `show` commands, through her directory group.
fn permit_show_commands(scenario: &Scenario) {
    let rule = json!({ "commands": [{ "action": "permit", "pattern": "show .*" }] });
    let (_, group) = scenario.server.add_tacacs_rule("ops", &[], rule);
    let group_map = json!([{ "dn": "cn=inner,dc=example,dc=com", "group": group }]);
    scenario.server.patch(&scenario.directory, json!({ "group_map": group_map }));
}

#[test]
#[ignore = "needs slapd"]
fn a_permanent_lock_refuses_tacacs_commands_once_the_directory_is_asked_again() {
    let scenario = Scenario::new();
    permit_show_commands(&scenario);
    let mut switch = scenario.server.tacacs_client();
    let mut show_version = || switch.authorize_command("alice", "show version");
    assert_eq!(show_version(), "add");

    scenario.slapd.lock_user("alice", PERMANENT_LOCK);
    assert_eq!(show_version(), "add", "the directory's last answer still stands");
    scenario.forget_cached_answers();
    assert_eq!(show_version(), "fail");
    scenario.expect_refusal_number(1, "locked_in_directory");
    assert_eq!(show_version(), "fail", "a refusal does not count as a good answer");

    scenario.slapd.unlock_user("alice");
    assert_eq!(show_version(), "add");
}

#[test]
#[ignore = "needs slapd"]
fn a_permanent_lock_ends_a_portal_session() {
    let scenario = Scenario::new();
    let session = PortalSession::sign_in(&scenario.server, "alice@corp");
    assert_eq!(session.call(), 200);

    scenario.slapd.lock_user("alice", PERMANENT_LOCK);
    assert_eq!(session.call(), 200, "the directory's last answer still stands");
    scenario.forget_cached_answers();
    assert_eq!(session.call(), 401);

    // After the unlock she can sign in again, but her old session stays ended.
    scenario.slapd.unlock_user("alice");
    assert_eq!(session.call(), 401);
    assert_eq!(PortalSession::sign_in(&scenario.server, "alice@corp").call(), 200);
}

#[test]
#[ignore = "needs slapd"]
fn deleting_the_entry_ends_a_portal_session() {
    let scenario = Scenario::new();
    let alice_session = PortalSession::sign_in(&scenario.server, "alice@corp");
    let bob_session = PortalSession::sign_in(&scenario.server, "bob@corp");
    assert_eq!(alice_session.call(), 200);

    scenario.slapd.delete_user("alice");
    scenario.forget_cached_answers();
    assert_eq!(alice_session.call(), 401);
    assert_eq!(bob_session.call(), 200);
}

#[test]
#[ignore = "needs slapd"]
fn an_outage_fails_a_portal_call_but_keeps_the_session() {
    let Scenario { slapd, server, directory } = Scenario::new();
    let session = PortalSession::sign_in(&server, "alice@corp");

    // Saving the shorter timeout also makes the next call ask the directory.
    slapd.process.signal(Signal::SIGSTOP);
    server.patch(&directory, json!({ "timeout_seconds": 1 }));
    assert_eq!(session.call(), 503);

    slapd.process.signal(Signal::SIGCONT);
    server.patch(&directory, json!({ "timeout_seconds": 10 }));
    assert_eq!(session.call(), 200);
}

#[test]
#[ignore = "needs slapd"]
fn a_user_can_sign_out_during_an_outage() {
    let Scenario { slapd, server, directory } = Scenario::new();
    let session = PortalSession::sign_in(&server, "alice@corp");

    slapd.process.signal(Signal::SIGSTOP);
    server.patch(&directory, json!({ "timeout_seconds": 1 }));
    assert_eq!(session.post("/portal/sign-out"), 200);

    slapd.process.signal(Signal::SIGCONT);
    assert_eq!(session.call(), 401);
}

#[test]
#[ignore = "needs slapd, eapol_test and openssl"]
fn a_certificate_stops_working_when_its_users_name_goes_to_a_new_entry() {
    let scenario = Scenario::new();
    let Scenario { slapd, server, .. } = &scenario;
    let [own_certificate, _] = scenario.issue_certificates();
    let [tls, ..] = TLS_VERSIONS;
    certificate_login(server, tls, own_certificate).expect_success();

    slapd.delete_user("alice");
    slapd.add_user("alice");
    certificate_login(server, tls, own_certificate).expect_refusal(server, "entry_changed");
}
