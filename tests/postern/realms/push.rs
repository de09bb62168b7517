//! Logins that are approved through a link.

use std::thread::scope;

use crate::support::*;

const ANONYMOUS: &[(&str, &str)] = &[("Authorization", "")];

fn server() -> (TestServer, MockMailAndSms) {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let office = MockMailAndSms::start_for(&server);
    let settings =
        json!({ "method": "webhook", "url": format!("{}/{{topic}}", office.sms_gateway_url) });
    server
        .send_json("PATCH", "pushsettings/", settings.clone())
        .expect_bad_request("external_ip_fqdn");
    server.patch("system/external_ip_fqdn/", json!({ "value": "aaa.example.com" }));
    server.patch("pushsettings/", settings);
    server.patch(&server.add_token_user("ann", "hotp"), json!({ "push_topic": "anns-topic" }));
    (server, office)
}

fn link(office: &MockMailAndSms) -> String {
    office.next_word_after("https://aaa.example.com")
}

fn press(api: &ApiClient, link: &str, button: &str) -> u16 {
    api.send_raw("POST", &format!("{link}/{button}"), ANONYMOUS, b"").status
}

/// The status of `pushauth`, while `answer` runs.
fn pushauth(api: &ApiClient, answer: impl FnOnce()) -> u16 {
    let body = json!({ "username": "ann", "user_ip": "192.0.2.7", "account": "<b>git</b>" });
    scope(|scope| {
        let asked = scope.spawn(|| api.send_json("POST", "pushauth/", body).status);
        answer();
        asked.join().unwrap()
    })
}

#[test]
#[ignore = "needs Python"]
fn only_a_post_approves_and_only_once() {
    let (server, office) = server();
    let approved = pushauth(&server, || {
        let link = link(&office);
        for path in [link.clone(), format!("{link}/approve")] {
            let page = server.send_raw("GET", &path, ANONYMOUS, b"").expect_status(200).text;
            assert!(
                page.contains("192.0.2.7") && page.contains("git") && !page.contains("<b>"),
                "{page}"
            );
        }
        let code = link.rsplit('/').next().unwrap();
        server.send_raw("GET", &format!("pushpoll/?s={code}"), ANONYMOUS, b"").expect_status(400);
        assert_eq!(
            [press(&server, &link, "approve"), press(&server, &link, "approve")],
            [200, 404]
        );
    });
    assert_eq!(approved, 200);
    assert_eq!(pushauth(&server, || assert_eq!(press(&server, &link(&office), "deny"), 200)), 401);
    let locked_meanwhile = pushauth(&server, || {
        let link = link(&office);
        server.patch("localusers/2/", json!({ "is_locked": true }));
        press(&server, &link, "approve");
    });
    assert_eq!(locked_meanwhile, 401);
    server.add_user("bob");
    for name in ["bob", "nobody"] {
        server.send_json("POST", "pushauth/", json!({ "username": name })).expect_status(404);
    }
}

#[test]
#[ignore = "needs Python"]
fn prompts_expire_and_are_limited_and_a_code_can_answer() {
    let (server, office) = server();
    let by_code = pushauth(&server, || {
        let link = link(&office);
        for (code, status) in [("000000", 401), (HOTP_CODES[0], 200)] {
            let body = json!({ "session_id": link.rsplit('/').next(), "action": "validate", "token_code": code });
            server
                .send_raw("POST", "pushauthresp/", ANONYMOUS, body.to_string().as_bytes())
                .expect_status(status);
        }
    });
    assert_eq!(by_code, 200);
    server.patch("pushsettings/", json!({ "timeout_seconds": 1 }));
    assert_eq!(pushauth(&server, || ()), 401);
    assert_eq!(press(&server, &link(&office), "approve"), 404);
    server.patch("pushsettings/", json!({ "url": "http://127.0.0.1:1/{topic}" }));
    assert_eq!([(); 5].map(|()| pushauth(&server, || ())), [503, 503, 503, 503, 429]);
}

#[test]
#[ignore = "needs Python"]
fn radius_and_tacacs_challenges_start_one_push() {
    let (server, office) = server();
    let nas = server.nas();
    for (answer, button, wanted) in [("", "approve", "accept"), ("push", "deny", "reject")] {
        let challenge = nas.exchange(&nas.access_request("ann", PASSWORD, &[]));
        assert!(challenge.reply_message().starts_with('+'));
        assert_eq!(challenge.attribute_values(26), [b"\0\0\x30\x44\x0f\x05001"]);
        let request =
            nas.access_request("ann", answer, &[(24, &challenge.attribute_values(24)[0])]);
        nas.socket.send(&request).unwrap();
        let link = link(&office);
        nas.expect_no_reply(&request);
        assert_eq!(press(&server, &link, button), 200);
        assert_eq!(nas.receive(&request).unwrap().code(), wanted);
    }
    server.patch("pushsettings/", json!({ "method": "email" }));
    server.patch("localusers/2/", json!({ "email": "ann@example.com" }));
    let api = &server.api;
    scope(|scope| {
        scope.spawn(move || assert_eq!(press(api, &link(&office), "approve"), 200));
        assert_eq!(
            server
                .tacacs_client()
                .run_dialogue([1, 1, 1], 1, "ann", &[PASSWORD, "push"])
                .last()
                .unwrap(),
            "pass"
        );
    });
}
