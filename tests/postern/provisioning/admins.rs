//! Tests of administrators, their API keys and their permissions.

use crate::support::*;

const BUILT_IN_ADMIN: &str = "localapiadmin/1/";
const FULL_ACCESS_PROFILE: &str = "adminprofiles/1/";

/// Creates a profile with these permissions and an administrator who has it, both called `name`.
/// Returns a client that acts as the administrator, and their URI.
fn add_limited_admin(server: &TestServer, name: &str, permissions: Value) -> (ApiClient, String) {
    server.create("adminprofiles/", json!({ "name": name, "permissions": permissions }));
    server.add_admin(name, json!({ "profiles": [name] }))
}

/// Calls each operation in the OpenAPI document twice: with every permission except the one that it
/// declares, and with that one alone.
#[test]
fn every_operation_needs_exactly_the_permission_that_it_declares() {
    let server = TestSite::new("").start();
    let (limited, _) = add_limited_admin(&server, "limited", json!([]));
    let profile_uris = server.list_field("adminprofiles/?name=limited", "resource_uri");
    let profile = profile_uris[0].as_str().unwrap();
    let full_access = server.get(FULL_ACCESS_PROFILE);
    let all_permissions = full_access["permissions"].as_array().unwrap();

    let mut operations_checked = 0;
    for (path, operations) in server.get("openapi.json")["paths"].as_object().unwrap() {
        let path = path.replace("{id}", "9999").replace("{parent}", "9999");
        for (method, operation) in operations.as_object().unwrap() {
            let Some(needed) = operation.get("x-permission") else {
                continue;
            };
            if method != "get" {
                let is_view_permission = needed.as_str().unwrap().starts_with("view");
                assert!(!is_view_permission, "{method} {path} needs only {needed}");
            }
            let status_with = |permissions: Value| {
                server.patch(profile, json!({ "permissions": permissions }));
                limited.send_json(&method.to_uppercase(), &path, Value::Null).status
            };

            let all_others =
                all_permissions.iter().filter(|name| *name != needed).cloned().collect();
            assert_eq!(status_with(all_others), 403, "{method} {path}");
            let status = status_with(json!([needed]));
            assert!(![401, 403, 500].contains(&status), "{method} {path}: {status}");
            operations_checked += 1;
        }
    }
    assert!(operations_checked > 100, "{operations_checked}");
}

#[test]
fn a_key_is_shown_once_and_can_be_replaced() {
    let server = TestServer::with_radius_client("");
    let (mut script, uri) = server.add_admin("script", json!({ "password": PASSWORD }));
    assert!(!server.get("localapiadmin/").to_string().contains(&script.key));
    assert_eq!(script.get(&uri)["profiles"], json!(["Full access"]));

    let rotate_path = format!("{uri}rotatekey/");
    let rotated = script.send_json("POST", &rotate_path, Value::Null).expect_status(200).json();
    script.send_json("GET", &uri, Value::Null).expect_status(401);
    script.key = rotated["api_key"].as_str().unwrap().into();

    // Columns: a change to the administrator, the status that the new key then gets.
    for (change, status) in [
        (json!({ "trusted_hosts": ["192.0.2.0/24", "::1"] }), 401),
        (json!({ "trusted_hosts": ["127.0.0.0/8"] }), 200),
        (json!({ "active": false }), 401),
    ] {
        server.patch(&uri, change);
        script.send_json("GET", &uri, Value::Null).expect_status(status);
    }

    // The audit log records the rotation, but not the key.
    let site = server.terminate();
    let changes = std::fs::read_to_string(site.path("data/logs/changes.jsonl")).unwrap();
    assert!(changes.contains("administrator script: api_key"));
    assert!(!changes.contains(&script.key));
}

/// Administrators and users share one sequence of ids, so neither may be reachable through the
/// other's routes.
#[test]
fn an_administrator_is_not_a_local_user() {
    let server = TestServer::with_radius_client("");
    let (_, admin_uri) = server.add_admin("script", json!({ "password": PASSWORD }));
    assert_eq!(server.get("localusers/")["meta"]["total_count"], 0);
    assert_eq!(server.list_field("localusers/?username=script", "id"), json!([]));

    let as_user = admin_uri.replace("localapiadmin", "localusers");
    server.send_json("PATCH", &as_user, json!({ "password": "taken-over" })).expect_status(404);
    server.send_json("GET", &format!("{as_user}radiusattributes/"), Value::Null).expect_status(404);
    let group = json!({ "name": "a", "users": [as_user] });
    server.send_json("POST", "usergroups/", group).expect_status(400);
    assert_eq!(server.nas().login("script", PASSWORD), "reject");
    assert_eq!(server.nas().login("admin:script", PASSWORD), "reject");

    // A user may even have the same name as an administrator.
    let user_uri = server.add_user("script");
    let as_admin = user_uri.replace("localusers", "localapiadmin");
    server.send_json("DELETE", &as_admin, Value::Null).expect_status(404);
}

#[test]
fn nobody_grants_or_takes_more_than_they_hold() {
    let server = TestSite::new("").start();
    let permissions = json!(["view_administrators", "change_administrators", "view_localusers"]);
    let (deputy, deputy_uri) = add_limited_admin(&server, "deputy", permissions);
    server.patch(&deputy_uri, json!({ "trusted_hosts": ["127.0.0.0/8"] }));
    let profile =
        deputy.create("adminprofiles/", json!({ "name": "p", "permissions": ["view_localusers"] }));

    // Each request would hand out more than the deputy has, or act on someone who has more.
    // Columns: the method, the path, the body.
    for (method, path, body) in [
        ("POST", "localapiadmin/", json!({ "username": "a", "profiles": ["Users and Devices"] })),
        ("POST", "localapiadmin/", json!({ "username": "a", "trusted_hosts": [] })),
        ("PATCH", &deputy_uri, json!({ "profiles": ["Full access"] })),
        ("PATCH", &profile, json!({ "permissions": ["change_localusers"] })),
        ("PATCH", BUILT_IN_ADMIN, json!({ "password": PASSWORD })),
        ("POST", "localapiadmin/1/rotatekey/", Value::Null),
        ("DELETE", BUILT_IN_ADMIN, Value::Null),
    ] {
        deputy.send_json(method, path, body).expect_status(403);
    }

    // A new administrator who is given no profile gets their creator's permissions.
    let (created, _) = deputy.add_admin("a", json!({}));
    created.get("localusers/");
    created.send_json("POST", "localusers/", json!({})).expect_status(403);

    // The error for an unknown permission lists the real ones.
    let unknown = json!({ "name": "x", "permissions": ["all"] });
    server.send_json("POST", "adminprofiles/", unknown).expect_bad_request("view_localusers");
}

#[test]
fn the_last_full_administrator_stays() {
    let server = TestSite::new("").start();
    // Columns: the method, the path, the body.
    for (method, path, body) in [
        ("DELETE", BUILT_IN_ADMIN, Value::Null),
        ("PATCH", BUILT_IN_ADMIN, json!({ "active": false })),
        ("PATCH", BUILT_IN_ADMIN, json!({ "profiles": ["Read-only"] })),
        ("PATCH", BUILT_IN_ADMIN, json!({ "expires_at": "2099-01-01" })),
        ("DELETE", FULL_ACCESS_PROFILE, Value::Null),
    ] {
        server.send_json(method, path, body).expect_status(400);
    }

    // Once there is a second one, the first can go.
    let (second, _) = server.add_admin("second", json!({}));
    second.delete(BUILT_IN_ADMIN);
    server.send_json("GET", "localusers/", Value::Null).expect_status(401);
}

#[test]
fn wrong_keys_are_throttled() {
    let server = TestSite::new("").start();
    let wrong_key = ApiClient::basic_auth_header("admin", "x");
    let guess = || server.send_raw("GET", "localusers/", &[("Authorization", &wrong_key)], b"");
    for _ in 0..10 {
        guess().expect_status(401);
    }
    let throttled = guess().expect_status(429);
    assert!(throttled.headers.contains_key("retry-after"));

    // The right key is throttled too, so a guesser cannot tell when they have found it.
    server.send_json("GET", "localusers/", Value::Null).expect_status(429);
}

#[test]
#[ignore = "needs slumber"]
fn a_generic_tastypie_client_provisions_a_user() {
    let server = TestSite::new("").start();
    let (status, output) = run_command(
        python_script("tastypie_client.py")
            .arg(&server.origin)
            .arg(server.site.path("data/ca.pem"))
            .arg(&server.key),
    );
    assert_eq!(status, 0, "{output}");
    assert_eq!(output, "[(True, 'ftm')]\ngone\n");
}

/// An administrator cannot read the mail server's password. They must not be able to capture it by
/// pointing the record at a server of their own.
#[test]
fn a_stored_secret_cannot_be_sent_somewhere_new() {
    let server = TestSite::new("").start();
    let (limited, _) = add_limited_admin(&server, "mail", json!(["change_smtpservers"]));
    let smtp_server = json!({
        "name": "mail",
        "address": "192.0.2.1",
        "sender_email": "postern@example.com",
        "authentication": true,
        "authentication_name": "postern",
        "authentication_password": "old",
    });
    let uri = server.create("smtpservers/", smtp_server);

    limited.patch(&uri, json!({ "sender_name": "Postern" }));
    limited.send_json("PATCH", &uri, json!({ "port": 2525 })).expect_bad_request("Give this again");
    limited.patch(&uri, json!({ "port": 2525, "authentication_password": "new" }));
}
