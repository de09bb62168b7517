//! WebAuthn, with a key in software that can get each part of its answer wrong.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
use data_encoding::BASE64URL_NOPAD as BASE64;
use sha2::{Digest, Sha256};

use super::Browser;
use crate::support::*;

#[derive(Clone, Copy)]
struct Said<'a> {
    kind: &'a str,
    challenge: &'a Value,
    origin: &'a str,
    host: &'a str,
    flags: u8,
    key: &'a Ed25519KeyPair,
}

impl Said<'_> {
    /// It serves as a registration and as an assertion.
    fn json(self) -> Value {
        let client =
            json!({ "type": self.kind, "challenge": self.challenge, "origin": self.origin })
                .to_string();
        let data = [&Sha256::digest(self.host)[..], &[self.flags], &[0; 20], b"\0\x03key"].concat();
        let signature = self.key.sign(&[&data[..], &Sha256::digest(&client)[..]].concat());
        json!({
            "id": BASE64.encode(b"key"),
            "client_data": BASE64.encode(client.as_bytes()),
            "authenticator_data": BASE64.encode(&data),
            "signature": BASE64.encode(signature.as_ref()),
            "public_key": BASE64.encode(self.key.public_key().as_der().unwrap().as_ref()),
            "algorithm": -8,
        })
    }
}

#[test]
fn a_key_signs_in_only_with_every_part_right_and_no_device_takes_the_password_alone() {
    let server = TestServer::with_radius_client("");
    server.patch("userlockoutpolicy/", json!({ "failed_login_lockout_max_attempts": 20 }));
    let user = server.add_user("user1");
    let [key, other] = &[(); 2].map(|()| Ed25519KeyPair::generate().unwrap());
    let mut browser = Browser::new(&server, "portal");
    browser.sign_in("user1", PASSWORD);
    let (challenge, origin) = (&browser.call("new-key", json!({})).1["challenge"], &server.origin);
    let made =
        Said { kind: "webauthn.create", challenge, origin, host: "127.0.0.1", flags: 0x41, key };
    let mut add = |said: Said<'_>| browser.call("add-key", json!({ "key": said.json() })).0;
    assert_eq!(add(made), 403);
    server.patch(&user, json!({ "fido": true }));
    server.patch("websettings/", json!({ "first_token": false }));
    assert_eq!(add(made), 403);
    server.patch("websettings/", json!({ "first_token": true }));
    let stranger = Said { challenge: &json!("AAAA"), ..made };
    assert_eq!(
        [stranger, Said { origin: "https://example.com", ..made }, made].map(add),
        [400, 400, 200]
    );
    assert_eq!(browser.call("remove-key", json!({ "id": 1 })).0, 400);

    for case in 0..8 {
        let mut browser = Browser::new(&server, "portal");
        let (_, asked) = browser.sign_in("user1", PASSWORD);
        let right = Said {
            kind: "webauthn.get",
            challenge: &asked["question"]["key"]["challenge"],
            ..made
        };
        let answers = [
            Said { kind: made.kind, ..right }.json(),
            Said { challenge, ..right }.json(),
            Said { origin: "https://127.0.0.1:1", ..right }.json(),
            Said { host: "example.com", ..right }.json(),
            Said { flags: 0, ..right }.json(),
            Said { key: other, ..right }.json(),
            json!(123_456),
            right.json(),
        ];
        let (status, _) = browser.answer("user1", &asked, &answers[case].to_string());
        assert_eq!(
            (status, browser.cookie.is_empty()),
            if case == 7 { (200, false) } else { (403, true) }
        );
    }
    assert_eq!(server.nas().login("user1", PASSWORD), "reject");
    assert_eq!(
        server.post_auth(json!({ "username": "user1", "password": PASSWORD })),
        "401 User authentication failed"
    );
    server.delete("securitykeys/1/");
    assert_eq!(browser.call("new-key", json!({})).0, 401);
    server.patch(&server.add_token_user("both", "hotp"), json!({ "fido": true }));
    let with = |code| {
        server.post_auth(json!({ "username": "both", "password": PASSWORD, "token_code": code }))
    };
    assert_eq!(
        [with(Value::Null), with(HOTP_CODES[0].into())],
        ["401 User authentication failed", "200"]
    );
    assert_eq!(browser.sign_in("user1", PASSWORD).1["keys"], json!([]));
}
