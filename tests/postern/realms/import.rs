//! Imports from slapd, and `ldapusers`.

use super::slapd::{BASE, Slapd};
use super::{realmauth, uri_of};
use crate::support::*;

#[test]
#[ignore = "needs slapd"]
fn a_paged_import_removes_users_only_when_it_is_whole() {
    let slapd = Slapd::start(1200);
    let (server, directory) = slapd.serve();
    let group = server.create("usergroups/", json!({ "name": "staff" }));
    server.patch(
        &directory,
        json!({ "group_map": [{ "dn": format!("cn=outer,{BASE}"), "group": group }] }),
    );
    let import = || server.send_json("POST", &format!("{directory}import/"), Value::Null);
    let active =
        || server.get("ldapusers/?active=true&imported=true")["meta"]["total_count"].clone();
    assert_eq!(import().expect_status(200).json()["added"], 1204);
    let alice = server.get(&uri_of(&server, "ldapusers", "alice"));
    let fields = ["dn", "server_name", "server_address", "email", "mobile_number", "user_groups"]
        .map(|field| alice[field].clone());
    assert_eq!(
        json!(fields),
        json!([
            format!("uid=alice,{BASE}"),
            "corp",
            "localhost",
            "alice@example.com",
            "+44-7700900123",
            [group]
        ])
    );
    assert_eq!(server.get("localusers/")["meta"]["total_count"], 0);

    slapd.delete("bob");
    server.patch(&directory, json!({ "bind_dn": format!("uid=limited,{BASE}") }));
    assert!(import().expect_status(503).text.contains("sizeLimitExceeded"));
    server.patch(
        &directory,
        json!({ "bind_dn": format!("uid=service,{BASE}"), "import_filter": "(sn=None)" }),
    );
    assert_eq!(import().expect_status(200).json()["missing"], 0);
    assert_eq!(active(), 1204);
    server.patch(&directory, json!({ "import_filter": "" }));
    assert_eq!(
        import().expect_status(200).json(),
        json!({ "found": 1203, "added": 0, "missing": 1, "skipped": [] })
    );
    assert_eq!(active(), 1203);

    super::give_token(&server, &uri_of(&server, "ldapusers", "alice"));
    server.patch(&uri_of(&server, "ldapusers", "user1"), json!({ "fido": true }));
    ["alice", "user0", "user1"].iter().for_each(|name| slapd.delete(name));
    server.patch(&directory, json!({ "import_minutes": 60, "missing_users": "delete" }));
    let server = server.restart_with_clock_offset("+2h");
    eventually("the schedule", || {
        (server.list_field("ldapusers/?username=user0", "id") == json!([])).then_some(())
    });
    assert_eq!(
        server.list_field("ldapusers/?active=false", "username"),
        json!(["alice", "bob", "user1"])
    );
}

#[test]
#[ignore = "needs slapd and aiosmtpd"]
fn imported_only_codes_by_mail_and_a_new_password() {
    let slapd = Slapd::start(0);
    let (server, directory) = slapd.serve();
    let office = MockMailAndSms::start_for(&server);
    assert_eq!(realmauth(&server, "bob", PASSWORD), 200);
    server.patch("realms/2/", json!({ "imported_only": true }));
    assert_eq!(["alice", "bob"].map(|name| realmauth(&server, name, PASSWORD)), [404; 2]);
    server
        .send_json(
            "POST",
            &format!("{directory}import/"),
            json!({ "usernames": ["alice", "nobody"] }),
        )
        .expect_status(400);
    server
        .send_json("POST", &format!("{directory}import/"), json!({ "usernames": ["alice"] }))
        .expect_status(200);
    assert_eq!(["alice", "bob"].map(|name| realmauth(&server, name, PASSWORD)), [200, 404]);

    let alice = uri_of(&server, "ldapusers", "alice");
    server.patch(&alice, json!({ "token_type": "email", "password": "a-new-password" }));
    server.send_json("POST", &format!("{alice}sendoobtoken/"), Value::Null).expect_status(200);
    let joined = format!("a-new-password{}", office.next_code());
    assert_eq!(
        [server.nas().login("alice", &joined), server.nas().login("alice", &joined)],
        ["accept", "reject"]
    );
    server.send_json("GET", &alice.replace("ldap", "local"), Value::Null).expect_status(404);
    server.send_json("DELETE", &directory, Value::Null).expect_bad_request("still uses");
}
