//! Tests of the conditions on TACACS+ policies and rules, with Python's `tacacs_plus`.

use super::*;

const OFFICE: &str = "192.0.2.1";

/// Sends one request for `ann`, who is at `source`, and returns the reply's status and arguments.
#[track_caller]
fn tacacs_plus(server: &TestServer, source: &str, action: &str, arguments: &[&str]) -> String {
    let port = server.address("tacacs").port().to_string();
    let (status, output) = run_command(
        python_script("tacacs.py")
            .env("REMOTE_ADDRESS", source)
            .args([&port, SECRET, action, "ann"])
            .args(arguments),
    );
    assert_eq!(status, 0, "{output}");
    output.trim().to_owned()
}

fn open_shell(server: &TestServer, source: &str) -> String {
    tacacs_plus(server, source, "authorize", &["service=shell", "cmd="])
}

/// One kind of condition, with a value that a request from [`OFFICE`] meets and one that it misses.
struct Condition {
    field: &'static str,
    met: String,
    missed: String,
}

fn each_condition(server: &TestServer) -> [Condition; 3] {
    let switch = server.get(TACACS_CLIENT)["resource_uri"].clone();
    let nas = server.get(RADIUS_CLIENT)["resource_uri"].clone();
    let add_device_group = |fields| server.create("devicegroups/", fields);
    [
        Condition {
            field: "source_addresses",
            met: "192.0.2.0/24".into(),
            missed: "198.51.100.0/24".into(),
        },
        Condition {
            field: "time_ranges",
            met: add_current_range(server),
            missed: add_distant_range(server),
        },
        Condition {
            field: "device_groups",
            met: add_device_group(json!({ "name": "switches", "tacplus_clients": [switch] })),
            missed: add_device_group(json!({ "name": "wifi", "radius_clients": [nas] })),
        },
    ]
}

#[test]
#[ignore = "needs tacacs_plus"]
fn a_policy_applies_only_if_each_condition_is_met() {
    let server = start_server();
    server.add_user("ann");
    let policy = add_tacacs_policy(&server, "limited", 1, json!({}));
    let log_in = |source| tacacs_plus(&server, source, "pap", &[PASSWORD]);

    for Condition { field, met, missed } in each_condition(&server) {
        server.patch(&policy, json!({ field: [missed] }));
        assert_eq!(log_in(OFFICE), "FAIL", "{field}");
        let explanation =
            server.get(&format!("explain/?client=switch&username=ann&source={OFFICE}"));
        assert_eq!(explanation["skipped_policies"][0]["cause"], field);

        server.patch(&policy, json!({ field: [met] }));
        assert_eq!(log_in(OFFICE), "PASS", "{field}");
        server.expect_reasons(&["no_policy_matched", "password"]);
    }
    assert_eq!(log_in(""), "FAIL", "the request has no source");
}

#[test]
#[ignore = "needs tacacs_plus"]
fn a_rule_grants_its_rights_only_if_each_condition_is_met() {
    let server = start_server();
    let ann = server.add_user("ann");
    add_tacacs_policy(&server, "everyone", 1, json!({}));
    server.add_tacacs_rule("viewers", &[&ann], json!({ "privilege_level": 1 }));
    let commands = json!([{ "action": "permit", "pattern": "reload" }]);
    let rights = json!({ "privilege_level": 15, "commands": commands });
    let (rule, _) = server.add_tacacs_rule("admins", &[&ann], rights);
    let reload = || tacacs_plus(&server, OFFICE, "authorize", &["service=shell", "cmd=reload"]);

    for Condition { field, met, missed } in each_condition(&server) {
        server.patch(&rule, json!({ field: [missed] }));
        assert_eq!(open_shell(&server, OFFICE), "PASS priv-lvl=1", "{field}");
        assert_eq!(reload(), "FAIL", "{field}");

        server.patch(&rule, json!({ field: [met] }));
        assert_eq!(open_shell(&server, OFFICE), "PASS priv-lvl=15", "{field}");
        assert_eq!(reload(), "PASS", "{field}");
    }

    let server = server.kill().start();
    assert_eq!(open_shell(&server, OFFICE), "PASS priv-lvl=15");
    assert_eq!(open_shell(&server, ""), "PASS priv-lvl=1", "the request has no source");
}

/// Starts a server on which `ann` has a token and a rule under every policy. Of its two policies,
/// one asks for no second factor and the other requires it. Returns the URIs of those two.
fn start_with_lax_and_strict_policy() -> (TestServer, String, String) {
    let server = start_server();
    let ann = server.add_token_user("ann", "hotp");
    server.add_tacacs_rule("viewers", &[&ann], json!({ "privilege_level": 1 }));
    let lax = add_tacacs_policy(&server, "lax", 2, json!({ "second_factor": "not_asked" }));
    let strict = add_tacacs_policy(&server, "strict", 3, json!({ "second_factor": "required" }));
    (server, lax, strict)
}

#[test]
fn a_login_needs_the_second_factor_of_a_policy_that_would_give_its_shell_more() {
    let (server, lax, strict) = start_with_lax_and_strict_policy();
    let current_range = add_current_range(&server);
    let mut switch = server.tacacs_client();
    server.patch(&lax, json!({ "time_ranges": [current_range] }));
    assert_eq!(switch.pap_login("ann", PASSWORD), "pass", "the shell would gain no rule");

    let rights = json!({ "privilege_level": 15, "policies": [strict] });
    server.add_tacacs_rule("admins", &["/api/v1/localusers/2/"], rights);
    assert_eq!(switch.pap_login("ann", PASSWORD), "fail");
    assert_eq!(switch.pap_login("ann", &format!("{PASSWORD}{}", HOTP_CODES[0])), "pass");

    server.patch(&lax, json!({ "time_ranges": [] }));
    assert_eq!(switch.pap_login("ann", PASSWORD), "pass", "the shell can never move");

    server.patch(&strict, json!({ "priority": 1, "time_ranges": [add_distant_range(&server)] }));
    assert_eq!(switch.pap_login("ann", PASSWORD), "fail", "an earlier policy will take over");
    assert_eq!(switch.authorize("ann", &["service=shell", "cmd="]), "add priv-lvl=1");

    server.patch(&strict, json!({ "source_addresses": ["203.0.113.9"] }));
    assert_eq!(switch.pap_login("ann", PASSWORD), "pass", "the shell keeps its source");
}

#[test]
fn a_login_looks_past_the_end_of_a_temporary_membership() {
    let (server, lax, strict) = start_with_lax_and_strict_policy();
    let ann = "/api/v1/localusers/2/";
    server.add_tacacs_rule(
        "admins",
        &[ann],
        json!({ "privilege_level": 15, "policies": [strict] }),
    );
    let group = add_group(&server, "visitors", &[]);
    server.patch(&lax, json!({ "groups": [group] }));
    let membership =
        server.create("localgroup-memberships/", json!({ "user": ann, "group": group }));
    let mut switch = server.tacacs_client();
    assert_eq!(switch.pap_login("ann", PASSWORD), "pass");

    server.patch(&membership, json!({ "expires_at": "2099-01-01" }));
    assert_eq!(switch.pap_login("ann", PASSWORD), "fail");
}
