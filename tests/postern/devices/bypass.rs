//! MAC authentication bypass.

use super::reversible;
use crate::support::*;

const MAC: &str = "aabbccddeeff";

fn server() -> TestServer {
    let server = reversible("");
    server.create("macdevices/", json!({ "name": "printer", "address": "AA-BB-CC-DD-EE-FF" }));
    server.create("radiuspolicies/", json!({ "name": "things", "methods": ["mab"] }));
    server
}

fn bypass(nas: &Nas, name: &str) -> NasReply {
    nas.exchange(&nas.access_request(name, name, &[(31, name.as_bytes())]))
}

fn turn_on(server: &TestServer) {
    server.create("radiuspolicyclient/", json!({ "policy_name": "things", "client_name": "nas" }));
}

#[test]
fn it_is_off_until_a_policy_turns_it_on_and_then_takes_every_spelling() {
    let server = server();
    let nas = server.nas();
    assert_eq!(bypass(&nas, MAC).code(), "reject");
    turn_on(&server);
    for name in ["AABBCCDDEEFF", "aa:bb:cc:dd:ee:ff", "AA-BB-CC-DD-EE-FF", "aabb.ccdd.eeff"] {
        assert_eq!(bypass(&nas, name).code(), "accept");
        assert_eq!(
            server.list_field(&format!("macdevices/?address={name}"), "name"),
            json!(["printer"])
        );
        let twin = json!({ "name": "twin", "address": name });
        server.send_json("POST", "macdevices/", twin).expect_bad_request("already exists");
    }
    server.expect_reasons(&["method_not_allowed", "mac_bypass"]);
    let (station, call_check) = ((31, &b"AA-BB-CC-DD-EE-FF"[..]), (6, &[0, 0, 0, 10][..]));
    for (password, sign) in [("", station), ("fixed", station), ("fixed", call_check)] {
        assert_eq!(nas.exchange(&nas.access_request(MAC, password, &[sign])).code(), "accept");
    }
    assert_eq!(bypass(&nas, "aabbccddee00").code(), "reject");
    for at_a_prompt in [&[][..], &[(31, &b"192.0.2.1"[..])], &[station, (6, &[0, 0, 0, 7])]] {
        assert_eq!(nas.exchange(&nas.access_request(MAC, MAC, at_a_prompt)).code(), "reject");
    }
}

#[test]
fn users_and_devices_never_stand_in_for_each_other() {
    let server = server();
    let (nas, other) = (server.nas(), "001122334455");
    turn_on(&server);
    server.create("localusers/", json!({ "username": other, "password": other }));
    server.add_user("123456789012");
    assert_eq!(bypass(&nas, other).code(), "reject");
    assert_eq!(nas.login(MAC, PASSWORD), "reject");
    assert_eq!(nas.login("123456789012", PASSWORD), "accept");
    server.expect_reasons(&["unknown_mac", "unknown_user", "password"]);
}

#[test]
fn groups_choose_the_vlan_and_who_is_admitted() {
    let server = server();
    let nas = server.nas();
    turn_on(&server);
    let vendor =
        server.create("macdevices/", json!({ "name": "phones", "address": "AABBCCxxxxxx" }));
    let group = server.create("macgroups/", json!({ "name": "voice" }));
    let membership = json!({ "group": group, "device": vendor });
    server.create("macgroup-memberships/", membership.clone());
    server.send_json("POST", "macgroup-memberships/", membership).expect_status(400);
    let vlan = json!({ "attribute": "Tunnel-Private-Group-Id", "attr_val": "20" });
    server.create(&format!("{group}radiusattributes/"), vlan);
    assert_eq!(server.get(&group)["devices"], json!([vendor]));
    assert_eq!(
        server.list_field("macgroup-memberships/?device_name=phones", "group_name"),
        json!(["voice"])
    );

    let phone = "aabbcc000001";
    let vlans = |name| bypass(&nas, name).attribute_values(81);
    assert!(vlans(phone)[0].ends_with(b"20"));
    assert!(vlans(MAC).is_empty(), "its own entry wins");
    server.patch("radiuspolicies/2/", json!({ "mac_groups": [group] }));
    assert_eq!([bypass(&nas, phone).code(), bypass(&nas, MAC).code()], ["accept", "reject"]);
    server.delete(&group);
    assert_eq!([bypass(&nas, phone).code(), bypass(&nas, MAC).code()], ["reject"; 2]);
}
