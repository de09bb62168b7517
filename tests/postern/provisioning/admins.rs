//! Administrators, their keys and their permissions.

use crate::support::*;

fn with_permissions(server: &TestServer, name: &str, permissions: Value) -> (ApiClient, String) {
    server.create("adminprofiles/", json!({ "name": name, "permissions": permissions }));
    server.add_admin(name, json!({ "profiles": [name] }))
}

#[test]
fn every_operation_needs_exactly_the_permission_that_it_declares() {
    let server = TestSite::new("").start();
    let (limited, _) = with_permissions(&server, "limited", json!([]));
    let profile = server.list_field("adminprofiles/?name=limited", "resource_uri");
    let grant =
        |names: Value| server.patch(profile[0].as_str().unwrap(), json!({ "permissions": names }));
    let all = server.get("adminprofiles/1/")["permissions"].as_array().unwrap().clone();
    let mut operations = 0;
    for (path, methods) in server.get("openapi.json")["paths"].as_object().unwrap() {
        let path = path.replace("{id}", "9999").replace("{parent}", "9999");
        for (method, operation) in methods.as_object().unwrap() {
            let Some(needed) = operation.get("x-permission") else { continue };
            assert!(method == "get" || !needed.as_str().unwrap().starts_with("view"));
            let status = || limited.send_json(&method.to_uppercase(), &path, Value::Null).status;
            grant(all.iter().filter(|name| *name != needed).cloned().collect());
            assert_eq!(status(), 403, "{method} {path}");
            grant(json!([needed]));
            assert!(![401, 403, 500].contains(&status()), "{method} {path}");
            operations += 1;
        }
    }
    assert!(operations > 100, "{operations}");
}

#[test]
fn a_key_is_shown_once_and_can_be_replaced() {
    let server = TestServer::with_radius_client("");
    let (mut other, uri) = server.add_admin("script", json!({ "password": PASSWORD }));
    assert!(!server.get("localapiadmin/").to_string().contains(&other.key));
    assert_eq!(other.get(&uri)["profiles"], json!(["Full access"]));
    let new =
        other.send_json("POST", &format!("{uri}rotatekey/"), Value::Null).expect_status(200).json();
    other.send_json("GET", &uri, Value::Null).expect_status(401);
    other.key = new["api_key"].as_str().unwrap().into();
    for (change, status) in [
        (json!({ "trusted_hosts": ["192.0.2.0/24", "::1"] }), 401),
        (json!({ "trusted_hosts": ["127.0.0.0/8"] }), 200),
        (json!({ "active": false }), 401),
    ] {
        server.patch(&uri, change);
        other.send_json("GET", &uri, Value::Null).expect_status(status);
    }
    let site = server.terminate();
    let changes = std::fs::read_to_string(site.path("data/logs/changes.jsonl")).unwrap();
    assert!(changes.contains("administrator script: api_key") && !changes.contains(&other.key));
}

#[test]
fn an_administrator_is_not_a_local_user() {
    let server = TestServer::with_radius_client("");
    let (_, uri) = server.add_admin("script", json!({ "password": PASSWORD }));
    assert_eq!(server.get("localusers/")["meta"]["total_count"], 0);
    assert_eq!(server.list_field("localusers/?username=script", "id"), json!([]));
    let as_user = uri.replace("localapiadmin", "localusers");
    server.send_json("PATCH", &as_user, json!({ "password": "taken-over" })).expect_status(404);
    server.send_json("GET", &format!("{as_user}radiusattributes/"), Value::Null).expect_status(404);
    server
        .send_json("POST", "usergroups/", json!({ "name": "a", "users": [as_user] }))
        .expect_status(400);
    assert_eq!(
        ["script", "admin:script"].map(|name| server.nas().login(name, PASSWORD)),
        ["reject"; 2]
    );
    let user = server.add_user("script");
    server
        .send_json("DELETE", &user.replace("localusers", "localapiadmin"), Value::Null)
        .expect_status(404);
}

#[test]
fn nobody_grants_or_takes_more_than_they_hold() {
    let server = TestSite::new("").start();
    let held = json!(["view_administrators", "change_administrators", "view_localusers"]);
    let (deputy, own) = with_permissions(&server, "deputy", held);
    server.patch(&own, json!({ "trusted_hosts": ["127.0.0.0/8"] }));
    let profile =
        deputy.create("adminprofiles/", json!({ "name": "p", "permissions": ["view_localusers"] }));
    for (method, path, body) in [
        ("POST", "localapiadmin/", json!({ "username": "a", "profiles": ["Users and Devices"] })),
        ("POST", "localapiadmin/", json!({ "username": "a", "trusted_hosts": [] })),
        ("PATCH", &own, json!({ "profiles": ["Full access"] })),
        ("PATCH", &profile, json!({ "permissions": ["change_localusers"] })),
        ("PATCH", "localapiadmin/1/", json!({ "password": PASSWORD })),
        ("POST", "localapiadmin/1/rotatekey/", Value::Null),
        ("DELETE", "localapiadmin/1/", Value::Null),
    ] {
        deputy.send_json(method, path, body).expect_status(403);
    }
    let (made, _) = deputy.add_admin("a", json!({}));
    made.get("localusers/");
    made.send_json("POST", "localusers/", json!({})).expect_status(403);
    server
        .send_json("POST", "adminprofiles/", json!({ "name": "x", "permissions": ["all"] }))
        .expect_bad_request("view_localusers");
}

#[test]
fn the_last_full_administrator_stays() {
    let server = TestSite::new("").start();
    for (method, path, body) in [
        ("DELETE", "localapiadmin/1/", Value::Null),
        ("PATCH", "localapiadmin/1/", json!({ "active": false })),
        ("PATCH", "localapiadmin/1/", json!({ "profiles": ["Read-only"] })),
        ("PATCH", "localapiadmin/1/", json!({ "expires_at": "2099-01-01" })),
        ("DELETE", "adminprofiles/1/", Value::Null),
    ] {
        server.send_json(method, path, body).expect_status(400);
    }
    let (second, _) = server.add_admin("second", json!({}));
    second.delete("localapiadmin/1/");
    server.send_json("GET", "localusers/", Value::Null).expect_status(401);
}

#[test]
fn wrong_keys_are_throttled() {
    let server = TestSite::new("").start();
    let wrong = || {
        server.send_raw(
            "GET",
            "localusers/",
            &[("Authorization", &ApiClient::basic_auth_header("admin", "x"))],
            b"",
        )
    };
    (0..10).for_each(|_| drop(wrong().expect_status(401)));
    assert!(wrong().expect_status(429).headers.contains_key("retry-after"));
    server.send_json("GET", "localusers/", Value::Null).expect_status(429);
}

#[test]
#[ignore = "needs slumber"]
fn a_generic_tastypie_client_provisions_a_user() {
    let (server, mut script) = (TestSite::new("").start(), python_script("tastypie_client.py"));
    script.arg(&server.origin).arg(server.site.path("data/ca.pem")).arg(&server.key);
    assert_eq!(run_command(&mut script), (0, "[(True, 'ftm')]\ngone\n".into()));
}

#[test]
fn a_stored_secret_cannot_be_sent_somewhere_new() {
    let server = TestSite::new("").start();
    let (limited, _) = with_permissions(&server, "mail", json!(["change_smtpservers"]));
    let smtp = json!({
        "name": "mail", "address": "192.0.2.1", "sender_email": "postern@example.com",
        "authentication": true, "authentication_name": "postern", "authentication_password": "old",
    });
    let uri = server.create("smtpservers/", smtp);
    limited.patch(&uri, json!({ "sender_name": "Postern" }));
    limited.send_json("PATCH", &uri, json!({ "port": 2525 })).expect_bad_request("Give this again");
    limited.patch(&uri, json!({ "port": 2525, "authentication_password": "new" }));
}
