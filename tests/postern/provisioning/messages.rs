//! Mail and SMS.

use crate::support::switch::ASCII;
use crate::support::*;

fn add_user(server: &TestServer, kind: &str) -> String {
    let (email, mobile) = ("ann@example.com", "+44-7700 900123");
    let user = json!({ "username": "ann", "password": PASSWORD, "token_type": kind, "email": email, "mobile_number": mobile });
    server.create("localusers/", user)
}

fn send_code(server: &TestServer, user: &str) -> u16 {
    server.send_json("POST", &format!("{user}sendoobtoken/"), Value::Null).status
}

#[test]
#[ignore = "needs aiosmtpd"]
fn a_sent_code_works_once_on_any_protocol() {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let (office, user, nas) =
        (MockMailAndSms::start_for(&server), add_user(&server, "email"), server.nas());
    let challenge = nas.exchange(&nas.access_request("ann", PASSWORD, &[]));
    let code = office.next_code();
    assert_eq!(nas.answer_challenge("ann", &challenge, &code).code(), "accept");
    assert_eq!(
        server.post_auth(json!({ "username": "ann", "token_code": code })),
        "401 User authentication failed"
    );

    server.patch(&user, json!({ "token_type": "sms" }));
    let mut switch = server.tacacs_client();
    assert!(switch.run_dialogue(ASCII, 1, "ann", &[PASSWORD])[1].contains("just sent"));
    assert_eq!(
        switch.exchange(switch::AUTHEN, &switch::continue_body(&office.next_code(), 0)),
        "pass"
    );
    assert_eq!(switch.pap_login("ann", PASSWORD), "fail");
    assert_eq!(switch.pap_login("ann", &format!("{PASSWORD}{}", office.next_code())), "pass");

    server.patch(&user, json!({ "token_type": "dual" }));
    assert_eq!(nas.login("ann", "wrong"), "reject", "and sends nothing");
    assert_eq!(send_code(&server, &user), 200);
    let code = office.next_code();
    assert_eq!(office.next_code(), code);
    let results =
        in_parallel(20, |_| server.api.post_auth(json!({ "username": "ann", "token_code": code })));
    assert_eq!(results.iter().filter(|result| *result == "200").count(), 1);
    assert_eq!(server.get("fortiguardsms/")["used_sms"], 3);
}

#[test]
#[ignore = "needs aiosmtpd"]
fn codes_are_limited_and_a_new_one_or_a_new_address_voids_the_last() {
    let server = TestServer::with_radius_client("");
    let (office, user) = (MockMailAndSms::start_for(&server), add_user(&server, "email"));
    assert_eq!([(); 6].map(|()| send_code(&server, &user)), [200, 200, 200, 200, 200, 429]);
    let codes = [(); 5].map(|()| office.next_code());
    let check = |code: &str| server.post_auth(json!({ "username": "ann", "token_code": code }));
    assert!(codes[3] == codes[4] || check(&codes[3]).starts_with("401"));
    server.patch(&user, json!({ "email": "other@example.com" }));
    assert!(check(&codes[4]).starts_with("401"));
    assert_eq!(server.nas().login("ann", PASSWORD), "reject");
    server.expect_reasons(&["too_many_codes"]);
    assert_eq!(send_code(&server, &server.add_user("bob")), 400);
    server
        .send_json("PATCH", &user, json!({ "email": "" }))
        .expect_bad_request("required by token_type");
}

#[test]
#[ignore = "needs aiosmtpd"]
fn a_password_is_mailed_and_a_failed_mail_makes_nothing() {
    let server = TestServer::with_radius_client("");
    let create = |email: &str| {
        server.send_json(
            "POST",
            "localusers/",
            json!({ "username": "ann", "email": email, "token_type": "ftm" }),
        )
    };
    create("").expect_bad_request("email");
    create("ann@example.com").expect_bad_request("smtpservers");
    let office = MockMailAndSms::start_for(&server);
    assert!(create("refused@example.com").expect_status(503).text.contains("no such mailbox"));
    assert_eq!(
        [server.list_field("localusers/", "id"), server.list_field("fortitokens/", "id")],
        [json!([]), json!([])]
    );

    server.patch(
        "passwordpolicies/1/",
        json!({ "min_symbols": 3, "min_uppercase": 2, "min_length": 30 }),
    );
    let user = create("ann@example.com").expect_status(201).json()["resource_uri"]
        .as_str()
        .unwrap()
        .to_owned();
    let (_link, first) = (office.next_message(), office.next_word_after("Password: "));
    assert_eq!(server.post_auth(json!({ "username": "ann", "password": first })), "200");
    server.patch(&user, json!({ "ftk_only": true }));
    server.patch(&user, json!({ "ftk_only": false }));
    assert_eq!(
        server.post_auth(
            json!({ "username": "ann", "password": office.next_word_after("Password: ") })
        ),
        "200"
    );
    assert!(server.post_auth(json!({ "username": "ann", "password": first })).starts_with("401"));
}

#[test]
#[ignore = "needs aiosmtpd"]
fn starttls_needs_a_trusted_certificate_and_the_default_server_is_used() {
    let (server, authority) = (TestServer::with_radius_client(""), TestCa::new("mail"));
    let (plain, user) = (MockMailAndSms::start_for(&server), add_user(&server, "email"));
    let office =
        MockMailAndSms::start(Some(&authority.issue(&server.site.path(""), "localhost", 1)));
    let secure = json!({
        "name": "secure", "address": "localhost", "port": office.smtp_port, "secure": "starttls", "default": "enable",
        "sender_email": "it@example.com", "sender_name": "IT, \"Zürich\"",
        "authentication": true, "authentication_name": "it", "authentication_password": "wrong",
    });
    let secure = server.create("smtpservers/", secure);
    assert_eq!(server.list_field("smtpservers/", "default"), json!([false, true]));
    assert_eq!(send_code(&server, &user), 503);
    let trusted =
        server.create("trustedcas/", json!({ "name": "a", "certificate": authority.pem() }));
    server.patch(&secure, json!({ "certificate_authority": trusted }));
    assert_eq!(server.nas().login("ann", PASSWORD), "reject");
    let events = server.next_events(3);
    let detail = |at: usize| events[at]["detail"].as_str().unwrap();
    assert!(detail(0).contains("certificate") && detail(1).contains("535"), "{events:?}");
    assert_eq!(events[2]["reason"], "delivery_failed");

    assert!(
        !server
            .patch(&secure, json!({ "authentication_password": "mail-password" }))
            .to_string()
            .contains("mail-password")
    );
    assert_eq!(send_code(&server, &user), 200);
    assert!(office.next_message()["sender"].as_str().unwrap().contains("Zürich"));
    server.patch(&secure, json!({ "default": false }));
    assert_eq!(send_code(&server, &user), 200);
    assert_eq!(plain.next_message()["to"], "ann@example.com");
}

#[test]
#[ignore = "needs aiosmtpd"]
fn the_gateway_is_templated_and_counted_against_its_quota() {
    let server = TestSite::new("").start();
    let (office, user) = (MockMailAndSms::start_for(&server), add_user(&server, "sms"));
    server.patch(&user, json!({ "mobile_number": "+44-7700900999" }));
    assert_eq!(send_code(&server, &user), 503);
    server.patch(&user, json!({ "mobile_number": "+44-7700900123" }));
    let url = format!("{}/?n={{digits}}&k={{secret}}&m={{message}}", office.sms_gateway_url);
    let gateway = json!({ "url": url, "encoding": "query", "secret": "a&b", "authorization": "Bearer t", "quota": 1 });
    assert!(!server.patch("smsgateway/", gateway).to_string().contains("Bearer"));
    assert_eq!([send_code(&server, &user), send_code(&server, &user)], [200, 400]);
    let message = office.next_message();
    assert!(message["to"].as_str().unwrap().starts_with("/?n=447700900123&k=a%26b&m=Your%20one"));
    assert_eq!(message["sender"], "Bearer t");
    for _ in 0..2 {
        server
            .send_json("POST", "fortiguardmessages/", json!({ "license": "L", "count": 5 }))
            .expect_status(201);
    }
    server
        .send_json("PATCH", "smsgateway/", json!({ "url": "file:///{to}{message}" }))
        .expect_bad_request("http");
    let counts = server.terminate().start().get("fortiguardmessages/");
    assert_eq!(counts, json!({ "total_sms": 6, "used_sms": 1, "available_sms": 5 }));
}
