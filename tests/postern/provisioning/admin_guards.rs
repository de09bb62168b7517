//! Tests of the indirect ways in which an administrator might exceed their rights.

use crate::support::*;

const BUILT_IN_ADMIN: &str = "localapiadmin/1/";
const EXPIRY: &str = "2090-01-01T00:00:00Z";
const LATER: &str = "2091-01-01T00:00:00Z";
const EARLIER: &str = "2089-01-01T00:00:00Z";

/// Gives an administrator a password and a token with the serial `serial`. Returns the token's URI.
fn give_token(server: &TestServer, admin_uri: &str, serial: &str) -> String {
    let token = json!({ "serial": serial, "type": "ftk", "seed": OTP_SEED });
    let token_uri = server.create("fortitokens/", token);
    server.patch(admin_uri, json!({ "password": PASSWORD, "token_serial": serial }));
    token_uri
}

#[track_caller]
fn assert_patch_is_forbidden(api: &ApiClient, uri: &str, body: Value) {
    let response = api.send_json("PATCH", uri, body.clone());
    assert_eq!(response.status, 403, "{uri} {body}: {}", response.text);
}

#[test]
fn the_help_desk_cannot_touch_a_full_administrators_token() {
    let server = TestSite::new("").start();
    let token_uri = give_token(&server, BUILT_IN_ADMIN, "ROOT1");
    let (desk, _) = server.add_admin("desk", json!({ "profiles": ["Users and Devices"] }));

    assert_patch_is_forbidden(&desk, &token_uri, json!({ "locked": true }));
    assert_patch_is_forbidden(&desk, &token_uri, json!({ "license": "other" }));
    desk.send_json("DELETE", &token_uri, Value::Null).expect_status(400);
    let reassignment = json!({ "token_serial": "ROOT1" });
    desk.send_json("PATCH", &server.add_user("alice"), reassignment).expect_status(400);
    let file = format!("serial,seed_base32\nROOT1,{OTP_SEED}\n");
    desk.upload("fortitokens/import/", &[("file", file.as_bytes())]).expect_status(400);

    // Writing the token back unchanged is harmless.
    desk.patch(&token_uri, desk.get(&token_uri));
    server.patch(&token_uri, json!({ "locked": true }));
    assert_patch_is_forbidden(&desk, &token_uri, json!({ "locked": false }));
}

#[test]
fn an_administrator_cannot_outlast_their_own_expiry() {
    let server = TestSite::new("").start();
    let (temp, temp_uri) = server.add_admin("temp", json!({ "expires_at": EXPIRY }));
    assert_patch_is_forbidden(&temp, &temp_uri, json!({ "expires_at": null }));
    assert_patch_is_forbidden(&temp, &temp_uri, json!({ "expires_at": LATER }));
    temp.patch(&temp_uri, temp.get(&temp_uri));

    // An administrator whom they create expires with them, and cannot free them either.
    let lasting = json!({ "username": "lasting", "expires_at": null });
    temp.send_json("POST", "localapiadmin/", lasting).expect_status(403);
    let (second, second_uri) = temp.add_admin("second", json!({}));
    assert_eq!(server.get(&second_uri)["expires_at"], server.get(&temp_uri)["expires_at"]);
    assert_patch_is_forbidden(&second, &temp_uri, json!({ "expires_at": null }));

    let backup = server.send_json("GET", "recovery/", Value::Null).bytes;
    temp.upload("recovery/", &[("file", &backup)]).expect_status(403);

    temp.patch(&temp_uri, json!({ "expires_at": EARLIER }));
    server.patch(&temp_uri, json!({ "expires_at": null }));
}

#[test]
fn an_expiring_administrator_may_lock_a_lasting_one_but_not_become_them() {
    let server = TestSite::new("").start();
    let (temp, _) = server.add_admin("temp", json!({ "expires_at": EXPIRY }));
    let (_, lasting_uri) = server.add_admin("lasting", json!({ "password": PASSWORD }));
    for action in ["rotatekey", "setuplink"] {
        temp.send_json("POST", &format!("{lasting_uri}{action}/"), Value::Null).expect_status(403);
    }
    for change in [
        json!({ "password": "another-password" }),
        json!({ "token_type": "ftm" }),
        json!({ "email": "temp@example.com" }),
    ] {
        assert_patch_is_forbidden(&temp, &lasting_uri, change);
    }
    temp.patch(&lasting_uri, temp.get(&lasting_uri));
    temp.patch(&lasting_uri, json!({ "is_locked": true }));
    temp.delete(&lasting_uri);
}

#[test]
fn an_expiring_administrator_cannot_give_a_lasting_one_more_access() {
    let server = TestSite::new("").start();
    let (temp, _) = server.add_admin("temp", json!({ "expires_at": EXPIRY }));
    let profile = json!({ "name": "feed", "permissions": ["view_logs"] });
    let profile_uri = server.create("adminprofiles/", profile);
    let rights = json!({ "profiles": ["feed"], "trusted_hosts": ["127.0.0.0/24"] });
    let (_, lasting_uri) = server.add_admin("lasting", rights);
    let token_uri = give_token(&server, &lasting_uri, "LASTING1");

    temp.patch(&token_uri, json!({ "locked": true }));
    temp.patch(&lasting_uri, json!({ "active": false, "is_locked": true }));
    for change in [
        json!({ "profiles": ["Full access"] }),
        json!({ "trusted_hosts": [] }),
        json!({ "trusted_hosts": ["127.0.0.0/8"] }),
        json!({ "active": true }),
        json!({ "is_locked": false }),
    ] {
        assert_patch_is_forbidden(&temp, &lasting_uri, change);
    }
    assert_patch_is_forbidden(&temp, &token_uri, json!({ "locked": false }));
    let wider = json!({ "permissions": ["view_logs", "change_administrators"] });
    assert_patch_is_forbidden(&temp, &profile_uri, wider);

    temp.patch(&profile_uri, json!({ "permissions": [] }));
    temp.patch(&lasting_uri, json!({ "profiles": [], "trusted_hosts": ["127.0.0.1"] }));
}

#[test]
fn opening_a_realm_to_a_servers_groups_needs_the_permission_to_change_groups() {
    let server = TestSite::new("").start();
    let group = server.create("usergroups/", json!({ "name": "network admins" }));
    let (remote, _) = server.add_admin("remote", json!({ "profiles": ["Remote Servers"] }));
    let directory =
        json!({ "name": "a", "url": "ldap://127.0.0.1:1", "base_dn": "dc=a", "groups": [group] });
    let directory_uri = server.create("ldapservers/", directory);
    let closed = json!({ "name": "closed", "server": directory_uri, "imported_only": true });
    let realm_uri = remote.create("realms/", closed);

    assert_patch_is_forbidden(&remote, &realm_uri, json!({ "imported_only": false }));
    assert_eq!(server.get(&realm_uri)["imported_only"], true);
    let open = json!({ "name": "open", "server": directory_uri });
    remote.send_json("POST", "realms/", open).expect_status(403);
    let local_uri = remote.create("realms/", json!({ "name": "other" }));
    assert_patch_is_forbidden(&remote, &local_uri, json!({ "server": directory_uri }));

    server.patch(&realm_uri, json!({ "imported_only": false }));
    remote.patch(&realm_uri, json!({ "name": "renamed" }));
}

#[test]
fn a_limited_administrator_cannot_lift_their_own_restrictions() {
    let server = TestSite::new("").start();
    let profiles = json!({ "profiles": ["Administrators", "Users and Devices"] });
    let (deputy, deputy_uri) = server.add_admin("deputy", profiles);
    let token_uri = give_token(&server, &deputy_uri, "DEPUTY1");
    server.patch(&deputy_uri, json!({ "change_password": true }));
    server.patch(&token_uri, json!({ "locked": true }));

    assert_patch_is_forbidden(&deputy, &token_uri, json!({ "locked": false }));
    for change in [
        json!({ "token_auth": false }),
        json!({ "token_type": "ftm" }),
        json!({ "change_password": false }),
    ] {
        assert_patch_is_forbidden(&deputy, &deputy_uri, change);
    }
    deputy.send_json("POST", &format!("{deputy_uri}setuplink/"), Value::Null).expect_status(403);

    deputy.patch(&deputy_uri, deputy.get(&deputy_uri));
    deputy.patch(&deputy_uri, json!({ "password": "a-new-password", "change_password": false }));
}

#[test]
fn a_directorys_groups_need_the_permission_to_change_groups() {
    let server = TestSite::new("").start();
    let group = server.create("usergroups/", json!({ "name": "network admins" }));
    let (remote, _) = server.add_admin("remote", json!({ "profiles": ["Remote Servers"] }));
    let mut directory = json!({ "name": "a", "url": "ldap://127.0.0.1:1", "base_dn": "dc=a" });
    let uri = remote.create("ldapservers/", directory.clone());
    let map = json!([{ "dn": "cn=net,dc=a", "group": group }]);

    assert_patch_is_forbidden(&remote, &uri, json!({ "groups": [group] }));
    assert_patch_is_forbidden(&remote, &uri, json!({ "group_map": map }));
    directory["name"] = json!("b");
    directory["groups"] = json!([group]);
    remote.send_json("POST", "ldapservers/", directory).expect_status(403);

    // While no group is mapped, the server may be pointed anywhere.
    remote.patch(&uri, json!({ "url": "ldap://127.0.0.1:2" }));
    server.patch(&uri, json!({ "group_map": map }));
    for change in [
        json!({ "group_map": [] }),
        json!({ "group_map": [{ "dn": "cn=everyone,dc=a", "group": group }] }),
        json!({ "url": "ldap://127.0.0.1:3" }),
        json!({ "secondary_url": "ldap://127.0.0.1:3" }),
        json!({ "base_dn": "dc=b" }),
        json!({ "group_base_dn": "ou=other,dc=a" }),
        json!({ "group_filter": "(objectClass=*)" }),
        json!({ "user_filter": "(uid=*)" }),
        json!({ "import_filter": "(uid=*)" }),
        json!({ "import_minutes": 60 }),
        json!({ "username_attribute": "cn" }),
        json!({ "id_attribute": "cn" }),
        json!({ "preset": "active_directory" }),
    ] {
        assert_patch_is_forbidden(&remote, &uri, change);
    }
    remote.send_json("PUT", &uri, remote.get(&uri)).expect_status(204);
    remote.patch(&uri, json!({ "name": "renamed", "timeout_seconds": 9 }));
}

#[test]
fn a_radius_servers_groups_need_the_permission_to_change_groups() {
    let server = TestSite::new("").start();
    let group = server.create("usergroups/", json!({ "name": "network admins" }));
    let (remote, _) = server.add_admin("remote", json!({ "profiles": ["Remote Servers"] }));
    let upstream = json!({ "name": "a", "address": "127.0.0.1", "secret": SECRET });
    let uri = remote.create("radiusservers/", upstream);

    assert_patch_is_forbidden(&remote, &uri, json!({ "groups": [group] }));
    server.patch(&uri, json!({ "groups": [group] }));
    assert_patch_is_forbidden(&remote, &uri, json!({ "groups": [] }));
    assert_patch_is_forbidden(&remote, &uri, json!({ "address": "127.0.0.2", "secret": SECRET }));
    remote.send_json("PUT", &uri, remote.get(&uri)).expect_status(204);
    remote.patch(&uri, json!({ "secret": "another-shared-secret" }));
}
