//! Tests of the refusals and warnings that keep an administrator from widening access by mistake.

use super::*;

#[track_caller]
fn expect_delete_refused(server: &TestServer, uri: &str, message: &str) {
    server.send_json("DELETE", uri, Value::Null).expect_bad_request(message);
    server.send_json("GET", uri, Value::Null).expect_status(200);
}

fn unreachable_warnings(server: &TestServer) -> Vec<String> {
    let report = server.get("warnings/");
    let warnings = report["warnings"].as_array().unwrap().iter().filter_map(Value::as_str);
    warnings.filter(|text| text.contains("can never be reached")).map(String::from).collect()
}

#[track_caller]
fn expect_one_unreachable_warning(server: &TestServer, text: &str) {
    let warnings = unreachable_warnings(server);
    assert_eq!(warnings.len(), 1, "{warnings:?}");
    assert!(warnings[0].contains(text), "{warnings:?}");
}

#[test]
fn a_time_range_or_device_group_cannot_be_deleted_while_it_is_named() {
    let server = start_server();
    for resource in ["radiuspolicies/", "tacpluspolicies/", "tacplusrules/"] {
        let range = add_current_range(&server);
        let devices = server.create("devicegroups/", json!({ "name": "core" }));
        let fields = json!({ "name": "night", "time_ranges": [range], "device_groups": [devices] });
        let holder = server.create(resource, fields);
        expect_delete_refused(&server, &range, "night");
        expect_delete_refused(&server, &devices, "night");

        server.patch(&holder, json!({ "time_ranges": [], "device_groups": [] }));
        server.delete(&range);
        server.delete(&devices);
    }
}

#[test]
fn a_group_cannot_be_deleted_if_its_members_would_fall_through() {
    for (resource, field, method) in
        [("usergroups/", "groups", "pap"), ("macgroups/", "mac_groups", "mab")]
    {
        let server = start_server();
        let group = server.create(resource, json!({ "name": "staff" }));
        let fields = json!({ field: [group], "methods": [method], "fall_through": true });
        let policy = add_policy(&server, "strict", 1, fields);
        add_policy(&server, "lenient", 2, json!({ "methods": [method] }));
        expect_delete_refused(&server, &group, "lenient");

        server.patch(&policy, json!({ "fall_through": false }));
        server.delete(&group);
    }
}

#[test]
fn a_near_miss_of_a_restricting_field_creates_nothing() {
    let server = start_server();
    let group = add_group(&server, "staff", &[]);
    let range = add_current_range(&server);
    let misspelt_match = json!([{ "attribute": "SSID", "attr_val": "guest", "negated": true }]);
    // Columns: the resource, the key that is sent, its value, the field that was meant.
    for (resource, key, value, meant) in [
        ("radiuspolicies/", "group", json!([group]), "groups"),
        ("radiuspolicies/", "second-factor", json!("required"), "second_factor"),
        ("radiuspolicies/", "source_address", json!(["192.0.2.1"]), "source_addresses"),
        ("radiuspolicies/", "timeranges", json!([range]), "time_ranges"),
        ("radiuspolicies/", "match_attributes", misspelt_match, "negate"),
        ("tacpluspolicies/", "Groups", json!([group]), "groups"),
        ("tacpluspolicies/", "mfa", json!("required"), "second_factor"),
        ("tacplusrules/", "time_range", json!([range]), "time_ranges"),
        ("tacplusrules/", "devicegroups", json!([]), "device_groups"),
    ] {
        let response = server.send_json("POST", resource, json!({ "name": "new", key: value }));
        response.expect_bad_request(&format!("Did you mean {meant}?"));
        assert_eq!(server.list_field(&format!("{resource}?name=new"), "name"), json!([]), "{key}");
    }
    // A key that is like no restricting field is still ignored.
    server.create("radiuspolicies/", json!({ "name": "new", "colour": "blue" }));
}

#[test]
fn a_near_miss_in_a_patch_changes_nothing() {
    let server = start_server();
    let policy = add_policy(&server, "staff", 1, json!({}));
    let before = server.get(&policy);
    let change = json!({ "priority": 7, "second-factor": "required" });
    server.send_json("PATCH", &policy, change).expect_bad_request("Did you mean second_factor?");
    assert_eq!(server.get(&policy), before);
}

#[test]
fn a_regular_expression_that_cannot_work_creates_nothing() {
    let server = start_server();
    for (attribute, pattern) in [("SSID", "corp("), ("SSID", "a)|(b"), ("NAS-Port", "1.*")] {
        let matches = json!([{ "attribute": attribute, "attr_val": pattern, "regex": true }]);
        let policy = json!({ "name": "new", "match_attributes": matches });
        server.send_json("POST", "radiuspolicies/", policy).expect_bad_request("match_attributes");
    }
    assert_eq!(server.list_field("radiuspolicies/", "name"), json!(["Default"]));
}

#[test]
fn a_policy_behind_one_that_takes_all_of_its_requests_is_warned_of() {
    let server = start_server();
    let group = add_group(&server, "staff", &[]);
    let first = add_policy(&server, "staff", 1, json!({ "groups": [group] }));
    add_policy(&server, "guests", 2, json!({}));
    expect_one_unreachable_warning(&server, r#""guests" can never be reached, because "staff""#);

    for remedy in [
        json!({ "fall_through": true }),
        json!({ "fall_through": false, "source_addresses": ["192.0.2.0/24"] }),
    ] {
        server.patch(&first, remedy.clone());
        assert_eq!(unreachable_warnings(&server), [""; 0], "{remedy}");
    }
}

#[test]
fn a_shadowed_tacacs_policy_is_warned_of() {
    let server = start_server();
    add_tacacs_policy(&server, "wide", 1, json!({ "source_addresses": ["192.0.2.0/24"] }));
    add_tacacs_policy(&server, "narrow", 2, json!({ "source_addresses": ["192.0.2.0/25"] }));
    expect_one_unreachable_warning(&server, r#""narrow" can never be reached, because "wide""#);
}

#[test]
fn a_policy_with_no_client_in_its_device_groups_is_warned_of() {
    let server = start_server();
    let devices = server.create("devicegroups/", json!({ "name": "empty" }));
    add_policy(&server, "core", 1, json!({ "device_groups": [devices] }));
    expect_one_unreachable_warning(&server, "none of its clients is in its device_groups");
}

#[test]
fn a_realm_cannot_be_deleted_if_its_users_would_fall_through() {
    let server = start_server();
    let upstream = json!({ "name": "old", "address": "127.0.0.1", "secret": SECRET });
    let upstream = server.create("radiusservers/", upstream);
    let realm =
        server.create("realms/", json!({ "name": "corp", "source": "radius", "server": upstream }));
    let fields = json!({ "realms": ["corp"], "fall_through": true });
    let radius_policy = add_policy(&server, "strict radius", 1, fields);
    add_policy(&server, "lenient", 2, json!({}));
    expect_delete_refused(&server, &realm, "lenient");

    server.patch(&radius_policy, json!({ "fall_through": false }));
    add_tacacs_policy(&server, "strict tacacs", 1, json!({ "default_realm": "corp" }));
    let later = add_tacacs_policy(&server, "anyone", 2, json!({}));
    expect_delete_refused(&server, &realm, "anyone");

    server.delete(&later);
    server.delete(&realm);
}

#[test]
fn changing_a_condition_that_tacacs_uses_needs_the_permission_for_tacacs() {
    let server = start_server();
    let add_admin = |name: &str, permissions: &[&str]| {
        server.create("adminprofiles/", json!({ "name": name, "permissions": permissions }));
        server.add_admin(name, json!({ "profiles": [name] })).0
    };
    let radius_admin = add_admin("radius", &["change_radiuspolicies"]);
    let full_admin = add_admin("both", &["change_radiuspolicies", "change_tacpluspolicies"]);
    let range = add_current_range(&server);
    let devices = server.create("devicegroups/", json!({ "name": "core" }));

    for (field, condition) in [("time_ranges", range), ("device_groups", devices)] {
        let rename =
            |admin: &ApiClient| admin.send_json("PATCH", &condition, json!({ "name": "x" })).status;
        for resource in ["tacpluspolicies/", "tacplusrules/"] {
            assert_eq!(rename(&radius_admin), 202, "{field}");
            let holder = server.create(resource, json!({ "name": "night", field: [condition] }));
            assert_eq!(rename(&radius_admin), 403, "{field} in {resource}");
            assert_eq!(rename(&full_admin), 202, "{field} in {resource}");
            server.delete(&holder);
        }
    }
}
