//! Tests of the one-time codes and passwords that Postern sends by mail and SMS.

use crate::support::*;

/// Creates ann, whose codes are sent as `token_type` says: `email` or `sms`. Returns her URI.
fn add_ann(server: &TestServer, token_type: &str) -> String {
    let user = json!({
        "username": "ann",
        "password": PASSWORD,
        "token_type": token_type,
        "email": "ann@example.com",
        "mobile_number": "+44-7700 900123",
    });
    server.create("localusers/", user)
}

/// Asks the server to send the user a code, and returns the status.
fn send_code(server: &TestServer, user_uri: &str) -> u16 {
    server.send_json("POST", &format!("{user_uri}sendoobtoken/"), Value::Null).status
}

/// Sends one of ann's codes to `/auth/`, and returns the status and the body.
fn use_code(api: &ApiClient, code: &str) -> String {
    api.post_auth(json!({ "username": "ann", "token_code": code }))
}

#[test]
#[ignore = "needs aiosmtpd"]
fn a_sent_code_works_once_on_any_protocol() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let inbox = MockMailAndSms::start_for(&server);
    let user = add_ann(&server, "email");

    // A mailed code answers a RADIUS challenge, and is then used up.
    let nas = server.nas();
    let challenge = nas.exchange(&nas.access_request("ann", PASSWORD, &[]));
    let code = inbox.next_code();
    assert_eq!(nas.answer_challenge("ann", &challenge, &code).code(), "accept");
    assert_eq!(use_code(&server, &code), "401 User authentication failed");

    // A code by SMS answers a TACACS+ prompt.
    server.patch(&user, json!({ "token_type": "sms" }));
    let mut tacacs = server.tacacs_client();
    let replies = tacacs.run_dialogue(switch::ASCII, 1, "ann", &[PASSWORD]);
    assert!(replies[1].contains("just sent"), "{replies:?}");
    let answer = switch::continue_body(&inbox.next_code(), 0);
    assert_eq!(tacacs.exchange(switch::AUTHEN, &answer), "pass");

    // TACACS+ PAP cannot prompt. The first try fails but sends a code, which the second appends.
    assert_eq!(tacacs.pap_login("ann", PASSWORD), "fail");
    assert_eq!(tacacs.pap_login("ann", &format!("{PASSWORD}{}", inbox.next_code())), "pass");

    // `dual` sends one code both ways. Had the wrong password sent one, it would arrive first.
    server.patch(&user, json!({ "token_type": "dual" }));
    assert_eq!(nas.login("ann", "wrong"), "reject");
    assert_eq!(send_code(&server, &user), 200);
    let code = inbox.next_code();
    assert_eq!(inbox.next_code(), code);
    let results = in_parallel(20, |_| use_code(&server.api, &code));
    assert_eq!(results.iter().filter(|result| *result == "200").count(), 1);
    assert_eq!(server.get("fortiguardsms/")["used_sms"], 3);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn codes_are_limited_and_a_new_one_or_a_new_address_voids_the_last() {
    let server = TestServer::with_radius_client("");
    let inbox = MockMailAndSms::start_for(&server);
    let user = add_ann(&server, "email");
    for _ in 0..5 {
        assert_eq!(send_code(&server, &user), 200);
    }
    assert_eq!(send_code(&server, &user), 429);

    let codes: Vec<_> = (0..5).map(|_| inbox.next_code()).collect();
    let previous_code = &codes[3];
    let latest_code = &codes[4];
    // Two random codes are the same once in a million runs.
    if previous_code != latest_code {
        assert!(use_code(&server, previous_code).starts_with("401"));
    }
    server.patch(&user, json!({ "email": "other@example.com" }));
    assert!(use_code(&server, latest_code).starts_with("401"));

    // The limit also holds for the code that a login would send.
    assert_eq!(server.nas().login("ann", PASSWORD), "reject");
    server.expect_reasons(&["too_many_codes"]);

    let user_without_token = server.add_user("bob");
    assert_eq!(send_code(&server, &user_without_token), 400);
    let no_address = json!({ "email": "" });
    server.send_json("PATCH", &user, no_address).expect_bad_request("required by token_type");
}

#[test]
#[ignore = "needs aiosmtpd"]
fn a_password_is_mailed_and_a_failed_mail_makes_nothing() {
    let server = TestServer::with_radius_client("");
    let create_without_password = |email: &str| {
        let user = json!({ "username": "ann", "email": email, "token_type": "ftm" });
        server.send_json("POST", "localusers/", user)
    };
    create_without_password("").expect_bad_request("email");
    create_without_password("ann@example.com").expect_bad_request("smtpservers");

    let inbox = MockMailAndSms::start_for(&server);
    let refusal = create_without_password("refused@example.com").expect_status(503);
    assert!(refusal.text.contains("no such mailbox"), "{}", refusal.text);
    assert_eq!(server.list_field("localusers/", "id"), json!([]));
    assert_eq!(server.list_field("fortitokens/", "id"), json!([]));

    // The generated password has to meet a strict policy.
    let strict_policy = json!({ "min_symbols": 3, "min_uppercase": 2, "min_length": 30 });
    server.patch("passwordpolicies/1/", strict_policy);
    let user = create_without_password("ann@example.com").expect_status(201).json();
    let user_uri = user["resource_uri"].as_str().unwrap();
    let _activation_mail = inbox.next_message();
    let first_password = inbox.next_word_after("Password: ");
    let login =
        |password: &str| server.post_auth(json!({ "username": "ann", "password": password }));
    assert_eq!(login(&first_password), "200");

    // A token-only user has no password, so turning `ftk_only` off again mails a new one.
    server.patch(user_uri, json!({ "ftk_only": true }));
    server.patch(user_uri, json!({ "ftk_only": false }));
    let second_password = inbox.next_word_after("Password: ");
    assert_eq!(login(&second_password), "200");
    assert!(login(&first_password).starts_with("401"));
}

#[test]
#[ignore = "needs aiosmtpd"]
fn starttls_needs_a_trusted_certificate_and_the_default_server_is_used() {
    let server = TestServer::with_radius_client("");
    let plain_inbox = MockMailAndSms::start_for(&server);
    let user = add_ann(&server, "email");

    // A second mail server demands STARTTLS and a password, and becomes the default.
    let ca = TestCa::new("mail");
    let certificate = ca.issue(&server.site.path(""), "localhost", 1);
    let secure_inbox = MockMailAndSms::start(Some(&certificate));
    let fields = json!({
        "name": "secure",
        "address": "localhost",
        "port": secure_inbox.smtp_port,
        "secure": "starttls",
        "default": "enable",
        "sender_email": "it@example.com",
        "sender_name": "IT, \"Zürich\"",
        "authentication": true,
        "authentication_name": "it",
        "authentication_password": "wrong",
    });
    let secure_uri = server.create("smtpservers/", fields);
    assert_eq!(server.list_field("smtpservers/", "default"), json!([false, true]));

    // Sending fails first on the untrusted certificate, then on the password (SMTP reply 535).
    assert_eq!(send_code(&server, &user), 503);
    let ca_uri = server.create("trustedcas/", json!({ "name": "a", "certificate": ca.pem() }));
    server.patch(&secure_uri, json!({ "certificate_authority": ca_uri }));
    assert_eq!(server.nas().login("ann", PASSWORD), "reject");
    let events = server.next_events(3);
    assert!(events[0]["detail"].as_str().unwrap().contains("certificate"), "{events:?}");
    assert!(events[1]["detail"].as_str().unwrap().contains("535"), "{events:?}");
    assert_eq!(events[2]["reason"], "delivery_failed");

    let updated = server.patch(&secure_uri, json!({ "authentication_password": "mail-password" }));
    assert!(!updated.to_string().contains("mail-password"));
    assert_eq!(send_code(&server, &user), 200);
    assert!(secure_inbox.next_message()["sender"].as_str().unwrap().contains("Zürich"));

    // When no server is the default, the first is used.
    server.patch(&secure_uri, json!({ "default": false }));
    assert_eq!(send_code(&server, &user), 200);
    assert_eq!(plain_inbox.next_message()["to"], "ann@example.com");
}

#[test]
#[ignore = "needs aiosmtpd"]
fn the_gateway_is_templated_and_counted_against_its_quota() {
    let server = TestSite::new("").start();
    let inbox = MockMailAndSms::start_for(&server);
    let user = add_ann(&server, "sms");

    // The mock gateway refuses this number, and a failed message does not count.
    server.patch(&user, json!({ "mobile_number": "+44-7700900999" }));
    assert_eq!(send_code(&server, &user), 503);
    server.patch(&user, json!({ "mobile_number": "+44-7700900123" }));

    let gateway = json!({
        "url": format!("{}/?n={{digits}}&k={{secret}}&m={{message}}", inbox.sms_gateway_url),
        "encoding": "query",
        "secret": "a&b",
        "authorization": "Bearer t",
        "quota": 1,
    });
    let updated = server.patch("smsgateway/", gateway);
    assert!(!updated.to_string().contains("Bearer"));
    assert_eq!(send_code(&server, &user), 200);
    assert_eq!(send_code(&server, &user), 400, "the quota is used up");

    // The mock reports the request's path as `to`, and its Authorization header as `sender`.
    let message = inbox.next_message();
    assert!(message["to"].as_str().unwrap().starts_with("/?n=447700900123&k=a%26b&m=Your%20one"));
    assert_eq!(message["sender"], "Bearer t");

    // A licence that is sent twice raises the quota once.
    for _ in 0..2 {
        let licence = json!({ "license": "L", "count": 5 });
        server.send_json("POST", "fortiguardmessages/", licence).expect_status(201);
    }
    let not_http = json!({ "url": "file:///{to}{message}" });
    server.send_json("PATCH", "smsgateway/", not_http).expect_bad_request("http");

    let server = server.terminate().start();
    let counts = server.get("fortiguardmessages/");
    assert_eq!(counts, json!({ "total_sms": 6, "used_sms": 1, "available_sms": 5 }));
}
