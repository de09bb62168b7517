//! Tests of `config/preview` itself: its errors, its permissions, and that it changes nothing.

use super::{DEFAULT_POLICY, completed, preview, send_preview};
use crate::support::*;

fn add_admin_with(server: &TestServer, name: &str, permissions: Value) -> ApiClient {
    server.create("adminprofiles/", json!({ "name": name, "permissions": permissions }));
    server.add_admin(name, json!({ "profiles": [name] })).0
}

#[test]
fn a_write_that_would_fail_fails_in_the_same_way() {
    let server = TestServer::with_radius_client("");
    for (method, path, body) in [
        ("PATCH", DEFAULT_POLICY, json!({ "group": ["/api/v1/usergroups/1/"] })),
        ("PATCH", DEFAULT_POLICY, json!({ "priority": "first", "vlan": 7.5 })),
        ("PATCH", "radiuspolicies/99/", json!({})),
        ("PATCH", "radiuspolicies/", json!({})),
        ("POST", "radiuspolicies/", json!({ "name": "Default" })),
        ("POST", "localusers/", json!({ "username": "ann", "password": "short" })),
        ("DELETE", "realms/1/", Value::Null),
        ("DELETE", "localusers//", Value::Null),
    ] {
        let previewed = send_preview(&server, method, path, body.clone());
        let real = server.send_json(method, path, body);

        assert!(real.status >= 400, "{method} {path}");
        assert_eq!(previewed.status, real.status, "{method} {path}");
        assert_eq!(previewed.text, real.text, "{method} {path}");
    }
}

#[test]
fn only_writes_of_records_can_be_previewed() {
    let server = TestSite::new("").start();

    send_preview(&server, "GET", "localusers/", json!({})).expect_bad_request("method");
    send_preview(&server, "POST", "harden/", json!({})).expect_bad_request("cannot be previewed");
    send_preview(&server, "POST", "config/preview/", json!({})).expect_bad_request("is an action");
    send_preview(&server, "POST", "a b", json!({})).expect_bad_request("Give a path");
    send_preview(&server, "POST", "usergroups/", json!([])).expect_bad_request("body");
    send_preview(&server, "POST", "nowhere/", json!({})).expect_status(404);
}

#[test]
fn nothing_is_stored_sent_or_revealed() {
    let server = TestServer::with_radius_client("");
    let mail = MockMailAndSms::start_for(&server);
    let ann = server.add_user("ann");
    // A user with no password is mailed one.
    let mailed_user = |name| json!({ "username": name, "email": format!("{name}@example.com") });

    preview(&server, "POST", "localusers/", mailed_user("previewed"));
    preview(&server, "PATCH", &ann, json!({ "password": "another-password" }));
    preview(&server, "DELETE", &ann, Value::Null);
    let impact = preview(&server, "POST", "localapiadmin/", json!({ "username": "second" }));

    assert!(!impact.to_string().contains("api_key"), "{impact}");
    assert_eq!(server.list_field("localusers/", "username"), json!(["ann"]));
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
    server.create("localusers/", mailed_user("real"));
    assert!(mail.next_message()["to"].to_string().contains("real@example.com"));
    let events = server.get("events/?outcome=change&limit=100");
    assert!(!events.to_string().contains("preview"), "{events}");
}

#[test]
fn further_writes_see_the_earlier_ones() {
    let server = TestSite::new("").start();
    server.add_user("ann");
    let link = json!({ "policy_name": "Default", "client_name": "vpn" });
    let writes = json!({
        "method": "POST",
        "path": "/api/v1/radiusclients/",
        "body": { "name": "vpn", "address": "192.0.2.1", "secret": SECRET },
        "then": [{ "method": "POST", "path": "/api/v1/radiuspolicyclient/", "body": link }],
    });

    let impact = completed(&server, server.send_json("POST", "config/preview/", writes));

    assert_eq!(impact["summary"][0]["text"], "1 user would gain access to 1 client.");
    assert_eq!(impact["summary"][0]["examples"], json!(["ann at vpn, under the policy Default"]));
}

#[test]
fn every_write_needs_its_own_permission() {
    let server = TestSite::new("").start();
    let admin =
        add_admin_with(&server, "groups", json!(["change_usergroups", "view_radiuspolicies"]));
    let new_group = json!({ "method": "POST", "path": "usergroups/", "body": { "name": "new" } });
    let mut with_policy = new_group.clone();
    with_policy["then"] = json!([{ "method": "DELETE", "path": DEFAULT_POLICY }]);

    admin.send_json("POST", "config/preview/", new_group).expect_status(200);
    admin.send_json("POST", "config/preview/", with_policy).expect_status(403);
    send_preview(&admin, "PATCH", DEFAULT_POLICY, json!({})).expect_status(403);
}

#[test]
fn names_and_the_log_are_shown_only_to_those_who_may_view_them() {
    let server = TestServer::with_radius_client("");
    server.add_user("annabel");
    assert_eq!(server.nas().login("annabel", PASSWORD), "accept");
    let admin = add_admin_with(&server, "policies", json!(["change_radiuspolicies"]));

    let impact = preview(&admin, "PATCH", DEFAULT_POLICY, json!({ "groups": [] }));

    assert_eq!(impact["access"]["totals"]["access_lost"]["users"], 1);
    assert_eq!(impact["recent"], Value::Null);
    assert!(!impact.to_string().contains("annabel"), "{impact}");
}

#[test]
fn only_the_administrator_who_asked_can_read_the_result() {
    let server = TestSite::new("").start();
    let (other, _) = server.add_admin("other", json!({}));

    let impact = preview(&server, "PATCH", DEFAULT_POLICY, json!({ "priority": 5 }));

    let uri = impact["resource_uri"].as_str().unwrap();
    assert_eq!(server.get(uri), impact);
    other.send_json("GET", uri, Value::Null).expect_status(404);
}

#[test]
fn opening_a_policy_to_a_remote_realm_warns_of_the_users_who_are_not_counted() {
    let server = TestServer::with_radius_client("");
    let upstream = json!({ "name": "upstream", "address": "127.0.0.1", "secret": SECRET });
    let upstream = server.create("radiusservers/", upstream);
    server.create("realms/", json!({ "name": "corp", "source": "radius", "server": upstream }));
    let has_warning = |change| {
        let impact = preview(&server, "PATCH", DEFAULT_POLICY, change);
        impact["summary"].to_string().contains("only if they have been imported")
    };

    assert!(has_warning(json!({ "realms": ["local", "corp"] })));
    assert!(!has_warning(json!({ "vlan": 10 })));
}

#[test]
fn a_second_factor_is_said_to_take_eap_tls_away() {
    let server = TestServer::with_radius_client("");
    server.add_token_user("ann", "hotp");
    server.patch(DEFAULT_POLICY, json!({ "methods": ["eap_tls"], "second_factor": "not_asked" }));

    let impact = preview(&server, "PATCH", DEFAULT_POLICY, json!({ "second_factor": "optional" }));

    assert_eq!(impact["summary"][0]["text"], "1 user would lose access to 1 client.");
    assert!(impact["summary"][0]["examples"].to_string().contains("by EAP-TLS"), "{impact}");
}

#[test]
fn two_clients_with_one_name_are_told_apart_by_their_protocols() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.patch("radiusclients/1/", json!({ "name": "switch" }));
    let ann = server.add_user("ann");

    let impact = preview(&server, "DELETE", &ann, Value::Null);

    let examples = impact["summary"][0]["examples"].to_string();
    assert!(examples.contains("ann at switch (RADIUS)"), "{examples}");
    assert!(examples.contains("ann at switch (TACACS+)"), "{examples}");
}
