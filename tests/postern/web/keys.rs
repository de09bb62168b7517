//! Tests of WebAuthn, with a security key in software that can get each part of its response wrong.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use data_encoding::BASE64URL_NOPAD as BASE64;
use sha2::{Digest, Sha256};

use super::Browser;
use super::public_listener::{PUBLIC_LISTENER, public_client};
use crate::support::*;

// Flags in the authenticator data.
const USER_PRESENT: u8 = 0x01;
const HAS_CREDENTIAL_DATA: u8 = 0x40;

/// The COSE identifier of the EdDSA algorithm.
const COSE_EDDSA: i32 = -8;

const CREDENTIAL_ID: &[u8] = b"key";

/// The parts of what a browser and its security key send to the server.
#[derive(Clone, Copy)]
struct KeyResponse<'a> {
    /// Either `webauthn.create`, for a registration, or `webauthn.get`, for a sign-in.
    ceremony: &'a str,
    challenge: &'a Value,
    origin: &'a str,
    relying_party_id: &'a str,
    flags: u8,
    key_pair: &'a Ed25519KeyPair,
}

impl<'a> KeyResponse<'a> {
    /// Returns the correct response to the `options` that `new-key` gave to a page at `origin`.
    fn registration(options: &'a Value, origin: &'a str, key_pair: &'a Ed25519KeyPair) -> Self {
        Self {
            ceremony: "webauthn.create",
            challenge: &options["challenge"],
            origin,
            relying_party_id: "127.0.0.1",
            flags: USER_PRESENT | HAS_CREDENTIAL_DATA,
            key_pair,
        }
    }

    /// Encodes and signs the response. It has the fields of both a registration and a sign-in.
    fn to_json(self) -> Value {
        let client_data =
            json!({ "type": self.ceremony, "challenge": self.challenge, "origin": self.origin })
                .to_string();

        let mut authenticator_data = Sha256::digest(self.relying_party_id).to_vec();
        authenticator_data.push(self.flags);
        authenticator_data.extend([0; 4]); // The signature counter.
        authenticator_data.extend([0; 16]); // The AAGUID, which identifies the model of key.
        authenticator_data.extend((CREDENTIAL_ID.len() as u16).to_be_bytes());
        authenticator_data.extend(CREDENTIAL_ID);

        let signed_bytes = [&authenticator_data[..], &Sha256::digest(&client_data)[..]].concat();
        let signature = self.key_pair.sign(&signed_bytes);
        let public_key = self.key_pair.public_key().as_der().unwrap();
        json!({
            "id": BASE64.encode(CREDENTIAL_ID),
            "client_data": BASE64.encode(client_data.as_bytes()),
            "authenticator_data": BASE64.encode(&authenticator_data),
            "signature": BASE64.encode(signature.as_ref()),
            "public_key": BASE64.encode(public_key.as_ref()),
            "algorithm": COSE_EDDSA,
        })
    }
}

/// Signs user1 in from a new browser. `make_answer` is given the correct response to the server's
/// challenge, and returns what to send instead. Returns the status and the session cookie.
fn sign_in_with_key(
    server: &ApiClient,
    registration: KeyResponse<'_>,
    make_answer: impl FnOnce(KeyResponse<'_>) -> Value,
) -> (u16, String) {
    let mut browser = Browser::portal(server);
    let prompt = browser.sign_in("user1", PASSWORD);
    let challenge = &prompt.body["question"]["key"]["challenge"];
    let answer = make_answer(KeyResponse { ceremony: "webauthn.get", challenge, ..registration });
    let response = browser.answer("user1", &prompt, &answer.to_string());
    (response.status, browser.cookie)
}

/// Asserts that a sign-in is refused, and gives no session, if `make_answer` supplies the answer.
#[track_caller]
fn assert_sign_in_refused(
    server: &TestServer,
    registration: KeyResponse<'_>,
    make_answer: impl FnOnce(KeyResponse<'_>) -> Value,
) {
    let (status, cookie) = sign_in_with_key(server, registration, make_answer);
    assert_eq!(status, 403);
    assert_eq!(cookie, "");
}

#[test]
fn a_key_signs_in_only_with_every_part_right_and_no_device_takes_the_password_alone() {
    let server = TestServer::with_radius_client("");
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_max_attempts": 20 }));
    let user = server.add_user("user1");
    let key_pair = Ed25519KeyPair::generate().unwrap();
    let other_key_pair = Ed25519KeyPair::generate().unwrap();
    let mut browser = Browser::portal(&server);
    browser.sign_in("user1", PASSWORD);

    let options = browser.call("new-key", json!({})).body;
    let registration = KeyResponse::registration(&options, &server.origin, &key_pair);
    let mut register = |response: KeyResponse<'_>| {
        browser.call("add-key", json!({ "key": response.to_json() })).status
    };

    // Adding a first key needs both the user's `fido` field and the `first_token` setting.
    assert_eq!(register(registration), 403);
    server.patch(&user, json!({ "fido": true }));
    server.patch("websettings/", json!({ "first_token": false }));
    assert_eq!(register(registration), 403);
    server.patch("websettings/", json!({ "first_token": true }));

    assert_eq!(register(KeyResponse { challenge: &json!("AAAA"), ..registration }), 400);
    assert_eq!(register(KeyResponse { origin: "https://example.com", ..registration }), 400);
    assert_eq!(register(registration), 200);
    assert_eq!(browser.call("remove-key", json!({ "id": 1 })).status, 400, "it is the only key");

    // Each of these sign-ins gets one part wrong.
    assert_sign_in_refused(&server, registration, |correct| {
        KeyResponse { ceremony: registration.ceremony, ..correct }.to_json()
    });
    assert_sign_in_refused(&server, registration, |correct| {
        KeyResponse { challenge: registration.challenge, ..correct }.to_json()
    });
    assert_sign_in_refused(&server, registration, |correct| {
        KeyResponse { origin: "https://127.0.0.1:1", ..correct }.to_json()
    });
    assert_sign_in_refused(&server, registration, |correct| {
        KeyResponse { relying_party_id: "example.com", ..correct }.to_json()
    });
    assert_sign_in_refused(&server, registration, |correct| {
        KeyResponse { flags: 0, ..correct }.to_json()
    });
    assert_sign_in_refused(&server, registration, |correct| {
        KeyResponse { key_pair: &other_key_pair, ..correct }.to_json()
    });
    // This one sends a one-time code in place of the key's response.
    assert_sign_in_refused(&server, registration, |_| json!(123_456));

    let (status, cookie) = sign_in_with_key(&server, registration, |correct| correct.to_json());
    assert_eq!(status, 200);
    assert_ne!(cookie, "");

    // RADIUS and `/auth/` cannot ask for a key, and must not settle for the password.
    assert_eq!(server.nas().login("user1", PASSWORD), "reject");
    assert_eq!(
        server.post_auth(json!({ "username": "user1", "password": PASSWORD })),
        "401 User authentication failed"
    );

    // Deleting the key ends the user's session.
    server.delete("securitykeys/1/");
    assert_eq!(browser.call("new-key", json!({})).status, 401);

    // A user who also has a token can give its code where a key cannot be used.
    server.patch(&server.add_token_user("both", "hotp"), json!({ "fido": true }));
    let login_with_code = |code: Value| {
        server.post_auth(json!({ "username": "both", "password": PASSWORD, "token_code": code }))
    };
    assert_eq!(login_with_code(Value::Null), "401 User authentication failed");
    assert_eq!(login_with_code(HOTP_CODES[0].into()), "200");

    // With no key left, user1 reaches the portal by password, and can register another there.
    assert_eq!(browser.sign_in("user1", PASSWORD).body["keys"], json!([]));
}

#[test]
fn a_key_from_before_the_public_listener_works_there_and_at_no_other_port() {
    let server = TestSite::new("").start();
    server.patch(&server.add_user("user1"), json!({ "fido": true }));
    let mut browser = Browser::portal(&server);
    browser.sign_in("user1", PASSWORD);
    let options = browser.call("new-key", json!({})).body;
    let first_origin = server.origin.clone();
    let key_pair = Ed25519KeyPair::generate().unwrap();
    let registration = KeyResponse::registration(&options, &first_origin, &key_pair);
    assert_eq!(browser.call("add-key", json!({ "key": registration.to_json() })).status, 200);

    let site = server.terminate();
    site.configure(PUBLIC_LISTENER);
    let server = site.start();
    server.patch("system/external_ip_fqdn/", json!({ "value": "127.0.0.1" }));
    let public = public_client(&server);

    // Columns: the origin of the page that asks the key, the status of the sign-in.
    for (origin, expected_status) in [
        (public.origin.clone(), 200),
        ("https://127.0.0.1:1".to_owned(), 403),
        ("https://127.0.0.1".to_owned(), 200),
        (public.origin.replace("127.0.0.1", "example.com"), 403),
    ] {
        let (status, _) = sign_in_with_key(&public, registration, |correct| {
            KeyResponse { origin: &origin, ..correct }.to_json()
        });
        assert_eq!(status, expected_status, "{origin}");
    }
}

#[test]
#[ignore = "needs aiosmtpd and oathtool"]
fn a_user_is_mailed_about_each_key_and_app_that_comes_or_goes() {
    let server = TestServer::with_radius_client("");
    let inbox = MockMailAndSms::start_for(&server);
    let expect_notice = |sentence: &str| {
        let mail = inbox.next_message();
        let text = mail["text"].as_str().unwrap();
        assert_eq!(text.lines().nth(2), Some(sentence), "{text}");
    };
    server.patch(&server.add_user("user1"), json!({ "fido": true, "email": "u@example.com" }));
    expect_notice("Security keys were turned on.");
    let mut browser = Browser::portal(&server);
    browser.sign_in("user1", PASSWORD);

    let options = browser.call("new-key", json!({})).body;
    let key_pair = Ed25519KeyPair::generate().unwrap();
    let registration = KeyResponse::registration(&options, &server.origin, &key_pair);
    assert_eq!(browser.call("add-key", json!({ "key": registration.to_json() })).status, 200);
    expect_notice("A security key was added.");

    let offer = browser.call("new-token", json!({})).body;
    let code = oathtool(&["--totp", "-b", offer["seed"]["key"].as_str().unwrap()]);
    let enrolment = json!({ "ticket": offer["ticket"], "code": code });
    assert_eq!(browser.call("enrol", enrolment).status, 200);
    expect_notice("An authenticator app was added.");

    server.delete("securitykeys/1/");
    expect_notice("A security key was removed.");
}
