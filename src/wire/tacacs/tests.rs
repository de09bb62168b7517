//! Tests the TACACS+ codec against seeded random input.

use fastrand::Rng;

use super::*;
use crate::crypto::Secret;

fn random_bytes(rng: &mut Rng, max_len: usize) -> Vec<u8> {
    (0..rng.usize(..=max_len)).map(|_| rng.u8(..)).collect()
}

/// Sends a body through a whole packet, and returns it as it is received. Also checks that the body
/// no longer parses when it is shortened or lengthened.
fn round_trip(
    rng: &mut Rng,
    write_body: impl FnOnce(&mut Vec<u8>) -> Result<(), FieldTooLong>,
    parses: impl Fn(&[u8]) -> bool,
) -> Vec<u8> {
    let header = Header {
        minor_version: rng.u8(..2),
        packet_type: PacketType(rng.u8(..)),
        seq_no: rng.u8(..),
        is_unencrypted: rng.bool(),
        is_single_connect: rng.bool(),
        session_id: rng.u32(..),
    };
    let secret = Secret::new(random_bytes(rng, 63));
    let mut packet = Vec::new();
    header.write_packet(&mut packet, &secret, write_body).unwrap();

    let (header_bytes, body) = packet.split_first_chunk_mut().unwrap();
    assert_eq!(Header::parse(header_bytes), Some((header, body.len())));
    header.apply_pseudo_pad(body, &secret);
    assert!(!parses(&body[..rng.usize(..body.len())]), "a shortened body parsed");
    assert!(!parses(&[body, &[0][..]].concat()), "a lengthened body parsed");
    body.to_vec()
}

#[track_caller]
fn assert_reply_round_trips(rng: &mut Rng, packet_type: PacketType, reply: ReplyBody) {
    let parses = |body: &[u8]| ReplyBody::parse(packet_type, body).is_ok();
    let body = round_trip(rng, |out| reply.write(out), parses);
    assert_eq!(ReplyBody::parse(packet_type, &body), Ok(reply));
}

#[test]
fn what_is_written_parses_back_at_its_own_length_only() {
    let rng = &mut Rng::with_seed(8907);
    for _ in 0..300 {
        let fields: Vec<_> = (0..rng.usize(4..12)).map(|_| random_bytes(rng, 255)).collect();
        let [user, port, remote_address, data, arguments @ ..] = fields.as_slice() else {
            panic!("there are at least four fields")
        };
        let user_fields = UserFields { privilege_level: rng.u8(..), user, port, remote_address };

        let start = AuthenticationStart {
            action: AuthenticationAction(rng.u8(1..=4)),
            authen_type: AuthenticationType(rng.u8(..)),
            is_enable: rng.bool(),
            user_fields,
            data,
        };
        let parses = |body: &[u8]| AuthenticationStart::parse(body).is_ok();
        let body = round_trip(rng, |out| start.write(out), parses);
        assert!(AuthenticationStart::parse(&body) == Ok(start));

        let continuation = AuthenticationContinue { is_abort: rng.bool(), user_msg: user, data };
        let parses = |body: &[u8]| AuthenticationContinue::parse(body).is_ok();
        let body = round_trip(rng, |out| continuation.write(out), parses);
        assert!(AuthenticationContinue::parse(&body) == Ok(continuation));

        let arguments = arguments.iter().map(Vec::as_slice).collect();
        let request = AuthorizationRequestBody { user_fields, arguments };
        let parses = |body: &[u8]| AuthorizationRequestBody::parse(body).is_ok();
        let body = round_trip(rng, |out| request.write(out), parses);
        assert_eq!(AuthorizationRequestBody::parse(&body), Ok(request));

        let texts: Vec<String> = fields.iter().map(|field| "x".repeat(field.len())).collect();
        let authentication = ReplyBody::Authentication {
            status: AuthenticationStatus(rng.u8(..)),
            server_msg: texts[0].clone().into(),
        };
        let authorization = ReplyBody::Authorization {
            status: AuthorizationStatus(rng.u8(..)),
            server_msg: texts[0].clone(),
            arguments: texts,
        };
        let accounting = ReplyBody::Accounting { recorded: rng.bool() };
        assert_reply_round_trips(rng, PacketType(1), authentication);
        assert_reply_round_trips(rng, PacketType(2), authorization);
        assert_reply_round_trips(rng, PacketType(3), accounting);
    }
}

#[test]
fn a_body_under_another_secret_hardly_ever_parses() {
    let rng = &mut Rng::with_seed(45);
    for _ in 0..20_000 {
        let noise = random_bytes(rng, 80);
        assert!(AuthenticationStart::parse(&noise).is_err());
        assert!(AuthenticationContinue::parse(&noise).is_err());
        assert!(AuthorizationRequestBody::parse(&noise).is_err());
    }
}

#[test]
fn commands_read_the_same_however_they_end() {
    for texts in [
        &["cmd=show", "cmd-arg=ip", "cmd-arg=route"][..],
        &["service=shell", "cmd=show", "cmd-arg=ip", "cmd-arg=route", "cmd-arg=<cr>"],
        &["cmd=show", "cmd-arg=ip", "cmd-arg=route", "<cr>", ""],
        &["cmd*show  ip", "cmd-arg=route <cr>", "cmd-arg="],
    ] {
        let arguments: Vec<_> = Argument::parse_all(texts).map(Option::unwrap).collect();
        assert_eq!(Argument::command_line(&arguments), "show ip route");
    }
}

#[test]
fn an_argument_splits_at_its_first_separator() {
    let argument = Argument::parse("a*b=c").unwrap();
    assert_eq!(argument, Argument { name: "a", value: "b=c", is_mandatory: false });
}
