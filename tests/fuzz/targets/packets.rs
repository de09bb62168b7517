//! Fuzzes the codecs of the packets that come from the network: RADIUS, TACACS+, SNMP and SCEP.

use std::sync::LazyLock;

use postern::internals::fuzzed::{
    CertificateSigningRequest, CommandLine, Dictionary, eap, microsoft, scep, snmp,
};
use postern::internals::tacacs::{
    Argument, AuthenticationContinue, AuthenticationStart, AuthorizationRequestBody, Header,
    PacketType, ReplyBody,
};
use postern::internals::{Packet, PacketBuilder, PacketCode, SharedSecret, types};

use crate::fixture::{self, PASSWORD};

const RADIUS_HEADER_BYTES: usize = 20;
const ATTRIBUTE_HEADER_BYTES: usize = 2;

// Microsoft's vendor-specific attributes (RFC 2548).
pub const MICROSOFT: u32 = 311;
pub const MS_CHAP_CHALLENGE: u8 = 11;
pub const MS_CHAP2_RESPONSE: u8 = 25;

/// Parses the input as a RADIUS packet, and passes it to everything that reads its attributes.
pub fn radius(input: &[u8]) -> bool {
    static DICTIONARY: LazyLock<Dictionary> = LazyLock::new(Dictionary::default);
    static SECRET: LazyLock<SharedSecret> = LazyLock::new(fixture::shared_secret);

    let Ok(packet) = Packet::parse(input) else { return false };
    let attribute_bytes: usize =
        packet.attributes().map(|(_, value)| ATTRIBUTE_HEADER_BYTES + value.len()).sum();
    assert_eq!(RADIUS_HEADER_BYTES + attribute_bytes, packet.bytes().len());

    DICTIONARY.format_attributes(&packet);
    microsoft::parse_ms_chap_v2(&packet);
    SECRET.check_message_authenticator(&packet, packet.authenticator);
    if let Some(encrypted_password) = packet.user_password {
        SECRET.decrypt_password(encrypted_password, packet.authenticator).ok();
    }
    parse_eap_messages(&packet);
    true
}

/// Parses each EAP-Message as an EAP response, as EAP-TTLS attributes, and as a TLS fragment.
fn parse_eap_messages(packet: &Packet<'_>) {
    const MAX_EAP_PACKET_BYTES: usize = 200;
    let challenge = [0; 16];
    let mut fragmenter = eap::TlsFragmenter::default();
    for message in packet.attribute_values(types::EAP_MESSAGE) {
        if let Some(response) = eap::EapResponse::parse(message) {
            eap::ms_chap::parse_response(response.body, &challenge);
        }
        eap::avp::parse(message);
        fragmenter.receive_fragment(message, MAX_EAP_PACKET_BYTES).ok();
    }
}

pub fn radius_seeds() -> Vec<Vec<u8>> {
    let secret = fixture::shared_secret();
    let mut ms_chap_and_eap = Vec::new();
    let mut builder = PacketBuilder::request(
        &mut ms_chap_and_eap,
        &secret,
        PacketCode::ACCESS_REQUEST,
        1,
        &[7; 16],
    );
    builder.add(types::USER_NAME, b"user0");
    builder.add_vendor_specific(MICROSOFT, MS_CHAP_CHALLENGE, &[&[1; 16]]);
    builder.add_vendor_specific(MICROSOFT, MS_CHAP2_RESPONSE, &[&[1; 50]]);
    builder.add_eap_message(&eap::avp::encode(eap::avp::MS_CHAP_CHALLENGE, &[1; 16]));
    builder.finish_request().unwrap();
    vec![ms_chap_and_eap, fixture::pap_request(1, "user0", PASSWORD)]
}

/// Parses the input as a TACACS+ header, as an argument, as a command line and as each kind of
/// body. It is well-formed if it is the body of a request.
pub fn tacacs(input: &[u8]) -> bool {
    if let Some(header) = input.first_chunk() {
        Header::parse(header);
    }
    let text = String::from_utf8_lossy(input);
    Argument::parse(&text);
    CommandLine::parse(&text).ok();

    for packet_type in
        [PacketType::AUTHENTICATION, PacketType::AUTHORIZATION, PacketType::ACCOUNTING]
    {
        tacacs_reply_round_trip(packet_type, input);
    }

    AuthenticationStart::parse(input).is_ok()
        | AuthenticationContinue::parse(input).is_ok()
        | AuthorizationRequestBody::parse(input).is_ok()
        | AuthorizationRequestBody::parse_accounting(input).is_ok()
}

/// Asserts that a reply which can be parsed and written can then be parsed again.
fn tacacs_reply_round_trip(packet_type: PacketType, body: &[u8]) {
    let Ok(reply) = ReplyBody::parse(packet_type, body) else { return };
    let mut rewritten = Vec::new();
    if reply.write(&mut rewritten).is_ok() {
        assert!(ReplyBody::parse(packet_type, &rewritten).is_ok());
    }
}

// The bodies of TACACS+ requests (RFC 8907, sections 5.1, 5.2 and 6.1). Each has some fixed fields,
// then the lengths of the other fields, and then those fields.
pub const ASCII_LOGIN_START: &[u8] = b"\x01\x01\x01\x01\x05\0\0\0user0";
pub const WRONG_PASSWORD_CONTINUE: &[u8] = b"\0\x05\0\0\0wrong";
pub const WRONG_PAP_LOGIN_START: &[u8] = b"\x01\x01\x02\x01\x05\0\0\x05user0wrong";
pub const COMMAND_AUTHORIZATION: &[u8] =
    b"\x06\x01\x01\x01\x05\0\0\x03\x0d\x08\x0fuser0service=shellcmd=showcmd-arg=version";

/// Returns the body of an accounting request, which is a byte of flags followed by the fields of an
/// authorization request (RFC 8907, section 7.1).
pub fn command_accounting() -> Vec<u8> {
    const START_FLAG: u8 = 2;
    [&[START_FLAG], COMMAND_AUTHORIZATION].concat()
}

pub fn tacacs_seeds() -> Vec<Vec<u8>> {
    vec![
        ASCII_LOGIN_START.into(),
        WRONG_PASSWORD_CONTINUE.into(),
        WRONG_PAP_LOGIN_START.into(),
        COMMAND_AUTHORIZATION.into(),
        command_accounting(),
    ]
}

/// Parses the input as an SNMP message, and encodes it again.
pub fn snmp(input: &[u8]) -> bool {
    let Some(message) = snmp::SnmpMessage::parse(input) else { return false };
    message.encode();
    true
}

pub fn snmp_seeds() -> Vec<Vec<u8>> {
    let get_request: &[&[u8]] = &[
        // Version 2c, and the community.
        b"\x30\x21\x02\x01\x01\x04\x04read",
        // A GetRequest with the id 7, and no error.
        b"\xa0\x16\x02\x01\x07\x02\x01\0\x02\x01\0",
        // One variable, 1.3.6.1.2.1, with a null value.
        b"\x30\x0b\x30\x09\x06\x05\x2b\x06\x01\x02\x01\x05\0",
    ];
    vec![get_request.concat()]
}

/// Parses the input as each layer of a SCEP request: the signed message, the encrypted envelope
/// inside it, and the certificate signing request inside that.
pub fn scep(input: &[u8]) -> bool {
    const ASN1_SEQUENCE: u8 = 0x30;
    static RECIPIENT_KEY: LazyLock<Vec<u8>> = LazyLock::new(|| {
        rcgen::KeyPair::generate_for(&rcgen::PKCS_RSA_SHA256).unwrap().serialize_der()
    });

    scep::PkiMessage::parse_and_verify(input);
    scep::decrypt_envelope(input, &RECIPIENT_KEY);
    // The seeds of the outer layers were made for a key that is not kept, so they cannot be opened.
    // Anything that starts as they do counts as well-formed.
    CertificateSigningRequest::parse(input).is_ok() || input.starts_with(&[ASN1_SEQUENCE])
}

/// Returns files that were made with `openssl req` and `openssl cms`.
pub fn scep_seeds() -> Vec<Vec<u8>> {
    vec![
        include_bytes!("../seeds/request.der").into(),
        include_bytes!("../seeds/enveloped.der").into(),
        include_bytes!("../seeds/signed.ber").into(),
    ]
}
