//! Tests of `postern user` and `postern group`.

use super::*;

#[test]
fn a_user_from_start_to_end() {
    let server = TestServer::with_radius_client("");
    let nas = server.nas();

    // Add the user. The line ending is not part of the password.
    let arguments = "user add user1 --email user1@example.com --city Évian";
    postern_with_input(&server, arguments, "first password\r\n").expect_success();
    assert_eq!(nas.login("user1", "first password"), "accept");
    postern_with_input(&server, "user add USER1", PASSWORD).expect_error("exists");
    postern_with_input(&server, "user add user2", "tiny")
        .expect_error("password: The password needs at least 8");
    postern_with_input(&server, "user add user2 --email user2@example.com", "\n")
        .expect_error("is empty");
    postern(&server, "user add user2").expect_error("standard input");

    // Change the password.
    let generated = postern(&server, "user passwd User1 --generate-password --json").json();
    assert_eq!(nas.login("user1", generated["password"].as_str().unwrap()), "accept");
    postern_with_input(&server, "user passwd user1 --must-change", PASSWORD).expect_success();
    assert_eq!(nas.login("user1", PASSWORD), "challenge");

    // Change some fields. Those that are not named keep their values.
    let user = postern(&server, "user set user1 --must-change=false --city= --json").json();
    assert_eq!(user["city"], "");
    assert_eq!(user["email"], "user1@example.com");
    postern(&server, "user set user1").expect_error("name something to change");
    postern(&server, "user set user1 --country Narnia").expect_error("country: ");

    // Disable and enable the user.
    postern(&server, "user disable user1").expect_success();
    assert_eq!(nas.login("user1", PASSWORD), "reject");
    let details = postern(&server, "user show user1").expect_success();
    assert_eq!(row(&details, "status"), "status disabled");
    postern(&server, "user enable user1").expect_success();

    // `unlock` lifts both a lock from failed logins and an administrator's lock.
    for _ in 0..3 {
        assert_eq!(nas.login("user1", "wrong"), "reject");
    }
    assert!(postern(&server, "user list").expect_success().contains("locked"));
    server.patch(user["resource_uri"].as_str().unwrap(), json!({ "is_locked": true }));
    postern(&server, "user unlock user1").expect_success();
    assert_eq!(nas.login("user1", PASSWORD), "accept");

    // One unknown name stops the whole deletion, and a name that is given twice counts once.
    postern(&server, "user delete user1 nobody").expect_error("there is no user \"nobody\"");
    let output = postern(&server, "user delete user1 USER1").expect_success();
    assert_eq!(output, "Deleted the user user1.\n");
    assert_eq!(postern(&server, "user list --json").json(), json!([]));
}

/// The API returns at most 1,000 records in a page, so 1,020 users take more than one request.
#[test]
fn lists_are_searched_and_read_to_their_end() {
    let server = TestSite::new("").start();
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    let api = &server.api;
    in_parallel(17, |thread| {
        for index in 0..60 {
            let name = format!("user{thread}.{index}");
            api.create("localusers/", json!({ "username": name, "password": PASSWORD }));
        }
    });

    let all_users = postern(&server, "user list --json").json();
    assert_eq!(all_users.as_array().unwrap().len(), 1020);
    let table = postern(&server, "user list -n 1001").expect_success();
    assert_eq!(table.lines().count(), 1002, "a heading and 1,001 rows");

    let found = postern(&server, "user search R16.59 --json").json();
    assert_eq!(column(&found, "username"), json!(["user16.59"]));

    postern(&server, "user disable user3.3").expect_success();
    let table = postern(&server, "user list --disabled").expect_success();
    assert_eq!(table.lines().count(), 2);
    assert_eq!(row(&table, "user3.3"), "user3.3 - - - - disabled -");
}

/// The group's name has a character that must be escaped in a URL.
#[test]
fn groups_gain_and_lose_members() {
    let server = TestSite::new("").start();
    server.add_user("user1");
    postern(&server, "group add a&b").expect_success();
    postern_with_input(&server, "user add user2 --group absent", PASSWORD)
        .expect_error("no group \"absent\"");
    postern_with_input(&server, "user add user2 --group a&b", PASSWORD).expect_success();

    let output = postern(&server, "group add-member a&b user1 user2").expect_success();
    assert_eq!(output, "Added 1 user to a&b.\n", "user2 was already a member");
    let table = postern(&server, "group list").expect_success();
    assert_eq!(row(&table, "a&b"), "a&b 2 Default");
    assert_eq!(postern(&server, "user show user2 --json").json()["groups"], json!(["a&b"]));

    postern(&server, "group remove-member a&b user2").expect_success();
    let details = postern(&server, "group show a&b").expect_success();
    assert_eq!(row(&details, "members"), "members user1");

    postern(&server, "group delete a&b").expect_success();
    assert_eq!(server.list_field("usergroups/", "name"), json!([]));
}

#[test]
fn a_new_users_password_meets_the_policy_of_their_group() {
    let server = TestServer::with_radius_client("");
    server.create("passwordpolicies/", json!({ "name": "long", "min_length": 20 }));
    postern(&server, "group add staff --password-policy long").expect_success();
    postern_with_input(&server, "user add user1 --group staff", PASSWORD)
        .expect_error("at least 20");
    assert_eq!(server.list_field("localusers/", "username"), json!([]));

    let long_password = PASSWORD.repeat(2);
    postern_with_input(&server, "user add user1 --group staff", &long_password).expect_success();
    assert_eq!(server.nas().login("user1", &long_password), "accept");
}

#[test]
fn a_password_may_come_as_a_hash() {
    let server = TestServer::with_radius_client("");
    let hash = "{MD5}X03MO1qnZdYdgyfeuILPmQ==";
    postern_with_input(&server, "user add user1 --hashed", hash).expect_success();
    assert_eq!(server.nas().login("user1", "password"), "accept");
}

#[test]
fn a_member_is_added_for_a_time_which_only_an_option_changes() {
    let server = TestSite::new("").start();
    server.add_user("ann");
    postern(&server, "group add on-call").expect_success();
    let add = |options: &str| postern(&server, &format!("group add-member on-call ann{options}"));
    let expiry = || server.list_field("localgroup-memberships/", "expires_at")[0].clone();
    for options in
        [" --for 8", " --for 0h", " --until soon", " --until 2001-01-01", " --for 8h --permanent"]
    {
        assert_ne!(add(options).exit_code, 0, "{options}");
    }

    let earliest = hours_from_now(8);
    add(" --for 8h").expect_success();
    assert!((earliest..=hours_from_now(8)).contains(&expiry().as_str().unwrap().to_owned()));

    add(" --until 2099-01-01T01:00+01:00").expect_success();
    let notice = "ann is a member until 2099-01-01T00:00:00+00:00.";
    assert!(add("").expect_success().contains(notice));
    assert!(postern(&server, "group show on-call").expect_success().contains("ann (until 2099"));
    assert!(postern(&server, "user show ann").expect_success().contains("on-call (until 2099"));

    add(" --permanent").expect_success();
    add(" --for 8h").expect_error("permanent member");
    assert_eq!(expiry(), Value::Null);
}

#[test]
fn a_remote_user_is_added_to_a_group_and_removed() {
    let server = TestSite::new("").start();
    server.create(
        "radiusservers/",
        json!({ "name": "old", "address": "127.0.0.1", "secret": SECRET }),
    );
    let ann = server.create("radiususers/", json!({ "username": "ann", "server_name": "old" }));
    let group = server.create("usergroups/", json!({ "name": "on-call" }));

    postern(&server, "group add-member on-call bob --from radiususers").expect_error("no user");
    postern(&server, "group add-member on-call ann --from radiususers --for 1d").expect_success();
    assert_eq!(server.get(&ann)["user_groups"], json!([group]));
    postern(&server, "group remove-member on-call ann --from radiususers").expect_success();
    assert_eq!(server.get(&ann)["user_groups"], json!([]));

    // The commands cannot end what `extra_groups` gives, and must not seem to have done so.
    let staff = server.create("usergroups/", json!({ "name": "staff" }));
    server.patch(&ann, json!({ "extra_groups": [staff] }));
    let run = |command: &str| postern(&server, &format!("group {command} --from radiususers"));
    run("remove-member staff ann").expect_error("extra_groups");
    run("add-member staff ann --for 1d").expect_error("extra_groups");
    assert!(run("add-member staff ann").expect_success().contains("Added 0 users"));
}
