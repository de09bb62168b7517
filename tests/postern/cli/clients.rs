//! `postern client`.

use super::*;

#[test]
fn a_new_client_is_served_at_once() {
    let server = TestSite::new("").start();
    server.add_user("user1");
    assert!(!typing(&server, "client add vpn 127.0.0.1", SECRET).ok().contains(SECRET));
    assert_eq!(server.nas().login("user1", PASSWORD), "accept");
    typing(&server, "client add idle 192.0.2.0/24 --no-policy", SECRET).ok();
    let table = postern(&server, "client list").ok();
    assert_eq!(row(&table, "vpn"), "vpn 127.0.0.1 Default");
    assert_eq!(row(&table, "idle"), "idle 192.0.2.0/24 -");

    let made = postern(&server, "client add sw 127.0.0.1 --tacacs --generate-secret --json").json();
    let mut login =
        bare(&server, &format!("test tacacs user1 --server {}", server.address("tacacs")));
    let login = finish(&mut login, &format!("{}\n{PASSWORD}\n", made["secret"].as_str().unwrap()));
    assert!(login.out.contains("Login: PASS"), "{login:?}");

    postern(&server, "client delete sw").fails("no RADIUS client");
    postern(&server, "client delete sw --tacacs").ok();
    assert_eq!(postern(&server, "client list --tacacs --json").json(), json!([]));
}

#[test]
fn a_refused_client_leaves_nothing_behind() {
    let server = TestSite::new("").start();
    typing(&server, "client add vpn 127.0.0.1 --policy absent", SECRET).fails("one of: Default");
    typing(&server, "client add vpn nowhere", SECRET).fails("address: Enter an IP address");

    // The policy goes while the command waits for the secret, after it has checked the name.
    let policy = server.create("radiuspolicies/", json!({ "name": "brief" }));
    let checks = || server.get("events/?outcome=read")["meta"]["total_count"].clone();
    let before = checks();
    let mut add = command(&server, "client add vpn 127.0.0.1 --policy Default --policy brief");
    let mut add = add.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    eventually("the check", || (checks() != before).then_some(()));
    server.delete(&policy);
    add.stdin.take().unwrap().write_all(SECRET.as_bytes()).unwrap();
    let said = String::from_utf8(add.wait_with_output().unwrap().stderr).unwrap();
    assert!(said.contains("cannot put the client in the policy \"brief\""), "{said}");
    for list in ["radiusclients/", "radiuspolicyclient/"] {
        assert_eq!(server.list_field(list, "id"), json!([]));
    }
}
