//! Tests of a realm's lockout policy, through the API that is compatible with Zitadel's.

use data_encoding::BASE64;

use crate::support::*;

const POLICY_PATH: &str = "/management/v1/policies/lockout";

// The gRPC status codes that an error's body carries in `code`.
const INVALID_ARGUMENT: u8 = 3;
const NOT_FOUND: u8 = 5;
const ALREADY_EXISTS: u8 = 6;
const PERMISSION_DENIED: u8 = 7;
const FAILED_PRECONDITION: u8 = 9;
const UNAUTHENTICATED: u8 = 16;

/// The `reason` of a user who is disabled after too many failed logins.
const REASON_FAILED_LOGINS: u64 = 2;

/// Sends a request about the policy of the realm `Local`. Returns the status and the body.
fn call(server: &TestServer, method: &str, body: &str) -> (u16, Value) {
    let bearer = format!("Bearer {}", server.key);
    let headers = [("Authorization", bearer.as_str()), ("x-zitadel-orgid", "Local")];
    let response = server.send_raw(method, POLICY_PATH, &headers, body.as_bytes());
    (response.status, response.json())
}

#[test]
fn the_policy_has_its_life_cycle_and_its_codes() {
    let server = TestSite::new("").start();

    // Protobuf's JSON allows both spellings of a field, and a number in a string.
    let limits = r#"{"maxPasswordAttempts": 0, "max_otp_attempts": "10"}"#;
    // Each step depends on those before it.
    // Columns: the method, the body, the HTTP status, the gRPC code of an error.
    for (method, body, expected_status, grpc_code) in [
        ("PUT", limits, 404, Some(NOT_FOUND)),
        ("DELETE", "", 404, Some(NOT_FOUND)),
        ("POST", r#"{"maxOtpAttempts": -1}"#, 400, Some(INVALID_ARGUMENT)),
        ("POST", limits, 200, None),
        ("POST", limits, 409, Some(ALREADY_EXISTS)),
        // An update that changes nothing is an error.
        ("PUT", limits, 400, Some(FAILED_PRECONDITION)),
        ("PUT", r#"{"maxPasswordAttempts": 300}"#, 200, None),
    ] {
        let (status, response) = call(&server, method, body);
        assert_eq!(status, expected_status, "{method} {body}");
        assert_eq!(response["code"], json!(grpc_code), "{method} {body}");
    }

    let server = server.kill().start();
    let (_, custom) = call(&server, "GET", "");
    assert_eq!(custom["policy"]["maxPasswordAttempts"], "300");
    assert_eq!(custom["policy"]["details"]["sequence"], "2");
    let default = server.get("/management/v1/policies/default/lockout");
    assert_eq!(default["policy"]["maxOtpAttempts"], "3");

    let (status, _) = call(&server, "DELETE", "");
    assert_eq!(status, 200);
    let (_, after_deletion) = call(&server, "GET", "");
    assert_eq!(after_deletion["isDefault"], true);

    server.send_raw("GET", POLICY_PATH, &[("x-zitadel-orgid", "other")], b"").expect_status(404);
    let anonymous = server.send_raw("POST", POLICY_PATH, &[("Authorization", "")], b"{}");
    assert_eq!(anonymous.expect_status(401).json()["code"], UNAUTHENTICATED);

    let (reader, _) = server.add_admin("reader", json!({ "profiles": ["Read-only"] }));
    reader.get(POLICY_PATH);
    let forbidden = reader.send_json("POST", POLICY_PATH, json!({}));
    assert_eq!(forbidden.expect_status(403).json()["code"], PERMISSION_DENIED);
}

#[test]
fn it_overrides_the_global_policy_on_every_protocol() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let user = server.add_token_user("ann", "hotp");
    call(&server, "POST", r#"{"maxPasswordAttempts": 0, "maxOtpAttempts": 4}"#);

    // A limit of 0 means that wrong passwords never lock the account.
    for _ in 0..10 {
        assert_eq!(server.nas().login("ann", "wrong"), "reject");
    }

    // Three wrong codes, one on each protocol, stay under the limit. The fourth reaches it.
    let with_wrong_code = format!("{PASSWORD}000000");
    server.post_auth(json!({ "username": "ann", "token_code": "000000" }));
    assert_eq!(server.nas().login("ann", &with_wrong_code), "reject");
    assert_eq!(server.tacacs_client().pap_login("ann", &with_wrong_code), "fail");
    assert_eq!(server.get(&user)["active"], true);
    server.nas().login("ann", &with_wrong_code);
    assert_eq!(server.get(&user)["reason"], REASON_FAILED_LOGINS);
}

/// Makes one call with grpcio, and returns what the script prints. `arguments` is the method's
/// name, followed by the limits for passwords and for codes if it takes them.
fn grpc_call(server: &TestServer, api_key: &str, arguments: &[&str]) -> String {
    let (_, output) = run_command(
        python_script("grpc_client.py")
            .arg(server.address("https").to_string())
            .arg(server.site.path("data/ca.pem"))
            .arg(api_key)
            .args(arguments),
    );
    output
}

#[test]
#[ignore = "needs grpcio"]
fn a_stock_grpc_client_and_grpc_web_reach_it() {
    let server = TestSite::new("").start();
    // Columns: the call, part of its output.
    let calls: [(&[&str], &str); 7] = [
        (&["GetDefaultLockoutPolicy"], "passwords: 3 codes: 3 is_default: true } is_default: true"),
        (&["AddCustomLockoutPolicy", "5", "7"], "details { sequence: 1 created { seconds: "),
        (&["AddCustomLockoutPolicy", "5", "7"], "ALREADY_EXISTS"),
        (&["UpdateCustomLockoutPolicy", "6", "7"], "sequence: 2"),
        (&["GetLockoutPolicy"], "owner: \"1\" } passwords: 6 codes: 7 }"),
        (&["ResetLockoutPolicyToDefault"], "sequence: 3"),
        (&["AddOrg"], "UNIMPLEMENTED"),
    ];
    for (arguments, expected) in calls {
        let output = grpc_call(&server, &server.key, arguments);
        assert!(output.contains(expected), "{arguments:?}: {output}");
    }
    assert_eq!(grpc_call(&server, "wrong", &["GetLockoutPolicy"]), "UNAUTHENTICATED\n");

    // A gRPC-Web frame is a byte of flags, a length in four bytes, and a message. This message sets
    // field 1, the limit for passwords, to 9.
    let request = BASE64.encode(&[0, 0, 0, 0, 2, 8, 9]);
    let path = "/zitadel.management.v1.ManagementService/AddCustomLockoutPolicy";
    let headers = [("Content-Type", "application/grpc-web-text")];
    let response = server.send_raw("POST", path, &headers, request.as_bytes());

    // The last frame has the flag 0x80, and holds the trailers.
    let frames = BASE64.decode(response.text.as_bytes()).unwrap();
    assert!(frames.ends_with(b"\x80\0\0\0\x0fgrpc-status:0\r\n"));
    assert_eq!(server.get(POLICY_PATH)["policy"]["maxPasswordAttempts"], "9");
}
