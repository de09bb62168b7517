//! Tests that `/explain/` and `postern explain` predict what a real login then does.

use std::process::Command;

use crate::support::attribute::NAS_IDENTIFIER;
use crate::support::*;

/// The path of the user `plain`, who is the first to be created after the built-in administrator.
const PLAIN_USER: &str = "localusers/2/";

/// Starts a server with a user in each state that ends a login differently, and with a policy that
/// lets only the group `staff` in at the NAS called `wifi`.
fn server_with_every_kind_of_user() -> TestServer {
    let server = TestServer::with_radius_client("");
    let plain = server.add_user("plain");
    let staff = server.create("usergroups/", json!({ "name": "staff", "users": [plain] }));
    // Columns: the user or group, a reply attribute, its value.
    for (owner, attribute, value) in [
        (PLAIN_USER, "Session-Timeout", "60"),
        (&staff, "Session-Timeout", "90"),
        (&staff, "Filter-Id", "lan"),
    ] {
        let fields = json!({ "attribute": attribute, "attr_val": value });
        server.create(&format!("{owner}radiusattributes/"), fields);
    }

    let only_wifi = json!([{ "attribute": "NAS-Identifier", "attr_val": "wifi" }]);
    let policy = json!({ "name": "wifi", "groups": [staff], "match_attributes": only_wifi });
    server.create("radiuspolicies/", policy);
    server.create("radiuspolicyclient/", json!({ "policy_name": "wifi", "client_name": "nas" }));

    server.patch(&server.add_user("held"), json!({ "is_locked": true }));
    server.patch(&server.add_user("off"), json!({ "active": false }));
    server.patch(&server.add_user("fido"), json!({ "fido": true }));
    server.add_token_user("coded", "hotp");
    server.add_token_user("stuck", "hotp");
    server.patch("fortitokens/2/", json!({ "locked": true }));
    server
}

/// Returns the path that explains a RADIUS login. `query` is a username and any further parameters.
fn explain_path(query: &str) -> String {
    format!("explain/?client=nas&username={query}")
}

#[test]
fn radius_logins_end_as_they_were_explained() {
    let server = server_with_every_kind_of_user();
    let explain = |query: &str| server.get(&explain_path(query));

    let explanation = explain("coded");
    assert_eq!(explanation["factors"], json!(["password", "token"]));
    let user = server.get(explanation["user"].as_str().unwrap());
    assert_eq!(user["last_login"], Value::Null, "an explanation is not a login");

    // Columns: the username, the NAS-Identifier, the expected reason.
    for (name, nas_id, reason) in [
        ("plain", "lan", "password"),
        ("PLAIN@local", "wifi", "password"),
        ("coded", "lan", "password_and_code"),
        ("coded", "wifi", "group_not_allowed"),
        ("held", "lan", "locked_by_admin"),
        ("off", "lan", "disabled"),
        ("fido", "lan", "fido_only"),
        ("stuck", "lan", "token_locked"),
        ("nobody", "lan", "unknown_user"),
        ("admin", "lan", "unknown_user"),
    ] {
        let explanation = explain(&format!("{name}&attribute=NAS-Identifier%3D{nas_id}"));
        assert_eq!(explanation["reason"], reason, "{name} at {nas_id}");

        let password = if name == "coded" { password_with_hotp(0) } else { PASSWORD.into() };
        let nas = server.nas();
        nas.exchange(&nas.access_request(name, password, &[(NAS_IDENTIFIER, nas_id.as_bytes())]));
        let event = server.next_events(1).remove(0);
        for field in ["outcome", "reason", "policy"] {
            assert_eq!(explanation[field], event[field], "{name}: {explanation}");
        }
    }

    // The user's own Session-Timeout replaces the group's.
    assert_eq!(
        explain("plain")["reply_attributes"],
        json!([
            { "attribute": "Session-Timeout", "value": "60", "source": "user" },
            { "attribute": "Filter-Id", "value": "lan", "source": "group staff" },
        ])
    );
    assert_eq!(explain("plain&method=chap")["reason"], "password_not_reversible");
    assert_eq!(explain("plain&method=peap")["reason"], "password_not_reversible");
    assert_eq!(explain("plain&method=eap_ttls")["reason"], "password");
    assert_eq!(explain("plain&method=eap_tls")["reason"], "certificate_untrusted");

    // There is no mail server to send a code through.
    let by_mail = json!({ "email": "a@example.com", "token_auth": true, "token_type": "email" });
    server.patch(PLAIN_USER, by_mail);
    assert_eq!(explain("plain")["reason"], "delivery_failed");

    // The explanations locked nobody, and only the real logins were counted.
    assert_eq!(server.list_field("lockedusers/", "username"), json!(["held"]));
    let statistics = server.get("statistics/");
    let totals = statistics["readings"].as_array().unwrap().last().unwrap();
    assert_eq!(totals["accepts"], 3);
    assert_eq!(totals["rejects"]["unknown_user"], 2);

    let long_name = "x".repeat(300);
    // Columns: an invalid query, the field that the error names.
    for (query, field) in [
        ("", "username"),
        (&long_name, "username"),
        ("a&method=x", "method"),
        ("a&attribute=x", "attribute"),
        ("a&command=x", "client"),
    ] {
        server.send_json("GET", &explain_path(query), Value::Null).expect_bad_request(field);
    }
    let (help_desk, _) = server.add_admin("desk", json!({ "profiles": ["Users and Devices"] }));
    help_desk.send_json("GET", &explain_path("plain"), Value::Null).expect_status(403);
}

/// Runs `postern explain`, and returns its exit code and its output.
fn run_explain(server: &TestServer, arguments: &[&str]) -> (i32, String) {
    run_command(
        Command::new(BINARY)
            .arg("explain")
            .args(arguments)
            .current_dir(server.site.path(""))
            .env("POSTERN_URL", &server.origin)
            .env("POSTERN_CONFIG", "postern.toml"),
    )
}

#[test]
fn tacacs_commands_end_as_the_command_line_explained_them() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let rule = json!({
        "privilege_level": 7,
        "commands": [
            { "action": "deny", "pattern": "show secrets" },
            { "action": "permit", "pattern": "show .*" },
        ],
    });
    server.add_tacacs_rule("operators", &[&server.add_user("user1")], rule);
    server.add_user("user2");

    // Columns: the user, their command, the exit code of `postern explain`, the reason.
    for (name, command, expected_exit_code, reason) in [
        ("user1", "show version", 0, "authorized"),
        ("user1", "show secrets", 1, "command_denied"),
        ("user1", "reload", 1, "command_denied"),
        ("user2", "show version", 1, "no_rule"),
    ] {
        let (exit_code, output) = run_explain(&server, &[name, "switch", command, "--json"]);
        assert_eq!(exit_code, expected_exit_code, "{output}");
        assert_eq!(output.parse::<Value>().unwrap()["reason"], reason, "{name}: {command}");

        server.tacacs_client().authorize_command(name, command);
        server.expect_reasons(&[reason]);
    }

    let (_, output) = run_explain(&server, &["user1", "switch", "show", "clock"]);
    assert!(output.contains("permitted_by  operators"), "{output}");
    assert!(output.contains("priv-lvl = 7"), "{output}");

    let (exit_code, output) = run_explain(&server, &["user1", "missing"]);
    assert_eq!(exit_code, 2, "{output}");
}
