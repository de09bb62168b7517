//! Tests of RADIUS policies: which one is selected, whom it admits, and which clients are in it.

use crate::support::attribute::{CALLED_STATION_ID, NAS_PORT_TYPE, VENDOR_SPECIFIC};
use crate::support::*;

/// Creates a policy, puts the client `nas` in it, and returns the policy's URI.
fn add_policy(server: &TestServer, fields: Value) -> String {
    let policy = server.create("radiuspolicies/", fields);
    server.create("radiuspolicyclient/", json!({ "policy": policy, "client_name": "nas" }));
    policy
}

#[test]
fn a_client_in_no_policy_is_refused_with_the_remedy() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    server.delete("radiuspolicyclient/1/");
    assert_eq!(server.nas().login("ann", PASSWORD), "reject");
    let event = &server.next_events(1)[0];
    assert!(event["hint"].as_str().unwrap().contains("radiuspolicyclient"));
}

#[test]
fn the_first_policy_whose_attributes_match_decides() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");

    // The policy `wifi` needs two attributes and admits nobody. `dmz` needs one and admits all.
    let wifi_conditions = json!([
        { "attribute": "NAS-Port-Type", "attr_val": "Wireless-802.11" },
        { "attribute": "Called-Station-Id", "attr_val": ":staff", "substring": true },
    ]);
    let wifi_policy = add_policy(
        &server,
        json!({ "name": "wifi", "match_attributes": wifi_conditions, "all_users": false }),
    );
    let dmz_condition =
        json!({ "vendor": "Fortinet", "attribute": "Fortinet-Vdom-Name", "attr_val": "dmz" });
    add_policy(&server, json!({ "name": "dmz", "match_attributes": [dmz_condition] }));

    let nas = server.nas();
    let policy_and_outcome = |attributes: &[(u8, &[u8])]| {
        let outcome = nas.exchange(&nas.access_request("ann", PASSWORD, attributes)).code();
        let event = &server.next_events(1)[0];
        format!("{} {outcome}", event["policy"].as_str().unwrap())
    };
    let wireless = (NAS_PORT_TYPE, &[0, 0, 0, 19][..]);
    let staff_ssid = (CALLED_STATION_ID, &b"00-00-5E-00-53-01:staff"[..]);
    // Fortinet's vendor id, then two sub-attributes. The second is Fortinet-Vdom-Name.
    let dmz_vdom = (VENDOR_SPECIFIC, &b"\0\0\x30\x44\x01\x03x\x03\x05dmz"[..]);
    let all = [wireless, staff_ssid, dmz_vdom];

    assert_eq!(policy_and_outcome(&all), "wifi reject", "a refusal does not fall through");
    assert_eq!(policy_and_outcome(&[staff_ssid, dmz_vdom]), "dmz accept");
    assert_eq!(policy_and_outcome(&[wireless]), "Default accept");
    server.patch(&wifi_policy, json!({ "priority": 101 }));
    assert_eq!(policy_and_outcome(&all), "dmz accept");

    let too_many = json!({ "match_attributes": vec![dmz_condition; 1001] });
    server.send_json("PATCH", &wifi_policy, too_many).expect_bad_request("at most 1000");
    let unknown = json!({ "match_attributes": [{ "attribute": "Nope", "attr_val": "x" }] });
    server.send_json("PATCH", &wifi_policy, unknown).expect_bad_request("Unknown RADIUS attribute");
}

/// A user must not escape a policy that demands MFA by spelling their name differently.
#[test]
fn the_case_of_a_name_chooses_no_other_policy() {
    let server = TestServer::with_radius_client("");
    server.add_user("adm-zoë");
    let conditions = json!([{ "attribute": "User-Name", "attr_val": "Adm-", "substring": true }]);
    add_policy(
        &server,
        json!({ "name": "a", "match_attributes": conditions, "second_factor": "required" }),
    );
    for name in ["adm-zoë", "ADM-ZOË", "adm-zoe\u{308}"] {
        assert_eq!(server.nas().login(name, PASSWORD), "reject", "{name}");
        assert_eq!(server.next_events(1)[0]["policy"], "a");
    }
}

/// A user must not escape a policy that demands MFA by adding spaces to their name.
#[test]
fn spaces_in_a_name_choose_no_other_policy() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    let conditions = json!([{ "attribute": "User-Name", "attr_val": "@local", "substring": true }]);
    add_policy(
        &server,
        json!({ "name": "a", "match_attributes": conditions, "second_factor": "required" }),
    );
    for name in ["ann@local", "ann@ local", "ann@\u{a0}local "] {
        assert_eq!(server.nas().login(name, PASSWORD), "reject", "{name}");
        assert_eq!(server.next_events(1)[0]["reason"], "second_factor_required");
    }

    // Sigma has another lower-case form at the end of a word. Ignoring spaces must not upset that.
    let conditions = json!([{ "attribute": "User-Name", "attr_val": "προς ολους" }]);
    add_policy(&server, json!({ "name": "b", "match_attributes": conditions }));
    assert_eq!(server.nas().login("ΠΡΟΣ ΟΛΟΥΣ", PASSWORD), "reject");
    assert_eq!(server.next_events(1)[0]["policy"], "b");

    // A substring of nothing but spaces would match every name.
    let blank = json!([{ "attribute": "User-Name", "attr_val": " \u{a0}", "substring": true }]);
    server
        .send_json("POST", "radiuspolicies/", json!({ "name": "c", "match_attributes": blank }))
        .expect_bad_request("ignores spaces");
}

#[test]
fn deleting_a_group_or_policy_lets_nobody_new_in() {
    let server = TestServer::with_radius_client("");
    let ann = server.add_user("ann");
    server.add_user("bob");
    let nas = server.nas();
    let group = server.create("usergroups/", json!({ "name": "staff", "users": [ann] }));
    let policy = add_policy(&server, json!({ "name": "staff", "groups": [group] }));
    assert_eq!(nas.login("ann", PASSWORD), "accept");
    assert_eq!(nas.login("bob", PASSWORD), "reject");

    // A policy that loses its last group admits nobody, even after it is read and written back.
    server.delete(&group);
    assert_eq!(nas.login("ann", PASSWORD), "reject");
    assert_eq!(nas.login("bob", PASSWORD), "reject");
    server.send_json("PUT", &policy, server.get(&policy)).expect_status(204);
    assert_eq!(nas.login("ann", PASSWORD), "reject");
    assert_eq!(nas.login("bob", PASSWORD), "reject");

    // The policy cannot be deleted while its client would fall back to Default.
    server.send_json("DELETE", &policy, Value::Null).expect_bad_request("would fall to the policy");
    server.delete("radiuspolicies/1/");
    server.patch(&policy, json!({ "all_users": true }));
    assert_eq!(nas.login("ann", PASSWORD), "accept");
    assert_eq!(nas.login("bob", PASSWORD), "accept");

    server.delete(&policy);
    assert_eq!(nas.login("ann", PASSWORD), "reject");
    assert_eq!(nas.login("bob", PASSWORD), "reject");
    assert_eq!(server.list_field("radiuspolicyclient/", "id"), json!([]));
}

#[test]
fn the_second_factor_is_required_optional_or_not_asked() {
    let server = TestServer::with_radius_client("");
    server.add_user("plain");
    server.add_token_user("both", "hotp");
    for (mode, without_token, with_token) in [
        ("required", "reject", "challenge"),
        ("optional", "accept", "challenge"),
        ("not_asked", "accept", "accept"),
    ] {
        server.patch("radiuspolicies/1/", json!({ "second_factor": mode }));
        assert_eq!(server.nas().login("plain", PASSWORD), without_token, "{mode}");
        assert_eq!(server.nas().login("both", PASSWORD), with_token, "{mode}");
    }
}

/// The user's attributes fit in a packet, and so do the group's, but not both together.
#[test]
fn a_reply_that_cannot_hold_every_attribute_is_a_reject() {
    let server = TestServer::with_radius_client("");
    let user = server.add_user("ann");
    let group = server.create("usergroups/", json!({ "name": "g", "users": [user] }));
    let put_long_attributes = |owner: &str, count: usize| {
        let filter_id = json!({ "attribute": "Filter-Id", "attr_val": "f".repeat(250) });
        let body = json!({ "objects": vec![filter_id; count] });
        server.send_json("PUT", &format!("{owner}radiusattributes/"), body)
    };

    put_long_attributes(&user, 14).expect_bad_request("3500 bytes");
    put_long_attributes(&user, 10).expect_status(204);
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
    put_long_attributes(&group, 10).expect_status(204);
    assert_eq!(server.nas().login("ann", PASSWORD), "reject");
    server.expect_reasons(&["password", "reply_too_large"]);
}

#[test]
fn clients_and_associations_keep_their_rules() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");

    let post_client = |name: &str, address: &str, secret: &str| {
        let fields = json!({ "name": name, "address": address, "secret": secret });
        server.send_json("POST", "radiusclients/", fields)
    };
    post_client("nas", "192.0.2.1", "s").expect_bad_request("already exists");
    post_client("b", "127.0.0.0-127.255.255.255", "s")
        .expect_bad_request("already has this address");
    post_client("b", "switch.example", "s").expect_bad_request("address");
    post_client("b", "192.0.2.1", &"s".repeat(64)).expect_bad_request("at most 63");
    post_client(&"b".repeat(33), "192.0.2.1", "").expect_bad_request("This field is required");

    // A PUT changes the secret only if it holds one.
    server.send_json("PUT", "radiusclients/1", server.get("radiusclients/1")).expect_status(204);
    assert_eq!(server.nas().login("ann", PASSWORD), "accept", "the secret is kept");
    let with_new_secret = json!({ "name": "nas", "address": "127.0.0.1", "secret": "new" });
    server.send_json("PUT", "radiusclients/1", with_new_secret).expect_status(204);
    let nas = Nas::new("127.0.0.1", server.address("radius"), "new");
    assert_eq!(nas.login("ann", PASSWORD), "accept");

    let post_association = |fields| server.send_json("POST", "radiuspolicyclient/", fields);
    post_association(json!({ "policy_name": "Default", "client_name": "nas" }))
        .expect_bad_request("already exists");
    post_association(json!({ "policy_name": "Default" }))
        .expect_bad_request("client_name is required");
    for filter in ["policy_name=Default", "client_name=nas", "policy_client=nas"] {
        let matching = server.list_field(&format!("radiuspolicyclient/?{filter}"), "client");
        assert_eq!(matching, json!(["/api/v1/radiusclients/1/"]), "{filter}");
        let misspelt = server.list_field(&format!("radiuspolicyclient/?{filter}x"), "client");
        assert_eq!(misspelt, json!([]), "{filter}");
    }
}
