//! Tests of MAC authentication bypass (MAB), in which a switch logs a device in by its MAC address.

use super::{CALLING_STATION_ID, reversible};
use crate::support::attribute::TUNNEL_PRIVATE_GROUP_ID;
use crate::support::*;

const PRINTER_MAC: &str = "aabbccddeeff";

// The attribute type of Service-Type, and two of its values (RFC 2865, section 5.6).
const SERVICE_TYPE: u8 = 6;
const NAS_PROMPT: &[u8] = &[0, 0, 0, 7];
const CALL_CHECK: &[u8] = &[0, 0, 0, 10];

/// Starts a server that knows the printer, and has a MAB policy that no client is in yet.
fn server_with_printer() -> TestServer {
    let server = reversible("");
    server.create("macdevices/", json!({ "name": "printer", "address": "AA-BB-CC-DD-EE-FF" }));
    server.create("radiuspolicies/", json!({ "name": "things", "methods": ["mab"] }));
    server
}

/// Puts the RADIUS client in the MAB policy.
fn enable_mab(server: &TestServer) {
    server.create("radiuspolicyclient/", json!({ "policy_name": "things", "client_name": "nas" }));
}

/// Sends a MAB request, with `mac` as the name, the password and the Calling-Station-Id.
fn mab_login(nas: &Nas, mac: &str) -> NasReply {
    nas.exchange(&nas.access_request(mac, mac, &[(CALLING_STATION_ID, mac.as_bytes())]))
}

#[test]
fn it_is_off_until_a_policy_turns_it_on_and_then_takes_every_spelling() {
    let server = server_with_printer();
    let nas = server.nas();
    assert_eq!(mab_login(&nas, PRINTER_MAC).code(), "reject");

    enable_mab(&server);
    for spelling in ["AABBCCDDEEFF", "aa:bb:cc:dd:ee:ff", "AA-BB-CC-DD-EE-FF", "aabb.ccdd.eeff"] {
        assert_eq!(mab_login(&nas, spelling).code(), "accept", "{spelling}");
        let found = server.list_field(&format!("macdevices/?address={spelling}"), "name");
        assert_eq!(found, json!(["printer"]), "{spelling}");
        let duplicate = json!({ "name": "twin", "address": spelling });
        server.send_json("POST", "macdevices/", duplicate).expect_bad_request("already exists");
    }
    server.expect_reasons(&["method_not_allowed", "mac_bypass"]);

    // A matching Calling-Station-Id or a Call-Check marks a request as MAB, whatever its password.
    let printer_login = |password: &str, attributes: &[(u8, &[u8])]| {
        nas.exchange(&nas.access_request(PRINTER_MAC, password, attributes)).code()
    };
    let printer_station = (CALLING_STATION_ID, &b"AA-BB-CC-DD-EE-FF"[..]);
    assert_eq!(printer_login("", &[printer_station]), "accept");
    assert_eq!(printer_login("fixed", &[printer_station]), "accept");
    assert_eq!(printer_login("fixed", &[(SERVICE_TYPE, CALL_CHECK)]), "accept");
    assert_eq!(mab_login(&nas, "aabbccddee00").code(), "reject");

    // A person who types the printer's address at a login prompt does not get in.
    assert_eq!(printer_login(PRINTER_MAC, &[]), "reject");
    assert_eq!(printer_login(PRINTER_MAC, &[(CALLING_STATION_ID, b"192.0.2.1")]), "reject");
    assert_eq!(
        printer_login(PRINTER_MAC, &[printer_station, (SERVICE_TYPE, NAS_PROMPT)]),
        "reject"
    );
}

#[test]
fn users_and_devices_never_stand_in_for_each_other() {
    let server = server_with_printer();
    let nas = server.nas();
    enable_mab(&server);

    // Both users have names that look like MAC addresses.
    let unknown_mac = "001122334455";
    server.create("localusers/", json!({ "username": unknown_mac, "password": unknown_mac }));
    server.add_user("123456789012");

    assert_eq!(mab_login(&nas, unknown_mac).code(), "reject");
    assert_eq!(nas.login(PRINTER_MAC, PASSWORD), "reject");
    assert_eq!(nas.login("123456789012", PASSWORD), "accept");
    server.expect_reasons(&["unknown_mac", "unknown_user", "password"]);
}

#[test]
fn groups_choose_the_vlan_and_who_is_admitted() {
    let server = server_with_printer();
    let nas = server.nas();
    enable_mab(&server);

    // One entry covers a vendor's whole prefix, which is the printer's prefix too.
    let phones =
        server.create("macdevices/", json!({ "name": "phones", "address": "AABBCCxxxxxx" }));
    let group = server.create("macgroups/", json!({ "name": "voice" }));
    let membership = json!({ "group": group, "device": phones });
    server.create("macgroup-memberships/", membership.clone());
    server.send_json("POST", "macgroup-memberships/", membership).expect_status(400);
    let vlan = json!({ "attribute": "Tunnel-Private-Group-Id", "attr_val": "20" });
    server.create(&format!("{group}radiusattributes/"), vlan);
    assert_eq!(server.get(&group)["devices"], json!([phones]));
    assert_eq!(
        server.list_field("macgroup-memberships/?device_name=phones", "group_name"),
        json!(["voice"])
    );

    let phone_mac = "aabbcc000001";
    let vlans = |mac| mab_login(&nas, mac).attribute_values(TUNNEL_PRIVATE_GROUP_ID);
    assert!(vlans(phone_mac)[0].ends_with(b"20"));
    assert!(vlans(PRINTER_MAC).is_empty(), "the printer's own entry wins over the prefix");

    server.patch("radiuspolicies/2/", json!({ "mac_groups": [group] }));
    assert_eq!(mab_login(&nas, phone_mac).code(), "accept");
    assert_eq!(mab_login(&nas, PRINTER_MAC).code(), "reject");

    // A policy whose only group is deleted admits nobody.
    server.delete(&group);
    assert_eq!(mab_login(&nas, phone_mac).code(), "reject");
    assert_eq!(mab_login(&nas, PRINTER_MAC).code(), "reject");
}
