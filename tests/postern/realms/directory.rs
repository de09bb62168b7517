//! Logins against slapd.

use nix::sys::signal::Signal;

use super::slapd::{BASE, Slapd, person};
use super::{give_token, realmauth, uri_of};
use crate::oauth::App;
use crate::support::*;

#[test]
#[ignore = "needs slapd"]
fn the_entry_is_the_account_and_a_wrong_login_binds_at_most_once() {
    let slapd = Slapd::start(0);
    let (server, _) = slapd.serve();
    let (nas, joined) = (server.nas(), |code: &str| format!("{PASSWORD}{code}"));
    assert_eq!(nas.login("alice", PASSWORD), "accept");
    let alice = uri_of(&server, "ldapusers", "alice");
    give_token(&server, &alice);
    for (name, code) in ["ALICE", "alice ", "alice@Corp"].into_iter().zip(HOTP_CODES) {
        let challenge = nas.exchange(&nas.access_request(name, PASSWORD, &[]));
        assert_eq!(nas.answer_challenge(name, &challenge, code).code(), "accept");
    }
    assert_eq!(server.tacacs_client().pap_login("alice", &joined(HOTP_CODES[3])), "pass");
    assert_eq!(
        server.post_auth(json!({ "username": "alice", "token_code": HOTP_CODES[4] })),
        "200"
    );
    assert!(
        server.post_auth(json!({ "username": "alice", "password": PASSWORD })).starts_with("401")
    );

    let before = slapd.binds("alice");
    for name in ["*", "al*", "alice)(uid=*", "alice\\", "nobody"] {
        assert_eq!(realmauth(&server, name, PASSWORD), 404, "{name}");
    }
    assert_eq!(
        [
            server.tacacs_client().pap_login("alice", ""),
            server.tacacs_client().pap_login("alice", HOTP_CODES[5])
        ],
        ["fail"; 2]
    );
    assert_eq!(slapd.binds("alice"), before);
    assert_eq!([nas.login("Alice", joined("000000")), nas.login(" alice", "wrong")], ["reject"; 2]);
    assert_eq!(nas.login("alice", joined(HOTP_CODES[5])), "reject");
    assert_eq!(slapd.binds("alice"), before + 2);

    server.patch(&alice, json!({ "active": true }));
    slapd.modify(&format!(
        "dn: uid=alice,{BASE}\nchangetype: modrdn\nnewrdn: uid=alicia\ndeleteoldrdn: 1\n"
    ));
    assert_eq!(nas.login("alicia", PASSWORD), "challenge");
    slapd.delete("alicia");
    slapd.modify(&person("alicia"));
    assert_eq!(nas.login("alicia", PASSWORD), "reject");
    server.delete(&alice);
    assert_eq!(nas.login("alicia", PASSWORD), "accept");
}

#[test]
#[ignore = "needs slapd"]
fn another_spelling_that_the_directory_takes_evades_no_policy() {
    let slapd = Slapd::start(0);
    let (server, _) = slapd.serve();
    let (nas, wide) = (server.nas(), "\u{ff41}lice");
    let on = json!([{ "attribute": "User-Name", "attr_val": "alice", "substring": true }]);
    let elsewhere = json!([on[0], { "attribute": "NAS-Identifier", "attr_val": "elsewhere" }]);
    for irrelevant in [
        json!({ "name": "devices", "match_attributes": on, "methods": ["mab"] }),
        json!({ "name": "elsewhere", "match_attributes": elsewhere }),
    ] {
        let policy = server.create("radiuspolicies/", irrelevant);
        server.create("radiuspolicyclient/", json!({ "policy": policy, "client_name": "nas" }));
    }
    assert_eq!(nas.login(wide, PASSWORD), "accept");
    let closed = json!({ "name": "closed", "match_attributes": on, "groups": [] });
    let closed = server.create("radiuspolicies/", closed);
    server.create("radiuspolicyclient/", json!({ "policy": closed, "client_name": "nas" }));
    assert_eq!([nas.login("alice", PASSWORD), nas.login(wide, PASSWORD)], ["reject"; 2]);
    assert_eq!(server.next_events(3)[2]["reason"], "name_differs");
    assert_eq!(nas.login("BOB @corp", PASSWORD), "accept");
    // Behind a policy that takes every name, the match decides nothing.
    server.patch("radiuspolicies/1/", json!({ "priority": 1 }));
    assert_eq!(nas.login(wide, PASSWORD), "accept");
}

#[test]
#[ignore = "needs slapd"]
fn of_many_parallel_guesses_only_the_limit_reach_the_directory() {
    let slapd = Slapd::start(0);
    let (server, _) = slapd.serve();
    let api = &server.api;
    assert_eq!(in_parallel(12, |index| realmauth(api, "bob", &format!("guess{index}"))), [401; 12]);
    assert_eq!(slapd.binds("bob"), 3);
}

#[test]
#[ignore = "needs slapd"]
fn nested_groups_reach_policies_attributes_and_rules() {
    let slapd = Slapd::start(0);
    let (server, directory) = slapd.serve();
    let rule = json!({ "privilege_level": 15, "commands": [{ "action": "permit", "pattern": "show .*" }] });
    let (_, group) = server.add_tacacs_rule("admins", &[], rule);
    server.create(
        &format!("{group}radiusattributes/"),
        json!({ "attribute": "Filter-Id", "attr_val": "all" }),
    );
    server.patch(
        &directory,
        json!({ "group_map": [{ "dn": "CN=Outer, DC=example, DC=com", "group": group }] }),
    );
    server.patch("radiuspolicies/1/", json!({ "groups": [group] }));
    let command = |name| server.tacacs_client().authorize_command(name, "show version");
    assert!(command("alice").starts_with("add") && command("bob").starts_with("fail"));
    let nas = server.nas();
    assert_eq!(
        nas.exchange(&nas.access_request("alice", PASSWORD, &[])).attribute_values(11),
        [b"all"]
    );
    assert_eq!(nas.login("bob", PASSWORD), "reject");
    server.patch(&directory, json!({ "group_map": [] }));
    assert!(command("alice").starts_with("fail"));
    assert_eq!(nas.login("alice", PASSWORD), "reject");
}

#[test]
#[ignore = "needs slapd"]
fn certificates_are_verified() {
    let slapd = Slapd::start(0);
    let (server, directory) = slapd.serve();
    let authority =
        server.create("trustedcas/", json!({ "name": "a", "certificate": slapd.authority.pem() }));
    let by_address = slapd.tls_url.replace("localhost", "127.0.0.1");
    for (url, starttls, trusted, status) in [
        (&slapd.tls_url, false, true, 200),
        (&slapd.url, true, true, 200),
        (&slapd.tls_url, false, false, 503),
        (&slapd.url, true, false, 503),
        (&by_address, false, true, 503),
    ] {
        let trusted = trusted.then_some(&authority);
        server.patch(
            &directory,
            json!({ "url": url, "starttls": starttls, "certificate_authority": trusted }),
        );
        assert_eq!(realmauth(&server, "bob", PASSWORD), status, "{url}");
        if trusted.is_some() {
            server
                .send_json("DELETE", &authority, Value::Null)
                .expect_bad_request("system's authorities");
        }
        let test = server
            .send_json("POST", &format!("{directory}test/"), json!({ "username": "bob" }))
            .expect_status(status);
        assert!(
            test.text.contains(if status == 200 { "uid=bob" } else { "certificate" }),
            "{}",
            test.text
        );
    }
}

#[test]
#[ignore = "needs slapd"]
fn an_outage_is_no_failure_and_holds_up_no_local_user() {
    let (first, second) = (Slapd::start(0), Slapd::start(0));
    let (server, directory) = first.serve();
    server.add_user("ann");
    server.patch(&directory, json!({ "id_attribute": "dn", "timeout_seconds": 2 }));
    assert_eq!(realmauth(&server, "bob", PASSWORD), 200);
    first.process.signal(Signal::SIGSTOP);
    let nas = server.nas();
    (0..40).for_each(|index| {
        drop(nas.socket.send(&nas.access_request(format!("user{index}"), "wrong", &[])))
    });
    assert_eq!(nas.login("ann@local", PASSWORD), "accept");
    let api = &server.api;
    assert_eq!(in_parallel(4, |_| realmauth(api, "bob", "wrong")), [503; 4]);
    assert_eq!(server.tacacs_client().pap_login("bob", PASSWORD), "error");
    nas.expect_no_reply(&[]);

    server.patch(&directory, json!({ "secondary_url": second.url }));
    assert_eq!(realmauth(&server, "bob", PASSWORD), 200);
    drop(second);
    first.process.signal(Signal::SIGCONT);
    assert_eq!(realmauth(&server, "bob", PASSWORD), 200);
}

#[test]
#[ignore = "needs slapd and faketime"]
fn oauth_tokens_end_with_the_entry() {
    let slapd = Slapd::start(0);
    let (server, _) = slapd.serve();
    let mut app = App::new(&server, json!({ "realms": ["corp"], "default_realm": "corp" }));
    slapd.modify(&person("leaver"));
    let held = ["alice", "leaver"].map(|name| app.tokens(name));
    slapd.delete("leaver");
    let server = server.restart_with_clock_offset("+2m");
    app.api = server.api.clone();
    assert_eq!(held.each_ref().map(|tokens| app.refresh(tokens).0), [200, 400]);
    assert_eq!(server.list_field("oauthtokens/", "username"), json!(["alice"]));
}
