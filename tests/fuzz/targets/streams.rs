//! The small readers around hyper and ldap3.

use std::sync::LazyLock;

use data_encoding::BASE64URL_NOPAD;
use hyper::HeaderMap;
use postern::internals::fuzzed::*;
use serde_json::{from_value, json};
use sha2::{Digest, Sha256};

const ORIGIN: &str = "https://localhost";

pub fn ldap(data: &[u8]) -> bool {
    let message = futures_executor::block_on(read_ldap_message(&mut &*data));
    message.inspect(|message| assert!(message.len() <= data.len())).is_some()
}

pub fn ldap_seeds() -> Vec<Vec<u8>> {
    let bind = b"\x02\x01\x01\x61\x08\x0a\x01\x31\x04\x00\x04\x01\xe9";
    [&b"\x30\x0d"[..], b"\x30\x84\0\0\0\x0d"].map(|head| [head, bind].concat()).into()
}

/// As a cookie, a proxy's header, a gRPC body and what a security key signs.
pub fn http(data: &[u8]) -> bool {
    let mut headers = HeaderMap::new();
    if let Ok(value) = hyper::header::HeaderValue::from_bytes(data) {
        headers.insert("cookie", value.clone());
        headers.insert("x-forwarded-for", value);
    }
    let source = request::client_address(&headers, [127, 0, 0, 1].into(), |hop| hop.is_loopback());
    let transports = [ZitadelTransport::Json, ZitadelTransport::Grpc, ZitadelTransport::WebText];
    transports.map(|transport| transport.limits(data).is_ok()).contains(&true)
        | request::cookie(&headers, "own").is_some()
        | !source.is_loopback()
        | security_key(data)
}

pub fn http_seeds() -> Vec<Vec<u8>> {
    let texts = ["other=1; own=2", "[2001:db8::1]:443, 127.0.0.2", "\0\0\0\0\0", "AAAAAAA=", "{}"];
    texts.map(Vec::from).into_iter().chain([attested()]).collect()
}

/// What follows the host's digest: flags, a count, a model and an id.
fn attested() -> Vec<u8> {
    [&[0x41, 0, 0, 0, 1][..], &[0; 16], &[0, 2, 7, 7]].concat()
}

fn security_key(data: &[u8]) -> bool {
    static KEY: LazyLock<rcgen::KeyPair> =
        LazyLock::new(|| rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap());
    let message = |kind: &str, data: &[u8]| {
        let client = json!({ "type": kind, "challenge": "", "origin": ORIGIN }).to_string();
        json!({
            "client_data": BASE64URL_NOPAD.encode(client.as_bytes()),
            "authenticator_data": BASE64URL_NOPAD.encode(&[&Sha256::digest("localhost"), data].concat()),
            "public_key": BASE64URL_NOPAD.encode(&rcgen::PublicKeyData::subject_public_key_info(&*KEY)),
            "signature": BASE64URL_NOPAD.encode(data),
            "algorithm": -7,
            "id": "",
        })
    };
    let registration: RegistrationResponse = from_value(message("webauthn.create", data)).unwrap();
    let assertion: AssertionResponse = from_value(message("webauthn.get", data)).unwrap();
    let key = registration.verify(ORIGIN, |_| true);
    key.inspect(|key| assert!(key.verify(&assertion, b"").is_none())).is_some()
}
