//! Tests of how a typed name chooses its realm.

use crate::support::*;

#[test]
fn each_form_works_and_only_for_the_policys_realms() {
    let server = TestServer::with_radius_client("");
    let nas = server.nas();
    let site_realm = server.create("realms/", json!({ "name": "Site", "source": "local" }));
    server.add_user("ann");
    server.create("localusers/", json!({ "username": "ann@site", "password": "another-password" }));
    assert_eq!(nas.login("ann@local", PASSWORD), "accept");
    assert_eq!(nas.login("ann@other", PASSWORD), "reject");

    // A user whose whole name is `ann@site` comes before `ann` in the realm `site`.
    server.patch("radiuspolicies/1/", json!({ "realms": ["site"] }));
    assert_eq!(nas.login("ann@site", "another-password"), "accept");
    assert_eq!(nas.login("ann@local", PASSWORD), "reject");

    for (name_form, name) in [("realm\\user", "SITE\\ann"), ("realm/user", "site/ann")] {
        assert_eq!(nas.login(name, PASSWORD), "reject", "{name}");
        server.patch("radiuspolicies/1/", json!({ "name_form": name_form }));
        assert_eq!(nas.login(name, PASSWORD), "accept", "{name}");
    }

    server.delete(&site_realm);
    assert_eq!(nas.login("ann", PASSWORD), "reject", "no other realm takes its place");

    // The built-in realm cannot be deleted, and an LDAP realm needs a server.
    server.send_json("DELETE", "realms/1/", Value::Null).expect_status(400);
    let without_server = json!({ "name": "x", "source": "ldap" });
    server.send_json("POST", "realms/", without_server).expect_bad_request("server");
}
