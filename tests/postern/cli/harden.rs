//! Tests of `postern harden`, of `/harden/`, and of the warnings that they clear.

use super::*;

/// Returns the warnings that contain `text`.
fn warnings_with(server: &TestServer, text: &str) -> Vec<String> {
    let warnings = server.get("warnings/")["warnings"].clone();
    let mut warnings: Vec<String> = serde_json::from_value(warnings).unwrap();
    warnings.retain(|warning| warning.contains(text));
    warnings
}

/// Returns a plan's only change of one step.
#[track_caller]
fn change_of(plan: &Value, step: &str) -> Value {
    let mut changes = plan["changes"].as_array().unwrap().clone();
    changes.retain(|change| change["step"] == step);
    assert_eq!(changes.len(), 1, "{step}: {plan}");
    changes.remove(0)
}

/// Starts a server that has every lax default that needs no directory.
fn lax_server() -> TestServer {
    let server = TestServer::with_radius_and_tacacs_clients("");
    server.create(
        "radiuspolicies/",
        json!({
            "name": "vpn", "second_factor": "required", "methods": ["pap"],
        }),
    );
    let engineer = server.add_user("engineer");
    server.add_tacacs_rule("operators", &[&engineer], json!({}));
    server.add_user("clerk");
    server.create(
        "localusers/",
        json!({
            "username": "mailed", "password": PASSWORD, "email": "mailed@example.com",
            "token_auth": true, "token_type": "email",
        }),
    );
    assert_eq!(server.nas().login("clerk", PASSWORD), "accept");
    for name in ["engineer", "clerk", "CLERK"] {
        assert_eq!(server.tacacs_client().pap_login(name, PASSWORD), "pass");
    }
    server
}

#[test]
fn each_warning_names_its_setting_and_record_and_goes_with_one_run() {
    let server = lax_server();
    let settings_and_records = [
        ("smart_lockout", "loginprotection"),
        ("first_token", "\"vpn\""),
        ("password_recovery", "(mailed)"),
        ("require_rule", "\"Default\""),
        ("require_message_authenticator", "\"nas\""),
        ("eap_mschapv2", "\"Default\""),
    ];
    for (setting, record) in settings_and_records {
        let warnings = warnings_with(&server, setting);
        assert_eq!(warnings.len(), 1, "{setting}: {warnings:?}");
        assert!(warnings[0].contains(record), "{warnings:?}");
    }

    let output = postern(&server, "harden --yes").expect_success();
    assert!(output.contains("Set listen.public in the configuration file"), "{output}");
    assert!(output.ends_with("Made 6 changes. Not fixed: 1 manual.\n"), "{output}");
    assert_eq!(warnings_with(&server, ""), warnings_with(&server, "listen.public"));

    // Each change has an event, and applies to the next request.
    let events = change_events(&server);
    let details = events.as_array().unwrap();
    assert_eq!(details.iter().filter(|detail| detail.to_string().contains("/harden/")).count(), 6);
    let require_rule = "POST /api/v1/harden/ 200 TACACS+ policy 1 (Default): require_rule";
    assert!(details.contains(&json!(require_rule)), "{events}");
    assert_eq!(server.tacacs_client().pap_login("engineer", PASSWORD), "pass");
    assert!(server.tacacs_client().pap_login("clerk", PASSWORD).starts_with("fail"));
    let nas = server.nas();
    nas.expect_no_reply(&nas.unsigned_access_request("clerk", PASSWORD, &[]));

    // A second run changes nothing.
    let output = postern(&server, "harden --yes").expect_success();
    assert!(output.contains("There is nothing to apply."), "{output}");
    server.send_json("POST", "harden/", json!({})).expect_status(200);
    assert_eq!(change_events(&server), events);
}

#[test]
fn an_administrator_with_no_token_can_still_set_up_the_console() {
    let server = lax_server();
    postern(&server, "harden --yes").expect_success();

    let reply = server.send_json("POST", "localapiadmin/1/setuplink/", Value::Null).json();
    let (_, code) = reply["url"].as_str().unwrap().rsplit_once('/').unwrap();
    let body = json!({ "link": code }).to_string();
    let same_origin = [("Origin", server.origin.as_str())];
    let offer = server.send_raw("POST", "/console/link", &same_origin, body.as_bytes()).json();
    assert!(offer["token"]["seed"]["key"].is_string(), "{offer}");
}

#[test]
fn a_dry_run_names_who_is_affected_and_changes_nothing() {
    let server = lax_server();
    let events = change_events(&server);

    let output = postern(&server, "harden --dry-run").expect_success();
    assert!(output.contains("would be refused (1 user): clerk (2 times)."), "{output}");
    postern(&server, "harden --dry-run --yes").expect_success();
    postern(&server, "harden").expect_error("there is no terminal");
    postern_with_input(&server, "harden", "y\n").expect_error("--yes");
    postern(&server, "harden --yes --skip require-rules").expect_exit_code(2);
    assert_eq!(change_events(&server), events);

    // Someone who has been given a rule since their login is no longer affected.
    let clerk = server.list_field("localusers/?username=clerk", "resource_uri");
    server.add_tacacs_rule("clerks", &[clerk[0].as_str().unwrap()], json!({}));
    let plan = postern(&server, "harden --dry-run --json").json();
    assert_eq!(change_of(&plan, "require_rule")["affected"]["total"], 0);
}

#[test]
#[ignore = "needs script"]
fn at_a_terminal_only_a_yes_applies() {
    let server = TestSite::new("").start();
    for (answer, is_applied) in [("\n", false), ("n\n", false), ("y\n", true)] {
        let mut command = Command::new("script");
        command.args(["--quiet", "--command", &format!("'{BINARY}' harden"), "/dev/null"]);
        command.env("POSTERN_URL", &server.origin);
        command.env("POSTERN_CONFIG", server.site.path("postern.toml"));
        let output = run(&mut command, answer).stdout;
        assert!(output.contains("Make 3 changes? [y/N]"), "{output}");
        assert_eq!(server.get("loginprotection/")["smart_lockout"], is_applied, "{output}");
    }
}

#[test]
fn steps_can_be_chosen_and_skipped() {
    let server = lax_server();
    let output = postern(&server, "harden --yes --only smart_lockout,first_token").expect_success();
    assert!(output.ends_with("Made 2 changes. Not fixed: 5 skipped.\n"), "{output}");

    let result = postern(&server, "harden --yes --json --skip require_rule").json();
    assert_eq!(change_of(&result, "require_rule")["status"], "skipped");
    assert_eq!(change_of(&result, "eap_mschapv2")["status"], "applied");
    assert_eq!(server.get("tacpluspolicies/1/")["require_rule"], false);
}

#[test]
fn only_a_client_that_always_signs_is_made_to_even_after_a_restart() {
    let server = TestSite::new("").start();
    server.add_user("user1");
    let signs = server.add_radius_client("signs", "127.0.0.2", SECRET);
    let mixed = server.add_radius_client("mixed", "127.0.1.0/24", SECRET);
    let never = server.add_radius_client("never", "127.0.0.4", SECRET);
    let nas_at = |source| Nas::new(source, server.address("radius"), SECRET);
    for source in ["127.0.0.2", "127.0.1.1"] {
        assert_eq!(nas_at(source).login("user1", PASSWORD), "accept");
    }
    for source in ["127.0.1.2", "127.0.0.4"] {
        let nas = nas_at(source);
        nas.exchange(&nas.unsigned_access_request("user1", PASSWORD, &[]));
        // Status-Server is always signed, so it proves nothing.
        nas.exchange(&nas.status_server_request());
    }

    let server = server.terminate().start();
    assert_eq!(warnings_with(&server, "require_message_authenticator").len(), 2);
    postern(&server, "harden --yes").expect_success();
    let is_required = |client: &str| server.get(client)["require_message_authenticator"] == true;
    assert!(is_required(&signs));
    assert!(!is_required(&mixed));

    let held = change_of(&server.get("harden/"), "require_message_authenticator");
    assert_eq!(held["status"], "held");
    assert!(held["risk"].as_str().unwrap().starts_with("127.0.1.2 sent"), "{held}");
    assert_eq!(held["affected"]["users"], json!([{ "username": "user1", "count": 1 }]));

    postern(&server, "harden --yes --force require_message_authenticator").expect_success();
    assert!(is_required(&mixed));
    assert!(!is_required(&never));
}

#[test]
fn users_of_a_remote_realm_with_no_token_are_shut_out_only_by_force() {
    let upstream = TestServer::with_radius_client("");
    upstream.add_user("ann");
    let server = TestServer::with_radius_client("");
    let port = upstream.address("radius").port();
    let remote = json!({ "name": "corp", "address": "127.0.0.1", "port": port, "secret": SECRET });
    let remote = server.create("radiusservers/", remote);
    server.create("realms/", json!({ "name": "corp", "source": "radius", "server": remote }));
    server.patch("radiuspolicies/1/", json!({ "realms": ["local", "corp"] }));
    assert_eq!(server.nas().login("ann@corp", PASSWORD), "accept");

    let output = postern(&server, "harden --yes").expect_success();
    assert!(output.contains("(1 user): ann@corp (1 time)."), "{output}");
    assert!(output.contains("Not fixed: 1 held back, 1 manual."), "{output}");
    assert_eq!(warnings_with(&server, "realm \"corp\"").len(), 1);
    assert_eq!(server.nas().login("ann@corp", PASSWORD), "accept");

    postern(&server, "harden --yes --force second_factor").expect_success();
    assert_eq!(server.nas().login("ann@corp", PASSWORD), "reject");
    assert_eq!(server.get("websettings/")["first_token"], false);
    assert_eq!(warnings_with(&server, ""), warnings_with(&server, "listen.public"));
}

#[test]
fn the_api_needs_permission_for_every_record_and_for_the_events() {
    let server = lax_server();
    let profile = server.create("adminprofiles/", json!({ "name": "some", "permissions": [] }));
    let (limited, _) = server.add_admin("limited", json!({ "profiles": ["some"] }));
    let needed = [
        "change_systeminfo",
        "change_userlockoutpolicy",
        "change_system",
        "change_tacpluspolicies",
        "change_radiusclients",
        "change_radiuspolicies",
    ];
    let plan_id = server.get("harden/")["plan_id"].clone();
    for missing in needed {
        let others: Vec<_> = needed.into_iter().filter(|name| *name != missing).collect();
        server.patch(&profile, json!({ "permissions": others }));
        limited.send_json("POST", "harden/", json!({})).expect_status(403);
        assert_eq!(server.get("harden/")["plan_id"], plan_id, "{missing}");
    }

    server.patch(&profile, json!({ "permissions": ["view_systeminfo"] }));
    let plan = limited.get("harden/");
    assert_eq!(plan["events"], Value::Null);
    assert!(!plan.to_string().contains("clerk"), "{plan}");

    server.patch(&profile, json!({ "permissions": needed }));
    let result = limited.send_json("POST", "harden/", json!({})).expect_status(200).json();
    assert_eq!(change_of(&result, "require_rule")["affected"], Value::Null);
}

#[test]
fn the_api_applies_nothing_that_the_caller_may_not_have_meant() {
    let server = TestSite::new("").start();
    let outdated_id = server.get("harden/")["plan_id"].clone();
    server.create("tacpluspolicies/", json!({ "name": "another" }));
    let events = change_events(&server);

    // Columns: the path, the body, the status.
    for (path, body, status) in [
        ("harden/", Value::Null, 400),
        ("harden/", json!({ "dry_run": true }), 400),
        ("harden/?skip=require_rule", json!({}), 400),
        ("harden/", json!({ "skip": ["require_rules"] }), 400),
        ("harden/", json!({ "skip": ["second_factor"], "force": ["second_factor"] }), 400),
        ("harden/", json!({ "only": [] }), 200),
        ("harden/", json!({ "plan_id": outdated_id }), 409),
    ] {
        server.send_json("POST", path, body).expect_status(status);
    }
    assert_eq!(change_events(&server), events);
}

#[test]
fn a_public_listener_and_its_address_clear_the_last_warning() {
    let server = TestSite::new(r#"listen.public = ["127.0.0.1:0"]"#).start();
    postern(&server, "harden --yes").expect_success();
    assert_eq!(warnings_with(&server, "system/external_ip_fqdn").len(), 1);

    server.patch("system/external_ip_fqdn/", json!({ "value": "login.example.com" }));
    assert_eq!(server.get("warnings/")["warnings"], json!([]));
    assert_eq!(postern(&server, "harden --yes").expect_success(), "There is nothing to apply.\n");
}

#[test]
fn require_rule_with_no_rule_is_applied_with_a_warning() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let change = change_of(&server.get("harden/"), "require_rule");
    assert_eq!(change["status"], "ready");
    assert!(change["risk"].as_str().unwrap().contains("nobody will get in"), "{change}");

    let output = postern(&server, "harden --yes").expect_success();
    assert!(output.contains("\nWARNING (require_rule): The TACACS+ policy"), "{output}");
    assert_eq!(server.get("tacpluspolicies/1/")["require_rule"], true);
}

#[test]
fn weak_accounts_are_named_only_to_those_who_may_view_them() {
    let server = lax_server();
    let profile = server.create("adminprofiles/", json!({ "name": "some", "permissions": [] }));
    let (limited, _) = server.add_admin("limited", json!({ "profiles": ["some"] }));
    for (permission, expected) in [
        ("view_ldapusers", "of 1 user, because"),
        ("view_localusers", "of 1 user (mailed), because"),
    ] {
        server.patch(&profile, json!({ "permissions": ["view_systeminfo", permission] }));
        for path in ["harden/", "warnings/"] {
            let reply = limited.get(path).to_string();
            assert!(reply.contains(expected), "{permission}: {reply}");
        }
    }
}
