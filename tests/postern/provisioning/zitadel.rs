//! A realm's lockout policy, in Zitadel's shape.

use crate::support::*;

const PATH: &str = "/management/v1/policies/lockout";

fn call(server: &TestServer, method: &str, body: &str) -> (u16, Value) {
    let bearer = format!("Bearer {}", server.key);
    let response = server.send_raw(
        method,
        PATH,
        &[("Authorization", &bearer), ("x-zitadel-orgid", "Local")],
        body.as_bytes(),
    );
    (response.status, response.json())
}

#[test]
fn the_policy_has_its_life_cycle_and_its_codes() {
    let server = TestSite::new("").start();
    let limits = r#"{"maxPasswordAttempts": 0, "max_otp_attempts": "10"}"#;
    for (method, body, status, code) in [
        ("PUT", limits, 404, json!(5)),
        ("DELETE", "", 404, json!(5)),
        ("POST", r#"{"maxOtpAttempts": -1}"#, 400, json!(3)),
        ("POST", limits, 200, Value::Null),
        ("POST", limits, 409, json!(6)),
        ("PUT", limits, 400, json!(9)),
        ("PUT", r#"{"maxPasswordAttempts": 300}"#, 200, Value::Null),
    ] {
        let (found, answer) = call(&server, method, body);
        assert_eq!((found, &answer["code"]), (status, &code), "{method} {body}");
    }
    let server = server.kill().start();
    let own = call(&server, "GET", "").1;
    assert_eq!(
        [&own["policy"]["maxPasswordAttempts"], &own["policy"]["details"]["sequence"]],
        ["300", "2"]
    );
    assert_eq!(
        server.get("/management/v1/policies/default/lockout")["policy"]["maxOtpAttempts"],
        "3"
    );
    assert_eq!(
        (call(&server, "DELETE", "").0, &call(&server, "GET", "").1["isDefault"]),
        (200, &json!(true))
    );

    server.send_raw("GET", PATH, &[("x-zitadel-orgid", "other")], b"").expect_status(404);
    assert_eq!(
        server.send_raw("POST", PATH, &[("Authorization", "")], b"{}").expect_status(401).json()["code"],
        16
    );
    let (reader, _) = server.add_admin("reader", json!({ "profiles": ["Read-only"] }));
    reader.get(PATH);
    assert_eq!(reader.send_json("POST", PATH, json!({})).expect_status(403).json()["code"], 7);
}

#[test]
fn it_overrides_the_global_policy_on_every_protocol() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let user = server.add_token_user("ann", "hotp");
    call(&server, "POST", r#"{"maxPasswordAttempts": 0, "maxOtpAttempts": 4}"#);
    (0..10).for_each(|_| assert_eq!(server.nas().login("ann", "wrong"), "reject"));
    let guess = format!("{PASSWORD}000000");
    server.post_auth(json!({ "username": "ann", "token_code": "000000" }));
    assert_eq!(
        [server.nas().login("ann", &guess), &server.tacacs_client().pap_login("ann", &guess)],
        ["reject", "fail"]
    );
    assert_eq!(server.get(&user)["active"], true);
    server.nas().login("ann", &guess);
    assert_eq!(server.get(&user)["reason"], 2);
}

#[test]
#[ignore = "needs grpcio"]
fn a_stock_grpc_client_and_grpc_web_reach_it() {
    let server = TestSite::new("").start();
    let rpc = |key: &str, arguments: &[&str]| {
        let mut client = python_script("grpc_client.py");
        client.arg(server.address("https").to_string()).arg(server.site.path("data/ca.pem"));
        run_command(client.arg(key).args(arguments)).1
    };
    for (arguments, expected) in [
        (
            &["GetDefaultLockoutPolicy"][..],
            "passwords: 3 codes: 3 is_default: true } is_default: true",
        ),
        (&["AddCustomLockoutPolicy", "5", "7"], "details { sequence: 1 created { seconds: "),
        (&["AddCustomLockoutPolicy", "5", "7"], "ALREADY_EXISTS"),
        (&["UpdateCustomLockoutPolicy", "6", "7"], "sequence: 2"),
        (&["GetLockoutPolicy"], "owner: \"1\" } passwords: 6 codes: 7 }"),
        (&["ResetLockoutPolicyToDefault"], "sequence: 3"),
        (&["AddOrg"], "UNIMPLEMENTED"),
    ] {
        let output = rpc(&server.key, arguments);
        assert!(output.contains(expected), "{output}");
    }
    assert_eq!(rpc("wrong", &["GetLockoutPolicy"]), "UNAUTHENTICATED\n");

    let path = "/zitadel.management.v1.ManagementService/AddCustomLockoutPolicy";
    let request = data_encoding::BASE64.encode(&[0, 0, 0, 0, 2, 8, 9]);
    let text = server
        .send_raw(
            "POST",
            path,
            &[("Content-Type", "application/grpc-web-text")],
            request.as_bytes(),
        )
        .text;
    assert!(
        data_encoding::BASE64
            .decode(text.as_bytes())
            .unwrap()
            .ends_with(b"\x80\0\0\0\x0fgrpc-status:0\r\n")
    );
    assert_eq!(server.get(PATH)["policy"]["maxPasswordAttempts"], "9");
}
