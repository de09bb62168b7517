//! Tests that the event of a change names the keys that were ignored.

use crate::support::*;

/// Sends a change, and returns what its event says after `ignored: `, which is empty if nothing.
#[track_caller]
fn ignored_in(server: &TestServer, method: &str, path: &str, body: Value) -> String {
    let status = server.send_json(method, path, body).status;
    assert!(status < 300, "{status}");
    let start = format!("{method} /api/v1/{} ", path.split('?').next().unwrap());
    let detail = eventually("the event", || {
        let changes = server.read_log("changes");
        let mut details = changes.iter().filter_map(|event| event["detail"].as_str());
        details.find(|detail| detail.starts_with(&start)).map(String::from)
    });
    assert!(!detail.contains(": ;"), "{detail}");
    detail.split_once("ignored: ").unwrap_or_default().1.into()
}

#[test]
fn unknown_read_only_nested_and_query_keys_are_named_without_their_values() {
    let server = TestSite::new("").start();
    let user = json!({ "username": "ann", "password": PASSWORD, "pasword": "hidden", "id": 9 });
    let rule =
        json!({ "name": "ops", "commands": [{ "action": "deny", "pattern": "x", "note": 1 }] });
    let groups = json!({ "meta": {}, "objects": [{ "id": 1, "name": "a", "x": 1 }, { "name": "b", "x": 2 }] });
    let cases = [
        ("POST", "localusers/", user, r#""id", "pasword""#),
        ("PATCH", "localusers/2/", json!({ "initial_groups": [] }), r#""initial_groups""#),
        ("POST", "tacplusrules/", rule, r#""commands.note""#),
        ("POST", "usergroups/?format=json&dryrun=hidden", json!({ "name": "a" }), r#""?dryrun""#),
        ("PUT", "usergroups/", groups, r#""meta", "x""#),
        ("PATCH", "websettings/", json!({ "a\"\n, b": 1 }), r#""a\"\n, b""#),
        ("POST", "localapiadmin/", json!({ "username": "root" }), ""),
    ];
    for (method, path, body, expected) in cases {
        assert_eq!(ignored_in(&server, method, path, body), expected, "{method} {path}");
    }
    assert!(!json!(server.read_log("changes")).to_string().contains("hidden"));
}

#[test]
fn an_action_names_its_ignored_keys_too() {
    let server = TestSite::new("").start();
    let body = json!({ "x": 1 });
    assert_eq!(ignored_in(&server, "POST", "localapiadmin/1/setuplink/", body), r#""x""#);
}

#[test]
fn the_list_is_bounded() {
    let server = TestSite::new("").start();
    let mut body = json!({ "name": "staff" });
    for index in 0..1000 {
        body[format!("{index}{}", "\u{e9}".repeat(200))] = json!(1);
    }
    let ignored = ignored_in(&server, "POST", "usergroups/", body);
    assert!(ignored.ends_with("...\" and more"), "{ignored}");
    assert!(ignored.len() < 2600, "{}", ignored.len());
}
