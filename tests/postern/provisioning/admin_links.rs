//! Tests that a one-time link ends with the rights of the administrator who made it.

use std::process::Command;

use crate::support::*;

/// A server on which the administrator `maker` may manage the administrator `target`.
struct Scene {
    server: TestServer,
    maker: ApiClient,
    maker_uri: String,
    profile_uri: String,
    target_uri: String,
}

impl Scene {
    fn new() -> Self {
        let server = TestSite::new("").start();
        let permissions = ["change_administrators", "change_localusers"];
        let profile_uri =
            server.create("adminprofiles/", json!({ "name": "desk", "permissions": permissions }));
        let (maker, maker_uri) = server.add_admin("maker", json!({ "profiles": ["desk"] }));
        let (_, target_uri) = server.add_admin("target", json!({ "profiles": [] }));
        Self { server, maker, maker_uri, profile_uri, target_uri }
    }

    fn rotate_key(&self, admin_uri: &str) {
        let path = format!("{admin_uri}rotatekey/");
        self.server.send_json("POST", &path, Value::Null).expect_status(200);
    }

    /// Makes a change to a record, and then takes it back.
    fn change_and_undo(&self, uri: &str, field: &str, value: Value) {
        let original = self.server.get(uri)[field].clone();
        self.server.patch(uri, json!({ field: value }));
        self.server.patch(uri, json!({ field: original }));
    }
}

fn make_setup_link(maker: &ApiClient, admin_uri: &str) -> String {
    let path = format!("{admin_uri}setuplink/");
    let reply = maker.send_json("POST", &path, Value::Null).expect_status(200).json();
    reply["url"].as_str().unwrap().rsplit('/').next().unwrap().into()
}

fn setup_link_status(server: &TestServer, code: &str) -> u16 {
    let headers = [("Authorization", ""), ("Origin", server.origin.as_str())];
    let body = json!({ "link": code }).to_string();
    server.send_raw("POST", "/console/link", &headers, body.as_bytes()).status
}

fn make_activation_link(maker: &ApiClient, user_uri: &str) -> String {
    let reply = maker.patch(user_uri, json!({ "token_type": "ftm" }));
    format!("/activate/{}", reply["activation_code"].as_str().unwrap())
}

fn activation_link_works(server: &TestServer, path: &str) -> bool {
    server.send_raw("GET", path, &[("Authorization", "")], b"").status == 200
}

type NamedChange = (&'static str, fn(&Scene));

/// The ways in which `maker` loses their rights. Those that can be undone are undone at once.
const LOSSES: [NamedChange; 6] = [
    ("deleted", |scene| scene.server.delete(&scene.maker_uri)),
    ("new key", |scene| scene.rotate_key(&scene.maker_uri)),
    ("disabled", |scene| scene.change_and_undo(&scene.maker_uri, "active", json!(false))),
    ("locked", |scene| scene.change_and_undo(&scene.maker_uri, "is_locked", json!(true))),
    ("demoted", |scene| scene.change_and_undo(&scene.maker_uri, "profiles", json!([]))),
    ("profile cut", |scene| scene.change_and_undo(&scene.profile_uri, "permissions", json!([]))),
];

#[test]
fn a_set_up_link_ends_with_its_makers_rights() {
    let other_changes: [NamedChange; 4] = [
        ("target's new key", |scene| scene.rotate_key(&scene.target_uri)),
        ("target promoted", |scene| {
            scene.change_and_undo(&scene.target_uri, "profiles", json!(["Full access"]));
        }),
        ("maker's hosts narrowed", |scene| {
            scene.change_and_undo(&scene.maker_uri, "trusted_hosts", json!(["127.0.0.1"]));
        }),
        ("maker's password reset", |scene| {
            scene.server.patch(&scene.maker_uri, json!({ "password": PASSWORD }));
        }),
    ];
    for (name, change) in LOSSES.into_iter().chain(other_changes) {
        let scene = Scene::new();
        let code = make_setup_link(&scene.maker, &scene.target_uri);
        assert_eq!(setup_link_status(&scene.server, &code), 200, "{name}");
        change(&scene);
        assert_eq!(setup_link_status(&scene.server, &code), 404, "{name}");
    }
}

#[test]
fn an_activation_link_that_was_sent_to_nobody_ends_with_its_makers_rights() {
    for (name, change) in LOSSES {
        let scene = Scene::new();
        let path = make_activation_link(&scene.maker, &scene.server.add_user("alice"));
        assert!(activation_link_works(&scene.server, &path), "{name}");
        change(&scene);
        assert!(!activation_link_works(&scene.server, &path), "{name}");
    }
}

fn run_admin_command(site: &TestSite, arguments: &[&str]) {
    let mut command = Command::new(BINARY);
    command.arg("admin").args(arguments).arg("--config").arg(site.path("postern.toml"));
    let (status, output) = run_command(&mut command);
    assert_eq!(status, 0, "{output}");
}

#[test]
fn an_administrators_activation_link_ends_when_their_key_is_replaced() {
    let replacements: [NamedChange; 2] = [
        ("rotatekey", |scene| scene.rotate_key(&scene.target_uri)),
        ("reset-key", |scene| run_admin_command(&scene.server.site, &["reset-key", "target"])),
    ];
    for (name, replace_key) in replacements {
        let scene = Scene::new();
        scene.server.patch(&scene.target_uri, json!({ "password": PASSWORD }));
        let path = make_activation_link(&scene.server.api, &scene.target_uri);
        assert!(activation_link_works(&scene.server, &path), "{name}");
        replace_key(&scene);
        assert!(!activation_link_works(&scene.server, &path), "{name}");
    }
}

#[test]
fn a_set_up_link_ends_when_the_master_key_is_rotated() {
    let scene = Scene::new();
    let code = make_setup_link(&scene.maker, &scene.target_uri);
    let server = scene.server.terminate().start();
    assert_eq!(setup_link_status(&server, &code), 200);

    let site = server.terminate();
    run_admin_command(&site, &["rotate-master-key"]);
    assert_eq!(setup_link_status(&site.start(), &code), 404);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn an_activation_link_that_was_mailed_to_a_user_survives_its_maker() {
    let scene = Scene::new();
    let _mail = MockMailAndSms::start_for(&scene.server);
    let user_uri = scene.server.add_user("alice");
    scene.server.patch(&user_uri, json!({ "email": "alice@example.com" }));
    let path = make_activation_link(&scene.maker, &user_uri);
    scene.server.delete(&scene.maker_uri);
    assert!(activation_link_works(&scene.server, &path));
}

#[test]
fn a_set_up_link_survives_changes_that_take_no_rights_away() {
    let scene = Scene::new();
    let code = make_setup_link(&scene.maker, &scene.target_uri);
    make_setup_link(&scene.maker, &scene.maker_uri);
    scene.server.patch(&scene.maker_uri, json!({ "first_name": "Mo", "active": true }));
    scene.server.patch(&scene.profile_uri, json!({ "name": "help desk" }));
    assert_eq!(setup_link_status(&scene.server, &code), 200);
}

#[test]
#[ignore = "needs faketime"]
fn a_set_up_link_ends_when_its_maker_expires() {
    let scene = Scene::new();
    let expiry = time::OffsetDateTime::now_utc() + time::Duration::hours(2);
    let expiry = expiry.format(&time::format_description::well_known::Rfc3339).unwrap();
    for uri in [&scene.maker_uri, &scene.target_uri] {
        scene.server.patch(uri, json!({ "expires_at": expiry }));
    }
    let code = make_setup_link(&scene.maker, &scene.target_uri);

    let server = scene.server.restart_with_clock_offset("+3h");
    assert_eq!(setup_link_status(&server, &code), 404);
    for uri in [&scene.maker_uri, &scene.target_uri] {
        server.patch(uri, json!({ "expires_at": null }));
    }
    assert_eq!(setup_link_status(&server, &code), 404);
}
