//! Tests of TACACS+ authorization: the shells, commands and services that rules permit.
//!
//! In an argument, `name=value` is mandatory and `name*value` is optional.

use crate::support::*;

/// The arguments with which a device asks to open a shell.
const OPEN_SHELL: &[&str] = &["service=shell", "cmd="];

fn permit(pattern: &str) -> Value {
    json!({ "action": "permit", "pattern": pattern })
}

fn deny(pattern: &str) -> Value {
    json!({ "action": "deny", "pattern": pattern })
}

#[test]
fn commands_are_denied_unless_a_pattern_permits_each_part() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_user("ann");
    let commands = [
        deny("show running-config.*"),
        permit("show .*"),
        permit("cat.*"),
        permit("include .*"),
        permit("exit"),
    ];
    server.add_tacacs_rule("ops", &[&ann], json!({ "commands": commands }));
    let mut switch = server.tacacs_client();
    // The RFC has minor version 0 for authorization, but minor version 1 is served too.
    switch.version = 0xc1;

    // Each row is a command line and the reply to it.
    for (line, expected) in [
        ("show version | bash", "fail"),
        ("show version", "add"),
        ("show running-config", "fail"),
        ("show  running-config", "fail"),
        ("show version | include up", "add"),
        ("show version\nreload", "fail"),
        ("cat /etc/motd", "add"),
        ("bash /x/cat.sh", "fail"),
        ("exit now", "fail"),
    ] {
        assert_eq!(switch.authorize_command("ann", line), expected, "{line}");
    }
    assert_eq!(server.next_events(1)[0]["detail"], "show version | bash (refused: bash)");

    // No unusual arrangement of arguments smuggles a command in. Each row is the arguments and the
    // reply to them.
    for (arguments, expected) in [
        (vec!["service=shell", "cmd=exit"], "add"),
        (vec!["service=shell", "cmd=exit", "<cr>"], "add"),
        (vec!["service=shell", "cmd=exit", "cmd=reload"], "fail"),
        (vec!["service=shell", "cmd=exit", "reload"], "fail"),
        (vec!["service=shell", "cmd=", "cmd-arg=reload"], "fail"),
        (vec!["cmd=exit"], "fail"),
    ] {
        assert_eq!(switch.authorize("ann", &arguments), expected, "{arguments:?}");
    }
}

#[test]
fn services_return_their_attributes_and_grant_nothing_else() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_user("ann");
    let services = json!([
        { "name": "shell", "attributes": [r#"shell:roles*"network-admin""#] },
        { "name": "junos-exec", "attributes": ["local-user-name=ops"] },
        { "name": "fortigate", "attributes": ["memberof=ops", "admin_prof=read"] },
        { "name": "ppp", "attributes": ["protocol=ip", "addr*192.0.2.1"] },
    ]);
    server.add_tacacs_rule("ops", &[&ann], json!({ "privilege_level": 7, "services": services }));
    let mut switch = server.tacacs_client();

    // Each row is a request's arguments and the reply to them.
    for (request, expected) in [
        (
            "service=shell cmd= cisco-av-pair* shell:roles*",
            r#"add priv-lvl=7 shell:roles*"network-admin""#,
        ),
        (
            "service=shell cmd* priv-lvl*15",
            r#"replace service=shell cmd* priv-lvl=7 shell:roles*"network-admin""#,
        ),
        ("service=shell cmd= priv-lvl=5", r#"add shell:roles*"network-admin""#),
        ("service=shell cmd= priv-lvl=15", "fail"),
        ("service=shell cmd= autocmd=reload", "fail"),
        ("service=junos-exec", "add local-user-name=ops"),
        ("service=fortigate memberof* admin_prof*", "add memberof=ops admin_prof=read"),
        ("service=fortigate admin_prof=super", "fail"),
        ("service=ppp protocol=ip", "add addr*192.0.2.1"),
        ("service=ppp protocol=ip addr=192.0.2.9", "add"),
        ("service=ppp protocol=lcp", "fail"),
        ("service=arap", "fail"),
    ] {
        let arguments: Vec<_> = request.split(' ').collect();
        assert_eq!(switch.authorize("ann", &arguments), expected, "{request}");
    }
}

#[test]
fn rules_add_up_and_deleting_never_permits_more() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_user("ann");
    let read_only = json!({ "commands": [permit("show .*"), deny("reload")] });
    let (read_rule, _) = server.add_tacacs_rule("read", &[&ann], read_only);
    let everything = json!({ "privilege_level": 15, "commands": [permit(".*")] });
    let (admin_rule, _) = server.add_tacacs_rule("admin", &[&ann], everything);
    let mut switch = server.tacacs_client();

    // One rule's deny does not cancel another rule's permit.
    assert_eq!(switch.authorize("ann", OPEN_SHELL), "add priv-lvl=15");
    assert_eq!(switch.authorize_command("ann", "reload"), "add");

    // The admin rule is limited to another policy.
    let lab_policy = server.create("tacpluspolicies/", json!({ "name": "Lab" }));
    server.patch(&admin_rule, json!({ "policies": [lab_policy] }));
    assert_eq!(switch.authorize("ann", OPEN_SHELL), "add priv-lvl=1");
    assert_eq!(switch.authorize_command("ann", "reload"), "fail");

    // When that policy is deleted, the rule applies nowhere, rather than everywhere.
    server.delete(&lab_policy);
    assert_eq!(switch.authorize("ann", OPEN_SHELL), "add priv-lvl=1");
    assert_eq!(switch.authorize_command("ann", "reload"), "fail");

    // A rule with no privilege level gives no shell.
    server.patch(&read_rule, json!({ "privilege_level": null }));
    assert_eq!(switch.authorize("ann", OPEN_SHELL), "fail");
    assert_eq!(switch.authorize_command("ann", "reload"), "fail");

    server.delete(&read_rule);
    assert_eq!(switch.authorize("ann", OPEN_SHELL), "fail");
    assert_eq!(switch.authorize_command("ann", "reload"), "fail");
    assert_eq!(server.next_events(10)[9]["reason"], "no_rule");

    server.patch(&admin_rule, json!({ "all_policies": true }));
    let server = server.kill().start();
    assert_eq!(server.tacacs_client().authorize_command("ann", "reload"), "add");
}

#[test]
fn shut_accounts_are_not_authorized() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_user("ann");
    server.add_tacacs_rule("ops", &[&ann], json!({}));
    let mut switch = server.tacacs_client();
    for _ in 0..3 {
        assert_eq!(switch.pap_login("ann", "wrong"), "fail");
    }
    assert_eq!(switch.authorize("ann", OPEN_SHELL), "fail", "locked by failed logins");

    server.patch(&ann, json!({ "active": true }));
    assert_eq!(switch.authorize("ann", OPEN_SHELL), "add priv-lvl=1");
    server.patch(&ann, json!({ "active": false }));
    assert_eq!(switch.authorize("ann", OPEN_SHELL), "fail", "disabled");
    server.patch(&ann, json!({ "active": true, "is_locked": true }));
    assert_eq!(switch.authorize("ann", OPEN_SHELL), "fail", "locked by an administrator");
}

#[test]
fn a_faulty_rule_is_refused_with_its_cause() {
    let server = TestSite::new("").start();
    let shell_with = |attribute: &str| json!([{ "name": "shell", "attributes": [attribute] }]);
    // Each row is a field, an invalid value for it, and part of the error message.
    for (field, value, message) in [
        ("commands", json!([permit("a"), permit("(")]), "Item 2: pattern: This is not"),
        ("commands", json!([permit("(a{500}){500}")]), "size limit"),
        ("commands", json!([{ "action": "allow", "pattern": "a" }]), "permit, deny"),
        ("services", shell_with("bare"), "name=value"),
        ("services", shell_with("priv-lvl=15"), "privilege_level"),
        ("privilege_level", json!(16), "0 to 15"),
    ] {
        let rule = json!({ "name": "a", field: value });
        server.send_json("POST", "tacplusrules/", rule).expect_bad_request(message);
    }
    assert_eq!(server.list_field("tacplusrules/", "id"), json!([]));
}
