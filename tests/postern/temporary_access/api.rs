//! Tests of writing temporary memberships, none of which may make one permanent by accident.

use super::*;
use crate::provisioning::user_file::{export, import};

const EXPIRY: &str = "2099-01-02T03:04:05+00:00";

/// Adds the user `ann` and the group `on-call`, and returns the body that joins them.
fn new_membership(server: &TestServer) -> Value {
    let group = server.create("usergroups/", json!({ "name": "on-call" }));
    json!({ "user": server.add_user("ann"), "group": group })
}

fn with(mut body: Value, key: &str, value: impl Into<Value>) -> Value {
    body[key] = value.into();
    body
}

fn expiries(server: &TestServer) -> Value {
    server.list_field(MEMBERSHIPS, "expires_at")
}

#[test]
fn a_bad_or_misspelt_expiry_makes_no_membership() {
    let server = TestSite::new("").start();
    let body = new_membership(&server);
    let post = |body| server.send_json("POST", MEMBERSHIPS, body);
    for time in [json!("2001-01-01"), json!("2200-01-01"), json!("8h"), json!(3600), json!(false)] {
        post(with(body.clone(), "expires_at", time)).expect_bad_request("expires_at");
    }
    let near_misses = "expires-at expiresAt EXPIRES_AT expire_at expired_at expries_at expires_on \
        expires expiry expiration expires_in until valid_until end_date ttl duration";
    for key in near_misses.split(' ') {
        let misspelt = with(body.clone(), key, EXPIRY);
        post(misspelt.clone()).expect_bad_request("Did you mean expires_at?");
        post(with(misspelt, "expires_at", Value::Null)).expect_bad_request("Did you mean");
    }
    post(with(body.clone(), "time_ranges", json!([1]))).expect_bad_request("no such condition");
    assert_eq!(expiries(&server), json!([]));

    let membership = server.create(MEMBERSHIPS, body);
    server.send_json("PATCH", &membership, json!({ "expires": EXPIRY })).expect_status(400);
}

#[test]
fn the_expiry_can_be_changed_cleared_and_filtered_by() {
    let server = TestSite::new("").start();
    let body = new_membership(&server);
    let permanent = server.create(MEMBERSHIPS, with(body.clone(), "user", server.add_user("bob")));
    let membership = server.create(MEMBERSHIPS, with(body.clone(), "expires_at", "2098-01-01"));
    server.send_json("POST", MEMBERSHIPS, body).expect_bad_request("already in");
    server.patch(&membership, json!({ "expires_at": "2099-01-02T04:04:05+01:00" }));
    assert_eq!(server.patch(&membership, json!({}))["expires_at"], EXPIRY);

    for (filter, expected) in [
        ("__isnull=false", json!([membership])),
        ("__isnull=true", json!([permanent])),
        ("=2099-01-02T03:04:05Z", json!([membership])),
        ("__lt=2099-01-02T03:04:05Z", json!([])),
        ("__lte=2099-01-02T03:04:05Z", json!([membership])),
        ("__gt=2099-01-02", json!([membership])),
        ("__gte=2099-01-03", json!([])),
    ] {
        let path = format!("{MEMBERSHIPS}?expires_at{filter}");
        assert_eq!(server.list_field(&path, "resource_uri"), expected, "{filter}");
    }
    server
        .send_json("GET", &format!("{MEMBERSHIPS}?expires_at__lt=x"), Value::Null)
        .expect_status(400);

    server.patch(&membership, json!({ "expires_at": null }));
    assert_eq!(expiries(&server), json!([null, null]));
}

#[test]
fn a_user_has_at_most_a_hundred_temporary_memberships() {
    let server = TestSite::new("").start();
    let row = |count: u32| {
        let groups: Vec<_> = (0..count).map(|index| format!("g{index} (until {EXPIRY})")).collect();
        format!("username,password,groups\nann,{PASSWORD},{}", groups.join(";"))
    };
    assert!(import(&server, row(101), "keep").contains("at most 100 temporary"));
    assert!(import(&server, row(100), "keep").contains("inserted 1"));
}

#[test]
#[ignore = "needs faketime"]
fn a_list_of_members_keeps_the_expiry_and_cannot_undo_it() {
    let (server, clock) = start_with_clock();
    let body = new_membership(&server);
    let user = body["user"].as_str().unwrap();
    let group = body["group"].as_str().unwrap();
    join_for_an_hour(&server, user, group);
    let before = expiries(&server);
    let group_as_read = server.get(group);
    assert_eq!(group_as_read["users"], json!([user]));

    server.send_json("PUT", group, group_as_read.clone()).expect_status(204);
    server
        .send_json("PUT", "usergroups/", json!({ "objects": [group_as_read] }))
        .expect_status(204);
    server.patch(user, json!({ "user_groups": [group] }));
    assert!(import(&server, "username,groups\nann,on-call", "keep").contains("updated 0"));
    assert_eq!(expiries(&server), before);

    clock.set_offset(2);
    expiry_event(&server);
    server.send_json("PUT", group, group_as_read.clone()).expect_bad_request("only until");
    assert!(import(&server, "username,groups\nann,on-call", "keep").contains("only until"));
    assert_eq!(expiries(&server), json!([]));

    // Adding the user on purpose works, and lists then behave as for any other member.
    server.delete(&server.create(MEMBERSHIPS, body.clone()));
    server.send_json("PUT", group, group_as_read).expect_status(204);
    assert_eq!(expiries(&server), json!([null]));
}

#[test]
#[ignore = "needs faketime"]
fn an_expiry_is_forgotten_after_thirty_days() {
    let (server, clock) = start_with_clock();
    let body = new_membership(&server);
    let group = body["group"].as_str().unwrap();
    join_for_an_hour(&server, body["user"].as_str().unwrap(), group);
    clock.set_offset(31 * 24);
    expiry_event(&server);
    server.patch(group, json!({ "users": [body["user"]] }));
    assert_eq!(expiries(&server), json!([null]));
}

#[test]
fn a_list_of_members_cannot_bring_back_a_temporary_member_who_was_removed() {
    let server = TestSite::new("").start();
    let body = new_membership(&server);
    let group = body["group"].as_str().unwrap();
    let add_for_a_time = || server.create(MEMBERSHIPS, with(body.clone(), "expires_at", EXPIRY));
    let write_old_list = || server.send_json("PATCH", group, json!({ "users": [body["user"]] }));

    server.delete(&add_for_a_time());
    write_old_list().expect_bad_request("only until");

    add_for_a_time();
    server.patch(group, json!({ "users": [] }));
    write_old_list().expect_bad_request("only until");
    assert_eq!(expiries(&server), json!([]));

    // What is remembered of a membership does not keep its group from being deleted.
    server.delete(group);
}

#[test]
fn a_csv_file_may_create_a_group_whose_name_only_resembles_an_expiry() {
    let server = TestSite::new("").start();
    server.add_user("ann");
    import(&server, "username,groups\nann,interns (until June)", "keep");
    assert_eq!(server.list_field(MEMBERSHIPS, "group_name"), json!(["interns (until June)"]));
}

#[test]
fn a_csv_file_carries_the_expiry() {
    let old = TestSite::new("").start();
    old.create(MEMBERSHIPS, with(new_membership(&old), "expires_at", EXPIRY));
    let file = export(&old);
    assert!(file.contains(&format!("on-call (until {EXPIRY})")), "{file}");
    assert!(import(&old, &file, "keep").contains("updated 0"));

    let new = TestSite::new("").start();
    new.add_user("ann");
    import(&new, &file, "keep");
    assert_eq!(expiries(&new), json!([EXPIRY]));

    let import_groups = |cell| import(&new, format!("username,groups\nann,{cell}"), "keep");
    import_groups("on-call (until 2098-01-01)");
    assert_eq!(expiries(&new), json!(["2098-01-01T00:00:00+00:00"]));
    assert!(import_groups("on-call (until Friday)").contains("Write a temporary group like"));
    import_groups("on-call (until 2001-01-01)");
    assert_eq!(expiries(&new), json!([]));
}

#[test]
fn an_expiry_is_refused_where_it_would_end_nothing() {
    let server = TestSite::new("").start();
    let device = server.create("macdevices/", json!({ "name": "tv", "address": "00:00:5e" }));
    let mac_group = server.create("macgroups/", json!({ "name": "guests" }));
    for (resource, body) in [
        ("usergroups/", json!({ "name": "on-call", "users": [server.add_user("ann")] })),
        ("macgroup-memberships/", json!({ "group": mac_group, "device": device })),
        ("tacplusrules/", json!({ "name": "on-call" })),
    ] {
        let response = server.send_json("POST", resource, with(body, "expires_at", EXPIRY));
        response.expect_bad_request("no such condition");
    }
}
