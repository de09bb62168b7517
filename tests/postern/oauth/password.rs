//! The password grant, with its challenges, realms and IAM names.

use super::*;

fn answer(method: &str, response: &str) -> Value {
    json!({ "challenge": "otp", "method": method, "challenge_response": response })
}

#[test]
fn a_token_user_is_challenged_and_each_code_works_once() {
    let server = TestSite::new("").start();
    let app = App::new(&server, json!({}));
    server.add_token_user("ann", "hotp");
    let (status, asked) = app.password("ann", json!({}));
    assert_eq!((status, text(&asked["challenge"]), text(&asked["method"])), (406, "otp", "ftm"));
    let no_password = merged(answer("ftm", HOTP_CODES[0]), json!({ "password": "wrong" }));
    assert_eq!(app.password("ann", no_password).0, 401);
    let statuses = ["000000", HOTP_CODES[1], HOTP_CODES[1]]
        .map(|code| app.password("ann", answer("ftm", code)).0);
    assert_eq!(statuses, [401, 200, 401]);
}

#[test]
#[ignore = "needs Python"]
fn mail_sms_and_push_answer_the_challenge() {
    let server = TestSite::new("").start();
    let (app, office) = (App::new(&server, json!({})), MockMailAndSms::start_for(&server));
    let ann = server.add_user("ann");
    server.patch(&ann, json!({ "email": "ann@example.com", "mobile_number": "+1-5550100" }));
    for method in ["email", "sms"] {
        server.patch(&ann, json!({ "token_auth": true, "token_type": method }));
        assert_eq!(app.password("ann", json!({})).1["method"], method);
        assert_eq!(app.password("ann", answer(method, &office.next_code())).0, 200);
    }

    server.patch("system/external_ip_fqdn/", json!({ "value": "aaa.example.com" }));
    let url = format!("{}/{{username}}", office.sms_gateway_url);
    server.patch("pushsettings/", json!({ "method": "webhook", "url": url }));
    server.add_token_user("bob", "hotp");
    let (status, asked) = app.password("bob", json!({}));
    assert_eq!((status, text(&asked["method"])), (406, "ftm-push"));
    let session = text(&asked["session"]);
    let poll = || server.get(&format!("pushpoll/?s={session}"));
    let finish = |response: &str| {
        app.password("bob", merged(answer("ftm-push", response), json!({ "session": session }))).0
    };
    assert_eq!(poll()["status"], "pending");
    assert_eq!(finish(session), 401);
    let link = office.next_word_after("https://aaa.example.com");
    server
        .send_raw("POST", &format!("{link}/approve"), &[("Authorization", "")], b"")
        .expect_status(200);
    let approved = poll();
    assert_eq!([(); 2].map(|()| finish(text(&approved["challenge_response"]))), [200, 401]);
}

#[test]
fn refusals_look_alike_count_towards_the_lock_and_are_limited() {
    let server = TestServer::with_radius_client("");
    let ann = server.add_user("ann");
    let group = server.create("usergroups/", json!({ "name": "staff", "users": [ann] }));
    let app = App::new(&server, json!({ "groups": [group] }));
    server.add_user("outsider");
    let wrong = json!({ "password": "wrong" });
    let refusal = app.password("nobody", json!({}));
    assert_eq!(refusal.0, 401);
    assert_eq!(app.password("outsider", json!({})), refusal);
    assert_eq!(app.password("ann", json!({ "realm": "elsewhere" })), refusal);
    assert_eq!(app.password("ann", json!({ "realm": "local" })).0, 200);
    for _ in 0..3 {
        assert_eq!(app.password("ann", wrong.clone()), refusal);
    }
    assert_eq!(app.password("ann", json!({})), refusal);
    let nas = server.nas();
    assert_eq!(nas.exchange(&nas.access_request("ann", PASSWORD, &[])).code(), "reject");

    let from = |address| json!({ "user_ip": address });
    let guesses = (0..31).map(|_| app.password("nobody", from("192.0.2.1")).0);
    assert_eq!(guesses.collect::<Vec<_>>(), [vec![401; 30], vec![429]].concat());
    assert_eq!(app.password("nobody", from("192.0.2.2")), refusal);
}

#[test]
fn a_forwarded_address_has_its_own_limit_only_behind_a_trusted_proxy() {
    let server = TestSite::new("").start();
    let app = App::new(&server, json!({}));
    let body = json!({
        "client_id": app.id, "client_secret": app.secret,
        "grant_type": "password", "username": "nobody", "password": PASSWORD,
    });
    let guess = |host: u8| {
        let headers = [("Authorization", ""), ("X-Forwarded-For", &format!("192.0.2.{host}"))];
        server.send_raw("POST", "oauth/token/", &headers, body.to_string().as_bytes()).status
    };
    assert_eq!(Vec::from_iter((1..=31).map(guess))[29..], [401, 429]);
    server.patch("websettings/", json!({ "trusted_proxies": ["127.0.0.1"] }));
    assert_eq!([1; 31].map(guess)[29..], [401, 429]);
    assert_eq!(guess(2), 401);
}

#[test]
fn a_client_has_only_its_grants_and_its_latest_secret() {
    let server = TestSite::new("").start();
    let mut app = App::new(&server, json!({ "grant_types": ["password"] }));
    server.add_user("ann");
    assert!(app.tokens("ann")["refresh_token"].is_null());
    assert!(!server.get(&app.uri).to_string().contains(text(&app.secret)));
    let rotated =
        server.send_json("POST", &format!("{}rotatesecret/", app.uri), Value::Null).json();
    assert_eq!(app.password("ann", json!({})).1["error"], "invalid_client");
    app.secret = rotated["client_secret"].clone();
    let tokens = app.tokens("ann");
    server.patch(&app.uri, json!({ "grant_types": ["authorization_code"] }));
    assert_eq!(app.password("ann", json!({})).1["error"], "unauthorized_client");
    assert!(app.honours(&tokens));
    server.patch(&app.uri, json!({ "client_type": "public" }));
    assert!(!app.honours(&tokens));
}

#[test]
fn an_iam_name_stands_for_its_user() {
    let server = TestSite::new("").start();
    let app = App::new(&server, json!({}));
    let user = server.get(&server.add_user("ann"))["id"].clone();
    let account = server.create("iamaccounts/", json!({ "name": "Acme", "alias": "a1" }));
    let clash = json!({ "name": "A1", "alias": "a2" });
    server.send_json("POST", "iamaccounts/", clash).expect_bad_request("name or alias");
    let member = json!({ "username": "boss", "account": server.get(&account)["id"] });
    server.send_json("POST", "iamusers/", member.clone()).expect_bad_request("localuser");
    server.create("iamusers/", merged(member, json!({ "localuser": user, "is_admin": true })));
    let login =
        |account, name| app.password("", json!({ "iam_account": account, "iam_user": name }));
    assert_eq!([login("acme", "boss").0, login("a1", "ann").0], [200, 401]);
    let (_, tokens) = login("a1", "boss");
    let (_, claims) = get(&server, "oauth/userinfo/", &tokens);
    let told = ["username", "iam_account", "iam_user"].map(|claim| text(&claims[claim]));
    assert_eq!(told, ["ann", "Acme", "boss"]);
    server.delete(&account);
    assert!(!app.honours(&tokens));
    assert_eq!(server.list_field("iamusers/", "username"), json!([]));
}
