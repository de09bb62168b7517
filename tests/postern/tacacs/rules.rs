//! Authorization.

use crate::support::*;

fn commands(patterns: &[(&str, &str)]) -> Value {
    patterns
        .iter()
        .map(|(action, pattern)| json!({ "action": action, "pattern": pattern }))
        .collect()
}

#[test]
fn commands_are_denied_unless_a_pattern_permits_each_part() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let patterns = commands(&[
        ("deny", "show running-config.*"),
        ("permit", "show .*"),
        ("permit", "cat.*"),
        ("permit", "include .*"),
        ("permit", "exit"),
    ]);
    server.add_tacacs_rule("ops", &[&server.add_user("ann")], json!({ "commands": patterns }));
    let mut switch = server.tacacs_client();
    switch.version = 0xc1;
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
    for (arguments, expected) in [
        (&["service=shell", "cmd=exit"][..], "add"),
        (&["service=shell", "cmd=exit", "<cr>"], "add"),
        (&["service=shell", "cmd=exit", "cmd=reload"], "fail"),
        (&["service=shell", "cmd=exit", "reload"], "fail"),
        (&["service=shell", "cmd=", "cmd-arg=reload"], "fail"),
        (&["cmd=exit"], "fail"),
    ] {
        assert_eq!(switch.authorize("ann", arguments), expected, "{arguments:?}");
    }
}

#[test]
fn services_return_their_attributes_and_grant_nothing_else() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let services = json!([
        { "name": "shell", "attributes": ["shell:roles*\"network-admin\""] },
        { "name": "junos-exec", "attributes": ["local-user-name=ops"] },
        { "name": "fortigate", "attributes": ["memberof=ops", "admin_prof=read"] },
        { "name": "ppp", "attributes": ["protocol=ip", "addr*192.0.2.1"] },
    ]);
    let rule = json!({ "privilege_level": 7, "services": services });
    server.add_tacacs_rule("ops", &[&server.add_user("ann")], rule);
    let (mut switch, roles) = (server.tacacs_client(), "shell:roles*\"network-admin\"");
    for (arguments, expected) in [
        ("service=shell cmd= cisco-av-pair* shell:roles*", &*format!("add priv-lvl=7 {roles}")),
        (
            "service=shell cmd* priv-lvl*15",
            &format!("replace service=shell cmd* priv-lvl=7 {roles}"),
        ),
        ("service=shell cmd= priv-lvl=5", &format!("add {roles}")),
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
        assert_eq!(switch.authorize("ann", &Vec::from_iter(arguments.split(' '))), expected);
    }
}

#[test]
fn rules_add_up_and_deleting_never_permits_more() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let (ann, shell) = (server.add_user("ann"), ["service=shell", "cmd="]);
    let read = commands(&[("permit", "show .*"), ("deny", "reload")]);
    let (read, _) = server.add_tacacs_rule("read", &[&ann], json!({ "commands": read }));
    let all = json!({ "privilege_level": 15, "commands": commands(&[("permit", ".*")]) });
    let (admin, _) = server.add_tacacs_rule("admin", &[&ann], all);
    let mut switch = server.tacacs_client();
    let mut rights =
        || [switch.authorize("ann", &shell), switch.authorize_command("ann", "reload")];
    assert_eq!(rights(), ["add priv-lvl=15", "add"]);

    let other = server.create("tacpluspolicies/", json!({ "name": "Lab" }));
    server.patch(&admin, json!({ "policies": [other] }));
    assert_eq!(rights(), ["add priv-lvl=1", "fail"]);
    server.delete(&other);
    assert_eq!(rights(), ["add priv-lvl=1", "fail"]);
    server.patch(&read, json!({ "privilege_level": null }));
    assert_eq!(rights(), ["fail", "fail"]);
    server.delete(&read);
    assert_eq!(rights(), ["fail", "fail"]);
    assert_eq!(server.next_events(10)[9]["reason"], "no_rule");
    server.patch(&admin, json!({ "all_policies": true }));
    assert_eq!(server.kill().start().tacacs_client().authorize_command("ann", "reload"), "add");
}

#[test]
fn shut_accounts_are_not_authorized() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_user("ann");
    server.add_tacacs_rule("ops", &[&ann], json!({}));
    let (mut switch, shell) = (server.tacacs_client(), ["service=shell", "cmd="]);
    (0..3).for_each(|_| assert_eq!(switch.pap_login("ann", "wrong"), "fail"));
    assert_eq!(switch.authorize("ann", &shell), "fail");
    for (change, expected) in [
        (json!({ "active": true }), "add priv-lvl=1"),
        (json!({ "active": false }), "fail"),
        (json!({ "active": true, "is_locked": true }), "fail"),
    ] {
        server.patch(&ann, change);
        assert_eq!(switch.authorize("ann", &shell), expected);
    }
}

#[test]
fn a_faulty_rule_is_refused_with_its_cause() {
    let server = TestSite::new("").start();
    let service = |text: &str| json!([{ "name": "shell", "attributes": [text] }]);
    for (field, value, message) in [
        ("commands", commands(&[("permit", "a"), ("permit", "(")]), "Item 2: pattern: This is not"),
        ("commands", commands(&[("permit", "(a{500}){500}")]), "size limit"),
        ("commands", commands(&[("allow", "a")]), "permit, deny"),
        ("services", service("bare"), "name=value"),
        ("services", service("priv-lvl=15"), "privilege_level"),
        ("privilege_level", json!(16), "0 to 15"),
    ] {
        let rule = json!({ "name": "a", field: value });
        server.send_json("POST", "tacplusrules/", rule).expect_bad_request(message);
    }
    assert_eq!(server.list_field("tacplusrules/", "id"), json!([]));
}
