//! Tests of the attributes and VLANs of policies, groups and MAC devices, as radclient reads them.

use super::{reversible, send_access_request};
use crate::support::*;

const DEFAULT_POLICY: &str = "radiuspolicies/1/";
const PRINTER: &str = "aabbccddeeff";
const STRANGER: &str = "001122334455";

/// Sends a request. Returns the reply's code, and then its attributes as radclient prints them.
fn reply_to(server: &TestServer, attributes: &str) -> Vec<String> {
    let reply = send_access_request(server, attributes);
    let code = reply.split_whitespace().next().unwrap();
    let attributes = reply.lines().filter(|line| line.starts_with('\t')).map(str::trim);
    let configured = attributes.filter(|line| !line.starts_with("Message-Authenticator"));
    std::iter::once(code).chain(configured).map(String::from).collect()
}

fn log_in(server: &TestServer, more_attributes: &str) -> Vec<String> {
    reply_to(server, &format!("User-Name = ann, User-Password = \"{PASSWORD}\"{more_attributes}"))
}

fn bypass(server: &TestServer, mac: &str) -> Vec<String> {
    let attributes =
        format!("User-Name = \"{mac}\", User-Password = \"{mac}\", Calling-Station-Id = \"{mac}\"");
    reply_to(server, &attributes)
}

fn accept_on_vlan(vlan: &str) -> Vec<String> {
    vec![
        "Access-Accept".into(),
        "Tunnel-Type:0 = VLAN".into(),
        "Tunnel-Medium-Type:0 = IEEE-802".into(),
        format!("Tunnel-Private-Group-Id:0 = \"{vlan}\""),
    ]
}

fn list_of(owner: &str) -> String {
    format!("{owner}radiusattributes/")
}

fn add_attribute(server: &TestServer, owner: &str, fields: Value) -> String {
    server.create(&list_of(owner), fields)
}

/// Adds a policy for requests whose NAS-Identifier is `switch`, and returns its URI.
fn add_switch_policy(server: &TestServer) -> String {
    let matches = json!([{ "attribute": "NAS-Identifier", "attr_val": "switch" }]);
    let policy =
        server.create("radiuspolicies/", json!({ "name": "switch", "match_attributes": matches }));
    server.create("radiuspolicyclient/", json!({ "policy_name": "switch", "client_name": "nas" }));
    policy
}

#[test]
#[ignore = "needs radclient"]
fn a_policys_attributes_and_vlan_go_with_pap_and_chap_after_a_restart() {
    let server = reversible("");
    server.add_user("ann");
    server.patch(DEFAULT_POLICY, json!({ "vlan": 99 }));
    add_attribute(&server, DEFAULT_POLICY, json!({ "attribute": "Filter-Id", "attr_val": "lan" }));
    let mut expected = accept_on_vlan("99");
    expected.push("Filter-Id = \"lan\"".into());

    let server = server.kill().start();
    for password_attribute in ["User-Password", "CHAP-Password"] {
        let request = format!("User-Name = ann, {password_attribute} = \"{PASSWORD}\"");
        assert_eq!(reply_to(&server, &request), expected, "{password_attribute}");
    }
}

#[test]
#[ignore = "needs radclient"]
fn a_groups_vlan_replaces_the_policys_until_it_is_cleared() {
    let server = TestServer::with_radius_client("");
    let ann = server.add_user("ann");
    server.patch(DEFAULT_POLICY, json!({ "vlan": "guests" }));
    let staff =
        server.create("usergroups/", json!({ "name": "staff", "users": [ann], "vlan": 20 }));
    assert_eq!(log_in(&server, ""), accept_on_vlan("20"));

    for wrong in [json!(0), json!(4095), json!(-1), json!(true), json!([20])] {
        server.send_json("PATCH", &staff, json!({ "vlan": wrong })).expect_bad_request("vlan");
    }
    server.send_json("PUT", &staff, server.get(&staff)).expect_status(204);
    assert_eq!(log_in(&server, ""), accept_on_vlan("20"));

    assert_eq!(server.patch(&staff, json!({ "vlan": null }))["vlan"], Value::Null);
    assert_eq!(log_in(&server, ""), accept_on_vlan("guests"));
    let explained = server.get("explain/?client=nas&username=ann");
    assert_eq!(
        explained["reply_attributes"][2],
        json!({ "attribute": "Tunnel-Private-Group-Id", "value": "guests", "source": "policy Default" })
    );
}

#[test]
#[ignore = "needs radclient"]
fn a_limited_attribute_never_spreads_to_other_policies() {
    let server = TestServer::with_radius_client("");
    let ann = server.add_user("ann");
    let policy = add_switch_policy(&server);
    let fields = json!({ "attribute": "Filter-Id", "attr_val": "admin", "policies": [policy] });
    let attribute = add_attribute(&server, &ann, fields);
    let with_filter = ["Access-Accept", "Filter-Id = \"admin\""];
    let put_back = || server.send_json("PUT", &list_of(&ann), server.get(&list_of(&ann)));

    put_back().expect_status(204);
    assert_eq!(log_in(&server, ", NAS-Identifier = switch"), with_filter);
    assert_eq!(log_in(&server, ""), ["Access-Accept"]);

    server.delete("radiuspolicyclient/2/");
    server.delete(&policy);
    assert_eq!(server.get(&attribute)["all_policies"], false);
    put_back().expect_status(204);
    assert_eq!(log_in(&server, ""), ["Access-Accept"], "its last policy is gone");

    server.patch(&attribute, json!({ "all_policies": true }));
    put_back().expect_status(204);
    assert_eq!(log_in(&server, ""), with_filter);

    server.patch(&attribute, json!({ "policies": [] }));
    assert_eq!(log_in(&server, ""), ["Access-Accept"], "an empty list means no policy");
}

#[test]
fn a_policys_list_does_not_reach_the_attributes_that_are_limited_to_it() {
    let server = TestServer::with_radius_client("");
    let ann = server.add_user("ann");
    let policy = add_switch_policy(&server);
    let fields = json!({ "attribute": "Filter-Id", "attr_val": "own", "policies": [policy] });
    let limited = add_attribute(&server, &ann, fields);
    add_attribute(&server, &policy, json!({ "attribute": "Filter-Id", "attr_val": "shared" }));

    assert_eq!(server.list_field(&list_of(&policy), "attr_val"), json!(["shared"]));
    let through_policy = format!("{}{}/", list_of(&policy), server.get(&limited)["id"]);
    server.send_json("DELETE", &through_policy, Value::Null).expect_status(404);
    server.delete(&list_of(&policy));
    assert_eq!(server.list_field(&list_of(&ann), "attr_val"), json!(["own"]));
}

/// Starts a server whose policy allows MAC bypass. Returns it with the URI of a listed printer.
fn server_with_printer() -> (TestServer, String) {
    let server = TestServer::with_radius_client("");
    server.patch(DEFAULT_POLICY, json!({ "methods": ["pap", "mab"] }));
    let printer = server.create("macdevices/", json!({ "name": "printer", "address": PRINTER }));
    (server, printer)
}

#[test]
#[ignore = "needs radclient"]
fn a_devices_wifi_key_goes_beside_its_groups_vlan_and_is_never_shown() {
    let (server, printer) = server_with_printer();
    let group = server.create("macgroups/", json!({ "name": "printers", "vlan": 30 }));
    server.create("macgroup-memberships/", json!({ "group": group, "device": printer }));
    let psk =
        |key: &str| json!({ "vendor": "Cisco", "attribute": "Cisco-AVPair", "attr_val": key });
    add_attribute(&server, DEFAULT_POLICY, psk("psk=shared"));
    let own_key = add_attribute(&server, &printer, psk("psk=hush-1"));
    add_attribute(
        &server,
        &printer,
        json!({ "attribute": "Tunnel-Password", "attr_val": "hush-2" }),
    );

    let server = server.kill().start();
    let listed = server.get(&list_of(&printer));
    assert!(!listed.to_string().contains("hush"), "{listed}");
    server.send_json("PUT", &list_of(&printer), listed).expect_status(204);
    let rename = json!({ "vendor": "Default", "attribute": "Filter-Id" });
    server.send_json("PATCH", &own_key, rename).expect_bad_request("new value");

    let mut expected = accept_on_vlan("30");
    expected.insert(1, "Cisco-AVPair = \"psk=hush-1\"".into());
    expected.insert(2, "Tunnel-Password:0 = \"hush-2\"".into());
    assert_eq!(bypass(&server, PRINTER), expected);

    let explained = server.get(&format!("explain/?client=nas&method=mab&username={PRINTER}"));
    assert_eq!(explained["device"], "printer");
    assert_eq!(
        explained["reply_attributes"][0],
        json!({ "attribute": "Cisco-AVPair", "value": "", "source": "device" })
    );
    assert_eq!(explained["reply_attributes"][4]["source"], "group printers");
    assert!(!server.get("events/").to_string().contains("hush"));

    server.delete(&printer);
    server.send_json("GET", &own_key, Value::Null).expect_status(404);
}

#[test]
#[ignore = "needs radclient"]
fn unlisted_devices_get_the_guest_vlan_and_refused_ones_stay_out() {
    let (server, _printer) = server_with_printer();
    let explain = |mac: &str| server.get(&format!("explain/?client=nas&method=mab&username={mac}"));
    assert_eq!(bypass(&server, STRANGER), ["Access-Reject"]);
    assert_eq!(explain(STRANGER)["reason"], "unknown_mac");

    let guests = json!({ "unknown_mac_devices": true, "mac_groups": [], "vlan": 99 });
    server.patch(DEFAULT_POLICY, guests);
    assert_eq!(bypass(&server, STRANGER), accept_on_vlan("99"));
    assert_eq!(explain(STRANGER)["reason"], "unlisted_mac_bypass");
    assert_eq!(bypass(&server, PRINTER), ["Access-Reject"]);
    assert_eq!(explain(PRINTER)["reason"], "mac_group_not_allowed");

    // The switch must still vouch for the address, and unknown users are not devices.
    assert_eq!(server.nas().login(STRANGER, STRANGER), "reject");
    assert_eq!(server.nas().login("nobody", PASSWORD), "reject");
    server.expect_reasons(&[
        "unknown_mac",
        "unlisted_mac_bypass",
        "mac_group_not_allowed",
        "mac_mismatch",
        "unknown_user",
    ]);
    server
        .send_json("GET", "explain/?client=nas&method=mab&username=ann", Value::Null)
        .expect_bad_request("MAC address");
}

#[test]
#[ignore = "needs radclient"]
fn a_device_becomes_a_guest_only_when_its_own_entry_is_deleted() {
    let server = TestServer::with_radius_client("");
    let printer = server.create("macdevices/", json!({ "name": "printer", "address": PRINTER }));
    let group = server.create("macgroups/", json!({ "name": "printers", "vlan": 30 }));
    server.create("macgroup-memberships/", json!({ "group": group, "device": printer }));
    let policy = json!({ "methods": ["mab"], "unknown_mac_devices": true, "mac_groups": [group], "vlan": 99 });
    server.patch(DEFAULT_POLICY, policy);
    assert_eq!(bypass(&server, PRINTER), accept_on_vlan("30"));

    server.delete(&group);
    assert_eq!(bypass(&server, PRINTER), ["Access-Reject"]);

    server.delete(&printer);
    assert_eq!(bypass(&server, PRINTER), accept_on_vlan("99"));
}
