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
