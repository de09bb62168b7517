//! Tests of `source_addresses` and `device_groups` on RADIUS policies.

use super::*;

#[test]
#[ignore = "needs radclient"]
fn only_a_request_from_a_listed_source_meets_the_condition() {
    let server = start_server();
    server.add_user("ann");
    let sources = json!({ "source_addresses": ["192.0.2.0/25", "198.51.100.7", "2001:db8::/64"] });
    add_policy(&server, "office", 1, sources);
    add_policy(&server, "elsewhere", 2, json!({}));

    for (source, expected) in [
        ("192.0.2.127", "office"),
        ("192.0.2.128", "elsewhere"),
        ("198.51.100.7", "office"),
        ("198.51.100.8", "elsewhere"),
        ("::ffff:192.0.2.1", "office"),
        ("2001:db8::1", "office"),
        ("2001:db8:0:1::1", "elsewhere"),
        ("AA-BB-CC-DD-EE-FF", "elsewhere"),
    ] {
        assert_eq!(log_in_from(&server, "ann", source), expected, "{source}");
    }
}

#[test]
#[ignore = "needs radclient"]
fn a_request_without_a_source_meets_no_source_condition() {
    let server = start_server();
    server.add_user("ann");
    add_policy(&server, "anywhere", 1, json!({ "source_addresses": ["0.0.0.0/0"] }));

    assert_eq!(log_in(&server, "ann", ""), REJECT);
    server.expect_reasons(&["no_policy_matched"]);
    let skipped = json!([{ "policy": "anywhere", "cause": "source_addresses" }]);
    assert_eq!(explain(&server, "ann")["skipped_policies"], skipped);
    assert_eq!(log_in_from(&server, "ann", "0.0.0.0"), REJECT);
    assert_eq!(log_in_from(&server, "ann", "192.0.2.1"), "anywhere");
}

#[test]
#[ignore = "needs radclient"]
fn a_policy_follows_the_members_of_its_device_group() {
    let server = start_server();
    server.add_user("ann");
    let client = server.get(RADIUS_CLIENT)["resource_uri"].clone();
    // The TACACS+ client has the same id as the RADIUS client, and must not stand in for it.
    let switch = server.get(TACACS_CLIENT)["resource_uri"].clone();
    let group =
        server.create("devicegroups/", json!({ "name": "core", "tacplus_clients": [switch] }));
    add_policy(&server, "core", 1, json!({ "device_groups": [group] }));
    add_policy(&server, "edge", 2, json!({}));
    assert_eq!(log_in(&server, "ann", ""), "edge");
    let skipped = json!([{ "policy": "core", "cause": "device_groups" }]);
    assert_eq!(explain(&server, "ann")["skipped_policies"], skipped);

    server.patch(&group, json!({ "radius_clients": [client] }));
    assert_eq!(log_in(&server, "ann", ""), "core");
    server.patch(&group, json!({ "radius_clients": [] }));
    assert_eq!(log_in(&server, "ann", ""), "edge");
}

#[test]
#[ignore = "needs radclient"]
fn conditions_and_fall_through_survive_a_restart() {
    let server = start_server();
    let ann = server.add_user("ann");
    server.add_user("bob");
    let client = server.get(RADIUS_CLIENT)["resource_uri"].clone();
    let core =
        server.create("devicegroups/", json!({ "name": "core", "radius_clients": [client] }));
    let empty = server.create("devicegroups/", json!({ "name": "empty" }));
    add_policy(&server, "later", 1, json!({ "time_ranges": [add_distant_range(&server)] }));
    add_policy(&server, "nowhere", 2, json!({ "device_groups": [empty] }));
    let staff = json!({
        "groups": [add_group(&server, "staff", &[&ann])],
        "fall_through": true,
        "source_addresses": ["192.0.2.0/24"],
        "time_ranges": [add_current_range(&server)],
        "device_groups": [core],
    });
    add_policy(&server, "staff", 3, staff);
    add_policy(&server, "guests", 4, json!({}));

    let server = server.kill().start();
    assert_eq!(log_in_from(&server, "ann", "192.0.2.1"), "staff");
    assert_eq!(log_in_from(&server, "ann", "198.51.100.1"), "guests");
    assert_eq!(log_in_from(&server, "bob", "192.0.2.1"), "guests");
}
