//! Fuzzes the TACACS+ server with a series of packets on one connection.
//!
//! Each message of the input is a packet type, a sequence number, a byte of options, and then the
//! body. The options hold the minor version, the single-connect flag and the session id.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};

use postern::internals::Secret;
use postern::internals::tacacs::{AuthenticationStatus, Header, PacketType};

use super::servers::SERVERS;
use super::{assert_contains_password, join_conversation, split_conversation};
use crate::fixture::SECRET;
use crate::targets::packets;

// The layout of a message's byte of options.
const MINOR_VERSION_1: u8 = 0b01;
const NO_SINGLE_CONNECT: u8 = 0b10;
const SESSION_ID_SHIFT: u8 = 2;

/// Returns true if the server replied at all.
pub fn run(input: &[u8]) -> bool {
    let secret = Secret::new(SECRET);
    let requests = encode_requests(input, &secret);

    let mut stream = TcpStream::connect(SERVERS.tacacs_address).unwrap();
    let mut replies = Vec::new();
    // The server may close the connection early. Whatever it sent until then is still checked.
    exchange(&mut stream, &requests, &mut replies).ok();

    check_replies(input, &mut replies, &secret);
    !replies.is_empty()
}

/// Turns the input's messages into encrypted packets, one after another.
fn encode_requests(input: &[u8], secret: &Secret) -> Vec<u8> {
    let mut requests = Vec::new();
    for message in split_conversation(input) {
        let Some((&[packet_type, seq_no, options], body)) = message.split_first_chunk() else {
            continue;
        };
        let header = Header {
            minor_version: options & MINOR_VERSION_1,
            packet_type: PacketType(packet_type),
            seq_no,
            is_unencrypted: false,
            is_single_connect: options & NO_SINGLE_CONNECT == 0,
            session_id: u32::from(options >> SESSION_ID_SHIFT),
        };
        let write_body = |packet: &mut Vec<u8>| {
            packet.extend(body);
            Ok(())
        };
        header.write_packet(&mut requests, secret, write_body).unwrap();
    }
    requests
}

fn exchange(stream: &mut TcpStream, requests: &[u8], replies: &mut Vec<u8>) -> io::Result<()> {
    stream.write_all(requests)?;
    stream.shutdown(Shutdown::Write)?;
    stream.read_to_end(replies)?;
    Ok(())
}

/// Decrypts each reply in place, and asserts that no login passed without the password.
fn check_replies(input: &[u8], mut replies: &mut [u8], secret: &Secret) {
    while let Some((header_bytes, after_header)) = replies.split_first_chunk_mut() {
        let (header, body_length) = Header::parse(header_bytes).unwrap();
        let (body, rest) = after_header.split_at_mut(body_length.min(after_header.len()));
        header.apply_pseudo_pad(body, secret);

        let is_authentication = header.packet_type == PacketType::AUTHENTICATION;
        if is_authentication && body.first() == Some(&AuthenticationStatus::PASS.0) {
            assert_contains_password(input);
        }
        replies = rest;
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let ascii_start =
        message(PacketType::AUTHENTICATION, 1, session(0), packets::ASCII_LOGIN_START);
    let ascii_continue =
        message(PacketType::AUTHENTICATION, 3, session(0), packets::WRONG_PASSWORD_CONTINUE);
    let pap_login = message(
        PacketType::AUTHENTICATION,
        1,
        session(1) | MINOR_VERSION_1,
        packets::WRONG_PAP_LOGIN_START,
    );
    let authorization =
        message(PacketType::AUTHORIZATION, 1, session(2), packets::COMMAND_AUTHORIZATION);
    let accounting = message(PacketType::ACCOUNTING, 1, session(3), &packets::command_accounting());

    let all_sessions = join_conversation(&[
        ascii_start,
        ascii_continue,
        pap_login.clone(),
        authorization.clone(),
        accounting,
    ]);
    vec![all_sessions, pap_login, authorization]
}

fn message(packet_type: PacketType, seq_no: u8, options: u8, body: &[u8]) -> Vec<u8> {
    [&[packet_type.0, seq_no, options], body].concat()
}

/// Returns the byte of options for a session with this id, on minor version 0, with single-connect.
fn session(id: u8) -> u8 {
    id << SESSION_ID_SHIFT
}
