//! Tests that an expired membership grants nothing over RADIUS and TACACS+.

use super::*;

const FILTER_ID: u8 = 11;
const SESSION_TIMEOUT: u8 = 27;

fn log_in(server: &TestServer) -> NasReply {
    let nas = server.nas();
    nas.exchange(&nas.access_request("ann", PASSWORD, &[]))
}

fn session_timeout(reply: &NasReply) -> Option<u32> {
    let value = reply.attribute_values(SESSION_TIMEOUT).pop()?;
    Some(u32::from_be_bytes(value.try_into().unwrap()))
}

#[test]
#[ignore = "needs faketime"]
fn logins_and_the_commands_of_an_open_shell_end_with_the_membership() {
    let (server, clock) = start_with_clock();
    let ann = server.add_user("ann");
    let (_, group) = server.add_tacacs_rule("on-call", &[], json!({ "template": "ios_read_only" }));
    for policy in ["radiuspolicies/1/", "tacpluspolicies/1/"] {
        server.patch(policy, json!({ "groups": [group] }));
    }
    let membership = join_for_an_hour(&server, &ann, &group);
    let server = server.kill().start();
    let mut switch = server.tacacs_client();
    assert_eq!(log_in(&server).code(), "accept");
    assert_eq!(switch.pap_login("ann", PASSWORD), "pass");
    assert_eq!(switch.authorize_command("ann", "show version"), "add");

    clock.set_offset(2);
    assert_eq!(switch.authorize_command("ann", "show version"), "fail");
    assert_eq!(switch.pap_login("ann", PASSWORD), "fail");
    assert_eq!(log_in(&server).code(), "reject");
    assert_eq!(server.get(&ann)["user_groups"], json!([]));
    assert_eq!(server.get(&group)["users"], json!([]));

    let event = expiry_event(&server);
    assert_eq!(event["username"], "ann");
    assert!(event["detail"].as_str().unwrap().contains("on-call"), "{event}");
    server.send_json("GET", &membership, Value::Null).expect_status(404);
}

#[test]
#[ignore = "needs faketime"]
fn a_membership_expires_while_the_server_is_down() {
    let server = TestServer::with_radius_client("");
    let group = server.create("usergroups/", json!({ "name": "on-call" }));
    server.patch("radiuspolicies/1/", json!({ "groups": [group] }));
    join_for_an_hour(&server, &server.add_user("ann"), &group);

    let server = server.restart_with_clock_offset("+2h");
    assert_eq!(log_in(&server).code(), "reject");
    assert_eq!(expiry_event(&server)["username"], "ann");
}

/// The record is still stored here, so this also shows that no decision waits for its deletion.
#[test]
fn explain_shows_the_second_at_which_access_ends() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let ann = server.add_user("ann");
    let (_, group) = server.add_tacacs_rule("on-call", &[], json!({ "template": "ios_read_only" }));
    server.patch("radiuspolicies/1/", json!({ "groups": [group] }));
    server.create(MEMBERSHIPS, json!({ "user": ann, "group": group, "expires_at": "2099-01-02" }));

    for request in ["client=nas", "client=switch&command=show+version"] {
        let explain = |time| server.get(&format!("explain/?username=ann&{request}&time={time}"));
        assert_eq!(explain("2099-01-01T23:59:59Z")["outcome"], "accept", "{request}");
        assert_eq!(explain("2099-01-02T00:00:00Z")["outcome"], "reject", "{request}");
        assert_eq!(explain("2099-01-02T00:00:00Z")["groups"], json!([]), "{request}");
    }
}

#[test]
#[ignore = "needs faketime"]
fn a_session_that_rests_on_the_membership_is_limited_to_it() {
    let (server, clock) = start_with_clock();
    let group = server.create("usergroups/", json!({ "name": "on-call" }));
    join_for_an_hour(&server, &server.add_user("ann"), &group);
    assert_eq!(session_timeout(&log_in(&server)), None, "the group plays no part");

    server.patch("radiuspolicies/1/", json!({ "groups": [group] }));
    assert!(matches!(session_timeout(&log_in(&server)), Some(1..=3600)));

    server.patch("radiuspolicies/1/", json!({ "groups": [], "all_users": true }));
    let filter = json!({ "attribute": "Filter-Id", "attr_val": "servers" });
    server.create(&format!("{group}radiusattributes/"), filter);
    let reply = log_in(&server);
    assert_eq!(reply.attribute_values(FILTER_ID), [b"servers"]);
    assert!(matches!(session_timeout(&reply), Some(1..=3600)));

    clock.set_offset(2);
    let reply = log_in(&server);
    assert_eq!(reply.code(), "accept");
    assert!(reply.attribute_values(FILTER_ID).is_empty());
    assert_eq!(session_timeout(&reply), None);
}

#[test]
#[ignore = "needs faketime"]
fn an_expired_password_does_not_work_again_when_its_group_is_left() {
    let (server, clock) = start_with_clock();
    let ann = server.add_user("ann");
    let policy = server.create("passwordpolicies/", json!({ "name": "short", "max_age_days": 14 }));
    let group =
        server.create("usergroups/", json!({ "name": "guests", "password_policy": policy }));
    let expires_at = hours_from_now(15 * 24);
    server.create(MEMBERSHIPS, json!({ "user": ann, "group": group, "expires_at": expires_at }));
    let later = server.get("explain/?client=nas&username=ann&time=2099-01-01");
    assert_eq!(later["reason"], "password_expired");

    clock.set_offset(16 * 24);
    expiry_event(&server);
    assert_eq!(log_in(&server).code(), "reject");
    assert_eq!(server.get(&ann)["reason"], 4);

    server.patch(&ann, json!({ "active": true }));
    assert_eq!(log_in(&server).code(), "challenge", "the password must be changed");
}

#[test]
#[ignore = "needs slapd and faketime"]
fn a_directory_users_membership_outlasts_an_import_and_then_expires() {
    let slapd = crate::realms::slapd::Slapd::start();
    slapd.add_user("ann");
    let (server, directory) = slapd.start_postern();
    let import = || server.send_json("POST", &format!("{directory}import/"), Value::Null);
    import().expect_status(200);
    let ann = server.list_field("ldapusers/?username=ann", "resource_uri")[0].clone();
    let ann = ann.as_str().unwrap();
    let group = server.create("usergroups/", json!({ "name": "on-call" }));
    server.patch("radiuspolicies/1/", json!({ "groups": [group] }));
    let membership = join_for_an_hour(&server, ann, &group);

    import().expect_status(200);
    assert_eq!(server.patch(&group, json!({ "users": [] }))["users"], json!([]));
    server.send_json("PATCH", ann, json!({ "extra_groups": [group] })).expect_bad_request("until");
    for filter in [format!("user={ann}"), "username=ann".into()] {
        let found = server.list_field(&format!("{MEMBERSHIPS}?{filter}"), "resource_uri");
        assert_eq!(found, json!([membership]), "{filter}");
    }
    assert_eq!(log_in(&server).code(), "accept");

    let server = server.restart_with_clock_offset("+2h");
    assert_eq!(log_in(&server).code(), "reject");
    assert_eq!(server.get(ann)["user_groups"], json!([]));
}
