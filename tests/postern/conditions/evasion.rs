//! Regression tests for ways in which a request could end up under the wrong policy: by the spelling
//! of a name, by a directory that is down, or by a condition that is silently ignored.

use tokio::net::TcpSocket;

use super::*;
use crate::wifi::supplicant::{PEAP_MS_CHAP, password_login};

/// Adds the user `alice` and a group that holds only her. Returns the group's URI.
fn add_alice_in_a_group(server: &TestServer) -> String {
    let alice = server.add_user("alice");
    add_group(server, "staff", &[&alice])
}

#[test]
#[ignore = "needs eapol_test"]
fn a_windows_domain_does_not_make_a_member_fall_through() {
    let server = start_server();
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    let group = add_alice_in_a_group(&server);
    let staff = json!({ "fall_through": true, "groups": [group] });
    add_policy(&server, "30", 1, staff);
    add_policy(&server, "10", 2, json!({}));

    let run = password_login(&server, PEAP_MS_CHAP, "CORP\\alice", PASSWORD).expect_success();
    let (_, accept) = run.output.rsplit_once("(Access-Accept)").unwrap();
    assert!(accept.contains("Value: 3330"), "wanted VLAN 30 in hex: {accept}");
}

/// Starts a server whose first policy requires a second factor of `alice`, and whose second policy
/// admits everyone by another form of name.
fn start_with_two_name_forms() -> TestServer {
    let server = start_server();
    let staff = json!({
        "fall_through": true,
        "groups": [add_alice_in_a_group(&server)],
        "second_factor": "required",
        "name_form": "user@realm",
    });
    add_policy(&server, "staff", 1, staff);
    add_policy(&server, "everyone", 2, json!({ "name_form": "realm\\user" }));
    server
}

#[test]
fn a_later_policys_name_form_does_not_avoid_a_second_factor() {
    let server = start_with_two_name_forms();
    assert_eq!(server.nas().login("local\\alice", PASSWORD), "reject");
    server.expect_reasons(&["name_differs"]);
}

#[test]
fn a_user_outside_the_group_may_use_the_later_policys_name_form() {
    let server = start_with_two_name_forms();
    server.add_user("bob");
    assert_eq!(server.nas().login("local\\bob", PASSWORD), "accept");
}

#[test]
fn a_negated_name_match_also_excludes_the_name_with_a_realm() {
    let server = start_server();
    server.add_user("guest");
    server.add_user("bob");
    let not_guest = json!({ "attribute": "User-Name", "attr_val": "guest", "negate": true });
    add_policy(&server, "no guests", 1, json!({ "match_attributes": [not_guest] }));

    assert_eq!(server.nas().login("guest@local", PASSWORD), "reject");
    server.expect_reasons(&["no_policy_matched"]);
    assert_eq!(server.nas().login("bob@local", PASSWORD), "accept");
}

#[test]
fn a_directory_that_is_down_does_not_keep_a_local_user_from_the_last_policy() {
    // A socket that is bound and never listens refuses connections, and keeps its port reserved.
    let closed_port = TcpSocket::new_v4().unwrap();
    closed_port.bind("127.0.0.1:0".parse().unwrap()).unwrap();

    let server = start_server();
    server.add_user("bob");
    let settings = json!({
        "name": "corp",
        "url": format!("ldaps://{}", closed_port.local_addr().unwrap()),
        "base_dn": "dc=example,dc=com",
        "bind_dn": "cn=postern,dc=example,dc=com",
        "bind_password": PASSWORD,
    });
    let directory = server.create("ldapservers/", settings);
    server.create("realms/", json!({ "name": "corp", "source": "ldap", "server": directory }));
    let corp = json!({ "fall_through": true, "realms": ["corp"], "default_realm": "corp" });
    add_policy(&server, "directory users", 1, corp);
    add_policy(&server, "local users", 2, json!({}));

    assert_eq!(server.nas().login("bob", PASSWORD), "accept");
}

/// Puts a TACACS+ policy for office hours before one for any time, each with the given fields.
/// Returns the warnings that only one of the two requires a second factor.
fn second_factor_warnings(mut office_hours: Value, any_time: Value) -> Vec<String> {
    let server = start_server();
    let periods = json!([{ "days": ["mon"], "start": "08:00", "end": "18:00" }]);
    let range = server.create("timeranges/", json!({ "name": "office", "periods": periods }));
    office_hours["time_ranges"] = json!([range]);
    add_tacacs_policy(&server, "office hours", 1, office_hours);
    add_tacacs_policy(&server, "any time", 2, any_time);

    let report = server.get("warnings/");
    let warnings = report["warnings"].as_array().unwrap().iter().filter_map(Value::as_str);
    warnings
        .filter(|text| text.contains(r#""office hours" and "any time" requires a second factor"#))
        .map(String::from)
        .collect()
}

fn requiring_second_factor() -> Value {
    json!({ "second_factor": "required" })
}

#[test]
fn a_second_factor_in_only_the_timed_tacacs_policy_is_warned_of() {
    let warnings = second_factor_warnings(requiring_second_factor(), json!({}));
    assert_eq!(warnings.len(), 1, "{warnings:?}");
}

#[test]
fn a_second_factor_in_only_the_later_tacacs_policy_is_warned_of() {
    let warnings = second_factor_warnings(json!({}), requiring_second_factor());
    assert_eq!(warnings.len(), 1, "{warnings:?}");
}

#[test]
fn tacacs_policies_that_agree_on_a_second_factor_are_not_warned_of() {
    for fields in [requiring_second_factor(), json!({})] {
        let warnings = second_factor_warnings(fields.clone(), fields.clone());
        assert!(warnings.is_empty(), "{fields}: {warnings:?}");
    }
}

#[test]
fn unknown_keys_of_a_local_user_are_still_ignored() {
    let server = start_server();
    for (key, value) in [("expiry", json!("2031-01-06T19:00:00Z")), ("locked", json!(true))] {
        let fields = json!({ "username": format!("with-{key}"), "password": PASSWORD, key: value });
        let response = server.send_json("POST", "localusers/", fields);
        assert_eq!(response.status, 201, "{key}");
    }
}

#[test]
fn a_tacacs_policy_refuses_attribute_matches() {
    let server = start_server();
    let matches = json!([{ "attribute": "User-Name", "attr_val": "alice" }]);
    let fields = json!({ "name": "new", "match_attributes": matches });
    server.send_json("POST", "tacpluspolicies/", fields).expect_bad_request("match_attributes");

    // An empty list restricts nothing, so it is safe to ignore.
    server.create("tacpluspolicies/", json!({ "name": "new", "match_attributes": [] }));
}

#[test]
fn an_oauth_client_refuses_source_addresses() {
    let server = start_server();
    let mut fields = json!({
        "name": "wiki",
        "redirect_uris": ["https://wiki.example.com/back"],
        "source_addresses": ["192.0.2.0/24"],
    });
    let response = server.send_json("POST", "oauthclients/", fields.clone());
    response.expect_bad_request("source_addresses");

    // An empty list restricts nothing, so it is safe to ignore.
    fields["source_addresses"] = json!([]);
    server.create("oauthclients/", fields);
}
