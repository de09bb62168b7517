//! Tests of push approval, in which the user is sent a link and approves or denies the login there.

use std::thread;

use crate::support::attribute::{STATE, VENDOR_SPECIFIC};
use crate::support::switch::ASCII;
use crate::support::*;

const ANONYMOUS: &[(&str, &str)] = &[("Authorization", "")];
/// The URI of `ann`, who is the first user after the administrator.
const ANN: &str = "localusers/2/";

/// Starts a server with the user `ann`, whose pushes go to a webhook of the returned mock.
fn start_push_server() -> (TestServer, MockMailAndSms) {
    let server = TestServer::with_radius_and_tacacs_clients("");
    let inbox = MockMailAndSms::start_for(&server);
    let webhook_url = format!("{}/{{topic}}", inbox.sms_gateway_url);
    let settings = json!({ "method": "webhook", "url": webhook_url });

    // A link cannot be made until the server knows its own public name.
    server
        .send_json("PATCH", "pushsettings/", settings.clone())
        .expect_bad_request("external_ip_fqdn");
    server.patch("system/external_ip_fqdn/", json!({ "value": "aaa.example.com" }));
    server.patch("pushsettings/", settings);

    let ann = server.add_token_user("ann", "hotp");
    server.patch(&ann, json!({ "push_topic": "anns-topic" }));
    (server, inbox)
}

/// Waits for the next push, and returns the path of its link.
fn next_link(inbox: &MockMailAndSms) -> String {
    inbox.next_word_after("https://aaa.example.com")
}

/// Returns the secret at the end of a link.
fn link_secret(link: &str) -> &str {
    link.rsplit('/').next().unwrap()
}

/// Presses `approve` or `deny` on a link's page, and returns the HTTP status.
fn press_button(api: &ApiClient, link: &str, button: &str) -> u16 {
    api.send_raw("POST", &format!("{link}/{button}"), ANONYMOUS, b"").status
}

/// Calls `/pushauth/` for `ann`, and returns its HTTP status. The call waits for her decision, so
/// `act_as_user` runs in the meantime.
fn pushauth(api: &ApiClient, act_as_user: impl FnOnce()) -> u16 {
    let body = json!({ "username": "ann", "user_ip": "192.0.2.7", "account": "<b>git</b>" });
    thread::scope(|scope| {
        let call = scope.spawn(|| api.send_json("POST", "pushauth/", body).status);
        act_as_user();
        call.join().unwrap()
    })
}

#[test]
#[ignore = "needs Python"]
fn only_a_post_approves_and_only_once() {
    let (server, inbox) = start_push_server();
    let status = pushauth(&server, || {
        // A mail scanner fetches every link, so a GET must only show the page.
        let link = next_link(&inbox);
        for path in [link.clone(), format!("{link}/approve")] {
            let page = server.send_raw("GET", &path, ANONYMOUS, b"").expect_status(200).text;
            assert!(page.contains("192.0.2.7"), "{page}");
            assert!(page.contains("git"), "{page}");
            assert!(!page.contains("<b>"), "{page}");
        }
        let poll_path = format!("pushpoll/?s={}", link_secret(&link));
        server.send_raw("GET", &poll_path, ANONYMOUS, b"").expect_status(400);
        assert_eq!(press_button(&server, &link, "approve"), 200);
        assert_eq!(press_button(&server, &link, "approve"), 404);
    });
    assert_eq!(status, 200);

    let status = pushauth(&server, || {
        assert_eq!(press_button(&server, &next_link(&inbox), "deny"), 200);
    });
    assert_eq!(status, 401);

    // An approval does not help a user who was locked while the push was waiting.
    let status = pushauth(&server, || {
        let link = next_link(&inbox);
        server.patch(ANN, json!({ "is_locked": true }));
        press_button(&server, &link, "approve");
    });
    assert_eq!(status, 401);

    // A user who cannot get a push looks the same as one who does not exist.
    server.add_user("bob");
    for name in ["bob", "nobody"] {
        server.send_json("POST", "pushauth/", json!({ "username": name })).expect_status(404);
    }
}

#[test]
#[ignore = "needs Python"]
fn prompts_expire_and_are_limited_and_a_code_can_answer() {
    let (server, inbox) = start_push_server();
    let status = pushauth(&server, || {
        let link = next_link(&inbox);
        let answer_with_code = |code: &str| {
            let body = json!({
                "session_id": link_secret(&link),
                "action": "validate",
                "token_code": code,
            });
            server.send_raw("POST", "pushauthresp/", ANONYMOUS, body.to_string().as_bytes())
        };
        answer_with_code("000000").expect_status(401);
        answer_with_code(HOTP_CODES[0]).expect_status(200);
    });
    assert_eq!(status, 200);

    let unanswered_pushauth = || pushauth(&server, || {});
    server.patch("pushsettings/", json!({ "timeout_seconds": 1 }));
    assert_eq!(unanswered_pushauth(), 401);
    assert_eq!(press_button(&server, &next_link(&inbox), "approve"), 404);

    // Four pushes that cannot be delivered make five without an approval, which is the limit.
    server.patch("pushsettings/", json!({ "url": "http://127.0.0.1:1/{topic}" }));
    for _ in 0..4 {
        assert_eq!(unanswered_pushauth(), 503);
    }
    assert_eq!(unanswered_pushauth(), 429);
}

#[test]
#[ignore = "needs Python"]
fn radius_and_tacacs_challenges_start_one_push() {
    /// Fortinet's (vendor 12356) attribute 15 with the value `001`, which offers a push.
    const FORTINET_PUSH_OFFER: &[u8] = b"\0\0\x30\x44\x0f\x05001";

    let (server, inbox) = start_push_server();
    let nas = server.nas();
    // Each row is the answer to the challenge, the button that is pressed, and the final reply.
    for (answer, button, expected) in [("", "approve", "accept"), ("push", "deny", "reject")] {
        let challenge = nas.exchange(&nas.access_request("ann", PASSWORD, &[]));
        assert!(challenge.reply_message().starts_with('+'));
        assert_eq!(challenge.attribute_values(VENDOR_SPECIFIC), [FORTINET_PUSH_OFFER]);

        let state = &challenge.attribute_values(STATE)[0];
        let request = nas.access_request("ann", answer, &[(STATE, state)]);
        nas.socket.send(&request).unwrap();
        let link = next_link(&inbox);
        // A retransmission gets no reply, and sends no second push.
        nas.expect_no_reply(&request);
        assert_eq!(press_button(&server, &link, button), 200);
        assert_eq!(nas.receive(&request).unwrap().code(), expected);
    }

    server.patch("pushsettings/", json!({ "method": "email" }));
    server.patch(ANN, json!({ "email": "ann@example.com" }));
    let api = &server.api;
    thread::scope(|scope| {
        scope.spawn(move || assert_eq!(press_button(api, &next_link(&inbox), "approve"), 200));
        let replies = server.tacacs_client().run_dialogue(ASCII, 1, "ann", &[PASSWORD, "push"]);
        assert_eq!(replies.last().unwrap(), "pass");
    });
}
