//! `postern user` and `postern group`.

use super::*;

#[test]
fn a_user_from_start_to_end() {
    let server = TestServer::with_radius_client("");
    let nas = server.nas();
    typing(&server, "user add user1 --email user1@example.com --city Évian", "first password\r\n")
        .ok();
    assert_eq!(nas.login("user1", "first password"), "accept");
    typing(&server, "user add USER1", PASSWORD).fails("exists");
    typing(&server, "user add user2", "tiny").fails("password: The password needs at least 8");
    typing(&server, "user add user2 --email user2@example.com", "\n").fails("is empty");
    postern(&server, "user add user2").fails("standard input");

    let made = postern(&server, "user passwd User1 --generate-password --json").json();
    assert_eq!(nas.login("user1", made["password"].as_str().unwrap()), "accept");
    typing(&server, "user passwd user1 --must-change", PASSWORD).ok();
    assert_eq!(nas.login("user1", PASSWORD), "challenge");
    let user = postern(&server, "user set user1 --must-change=false --city= --json").json();
    assert_eq!((&user["city"], &user["email"]), (&json!(""), &json!("user1@example.com")));
    postern(&server, "user set user1").fails("name something to change");
    postern(&server, "user set user1 --country Narnia").fails("country: ");

    postern(&server, "user disable user1").ok();
    assert_eq!(nas.login("user1", PASSWORD), "reject");
    assert_eq!(row(&postern(&server, "user show user1").ok(), "status"), "status disabled");
    postern(&server, "user enable user1").ok();
    (0..3).for_each(|_| assert_eq!(nas.login("user1", "wrong"), "reject"));
    assert!(postern(&server, "user list").ok().contains("locked"));
    server.patch(user["resource_uri"].as_str().unwrap(), json!({ "is_locked": true }));
    postern(&server, "user unlock user1").ok();
    assert_eq!(nas.login("user1", PASSWORD), "accept");

    postern(&server, "user delete user1 nobody").fails("there is no user \"nobody\"");
    assert_eq!(postern(&server, "user delete user1 USER1").ok(), "Deleted the user user1.\n");
    assert_eq!(postern(&server, "user list --json").json(), json!([]));
}

#[test]
fn lists_are_searched_and_read_to_their_end() {
    let server = TestSite::new("").start();
    server.patch("passwordpolicies/1/", json!({ "storage": "reversible" }));
    let api = &server.api;
    in_parallel(17, |thread| {
        for name in (0..60).map(|n| format!("user{thread}.{n}")) {
            api.create("localusers/", json!({ "username": name, "password": PASSWORD }));
        }
    });
    assert_eq!(postern(&server, "user list --json").json().as_array().unwrap().len(), 1020);
    assert_eq!(postern(&server, "user list -n 1001").ok().lines().count(), 1002);
    let found = postern(&server, "user search R16.59 --json").json();
    assert_eq!(column(&found, "username"), json!(["user16.59"]));
    postern(&server, "user disable user3.3").ok();
    let table = postern(&server, "user list --disabled").ok();
    assert_eq!(table.lines().count(), 2);
    assert_eq!(row(&table, "user3.3"), "user3.3 - - - - disabled -");
}

#[test]
fn groups_gain_and_lose_members() {
    let server = TestSite::new("").start();
    server.add_user("user1");
    postern(&server, "group add a&b").ok();
    typing(&server, "user add user2 --group absent", PASSWORD).fails("no group \"absent\"");
    typing(&server, "user add user2 --group a&b", PASSWORD).ok();
    assert_eq!(postern(&server, "group add-member a&b user1 user2").ok(), "Added 1 user to a&b.\n");
    assert_eq!(row(&postern(&server, "group list").ok(), "a&b"), "a&b 2 Default");
    assert_eq!(postern(&server, "user show user2 --json").json()["groups"], json!(["a&b"]));
    postern(&server, "group remove-member a&b user2").ok();
    assert_eq!(row(&postern(&server, "group show a&b").ok(), "members"), "members user1");
    postern(&server, "group delete a&b").ok();
    assert_eq!(server.list_field("usergroups/", "name"), json!([]));
}

#[test]
fn a_new_users_password_meets_the_policy_of_their_group() {
    let server = TestServer::with_radius_client("");
    server.create("passwordpolicies/", json!({ "name": "long", "min_length": 20 }));
    postern(&server, "group add staff --password-policy long").ok();
    typing(&server, "user add user1 --group staff", PASSWORD).fails("at least 20");
    assert_eq!(server.list_field("localusers/", "username"), json!([]));
    typing(&server, "user add user1 --group staff", &PASSWORD.repeat(2)).ok();
    assert_eq!(server.nas().login("user1", PASSWORD.repeat(2)), "accept");
}

#[test]
fn a_password_may_come_as_a_hash() {
    let server = TestServer::with_radius_client("");
    typing(&server, "user add user1 --hashed", "{MD5}X03MO1qnZdYdgyfeuILPmQ==").ok();
    assert_eq!(server.nas().login("user1", "password"), "accept");
}
