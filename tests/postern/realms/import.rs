//! Tests of importing users from an LDAP directory, and of their records in `ldapusers`.

use super::slapd::{BASE_DN, Slapd, user_dn};
use super::{assign_hotp_token, ldap_user_uri, realmauth};
use crate::support::*;

#[test]
#[ignore = "needs slapd"]
fn a_paged_import_removes_users_only_when_it_is_whole() {
    // With the four standard users, the directory has 1204, which take three pages.
    let slapd = Slapd::start_with_extra_users(1200);
    let (server, directory) = slapd.start_postern();
    let staff = server.create("usergroups/", json!({ "name": "staff" }));
    let group_map = json!([{ "dn": format!("cn=outer,{BASE_DN}"), "group": staff }]);
    server.patch(&directory, json!({ "group_map": group_map }));
    let import = || server.send_json("POST", &format!("{directory}import/"), Value::Null);
    let active_count =
        || server.get("ldapusers/?active=true&imported=true")["meta"]["total_count"].clone();

    assert_eq!(import().expect_status(200).json()["added"], 1204);
    let alice = server.get(&ldap_user_uri(&server, "alice"));
    assert_eq!(alice["dn"], user_dn("alice"));
    assert_eq!(alice["server_name"], "corp");
    assert_eq!(alice["server_address"], "localhost");
    assert_eq!(alice["email"], "alice@example.com");
    assert_eq!(alice["mobile_number"], "+44-7700900123");
    assert_eq!(alice["user_groups"], json!([staff]));
    assert_eq!(server.get("localusers/")["meta"]["total_count"], 0);

    // Neither a search that is cut short nor one that finds nobody disables anyone.
    slapd.delete_user("bob");
    server.patch(&directory, json!({ "bind_dn": user_dn("limited") }));
    let error = import().expect_status(503).text;
    assert!(error.contains("sizeLimitExceeded"), "{error}");
    server
        .patch(&directory, json!({ "bind_dn": user_dn("service"), "import_filter": "(sn=None)" }));
    assert_eq!(import().expect_status(200).json()["missing"], 0);
    assert_eq!(active_count(), 1204);

    // A complete import disables `bob`.
    server.patch(&directory, json!({ "import_filter": "" }));
    let report = import().expect_status(200).json();
    assert_eq!(report, json!({ "found": 1203, "added": 0, "missing": 1, "skipped": [] }));
    assert_eq!(active_count(), 1203);

    // A scheduled import deletes a missing user, but only disables one who has a second factor.
    assign_hotp_token(&server, &ldap_user_uri(&server, "alice"));
    server.patch(&ldap_user_uri(&server, "user1"), json!({ "fido": true }));
    for name in ["alice", "user0", "user1"] {
        slapd.delete_user(name);
    }
    server.patch(&directory, json!({ "import_minutes": 60, "missing_users": "delete" }));
    let server = server.restart_with_clock_offset("+2h");
    wait_until("the scheduled import", || {
        server.list_field("ldapusers/?username=user0", "id") == json!([])
    });
    let disabled_users = server.list_field("ldapusers/?active=false", "username");
    assert_eq!(disabled_users, json!(["alice", "bob", "user1"]));
}

#[test]
#[ignore = "needs slapd and aiosmtpd"]
fn imported_only_codes_by_mail_and_a_new_password() {
    let slapd = Slapd::start();
    let (server, directory) = slapd.start_postern();
    let mail = MockMailAndSms::start_for(&server);

    // The record that a login creates does not count as imported.
    assert_eq!(realmauth(&server, "bob", PASSWORD), 200);
    server.patch("realms/2/", json!({ "imported_only": true }));
    assert_eq!(realmauth(&server, "alice", PASSWORD), 404);
    assert_eq!(realmauth(&server, "bob", PASSWORD), 404);

    let import = |names: &[&str]| {
        server.send_json("POST", &format!("{directory}import/"), json!({ "usernames": names }))
    };
    import(&["alice", "nobody"]).expect_status(400);
    import(&["alice"]).expect_status(200);
    assert_eq!(realmauth(&server, "alice", PASSWORD), 200);
    assert_eq!(realmauth(&server, "bob", PASSWORD), 404);

    // The new password is written to the directory, and the mailed code works once.
    let alice = ldap_user_uri(&server, "alice");
    server.patch(&alice, json!({ "token_type": "email", "password": "a-new-password" }));
    server.send_json("POST", &format!("{alice}sendoobtoken/"), Value::Null).expect_status(200);
    let password_and_code = format!("a-new-password{}", mail.next_code());
    assert_eq!(server.nas().login("alice", &password_and_code), "accept");
    assert_eq!(server.nas().login("alice", &password_and_code), "reject");

    let alice_in_localusers = alice.replace("ldap", "local");
    server.send_json("GET", &alice_in_localusers, Value::Null).expect_status(404);
    server.send_json("DELETE", &directory, Value::Null).expect_bad_request("still uses");
}
