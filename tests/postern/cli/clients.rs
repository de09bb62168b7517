//! Tests of `postern client`.

use super::*;

#[test]
fn a_new_client_is_served_at_once() {
    let server = TestSite::new("").start();
    server.add_user("user1");
    let output = postern_with_input(&server, "client add vpn 127.0.0.1", SECRET).expect_success();
    assert!(!output.contains(SECRET), "{output}");
    assert_eq!(server.nas().login("user1", PASSWORD), "accept");

    postern_with_input(&server, "client add idle 192.0.2.0/24 --no-policy", SECRET)
        .expect_success();
    let table = postern(&server, "client list").expect_success();
    assert_eq!(row(&table, "vpn"), "vpn 127.0.0.1 Default");
    assert_eq!(row(&table, "idle"), "idle 192.0.2.0/24 -");

    // A TACACS+ client works with the secret that the command generated.
    let client =
        postern(&server, "client add sw 127.0.0.1 --tacacs --generate-secret --json").json();
    let secret = client["secret"].as_str().unwrap();
    let arguments = format!("test tacacs user1 --server {}", server.address("tacacs"));
    let login =
        run(&mut command_without_env(&server, &arguments), &format!("{secret}\n{PASSWORD}\n"));
    assert!(login.stdout.contains("Login: PASS"), "{login:?}");

    postern(&server, "client delete sw").expect_error("no RADIUS client");
    postern(&server, "client delete sw --tacacs").expect_success();
    assert_eq!(postern(&server, "client list --tacacs --json").json(), json!([]));
}

#[test]
fn a_refused_client_leaves_nothing_behind() {
    let server = TestSite::new("").start();
    postern_with_input(&server, "client add vpn 127.0.0.1 --policy absent", SECRET)
        .expect_error("one of: Default");
    postern_with_input(&server, "client add vpn nowhere", SECRET)
        .expect_error("address: Enter an IP address");

    // Delete a policy after the command has looked it up, while the command waits for the secret.
    // The client and its first association are created, and must be removed again.
    let policy = server.create("radiuspolicies/", json!({ "name": "brief" }));
    let count_api_reads = || server.get("events/?outcome=read")["meta"]["total_count"].clone();
    let reads_before = count_api_reads();
    let mut child =
        postern_command(&server, "client add vpn 127.0.0.1 --policy Default --policy brief")
            .stdin(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
    wait_until("the look-up", || count_api_reads() != reads_before);
    server.delete(&policy);
    child.stdin.take().unwrap().write_all(SECRET.as_bytes()).unwrap();

    let stderr = String::from_utf8(child.wait_with_output().unwrap().stderr).unwrap();
    assert!(stderr.contains("cannot put the client in the policy \"brief\""), "{stderr}");
    for list in ["radiusclients/", "radiuspolicyclient/"] {
        assert_eq!(server.list_field(list, "id"), json!([]));
    }
}
