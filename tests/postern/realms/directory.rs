//! Tests of logins by users of an LDAP directory, which is a real OpenLDAP server.

use nix::sys::signal::Signal;

use super::slapd::Slapd;
use super::{assign_hotp_token, ldap_user_uri, realmauth};
use crate::oauth::App;
use crate::support::*;

const FILTER_ID: u8 = 11;

#[test]
#[ignore = "needs slapd"]
fn the_entry_is_the_account_and_a_wrong_login_binds_at_most_once() {
    let slapd = Slapd::start();
    let (server, _) = slapd.start_postern();
    let nas = server.nas();
    assert_eq!(nas.login("alice", PASSWORD), "accept");

    // Her token is asked for however she spells her name, and in every protocol.
    let alice = ldap_user_uri(&server, "alice");
    assign_hotp_token(&server, &alice);
    for (name, code) in ["ALICE", "alice ", "alice@Corp"].into_iter().zip(HOTP_CODES) {
        let challenge = nas.exchange(&nas.access_request(name, PASSWORD, &[]));
        assert_eq!(nas.answer_challenge(name, &challenge, code).code(), "accept", "{name}");
    }
    assert_eq!(server.tacacs_client().pap_login("alice", &password_with_hotp(3)), "pass");
    let code_only = server.post_auth(json!({ "username": "alice", "token_code": HOTP_CODES[4] }));
    assert_eq!(code_only, "200");
    let password_only = server.post_auth(json!({ "username": "alice", "password": PASSWORD }));
    assert!(password_only.starts_with("401"), "{password_only}");

    // Search syntax in a name matches nobody. An empty password is never sent to the directory,
    // which would take it for an anonymous bind.
    let binds_before = slapd.bind_count("alice");
    for name in ["*", "al*", "alice)(uid=*", "alice\\", "nobody"] {
        assert_eq!(realmauth(&server, name, PASSWORD), 404, "{name}");
    }
    assert_eq!(server.tacacs_client().pap_login("alice", ""), "fail");
    assert_eq!(server.tacacs_client().pap_login("alice", HOTP_CODES[5]), "fail");
    assert_eq!(slapd.bind_count("alice"), binds_before);

    // Two wrong logins bind once each. By then the account is locked, so a third does not bind.
    assert_eq!(nas.login("Alice", format!("{PASSWORD}000000")), "reject");
    assert_eq!(nas.login(" alice", "wrong"), "reject");
    assert_eq!(nas.login("alice", password_with_hotp(5)), "reject");
    assert_eq!(slapd.bind_count("alice"), binds_before + 2);

    // A renamed entry keeps its token.
    server.patch(&alice, json!({ "active": true }));
    slapd.rename_user("alice", "alicia");
    assert_eq!(nas.login("alicia", PASSWORD), "challenge");

    // A new entry with the same name is refused until the old entry's record is deleted.
    slapd.delete_user("alicia");
    slapd.add_user("alicia");
    assert_eq!(nas.login("alicia", PASSWORD), "reject");
    server.delete(&alice);
    assert_eq!(nas.login("alicia", PASSWORD), "accept");
}

#[test]
#[ignore = "needs slapd"]
fn another_spelling_that_the_directory_takes_evades_no_policy() {
    /// OpenLDAP takes this name, which starts with a full-width `a`, for `alice`.
    const FULL_WIDTH_ALICE: &str = "\u{ff41}lice";

    let slapd = Slapd::start();
    let (server, _) = slapd.start_postern();
    let nas = server.nas();
    let add_policy = |fields: Value| {
        let policy = server.create("radiuspolicies/", fields);
        server.create("radiuspolicyclient/", json!({ "policy": policy, "client_name": "nas" }));
    };
    let name_has_alice =
        json!({ "attribute": "User-Name", "attr_val": "alice", "substring": true });
    let nas_is_elsewhere = json!({ "attribute": "NAS-Identifier", "attr_val": "elsewhere" });

    // These two policies match on the name, but could not apply to this login in any spelling.
    add_policy(
        json!({ "name": "devices", "match_attributes": [name_has_alice], "methods": ["mab"] }),
    );
    add_policy(
        json!({ "name": "elsewhere", "match_attributes": [name_has_alice, nas_is_elsewhere] }),
    );
    assert_eq!(nas.login(FULL_WIDTH_ALICE, PASSWORD), "accept");

    // This policy refuses `alice`, and the other spelling must not slip past it.
    add_policy(json!({ "name": "closed", "match_attributes": [name_has_alice], "groups": [] }));
    assert_eq!(nas.login("alice", PASSWORD), "reject");
    assert_eq!(nas.login(FULL_WIDTH_ALICE, PASSWORD), "reject");
    assert_eq!(server.next_events(3)[2]["reason"], "name_differs");
    assert_eq!(nas.login("BOB @corp", PASSWORD), "accept");

    // Behind a policy that takes every name, the match decides nothing.
    server.patch("radiuspolicies/1/", json!({ "priority": 1 }));
    assert_eq!(nas.login(FULL_WIDTH_ALICE, PASSWORD), "accept");
}

#[test]
#[ignore = "needs slapd"]
fn of_many_parallel_guesses_only_the_limit_reach_the_directory() {
    let slapd = Slapd::start();
    let (server, _) = slapd.start_postern();
    let api = &server.api;
    let statuses = in_parallel(12, |index| realmauth(api, "bob", &format!("guess{index}")));
    assert_eq!(statuses, [401; 12]);
    assert_eq!(slapd.bind_count("bob"), 3);
}

#[test]
#[ignore = "needs slapd"]
fn nested_groups_reach_policies_attributes_and_rules() {
    let slapd = Slapd::start();
    let (server, directory) = slapd.start_postern();
    let rule = json!({
        "privilege_level": 15,
        "commands": [{ "action": "permit", "pattern": "show .*" }],
    });
    let (_, admins) = server.add_tacacs_rule("admins", &[], rule);
    let filter_id = json!({ "attribute": "Filter-Id", "attr_val": "all" });
    server.create(&format!("{admins}radiusattributes/"), filter_id);
    // `alice` is in `outer` only through `inner`. The DN's case and spacing must not matter.
    let group_map = json!([{ "dn": "CN=Outer, DC=example, DC=com", "group": admins }]);
    server.patch(&directory, json!({ "group_map": group_map }));
    server.patch("radiuspolicies/1/", json!({ "groups": [admins] }));

    let show_version = |name| server.tacacs_client().authorize_command(name, "show version");
    assert!(show_version("alice").starts_with("add"));
    assert!(show_version("bob").starts_with("fail"));
    let nas = server.nas();
    let reply = nas.exchange(&nas.access_request("alice", PASSWORD, &[]));
    assert_eq!(reply.attribute_values(FILTER_ID), [b"all"]);
    assert_eq!(nas.login("bob", PASSWORD), "reject");

    server.patch(&directory, json!({ "group_map": [] }));
    assert!(show_version("alice").starts_with("fail"));
    assert_eq!(nas.login("alice", PASSWORD), "reject");
}

#[test]
#[ignore = "needs slapd"]
fn certificates_are_verified() {
    struct Case<'a> {
        url: &'a str,
        starttls: bool,
        /// The CA to trust in place of the system's.
        ca: Option<&'a str>,
        status: u16,
    }

    let slapd = Slapd::start();
    let (server, directory) = slapd.start_postern();
    let ca = server.create("trustedcas/", json!({ "name": "a", "certificate": slapd.ca.pem() }));
    let wrong_host_url = slapd.tls_url.replace("localhost", "127.0.0.1");
    let cases = [
        Case { url: &slapd.tls_url, starttls: false, ca: Some(&ca), status: 200 },
        Case { url: &slapd.url, starttls: true, ca: Some(&ca), status: 200 },
        Case { url: &slapd.tls_url, starttls: false, ca: None, status: 503 },
        Case { url: &slapd.url, starttls: true, ca: None, status: 503 },
        Case { url: &wrong_host_url, starttls: false, ca: Some(&ca), status: 503 },
    ];
    for Case { url, starttls, ca, status } in cases {
        server.patch(
            &directory,
            json!({ "url": url, "starttls": starttls, "certificate_authority": ca }),
        );
        assert_eq!(realmauth(&server, "bob", PASSWORD), status, "{url}");

        // Deleting the CA would make the directory trust all of the system's CAs.
        if let Some(ca) = ca {
            server.send_json("DELETE", ca, Value::Null).expect_bad_request("system's authorities");
        }

        let report = server
            .send_json("POST", &format!("{directory}test/"), json!({ "username": "bob" }))
            .expect_status(status)
            .text;
        let expected = if status == 200 { "uid=bob" } else { "certificate" };
        assert!(report.contains(expected), "{report}");
    }
}

#[test]
#[ignore = "needs slapd"]
fn an_outage_is_no_failure_and_holds_up_no_local_user() {
    let primary = Slapd::start();
    let secondary = Slapd::start();
    let (server, directory) = primary.start_postern();
    server.add_user("ann");
    // The two directories give `bob` different UUIDs, so he is identified by his DN.
    server.patch(&directory, json!({ "id_attribute": "dn", "timeout_seconds": 2 }));
    assert_eq!(realmauth(&server, "bob", PASSWORD), 200);

    // Forty logins wait for the frozen directory, and get no reply.
    primary.process.signal(Signal::SIGSTOP);
    let nas = server.nas();
    for index in 0..40 {
        nas.socket.send(&nas.access_request(format!("user{index}"), "wrong", &[])).unwrap();
    }
    assert_eq!(nas.login("ann@local", PASSWORD), "accept");
    let api = &server.api;
    assert_eq!(in_parallel(4, |_| realmauth(api, "bob", "wrong")), [503; 4]);
    assert_eq!(server.tacacs_client().pap_login("bob", PASSWORD), "error");
    nas.expect_no_reply(&[]);

    // The four wrong passwords did not lock `bob`, and either directory can now let him in.
    server.patch(&directory, json!({ "secondary_url": secondary.url }));
    assert_eq!(realmauth(&server, "bob", PASSWORD), 200);
    drop(secondary);
    primary.process.signal(Signal::SIGCONT);
    assert_eq!(realmauth(&server, "bob", PASSWORD), 200);
}

#[test]
#[ignore = "needs slapd and faketime"]
fn oauth_tokens_end_with_the_entry() {
    let slapd = Slapd::start();
    let (server, _) = slapd.start_postern();
    let mut app = App::new(&server, json!({ "realms": ["corp"], "default_realm": "corp" }));
    slapd.add_user("leaver");
    let alice_tokens = app.tokens("alice");
    let leaver_tokens = app.tokens("leaver");

    slapd.delete_user("leaver");
    let server = server.restart_with_clock_offset("+2m");
    app.api = server.api.clone();
    assert_eq!(app.refresh(&alice_tokens).0, 200);
    assert_eq!(app.refresh(&leaver_tokens).0, 400);
    assert_eq!(server.list_field("oauthtokens/", "username"), json!(["alice"]));
}
