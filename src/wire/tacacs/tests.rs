//! The codec against seeded random input.

use super::*;
use crate::crypto::Secret;

fn bytes(rng: &mut fastrand::Rng, most: usize) -> Vec<u8> {
    (0..rng.usize(..=most)).map(|_| rng.u8(..)).collect()
}

/// Sends a body through a whole packet, and checks that no other length of it parses.
fn carry(
    rng: &mut fastrand::Rng,
    write: impl FnOnce(&mut Vec<u8>) -> Result<(), FieldTooLong>,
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
    let (key, mut packet) = (Secret::new(bytes(rng, 63)), Vec::new());
    header.write_packet(&mut packet, &key, write).unwrap();
    let (head, body) = packet.split_first_chunk_mut().unwrap();
    assert_eq!(Header::parse(head), Some((header, body.len())));
    header.apply_pseudo_pad(body, &key);
    assert!(!parses(&body[..rng.usize(..body.len())]) && !parses(&[body, &[0][..]].concat()));
    body.to_vec()
}

#[test]
fn what_is_written_parses_back_at_its_own_length_only() {
    let rng = &mut fastrand::Rng::with_seed(8907);
    for _ in 0..300 {
        let fields: Vec<_> = (0..rng.usize(4..12)).map(|_| bytes(rng, 255)).collect();
        let (user, port, remote_address, data) = (&fields[0], &fields[1], &fields[2], &fields[3]);
        let subject = UserFields { privilege_level: rng.u8(..), user, port, remote_address };
        let (action, kind) = (AuthenticationAction(rng.u8(1..=4)), AuthenticationType(rng.u8(..)));

        let start = AuthenticationStart {
            action,
            authen_type: kind,
            is_enable: rng.bool(),
            user_fields: subject,
            data,
        };
        let body =
            carry(rng, |out| start.write(out), |body| AuthenticationStart::parse(body).is_ok());
        assert!(AuthenticationStart::parse(&body) == Ok(start));

        let next = AuthenticationContinue { is_abort: rng.bool(), user_msg: user, data };
        let body =
            carry(rng, |out| next.write(out), |body| AuthenticationContinue::parse(body).is_ok());
        assert!(AuthenticationContinue::parse(&body) == Ok(next));

        let query = AuthorizationRequestBody {
            user_fields: subject,
            arguments: fields[4..].iter().map(Vec::as_slice).collect(),
        };
        let body = carry(
            rng,
            |out| query.write(out),
            |body| AuthorizationRequestBody::parse(body).is_ok(),
        );
        assert_eq!(AuthorizationRequestBody::parse(&body), Ok(query));

        let texts: Vec<String> = fields.iter().map(|field| "x".repeat(field.len())).collect();
        for (kind, reply) in [
            (
                1,
                ReplyBody::Authentication(
                    AuthenticationStatus(rng.u8(..)),
                    texts[0].clone().into(),
                ),
            ),
            (2, ReplyBody::Authorization(AuthorizationStatus(rng.u8(..)), texts.clone())),
            (3, ReplyBody::Accounting { recorded: rng.bool() }),
        ] {
            let parse = |body: &[u8]| ReplyBody::parse(PacketType(kind), body);
            assert_eq!(parse(&carry(rng, |out| reply.write(out), |b| parse(b).is_ok())), Ok(reply));
        }
    }
}

#[test]
fn noise_from_another_secret_hardly_ever_parses() {
    let rng = &mut fastrand::Rng::with_seed(45);
    let parsed = (0..20_000).map(|_| bytes(rng, 80)).filter(|noise| {
        AuthenticationStart::parse(noise).is_ok()
            || AuthenticationContinue::parse(noise).is_ok()
            || AuthorizationRequestBody::parse(noise).is_ok()
    });
    assert_eq!(parsed.count(), 0);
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
    let argument = Argument::parse("a*b=c").unwrap();
    assert_eq!(argument, Argument { name: "a", value: "b=c", is_mandatory: false });
}
