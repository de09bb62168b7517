//! TACACS+ logins by PAP, on connections that stay open and on a connection each.

use postern::internals::Secret;
use postern::internals::tacacs::{
    AuthenticationAction, AuthenticationStart, AuthenticationStatus, AuthenticationType, Header,
    PacketType, ReplyBody, UserFields,
};

use crate::builds::{self, Build};
use crate::measure::{Table, sample};
use crate::support::SECRET;
use crate::{Options, site, tcp};

pub fn run(options: &Options) {
    let builds = builds::start(options, options.users);
    let (echo, echo_address) = tcp::start_echo();
    let key = Secret::new(SECRET);
    for (title, single_connect, count) in [
        ("TACACS+ PAP, single-connect", true, options.requests / 2),
        ("TACACS+ PAP, a connection each", false, options.requests / 10),
    ] {
        let mut table = Table::default();
        for _ in 0..options.rounds {
            let users = site::shuffled(options.users).take(count);
            let sent: Vec<_> = users.map(|user| login(&key, user, single_connect)).collect();
            let (rate, echoed) = sample(echo.0.id(), count, || tcp::exchange(echo_address, &sent));
            assert!(echoed == sent);
            table.add("TCP echo", rate);

            for Build { name, server } in &builds {
                let address = server.address("tacacs");
                let (rate, replies) =
                    sample(server.process.0.id(), count, || tcp::exchange(address, &sent));
                assert_eq!(replies.len(), count);
                sent.iter().zip(replies).for_each(|(request, reply)| verify(&key, request, reply));
                table.add(name, rate);
            }
        }
        table.print(title, &builds::ratio_columns(options, &["TCP echo"]));
    }
}

fn login(key: &Secret, user: usize, single_connect: bool) -> Vec<u8> {
    let (name, password, mut packet) = (site::name(user), site::password(user), Vec::new());
    let (user, port, remote_address) = (name.as_bytes(), b"tty1", b"192.0.2.7");
    let start = AuthenticationStart {
        action: AuthenticationAction::LOGIN,
        authen_type: AuthenticationType::PAP,
        is_enable: false,
        user_fields: UserFields { privilege_level: 1, user, port, remote_address },
        data: password.as_bytes(),
    };
    let (kind, session, unencrypted) = (PacketType::AUTHENTICATION, fastrand::u32(..), false);
    let header = Header {
        minor_version: 1,
        packet_type: kind,
        seq_no: 1,
        is_unencrypted: unencrypted,
        is_single_connect: single_connect,
        session_id: session,
    };
    header.write_packet(&mut packet, key, |out| start.write(out)).unwrap();
    packet
}

fn verify(key: &Secret, request: &[u8], mut reply: Vec<u8>) {
    let expected =
        Header::parse(request.first_chunk().unwrap()).unwrap().0.next_in_session().unwrap();
    let (head, body) = reply.split_first_chunk_mut().unwrap();
    assert_eq!(Header::parse(head), Some((expected, body.len())));
    expected.apply_pseudo_pad(body, key);
    let passed = ReplyBody::Authentication(AuthenticationStatus::PASS, "".into());
    assert_eq!(ReplyBody::parse(expected.packet_type, body), Ok(passed));
}
