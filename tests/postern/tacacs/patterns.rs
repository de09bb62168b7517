//! Tests of what helps to write TACACS+ rules: globs, templates, the entry for any service,
//! warnings, and the naming of the rule that decided.

use super::clients::tacacs_plus;
use crate::support::*;

fn glob(action: &str, pattern: &str) -> Value {
    json!({ "action": action, "pattern": pattern, "syntax": "glob" })
}

/// Starts a server on which `ann` is under one rule, `ops`. Returns it with the rule's URI.
fn start_with_rule(rule: Value) -> (TestServer, String) {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_user("ann");
    let (rule, _) = server.add_tacacs_rule("ops", &[&ann], rule);
    (server, rule)
}

#[test]
fn globs_decide_on_each_part_and_the_deciding_pattern_is_named() {
    let commands = [
        glob("deny", "reload *"),
        glob("deny", "show users | *"),
        glob("permit", "re*"),
        glob("permit", "show *"),
        glob("permit", "include *"),
    ];
    let (server, rule) = start_with_rule(json!({ "commands": commands }));
    let server = server.kill().start();
    assert_eq!(server.get(&rule)["commands"][0]["syntax"], "glob");
    let mut switch = server.tacacs_client();

    // Each row is a command line, the reply to it, and the pattern that decides.
    for (line, expected, pattern) in [
        ("reload", "fail", "reload *"),
        ("RELOAD  in 5", "fail", "reload *"),
        ("reloadx", "add", "re*"),
        ("show", "add", "show *"),
        ("show clock | include UTC", "add", "show *"),
        ("show users | include ann", "fail", "show users | *"),
        ("show clock ; reload", "fail", "reload *"),
        ("show clock | bash", "fail", ""),
    ] {
        assert_eq!(switch.authorize_command("ann", line), expected, "{line}");
        let rule = if pattern.is_empty() { "" } else { "ops" };
        let event = &server.next_events(1)[0];
        assert_eq!(event["rule"].as_str().unwrap_or(""), rule, "{line}");
        assert_eq!(event["pattern"].as_str().unwrap_or(""), pattern, "{line}");

        let command = line.replace(' ', "%20").replace('|', "%7C").replace(';', "%3B");
        let explained =
            server.get(&format!("explain/?username=ann&client=switch&command={command}"));
        assert_eq!(explained["rule"], rule, "{line}");
        assert_eq!(explained["pattern"], pattern, "{line}");
    }
}

#[test]
fn a_permit_in_one_rule_is_named_over_a_denial_in_another() {
    let rule = json!({ "privilege_level": 15, "commands": [glob("deny", "reload *")] });
    let (server, rule) = start_with_rule(rule);
    let groups = &server.get(&rule)["groups"];
    let second = json!({ "name": "night", "groups": groups, "commands": [glob("permit", "*")] });
    server.create("tacplusrules/", second);
    let mut switch = server.tacacs_client();

    assert_eq!(switch.authorize_command("ann", "reload"), "add");
    assert_eq!(server.next_events(1)[0]["rule"], "night");
    assert_eq!(switch.authorize("ann", &["service=shell", "cmd="]), "add priv-lvl=15");
    assert_eq!(server.next_events(1)[0]["rule"], "ops");
}

#[test]
fn a_mistaken_denial_is_warned_of_until_it_is_corrected() {
    let as_regex = json!({ "action": "deny", "pattern": "reload *" });
    let (server, rule) = start_with_rule(json!({ "commands": [as_regex, glob("permit", "*")] }));
    let warnings = || server.get("warnings/")["warnings"].to_string();
    assert!(warnings().contains("reload( .*)?"), "{}", warnings());

    server.patch(&rule, json!({ "commands": [glob("deny", "reload *"), glob("permit", "*")] }));
    assert!(!warnings().contains("reload"), "{}", warnings());
}

#[test]
fn the_entry_for_any_service_grants_no_shell_and_no_level() {
    let services = json!([
        { "name": "*", "attributes": ["role=guest"] },
        { "name": "ppp", "attributes": ["addr=192.0.2.1"] },
    ]);
    let (server, rule) = start_with_rule(json!({ "privilege_level": null, "services": services }));
    let mut switch = server.tacacs_client();

    // Each row is a request's arguments and the reply to them.
    for (request, expected) in [
        ("service=arap", "add role=guest"),
        ("service=ppp", "add addr=192.0.2.1"),
        ("service=arap priv-lvl=15", "fail"),
        ("service=arap priv-lvl*15", "replace service=arap role=guest"),
        ("service=arap cmd=reload", "fail"),
        ("service=SHELL cmd=", "fail"),
        ("service=junos-exec", "fail"),
        ("protocol=ip", "fail"),
    ] {
        let arguments: Vec<_> = request.split(' ').collect();
        assert_eq!(switch.authorize("ann", &arguments), expected, "{request}");
    }

    server.patch(&rule, json!({ "privilege_level": 1 }));
    assert_eq!(switch.authorize("ann", &["service=shell", "cmd="]), "add priv-lvl=1");
    assert_eq!(switch.authorize("ann", &["service=junos-exec"]), "add role=guest");

    let with_level = json!({ "services": [{ "name": "*", "attributes": ["priv_lvl=15"] }] });
    server.send_json("PATCH", &rule, with_level).expect_bad_request("cannot set priv-lvl");
}

#[test]
fn each_listed_template_fills_in_a_rule() {
    let (server, rule) = start_with_rule(json!({ "template": "ios_full", "privilege_level": 7 }));
    assert_eq!(server.get(&rule)["privilege_level"], 7);

    let listing = server.get("tacplusruletemplates/");
    let templates = listing["objects"].as_array().unwrap();
    assert_eq!(templates.len(), 8);
    for template in templates {
        let filled = server.patch(&rule, json!({ "template": template["name"] }));
        for field in ["privilege_level", "commands", "services"] {
            assert_eq!(filled[field], template[field], "{}: {field}", template["name"]);
        }
        // What a template holds is also valid when it is written out.
        server.patch(&rule, filled);
    }
    let unknown = json!({ "template": "ios" });
    server.send_json("PATCH", &rule, unknown).expect_bad_request("ios_read_only");
}

#[test]
#[ignore = "needs tacacs_plus"]
fn tacacs_plus_is_held_to_a_read_only_template() {
    let (server, _) = start_with_rule(json!({ "template": "nxos_read_only" }));
    server.patch("tacpluspolicies/1/", json!({ "login_banner": "Staff only." }));
    let authorize = |command| tacacs_plus(&server, "authorize", &["service=shell", command]);

    assert_eq!(tacacs_plus(&server, "ascii", &[PASSWORD]), "PASS");
    assert_eq!(authorize("cmd="), r#"PASS priv-lvl=1 shell:roles*"network-operator""#);
    assert_eq!(authorize("cmd=show version"), "PASS");
    assert_eq!(authorize("cmd=configure terminal"), "FAIL");

    server.patch("tacpluspolicies/1/", json!({ "denial_message": "Ask the NOC." }));
    assert_eq!(authorize("cmd=show version | tee x"), "FAIL Ask the NOC.");
    assert_eq!(authorize("cmd=show version"), "PASS");
}
