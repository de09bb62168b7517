//! RADIUS policies.

use crate::support::*;

fn add_policy(server: &TestServer, body: Value) -> String {
    let policy = server.create("radiuspolicies/", body);
    server.create("radiuspolicyclient/", json!({ "policy": policy, "client_name": "nas" }));
    policy
}

#[test]
fn a_client_in_no_policy_is_refused_with_the_remedy() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    server.delete("radiuspolicyclient/1/");
    assert_eq!(server.nas().login("ann", PASSWORD), "reject");
    assert!(server.next_events(1)[0]["hint"].as_str().unwrap().contains("radiuspolicyclient"));
}

#[test]
fn the_first_policy_whose_attributes_match_decides() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    let wifi = json!([
        { "attribute": "NAS-Port-Type", "attr_val": "Wireless-802.11" },
        { "attribute": "Called-Station-Id", "attr_val": ":staff", "substring": true },
    ]);
    let wifi = add_policy(
        &server,
        json!({ "name": "wifi", "match_attributes": wifi, "all_users": false }),
    );
    let vdom =
        json!([{ "vendor": "Fortinet", "attribute": "Fortinet-Vdom-Name", "attr_val": "dmz" }]);
    add_policy(&server, json!({ "name": "dmz", "match_attributes": vdom }));

    let nas = server.nas();
    let decides = |others: &[(u8, &[u8])]| {
        let code = nas.exchange(&nas.access_request("ann", PASSWORD, others)).code();
        format!("{} {code}", server.next_events(1)[0]["policy"].as_str().unwrap())
    };
    let all: [(u8, &[u8]); 3] = [
        (61, &[0, 0, 0, 19]),
        (30, b"00-00-5E-00-53-01:staff"),
        (26, b"\0\0\x30\x44\x01\x03x\x03\x05dmz"),
    ];
    assert_eq!(decides(&all), "wifi reject", "a refusal does not fall through");
    assert_eq!(decides(&all[1..]), "dmz accept");
    assert_eq!(decides(&all[..1]), "Default accept");
    server.patch(&wifi, json!({ "priority": 101 }));
    assert_eq!(decides(&all), "dmz accept");

    let three = json!({ "match_attributes": [vdom[0], vdom[0], vdom[0]] });
    server.send_json("PATCH", &wifi, three).expect_bad_request("at most 2");
    let unknown = json!({ "match_attributes": [{ "attribute": "Nope", "attr_val": "x" }] });
    server.send_json("PATCH", &wifi, unknown).expect_bad_request("Unknown RADIUS attribute");
}

#[test]
fn the_case_of_a_name_chooses_no_other_policy() {
    let server = TestServer::with_radius_client("");
    server.add_user("adm-zoë");
    let names = json!([{ "attribute": "User-Name", "attr_val": "Adm-", "substring": true }]);
    add_policy(
        &server,
        json!({ "name": "a", "match_attributes": names, "second_factor": "required" }),
    );
    for name in ["adm-zoë", "ADM-ZOË", "adm-zoe\u{308}"] {
        assert_eq!(server.nas().login(name, PASSWORD), "reject", "{name}");
        assert_eq!(server.next_events(1)[0]["policy"], "a");
    }
}

#[test]
fn spaces_in_a_name_choose_no_other_policy() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    let names = json!([{ "attribute": "User-Name", "attr_val": "@local", "substring": true }]);
    add_policy(
        &server,
        json!({ "name": "a", "match_attributes": names, "second_factor": "required" }),
    );
    for name in ["ann@local", "ann@ local", "ann@\u{a0}local "] {
        assert_eq!(server.nas().login(name, PASSWORD), "reject", "{name}");
        assert_eq!(server.next_events(1)[0]["reason"], "second_factor_required");
    }
    let names = json!([{ "attribute": "User-Name", "attr_val": "προς ολους" }]);
    add_policy(&server, json!({ "name": "b", "match_attributes": names }));
    assert_eq!(server.nas().login("ΠΡΟΣ ΟΛΟΥΣ", PASSWORD), "reject");
    assert_eq!(server.next_events(1)[0]["policy"], "b");
    let blank = json!([{ "attribute": "User-Name", "attr_val": " \u{a0}", "substring": true }]);
    let blank = json!({ "name": "c", "match_attributes": blank });
    server.send_json("POST", "radiuspolicies/", blank).expect_bad_request("ignores spaces");
}

#[test]
fn deleting_a_group_or_policy_lets_nobody_new_in() {
    let server = TestServer::with_radius_client("");
    let (ann, _, nas) = (server.add_user("ann"), server.add_user("bob"), server.nas());
    let group = server.create("usergroups/", json!({ "name": "staff", "users": [ann] }));
    let policy = add_policy(&server, json!({ "name": "staff", "groups": [group] }));
    let logins = || ["ann", "bob"].map(|name| nas.login(name, PASSWORD));
    assert_eq!(logins(), ["accept", "reject"]);

    server.delete(&group);
    assert_eq!(logins(), ["reject"; 2]);
    server.send_json("PUT", &policy, server.get(&policy)).expect_status(204);
    assert_eq!(logins(), ["reject"; 2]);
    server.send_json("DELETE", &policy, Value::Null).expect_bad_request("would fall to the policy");

    server.delete("radiuspolicies/1/");
    server.patch(&policy, json!({ "all_users": true }));
    assert_eq!(logins(), ["accept"; 2]);
    server.delete(&policy);
    assert_eq!(logins(), ["reject"; 2]);
    assert_eq!(server.list_field("radiuspolicyclient/", "id"), json!([]));
}

#[test]
fn the_second_factor_is_required_optional_or_not_asked() {
    let server = TestServer::with_radius_client("");
    server.add_user("plain");
    server.add_token_user("both", "hotp");
    for (mode, expected) in [
        ("required", ["reject", "challenge"]),
        ("optional", ["accept", "challenge"]),
        ("not_asked", ["accept", "accept"]),
    ] {
        server.patch("radiuspolicies/1/", json!({ "second_factor": mode }));
        assert_eq!(["plain", "both"].map(|name| server.nas().login(name, PASSWORD)), expected);
    }
}

#[test]
fn a_reply_that_cannot_hold_every_attribute_is_a_reject() {
    let server = TestServer::with_radius_client("");
    let user = server.add_user("ann");
    let group = server.create("usergroups/", json!({ "name": "g", "users": [user] }));
    let filters = |count| json!({ "objects": vec![json!({ "attribute": "Filter-Id", "attr_val": "f".repeat(250) }); count] });
    server
        .send_json("PUT", &format!("{user}radiusattributes/"), filters(14))
        .expect_bad_request("3500 bytes");
    server.send_json("PUT", &format!("{user}radiusattributes/"), filters(10)).expect_status(204);
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
    server.send_json("PUT", &format!("{group}radiusattributes/"), filters(10)).expect_status(204);
    assert_eq!(server.nas().login("ann", PASSWORD), "reject");
    server.expect_reasons(&["password", "reply_too_large"]);
}

#[test]
fn clients_and_associations_keep_their_rules() {
    let server = TestServer::with_radius_client("");
    server.add_user("ann");
    let client = |name: &str, address: &str, secret: &str| {
        server.send_json(
            "POST",
            "radiusclients/",
            json!({ "name": name, "address": address, "secret": secret }),
        )
    };
    client("nas", "192.0.2.1", "s").expect_bad_request("already exists");
    client("b", "127.0.0.0-127.255.255.255", "s").expect_bad_request("already has this address");
    client("b", "switch.example", "s").expect_bad_request("address");
    client("b", "192.0.2.1", &"s".repeat(64)).expect_bad_request("at most 63");
    client(&"b".repeat(33), "192.0.2.1", "").expect_bad_request("This field is required");

    server.send_json("PUT", "radiusclients/1", server.get("radiusclients/1")).expect_status(204);
    assert_eq!(server.nas().login("ann", PASSWORD), "accept", "the secret is kept");
    server
        .send_json(
            "PUT",
            "radiusclients/1",
            json!({ "name": "nas", "address": "127.0.0.1", "secret": "new" }),
        )
        .expect_status(204);
    assert_eq!(
        Nas::new("127.0.0.1", server.address("radius"), "new").login("ann", PASSWORD),
        "accept"
    );

    let attach = |body| server.send_json("POST", "radiuspolicyclient/", body);
    attach(json!({ "policy_name": "Default", "client_name": "nas" }))
        .expect_bad_request("already exists");
    attach(json!({ "policy_name": "Default" })).expect_bad_request("client_name is required");
    for filter in ["policy_name=Default", "client_name=nas", "policy_client=nas"] {
        assert_eq!(
            server.list_field(&format!("radiuspolicyclient/?{filter}"), "client"),
            json!(["/api/v1/radiusclients/1/"])
        );
        assert_eq!(
            server.list_field(&format!("radiuspolicyclient/?{filter}x"), "client"),
            json!([])
        );
    }
}
