//! Tests of the records that a server has and a file does not.

use super::*;

#[test]
fn a_record_is_deleted_only_on_request() {
    let server = small_site();
    let bob = server.add_user("bob");
    server.create("usergroups/", json!({ "name": "extra", "users": [bob] }));
    let output = apply(&server, SMALL_SITE);
    assert!(output.contains("usergroups \"extra\""), "{output}");
    assert_eq!(server.list_field("usergroups/", "name"), json!(["staff", "extra"]));

    let output = stdout_of(config(&server, "apply --yes --delete", SMALL_SITE));
    assert!(output.contains("list of members (1) is lost"), "{output}");
    assert_eq!(server.list_field("usergroups/", "name"), json!(["staff"]));
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
}

#[test]
fn only_the_sections_of_the_file_lose_records() {
    let server = small_site();
    stdout_of(config(&server, "apply --yes --delete", "sections = ['tacplusrules', 'realms']"));
    assert_eq!(server.list_field("tacplusrules/", "name"), json!([]));
    assert_eq!(server.list_field("realms/", "name"), json!(["local"]));
    assert_eq!(server.list_field("usergroups/", "name"), json!(["staff"]));
}

#[test]
fn a_record_that_the_file_still_names_is_not_deleted() {
    let server = small_site();
    stdout_of(config(&server, "apply --yes --delete", SMALL_SITE));
    let text = edited(SMALL_SITE, "name = \"staff\"", "name = \"other\"");
    config(&server, "apply --yes --delete", &text).expect_error("line 19: groups: This names");
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
}

#[test]
fn a_new_client_can_take_the_address_of_a_deleted_one() {
    let server = small_site();
    stdout_of(config(&server, "apply --yes --delete", &edited(SMALL_SITE, "\"wifi\"", "\"wlan\"")));
    assert_eq!(server.list_field("radiusclients/", "name"), json!(["wlan"]));
    assert_eq!(server.nas().login("ann", PASSWORD), "accept");
}

#[test]
fn a_policy_is_not_deleted_if_its_clients_would_fall_to_a_later_one() {
    let server = small_site();
    let text = "[[radiuspolicies]]\nname = 'Default'\npriority = 1000\nclients = ['wifi']";
    config(&server, "apply --yes --delete", text).expect_error("would fall to the policy");
    assert_eq!(server.list_field("radiuspolicyclient/", "policy_name"), json!(["wifi"]));
}

#[test]
fn a_record_that_came_after_a_plan_without_changes_is_not_deleted_unseen() {
    let server = small_site();
    stdout_of(config(&server, "apply --yes --delete", SMALL_SITE));
    stdout_of(config(&server, "plan --delete", SMALL_SITE));
    server.create("usergroups/", json!({ "name": "late" }));
    config(&server, "apply --yes --delete", SMALL_SITE).expect_error("since the plan");
}
