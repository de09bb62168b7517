//! How a name chooses its realm.

use crate::support::*;

#[test]
fn each_form_works_and_only_for_the_policys_realms() {
    let server = TestServer::with_radius_client("");
    let (nas, realm) =
        (server.nas(), server.create("realms/", json!({ "name": "Site", "source": "local" })));
    server.add_user("ann");
    server.create("localusers/", json!({ "username": "ann@site", "password": "another-password" }));
    assert_eq!(
        [nas.login("ann@local", PASSWORD), nas.login("ann@other", PASSWORD)],
        ["accept", "reject"]
    );
    server.patch("radiuspolicies/1/", json!({ "realms": ["site"] }));
    assert_eq!(nas.login("ann@site", "another-password"), "accept");
    assert_eq!(nas.login("ann@local", PASSWORD), "reject");
    for (form, name) in [("realm\\user", "SITE\\ann"), ("realm/user", "site/ann")] {
        assert_eq!(nas.login(name, PASSWORD), "reject");
        server.patch("radiuspolicies/1/", json!({ "name_form": form }));
        assert_eq!(nas.login(name, PASSWORD), "accept");
    }
    server.delete(&realm);
    assert_eq!(nas.login("ann", PASSWORD), "reject", "no other realm takes its place");
    server.send_json("DELETE", "realms/1/", Value::Null).expect_status(400);
    server
        .send_json("POST", "realms/", json!({ "name": "x", "source": "ldap" }))
        .expect_bad_request("server");
}
