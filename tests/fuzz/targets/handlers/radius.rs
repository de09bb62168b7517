//! Fuzzes the RADIUS server with logins and accounting.
//!
//! Each message of the input is a packet code, followed by attributes. An attribute is a type, the
//! length of its value, and the value. A User-Password is encrypted before it is sent, and an empty
//! State stands for the State of the last reply.

use std::time::Duration;

use postern::internals::{Packet, PacketBuilder, PacketCode, types};

use super::servers::{REPLY_TIMEOUT, SERVERS};
use super::{assert_contains_password, join_conversation, split_conversation};
use crate::fixture::PASSWORD;
use crate::targets::packets::{MICROSOFT, MS_CHAP_CHALLENGE, MS_CHAP2_RESPONSE};

/// The server rightly ignores many requests. Each of those costs this much time, so it is short.
const SILENCE_TIMEOUT: Duration = Duration::from_millis(20);

pub fn run(input: &[u8]) -> bool {
    let mut last_state = Vec::new();
    for message in split_conversation(input) {
        let Some((&code, attributes)) = message.split_first() else { continue };
        let code = match PacketCode(code) {
            PacketCode::ACCOUNTING_REQUEST => PacketCode::ACCOUNTING_REQUEST,
            _ => PacketCode::ACCESS_REQUEST,
        };
        let reply = SERVERS.nas.exchange(code, SILENCE_TIMEOUT, |builder| {
            add_attributes(builder, attributes, &last_state);
        });
        let Some(reply) = reply else { continue };

        let reply = Packet::parse(&reply).unwrap();
        if reply.code == PacketCode::ACCESS_ACCEPT {
            assert_contains_password(input);
        }
        last_state = reply.state.unwrap_or_default().into();
    }
    server_rejects_empty_request()
}

/// Adds the attributes of one message. A value that runs past the end of the message is cut short.
fn add_attributes(builder: &mut PacketBuilder<'_>, mut attributes: &[u8], last_state: &[u8]) {
    while let [attribute_type, length, after_header @ ..] = attributes {
        let value_length = usize::from(*length).min(after_header.len());
        let (value, rest) = after_header.split_at(value_length);
        match *attribute_type {
            types::USER_PASSWORD => builder.add_user_password(value),
            types::STATE if value.is_empty() => builder.add(types::STATE, last_state),
            _ => builder.add(*attribute_type, value),
        }
        attributes = rest;
    }
}

/// Checks that the server still answers, since a crash would otherwise look like silence.
fn server_rejects_empty_request() -> bool {
    let reply = SERVERS.nas.exchange(PacketCode::ACCESS_REQUEST, REPLY_TIMEOUT, |_builder| {});
    let reply = reply.expect("the server has stopped");
    PacketCode(reply[0]) == PacketCode::ACCESS_REJECT
}

pub fn seeds() -> Vec<Vec<u8>> {
    let wrong_pap = access_request(&[
        username(),
        attribute(types::USER_PASSWORD, b"wrong"),
        attribute(types::CALLING_STATION_ID, b"001122334455"),
    ]);
    let wrong_chap =
        access_request(&[username(), attribute(types::CHAP_PASSWORD, b"seventeen-bytes-x")]);
    let wrong_ms_chap_v2 = access_request(&[
        username(),
        microsoft_attribute(MS_CHAP_CHALLENGE, &[1; 16]),
        microsoft_attribute(MS_CHAP2_RESPONSE, &[1; 50]),
    ]);
    // The password's length is too large, so its value takes in whatever the fuzzer appends.
    let right_pap_through_proxy = access_request(&[
        attribute(types::PROXY_STATE, b"ps"),
        username(),
        [&[types::USER_PASSWORD, 127], PASSWORD.as_bytes()].concat(),
    ]);
    vec![
        wrong_pap,
        wrong_chap,
        wrong_ms_chap_v2,
        right_pap_through_proxy,
        accounting_session(),
        eap_ms_chap_v2_conversation(),
    ]
}

fn accounting_session() -> Vec<u8> {
    const START: u32 = 1;
    const STOP: u32 = 2;
    let session_id = attribute(types::ACCT_SESSION_ID, b"s");
    let start =
        [username(), attribute(types::ACCT_STATUS_TYPE, &START.to_be_bytes()), session_id.clone()];
    let stop = [
        attribute(types::ACCT_STATUS_TYPE, &STOP.to_be_bytes()),
        session_id,
        attribute(types::ACCT_INPUT_OCTETS, &9_u32.to_be_bytes()),
    ];
    join_conversation(&[
        message(PacketCode::ACCOUNTING_REQUEST, &start),
        message(PacketCode::ACCOUNTING_REQUEST, &stop),
    ])
}

/// Returns a conversation that asks for EAP-MSCHAPv2, and then claims success without a response.
fn eap_ms_chap_v2_conversation() -> Vec<u8> {
    // Each is an EAP response: the code 2, an identifier, two bytes of length, a type and its data.
    let identity = attribute(types::EAP_MESSAGE, b"\x02\x07\0\x0a\x01user0");
    let nak = attribute(types::EAP_MESSAGE, b"\x02\x08\0\x06\x03\x1a");
    let success = attribute(types::EAP_MESSAGE, b"\x02\x09\0\x06\x1a\x03");
    let last_state = attribute(types::STATE, b"");
    join_conversation(&[
        access_request(&[identity]),
        access_request(&[last_state.clone(), nak]),
        access_request(&[last_state, success]),
    ])
}

fn access_request(attributes: &[Vec<u8>]) -> Vec<u8> {
    message(PacketCode::ACCESS_REQUEST, attributes)
}

fn message(code: PacketCode, attributes: &[Vec<u8>]) -> Vec<u8> {
    [vec![code.0], attributes.concat()].concat()
}

fn username() -> Vec<u8> {
    attribute(types::USER_NAME, b"user0")
}

/// Encodes an attribute as the input has it. Unlike on the wire, its length counts only the value.
fn attribute(attribute_type: u8, value: &[u8]) -> Vec<u8> {
    [&[attribute_type, value.len() as u8], value].concat()
}

fn microsoft_attribute(vendor_type: u8, value: &[u8]) -> Vec<u8> {
    // This is sent as it is, so the length also counts the type and itself.
    let vendor_length = value.len() as u8 + 2;
    let mut vendor_value = MICROSOFT.to_be_bytes().to_vec();
    vendor_value.extend([vendor_type, vendor_length]);
    vendor_value.extend(value);
    attribute(types::VENDOR_SPECIFIC, &vendor_value)
}
