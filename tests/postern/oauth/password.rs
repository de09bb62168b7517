//! Tests of the password grant, with its second-factor challenges, realms and IAM names.

use super::*;

/// The status with which the token endpoint asks for a second factor.
const CHALLENGE_STATUS: u16 = 406;

/// Returns the fields that a repeated request adds in order to answer a challenge.
fn challenge_answer(method: &str, response: &str) -> Value {
    json!({ "challenge": "otp", "method": method, "challenge_response": response })
}

#[test]
fn a_token_user_is_challenged_and_each_code_works_once() {
    let server = TestSite::new("").start();
    let app = App::new(&server, json!({}));
    server.add_token_user("ann", "hotp");

    let challenge = app.password_grant("ann", json!({}));
    assert_eq!(challenge.status, CHALLENGE_STATUS);
    assert_eq!(challenge.body["challenge"], "otp");
    assert_eq!(challenge.body["method"], "ftm");

    let right_code_wrong_password =
        merged(challenge_answer("ftm", HOTP_CODES[0]), json!({ "password": "wrong" }));
    assert_eq!(app.password_grant("ann", right_code_wrong_password).status, 401);

    let answer_with = |code| app.password_grant("ann", challenge_answer("ftm", code)).status;
    assert_eq!(answer_with("000000"), 401);
    assert_eq!(answer_with(HOTP_CODES[1]), 200);
    assert_eq!(answer_with(HOTP_CODES[1]), 401);
}

#[test]
#[ignore = "needs Python"]
fn mail_sms_and_push_answer_the_challenge() {
    let server = TestSite::new("").start();
    let app = App::new(&server, json!({}));
    let inbox = MockMailAndSms::start_for(&server);
    let ann = server.add_user("ann");
    server.patch(&ann, json!({ "email": "ann@example.com", "mobile_number": "+1-5550100" }));
    for method in ["email", "sms"] {
        server.patch(&ann, json!({ "token_auth": true, "token_type": method }));
        assert_eq!(app.password_grant("ann", json!({})).body["method"], method);
        let answer = challenge_answer(method, &inbox.next_code());
        assert_eq!(app.password_grant("ann", answer).status, 200, "{method}");
    }

    // The mock SMS gateway also serves as the webhook that receives bob's approval link.
    server.patch("system/external_ip_fqdn/", json!({ "value": "aaa.example.com" }));
    let webhook_url = format!("{}/{{username}}", inbox.sms_gateway_url);
    server.patch("pushsettings/", json!({ "method": "webhook", "url": webhook_url }));
    server.add_token_user("bob", "hotp");
    let challenge = app.password_grant("bob", json!({}));
    assert_eq!(challenge.status, CHALLENGE_STATUS);
    assert_eq!(challenge.body["method"], "ftm-push");

    let session = as_str(&challenge.body["session"]);
    let poll = || server.get(&format!("pushpoll/?s={session}"));
    let answer_with = |response: &str| {
        let answer = merged(challenge_answer("ftm-push", response), json!({ "session": session }));
        app.password_grant("bob", answer).status
    };
    assert_eq!(poll()["status"], "pending");
    assert_eq!(answer_with(session), 401, "the session's id is not an approval");

    let link_path = inbox.next_word_after("https://aaa.example.com");
    let approve_path = format!("{link_path}/approve");
    server.send_raw("POST", &approve_path, &[("Authorization", "")], b"").expect_status(200);
    let approved = poll();
    let approval = as_str(&approved["challenge_response"]);
    assert_eq!(answer_with(approval), 200);
    assert_eq!(answer_with(approval), 401);
}

#[test]
fn refusals_look_alike_count_towards_the_lock_and_are_limited() {
    let server = TestServer::with_radius_client("");
    let ann = server.add_user("ann");
    let group = server.create("usergroups/", json!({ "name": "staff", "users": [ann] }));
    let app = App::new(&server, json!({ "groups": [group] }));
    server.add_user("outsider");

    let refusal = app.password_grant("nobody", json!({}));
    assert_eq!(refusal.status, 401);
    assert_eq!(app.password_grant("outsider", json!({})), refusal);
    assert_eq!(app.password_grant("ann", json!({ "realm": "elsewhere" })), refusal);
    assert_eq!(app.password_grant("ann", json!({ "realm": "local" })).status, 200);

    // Three wrong passwords lock ann out, of RADIUS too.
    for _ in 0..3 {
        assert_eq!(app.password_grant("ann", json!({ "password": "wrong" })), refusal);
    }
    assert_eq!(app.password_grant("ann", json!({})), refusal);
    assert_eq!(server.nas().login("ann", PASSWORD), "reject");

    // Each address that the application reports in `user_ip` may fail 30 times.
    let guess_from = |address| app.password_grant("nobody", json!({ "user_ip": address }));
    for attempt in 1..=30 {
        assert_eq!(guess_from("192.0.2.1").status, 401, "attempt {attempt}");
    }
    assert_eq!(guess_from("192.0.2.1").status, 429);
    assert_eq!(guess_from("192.0.2.2"), refusal);
}

#[test]
fn a_forwarded_address_has_its_own_limit_only_behind_a_trusted_proxy() {
    let server = TestSite::new("").start();
    let app = App::new(&server, json!({}));
    let body = json!({
        "client_id": app.client_id,
        "client_secret": app.client_secret,
        "grant_type": "password",
        "username": "nobody",
        "password": PASSWORD,
    });
    let guess_from = |host: u8| {
        let headers = [("Authorization", ""), ("X-Forwarded-For", &format!("192.0.2.{host}"))];
        server.send_raw("POST", "oauth/token/", &headers, body.to_string().as_bytes()).status
    };

    // The header is ignored, so guesses from different addresses share the limit of 30.
    for host in 1..30 {
        guess_from(host);
    }
    assert_eq!(guess_from(30), 401);
    assert_eq!(guess_from(31), 429);

    // Once the proxy is trusted, each address has 30 guesses of its own.
    server.patch("websettings/", json!({ "trusted_proxies": ["127.0.0.1"] }));
    for _ in 1..30 {
        guess_from(1);
    }
    assert_eq!(guess_from(1), 401);
    assert_eq!(guess_from(1), 429);
    assert_eq!(guess_from(2), 401);
}

#[test]
fn a_client_has_only_its_grants_and_its_latest_secret() {
    let server = TestSite::new("").start();
    let mut app = App::new(&server, json!({ "grant_types": ["password"] }));
    server.add_user("ann");
    assert!(app.tokens("ann")["refresh_token"].is_null());
    assert!(!server.get(&app.uri).to_string().contains(as_str(&app.client_secret)));

    let rotate_path = format!("{}rotatesecret/", app.uri);
    let rotated = server.send_json("POST", &rotate_path, Value::Null).json();
    assert_eq!(app.password_grant("ann", json!({})).body["error"], "invalid_client");
    app.client_secret = rotated["client_secret"].clone();
    let tokens = app.tokens("ann");

    // Losing the grant leaves the tokens that were issued. Becoming a public client ends them.
    server.patch(&app.uri, json!({ "grant_types": ["authorization_code"] }));
    assert_eq!(app.password_grant("ann", json!({})).body["error"], "unauthorized_client");
    assert!(app.is_valid(&tokens));
    server.patch(&app.uri, json!({ "client_type": "public" }));
    assert!(!app.is_valid(&tokens));
}

/// The local user ann is known as `boss` within the IAM account `Acme`, whose alias is `a1`.
#[test]
fn an_iam_name_stands_for_its_user() {
    let server = TestSite::new("").start();
    let app = App::new(&server, json!({}));
    let user_id = server.get(&server.add_user("ann"))["id"].clone();
    let account = server.create("iamaccounts/", json!({ "name": "Acme", "alias": "a1" }));
    let named_like_the_alias = json!({ "name": "A1", "alias": "a2" });
    server
        .send_json("POST", "iamaccounts/", named_like_the_alias)
        .expect_bad_request("name or alias");

    let iam_user = json!({ "username": "boss", "account": server.get(&account)["id"] });
    server.send_json("POST", "iamusers/", iam_user.clone()).expect_bad_request("localuser");
    server.create("iamusers/", merged(iam_user, json!({ "localuser": user_id, "is_admin": true })));

    let login =
        |account, name| app.password_grant("", json!({ "iam_account": account, "iam_user": name }));
    assert_eq!(login("acme", "boss").status, 200);
    assert_eq!(login("a1", "ann").status, 401);

    let tokens = login("a1", "boss").body;
    let claims = get_with_token(&server, "oauth/userinfo/", &tokens).body;
    assert_eq!(claims["username"], "ann");
    assert_eq!(claims["iam_account"], "Acme");
    assert_eq!(claims["iam_user"], "boss");

    server.delete(&account);
    assert!(!app.is_valid(&tokens));
    assert_eq!(server.list_field("iamusers/", "username"), json!([]));
}
