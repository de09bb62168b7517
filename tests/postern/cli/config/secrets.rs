//! Tests of how a file refers to secrets, and that none is ever shown.

use super::*;

const NEW_SECRET: &str = "a-new-shared-secret-for-wifi";
const WIFI_KEY: &str = "psk=correct-horse";
const TUNNEL_PASSWORD: u8 = 69;

fn login_with_new_secret(server: &TestServer) -> &'static str {
    Nas::new("127.0.0.1", server.address("radius"), NEW_SECRET).login("ann", PASSWORD)
}

#[test]
fn a_secret_is_replaced_from_a_file_beside_the_configuration_and_never_shown() {
    let server = small_site();
    std::fs::create_dir(server.site.path("site")).unwrap();
    write_file(&server, "site/wifi.key", format!("\u{feff}{NEW_SECRET}\r\n"));
    let text = "[[radiusclients]]\nname = 'wifi'\naddress = '127.0.0.1'\n\
        secret = { file = 'wifi.key' }";
    write_file(&server, "site/main.toml", text);

    let mut shown = stdout_of(postern(&server, "config plan --json site/main.toml"));
    shown += &stdout_of(postern(&server, "config apply --yes site/main.toml"));
    assert!(shown.contains("secret: the secret changes"), "{shown}");
    assert_eq!(login_with_new_secret(&server), "accept");
    shown += &export(&server);
    shown += &change_events(&server).to_string();
    assert!(!shown.contains(NEW_SECRET), "{shown}");
    assert!(!shown.contains(SECRET), "{shown}");
}

#[test]
fn an_export_keeps_the_stored_secrets_when_their_variables_are_not_set() {
    let server = small_site();
    apply(&server, &edited(&export(&server), "\"127.0.0.1\"", "\"127.0.0.0/24\""));
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
}

#[test]
fn a_secret_that_is_missing_or_written_out_is_an_error() {
    let server = small_site();
    let reference = "{ env = \"DEVICE_SECRET\" }";
    let cases = [
        (
            "{ env = \"TYPO\" }",
            "line 9: secret: No secret was found in the environment variable TYPO.",
        ),
        ("{ file = \"absent\" }", "line 9: secret: No secret was found in the file absent."),
        ("\"hunter2\"", "line 9: secret: Do not write a secret in the file."),
        ("\"\"", "line 9: secret: This field is required."),
    ];
    for (wrong, message) in cases {
        let output = config(&server, "plan", &edited(SMALL_SITE, reference, wrong));
        assert!(!output.stderr.contains("hunter2"));
        output.expect_error(message);
    }
    let new_server = TestSite::new("").start();
    config(&new_server, "plan", &export(&server)).expect_error("the server has none to keep");
}

#[test]
fn the_server_reads_no_file_for_a_caller() {
    let server = TestSite::new("").start();
    write_file(&server, "key", NEW_SECRET);
    let path = server.site.path("key");
    let text = format!("[smsgateway]\nsecret = {{ file = '{}' }}", path.display());
    server
        .send_json("POST", "config/plan/", json!({ "file": text }))
        .expect_bad_request("No secret");
}

#[test]
fn a_reader_cannot_use_a_plan_to_guess_a_secret() {
    let server = small_site();
    let (reader, _) = server.add_admin("reader", json!({ "profiles": ["Read-only"] }));
    let secrets = json!([{ "source": "env:DEVICE_SECRET", "value": "a-guess" }]);
    let body = json!({ "file": SMALL_SITE, "secrets": secrets });
    reader.send_json("POST", "config/plan/", body).expect_status(403);
}

#[test]
fn a_kept_secret_cannot_be_sent_to_another_server_by_a_limited_administrator() {
    let server = TestSite::new("").start();
    let upstream = json!({ "name": "old", "address": "127.0.0.2", "secret": SECRET });
    server.create("radiusservers/", upstream);
    let (admin, _) = server.add_admin("realms", json!({ "profiles": ["Remote Servers"] }));
    let text = admin.send_json("GET", "config/export/", Value::Null).text;
    let body = json!({ "file": edited(&text, "127.0.0.2", "127.0.0.3") });
    admin.send_json("POST", "config/apply/", body).expect_bad_request("Give this again");
}

#[test]
fn secret_attributes_are_hidden_and_outlast_a_change_to_their_list() {
    let server = small_site();
    let path = "usergroups/1/radiusattributes/";
    server.create(
        path,
        json!({ "vendor": "Cisco", "attribute": "Cisco-AVPair", "attr_val": WIFI_KEY }),
    );
    server.create(path, json!({ "attribute": "Tunnel-Password", "attr_val": "tunnel-secret" }));
    server.create(path, json!({ "attribute": "Filter-Id", "attr_val": "old" }));
    let text = export(&server);
    let output = apply(&server, &edited(&text, "\"old\"", "\"new\""));
    for secret in [WIFI_KEY, "tunnel-secret"] {
        assert!(!text.contains(secret), "{text}");
        assert!(!output.contains(secret), "{output}");
    }
    assert_eq!(server.list_field(path, "attr_val"), json!([WIFI_KEY, "", "new"]));
    let nas = server.nas();
    let reply = nas.exchange(&nas.access_request("ann", PASSWORD, &[]));
    assert_eq!(reply.attribute_values(TUNNEL_PASSWORD).len(), 1);
}

#[test]
fn only_a_secret_attribute_takes_a_reference_and_it_takes_nothing_else() {
    let server = TestSite::new("").start();
    let group = |attribute: &str, value: &str| {
        format!(
            "[[usergroups]]\nname = 'a'\n[[usergroups.radiusattributes]]\n\
            attribute = '{attribute}'\nattr_val = {value}"
        )
    };
    let reference = "{ env = 'DEVICE_SECRET' }";
    config(&server, "plan", &group("Tunnel-Password", "'x'"))
        .expect_error("line 5: attr_val: Do not");
    config(&server, "plan", &group("Filter-Id", reference))
        .expect_error("does not hide this value");
    let output = config(&server, "plan", &group("Session-Timeout", reference));
    assert!(!output.stderr.contains(SECRET), "{output:?}");
    output.expect_error("not a valid value");
}

#[test]
fn a_new_oauth_client_shows_its_secret_once_and_keeps_its_id() {
    let server = TestSite::new("").start();
    let text = "[[oauthclients]]\nname = 'wiki'\nredirect_uris = ['https://wiki.example.com/']\n";
    let notice = "is shown only this once";
    assert!(!stdout_of(config(&server, "plan", text)).contains(notice));
    assert!(apply(&server, text).contains(notice));
    let client_id = server.get("oauthclients/1/")["client_id"].clone();
    assert!(!apply(&server, &format!("{text}skip_consent = true")).contains(notice));
    assert_eq!(server.get("oauthclients/1/")["client_id"], client_id);
}

#[test]
fn a_kept_key_does_not_move_to_another_policy() {
    let server = small_site();
    let key = json!({ "attribute": "Tunnel-Password", "attr_val": "key", "policies": ["2"] });
    server.create("usergroups/1/radiusattributes/", key);
    let text = edited(&export(&server), "policies = [\"wifi\"]", "policies = [\"Default\"]");
    config(&server, "plan", &text).expect_error("the server has none to keep");
}
