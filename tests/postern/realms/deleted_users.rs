//! Tests that deleting a remote user's record never lets them in more easily.

use super::slapd::{BASE_DN, Slapd, user_dn};
use super::upstream::FreeRadius;
use super::{add_corp_realm, assign_hotp_token, ldap_user_uri};
use crate::support::*;

/// Asserts that a login with the right password is refused for `reason`, and that explain agrees.
#[track_caller]
fn expect_refusal(server: &TestServer, name: &str, reason: &str) {
    let radius_events = || {
        let events = server.read_log("events").into_iter();
        events.filter(|event| event["protocol"] == "radius" && event["outcome"] == "reject")
    };
    let earlier_count = radius_events().count();
    assert_eq!(server.nas().login(name, PASSWORD), "reject", "{name}");
    let event = eventually("the event", || radius_events().nth(earlier_count));
    assert_eq!(event["reason"], reason, "{name}");
    let explanation = server.get(&format!("explain/?client=nas&username={name}"));
    assert_eq!(explanation["reason"], reason, "{name}");
}

fn import(server: &TestServer, directory: &str) {
    server.send_json("POST", &format!("{directory}import/"), Value::Null).expect_status(200);
}

/// Starts Postern, imports the directory, and deletes `alice` after giving her a token.
fn start_with_alice_deleted(slapd: &Slapd) -> (TestServer, String) {
    let (server, directory) = slapd.start_postern();
    import(&server, &directory);
    let alice = ldap_user_uri(&server, "alice");
    assign_hotp_token(&server, &alice);
    server.delete(&alice);
    (server, directory)
}

/// Deletes the realm `corp` and its server.
fn delete_realm_and_server(server: &TestServer, remote_server: &str) {
    for policy in ["radiuspolicies/1/", "tacpluspolicies/1/"] {
        server.patch(policy, json!({ "realms": ["local"], "default_realm": "local" }));
    }
    server.delete("realms/2/");
    server.delete(remote_server);
}

#[test]
#[ignore = "needs slapd"]
fn a_deleted_user_is_refused_until_an_administrator_lets_them_start_afresh() {
    let slapd = Slapd::start();
    let (server, _) = start_with_alice_deleted(&slapd);
    let server = server.kill().start();
    expect_refusal(&server, "alice", "record_deleted");
    expect_refusal(&server, "ALICE@corp", "record_deleted");
    assert_eq!(server.tacacs_client().pap_login("alice", PASSWORD), "fail");
    assert_eq!(server.list_field("ldapusers/?username=alice", "id"), json!([]));

    // The portal would let a user with no token enrol one.
    let headers = [("Authorization", ""), ("Origin", server.origin.as_str())];
    let sign_in = |name: &str| {
        let body = json!({ "username": name, "password": PASSWORD }).to_string();
        server.send_raw("POST", "/portal/sign-in", &headers, body.as_bytes()).status
    };
    assert_eq!(sign_in("alice@corp"), 403);

    // A user with no restrictions leaves nothing behind.
    server.delete(&ldap_user_uri(&server, "bob"));
    assert_eq!(server.nas().login("bob", PASSWORD), "accept");
    assert_eq!(server.list_field("deletedldapusers/", "username"), json!(["alice"]));
    assert_eq!(server.list_field("deletedradiususers/", "username"), json!([]));

    server.delete("deletedldapusers/1/");
    assert_eq!(server.nas().login("alice", PASSWORD), "accept");
}

#[test]
#[ignore = "needs slapd"]
fn neither_a_new_name_nor_a_new_entry_is_a_way_back() {
    let slapd = Slapd::start();
    let (server, directory) = start_with_alice_deleted(&slapd);
    assert_eq!(server.nas().login("\u{ff41}lice", PASSWORD), "reject");
    slapd.rename_user("alice", "alicia");
    assert_eq!(server.nas().login("alicia", PASSWORD), "reject");
    slapd.add_user("alice");
    assert_eq!(server.nas().login("alice", PASSWORD), "reject");

    // Giving the new entry a record does not free the old one.
    let only_alice = json!({ "usernames": ["alice"] });
    server.send_json("POST", &format!("{directory}import/"), only_alice).expect_status(200);
    assert_eq!(server.nas().login("alice", PASSWORD), "reject");
    assert_eq!(server.nas().login("alicia", PASSWORD), "reject");
}

#[test]
#[ignore = "needs slapd"]
fn an_imported_record_is_refused_until_it_has_a_second_factor() {
    let slapd = Slapd::start();
    let (server, directory) = start_with_alice_deleted(&slapd);
    import(&server, &directory);
    expect_refusal(&server, "alice", "record_deleted");

    // The new record has no token, but neither deleting nor pruning it frees her.
    server.delete(&ldap_user_uri(&server, "alice"));
    expect_refusal(&server, "alice", "record_deleted");
    import(&server, &directory);
    server.patch(&directory, json!({ "missing_users": "delete", "import_filter": "(uid=bob)" }));
    import(&server, &directory);
    expect_refusal(&server, "alice", "record_deleted");

    server.patch(&directory, json!({ "import_filter": "" }));
    import(&server, &directory);
    server.patch(&ldap_user_uri(&server, "alice"), json!({ "token_serial": "T" }));
    assert_eq!(server.nas().login("alice", password_with_hotp(0)), "accept");
    assert_eq!(server.list_field("deletedldapusers/", "username"), json!([]));
}

#[test]
#[ignore = "needs slapd"]
fn a_disabled_or_locked_user_does_not_come_back_active() {
    let slapd = Slapd::start();
    let (server, directory) = slapd.start_postern();
    import(&server, &directory);
    server.patch(&ldap_user_uri(&server, "alice"), json!({ "active": false }));
    server.patch(&ldap_user_uri(&server, "bob"), json!({ "is_locked": true }));
    for name in ["alice", "bob"] {
        server.delete(&ldap_user_uri(&server, name));
        expect_refusal(&server, name, "record_deleted");
    }

    import(&server, &directory);
    expect_refusal(&server, "alice", "disabled");
    expect_refusal(&server, "bob", "locked_by_admin");
    server.patch(&ldap_user_uri(&server, "alice"), json!({ "active": true }));
    assert_eq!(server.nas().login("alice", PASSWORD), "accept");
}

#[test]
#[ignore = "needs slapd"]
fn deleting_the_directory_and_adding_it_again_frees_nobody() {
    let slapd = Slapd::start();
    let (server, directory) = start_with_alice_deleted(&slapd);
    server.patch(
        &ldap_user_uri(&server, "bob"),
        json!({ "token_type": "email", "email": "b@example.com" }),
    );
    let url = server.get(&directory)["url"].clone();
    delete_realm_and_server(&server, &directory);

    let settings = json!({
        "name": "again",
        "url": url,
        "base_dn": BASE_DN,
        "bind_dn": user_dn("service"),
        "bind_password": PASSWORD,
    });
    add_corp_realm(&server, "ldap", &server.create("ldapservers/", settings));
    expect_refusal(&server, "alice", "record_deleted");
    expect_refusal(&server, "bob", "record_deleted");
    assert_eq!(server.nas().login("service", PASSWORD), "accept");
}

#[test]
#[ignore = "needs FreeRADIUS"]
fn an_upstream_user_is_refused_in_any_spelling_and_on_a_new_server() {
    let freeradius = FreeRadius::start();
    let (server, upstream) = freeradius.start_postern();
    let add_user = |mut fields: Value| {
        fields["server_name"] = json!("old");
        server.create("radiususers/", fields)
    };
    server.delete(&add_user(json!({ "username": "ann", "fido": true })));
    for name in ["ann", "ANN", "ann@elsewhere"] {
        expect_refusal(&server, name, "record_deleted");
    }
    add_user(json!({ "username": "Ann" }));
    expect_refusal(&server, "ann", "record_deleted");

    // An administrator who asks for an active user gets one.
    server.delete(&add_user(json!({ "username": "bob", "active": false })));
    expect_refusal(&server, "bob", "record_deleted");
    add_user(json!({ "username": "bob", "active": true }));
    assert_eq!(server.nas().login("bob", PASSWORD), "accept");

    let port = server.get(&upstream)["port"].clone();
    delete_realm_and_server(&server, &upstream);
    let settings = json!({ "name": "new", "address": "127.0.0.1", "port": port, "secret": SECRET });
    add_corp_realm(&server, "radius", &server.create("radiusservers/", settings));
    expect_refusal(&server, "ann", "record_deleted");

    let deleted = server.list_field("deletedradiususers/", "resource_uri");
    server.delete(deleted[0].as_str().unwrap());
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
}

#[test]
#[ignore = "needs FreeRADIUS"]
fn a_timed_lock_outlasts_the_record_and_then_ends() {
    let freeradius = FreeRadius::start();
    let (server, _) = freeradius.start_postern();
    let ann = server.create("radiususers/", json!({ "username": "ann", "server_name": "old" }));
    for guess in ["one", "two", "three"] {
        assert_eq!(server.nas().login("ann", guess), "reject");
    }
    server.delete(&ann);
    assert_eq!(server.nas().login("ann", PASSWORD), "reject");
    assert_eq!(server.list_field("deletedradiususers/", "refuses_name"), json!([true]));

    let server = server.restart_with_clock_offset("+1d");
    assert_eq!(server.list_field("deletedradiususers/", "username"), json!([]));
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
}
