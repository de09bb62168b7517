//! The codecs of what comes from the network.

use std::sync::LazyLock;

use postern::internals::fuzzed::*;
use postern::internals::tacacs::{
    Argument, AuthenticationContinue, AuthenticationStart, AuthorizationRequestBody, Header,
    PacketType, ReplyBody,
};
use postern::internals::*;

use crate::fixture::{self, PASSWORD, SECRET};

pub fn radius(data: &[u8]) -> bool {
    static KNOWN: LazyLock<(Dictionary, SharedSecret)> =
        LazyLock::new(|| (Dictionary::default(), SharedSecret::new(&Secret::new(SECRET))));
    let (Ok(packet), (dictionary, key)) = (Packet::parse(data), &*KNOWN) else { return false };
    let lengths = packet.attributes().map(|(_, value)| value.len() + 2);
    assert_eq!(20 + lengths.sum::<usize>(), packet.bytes().len());
    dictionary.format_attributes(&packet);
    microsoft::parse_ms_chap_v2(&packet);
    key.check_message_authenticator(&packet, packet.authenticator);
    packet.user_password.map(|hidden| key.decrypt_password(hidden, packet.authenticator));
    let mut fragments = eap::TlsFragmenter::default();
    for message in packet.attribute_values(types::EAP_MESSAGE) {
        eap::EapResponse::parse(message)
            .and_then(|response| eap::ms_chap::parse_response(response.body, &[0; 16]));
        eap::avp::parse(message);
        fragments.receive(message, 200).ok();
    }
    true
}

pub fn radius_seeds() -> Vec<Vec<u8>> {
    let (key, mut bytes) = (SharedSecret::new(&Secret::new(SECRET)), Vec::new());
    let mut builder =
        PacketBuilder::request(&mut bytes, &key, PacketCode::ACCESS_REQUEST, 1, &[7; 16]);
    builder.add(types::USER_NAME, b"user0");
    builder.add_vendor_specific(311, 11, &[&[1; 16]]);
    builder.add_vendor_specific(311, 25, &[&[1; 50]]);
    builder.add_eap_message(&eap::avp::encode(eap::avp::MS_CHAP_CHALLENGE, &[1; 16]));
    builder.finish_request().unwrap();
    vec![bytes, fixture::request(&key, 1, "user0", PASSWORD)]
}

pub fn tacacs(data: &[u8]) -> bool {
    data.first_chunk().and_then(Header::parse);
    let text = String::from_utf8_lossy(data);
    Argument::parse(&text);
    CommandLine::split(&text).ok();
    let replies = (1..4).filter_map(|kind| {
        Some((PacketType(kind), ReplyBody::parse(PacketType(kind), data).ok()?))
    });
    for (kind, reply) in replies {
        let mut again = Vec::new();
        assert!(reply.write(&mut again).is_err() || ReplyBody::parse(kind, &again).is_ok());
    }
    AuthenticationStart::parse(data).is_ok()
        | AuthenticationContinue::parse(data).is_ok()
        | AuthorizationRequestBody::parse(data).is_ok()
        | AuthorizationRequestBody::parse_accounting(data).is_ok()
}

pub fn tacacs_seeds() -> Vec<Vec<u8>> {
    let query =
        b"\x06\x01\x01\x01\x05\0\0\x03\x0d\x08\x0fuser0service=shellcmd=showcmd-arg=version";
    vec![
        b"\x01\x01\x01\x01\x05\0\0\0user0".into(),
        b"\0\x05\0\0\0wrong".into(),
        b"\x01\x01\x02\x01\x05\0\0\x05user0wrong".into(),
        query.into(),
        [&[2][..], query].concat(),
    ]
}

pub fn snmp(data: &[u8]) -> bool {
    snmp::SnmpMessage::parse(data).map(|message| message.encode()).is_some()
}

pub fn snmp_seeds() -> Vec<Vec<u8>> {
    vec![b"\x30\x21\x02\x01\x01\x04\x04read\xa0\x16\x02\x01\x07\x02\x01\0\x02\x01\0\x30\x0b\x30\x09\x06\x05\x2b\x06\x01\x02\x01\x05\0".into()]
}

pub fn scep(data: &[u8]) -> bool {
    static KEY: LazyLock<Vec<u8>> = LazyLock::new(|| {
        rcgen::KeyPair::generate_for(&rcgen::PKCS_RSA_SHA256).unwrap().serialize_der()
    });
    scep::PkiMessage::parse_and_verify(data);
    scep::open_envelope(data, &KEY);
    // The other seeds are for a key that is not here.
    CertificateSigningRequest::parse(data).is_ok() || data.starts_with(&[0x30])
}

/// Made with `openssl req` and `openssl cms`.
pub fn scep_seeds() -> Vec<Vec<u8>> {
    vec![
        include_bytes!("../seeds/request.der").into(),
        include_bytes!("../seeds/enveloped.der").into(),
        include_bytes!("../seeds/signed.ber").into(),
    ]
}
