//! Fuzzes the small parsers that Postern has around the `ldap3` and `hyper` crates, which parse the
//! rest of LDAP and HTTP.

use std::net::Ipv4Addr;
use std::sync::LazyLock;

use data_encoding::BASE64URL_NOPAD;
use hyper::HeaderMap;
use hyper::header::HeaderValue;
use postern::internals::fuzzed::{
    AssertionResponse, RegistrationResponse, ZitadelTransport, read_ldap_message, request,
};
use rcgen::{KeyPair, PublicKeyData};
use serde_json::{Value, from_value, json};
use sha2::{Digest, Sha256};

const ORIGIN: &str = "https://localhost";

/// Reads the input as a message from an LDAP server, which Postern sanitises for `ldap3`.
pub fn ldap(input: &[u8]) -> bool {
    let mut stream = input;
    let Some(message) = futures_executor::block_on(read_ldap_message(&mut stream)) else {
        return false;
    };
    assert!(message.len() <= input.len());
    true
}

pub fn ldap_seeds() -> Vec<Vec<u8>> {
    // The result is invalidCredentials, and the diagnostic message is not valid UTF-8.
    let bind_response: &[u8] = b"\x02\x01\x01\x61\x08\x0a\x01\x31\x04\x00\x04\x01\xe9";
    let with_short_length = [b"\x30\x0d", bind_response].concat();
    let with_long_length = [b"\x30\x84\0\0\0\x0d", bind_response].concat();
    vec![with_short_length, with_long_length]
}

/// Parses the input as each of several parts of an HTTP request.
pub fn http(input: &[u8]) -> bool {
    cookie_or_proxy_header(input) | zitadel_body(input) | webauthn_authenticator_data(input)
}

pub fn http_seeds() -> Vec<Vec<u8>> {
    let cookies = "other=1; own=2";
    let forwarded_for = "[2001:db8::1]:443, 127.0.0.2";
    let grpc_body = "\0\0\0\0\0";
    let grpc_web_text_body = "AAAAAAA=";
    let json_body = "{}";
    vec![
        cookies.into(),
        forwarded_for.into(),
        grpc_body.into(),
        grpc_web_text_body.into(),
        json_body.into(),
        authenticator_data_seed(),
    ]
}

fn cookie_or_proxy_header(input: &[u8]) -> bool {
    let mut headers = HeaderMap::new();
    if let Ok(value) = HeaderValue::from_bytes(input) {
        headers.insert("cookie", value.clone());
        headers.insert("x-forwarded-for", value);
    }
    let has_cookie = request::cookie(&headers, "own").is_some();
    // The request comes from loopback, and every proxy on loopback is trusted.
    let client =
        request::client_address(&headers, Ipv4Addr::LOCALHOST.into(), |proxy| proxy.is_loopback());
    has_cookie || !client.is_loopback()
}

fn zitadel_body(input: &[u8]) -> bool {
    ZitadelTransport::Json.decode_limits(input).is_ok()
        | ZitadelTransport::Grpc.decode_limits(input).is_ok()
        | ZitadelTransport::GrpcWebText.decode_limits(input).is_ok()
}

/// Registers a security key with the input as its authenticator data. If that works, asserts that
/// the key refuses a login that has the input as its signature.
fn webauthn_authenticator_data(input: &[u8]) -> bool {
    let registration: RegistrationResponse =
        from_value(webauthn_response("webauthn.create", input)).unwrap();
    let assertion: AssertionResponse =
        from_value(webauthn_response("webauthn.get", input)).unwrap();
    let Some(credential) = registration.verify(ORIGIN, |_challenge| true) else { return false };
    assert!(credential.verify(&assertion, b"", &[443]).is_none());
    true
}

/// Builds what a browser sends. The authenticator data is the right hash of the relying party's id,
/// which a fuzzer would never find, followed by the input.
fn webauthn_response(ceremony: &str, input: &[u8]) -> Value {
    const ES256: i32 = -7;
    static KEY: LazyLock<KeyPair> =
        LazyLock::new(|| KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap());

    let client_data = json!({ "type": ceremony, "challenge": "", "origin": ORIGIN }).to_string();
    let authenticator_data = [&Sha256::digest("localhost"), input].concat();
    json!({
        "client_data": BASE64URL_NOPAD.encode(client_data.as_bytes()),
        "authenticator_data": BASE64URL_NOPAD.encode(&authenticator_data),
        "public_key": BASE64URL_NOPAD.encode(&KEY.subject_public_key_info()),
        "signature": BASE64URL_NOPAD.encode(input),
        "algorithm": ES256,
        "id": "",
    })
}

/// Returns the authenticator data of a registration, without the hash that it starts with.
fn authenticator_data_seed() -> Vec<u8> {
    let fields: &[&[u8]] = &[
        &[0x41],       // Flags: the user is present, and a credential follows.
        &[0, 0, 0, 1], // The signature counter.
        &[0; 16],      // The AAGUID, which names the model of key.
        &[0, 2, 7, 7], // The length of the credential's id, and the id.
    ];
    fields.concat()
}
