//! The `tacacs` workload: TACACS+ logins by PAP, beside a TCP echo. It measures connections that
//! stay open, and then a new connection for each login.

use postern::internals::Secret;
use postern::internals::tacacs::{
    AuthenticationAction, AuthenticationStart, AuthenticationStatus, AuthenticationType, Header,
    PacketType, ReplyBody, UserFields,
};

use crate::echo::EchoServer;
use crate::measure::{self, Endpoint, Throughput};
use crate::support::SECRET;
use crate::table::Table;
use crate::{Options, builds, tcp, users};

const ECHO_ROW: &str = "TCP echo";

struct Scenario {
    title: &'static str,
    is_single_connect: bool,
    logins_per_round: usize,
}

pub fn run(options: &Options) {
    let builds = builds::start(options, options.users);
    let echo = EchoServer::start_tcp();
    let secret = Secret::new(SECRET);
    let scenarios = [
        Scenario {
            title: "TACACS+ PAP, single-connect",
            is_single_connect: true,
            logins_per_round: options.requests / 2,
        },
        Scenario {
            title: "TACACS+ PAP, a connection each",
            is_single_connect: false,
            logins_per_round: options.requests / 10,
        },
    ];

    for scenario in &scenarios {
        let mut table = Table::default();
        for _ in 0..options.rounds {
            let requests: Vec<_> = users::shuffled(options.users)
                .take(scenario.logins_per_round)
                .map(|user| login_request(&secret, scenario, user))
                .collect();
            table.add(ECHO_ROW, measure_echo(echo.endpoint, &requests));
            for build in &builds {
                let endpoint = Endpoint::postern(&build.server, "tacacs");
                table.add(build.name, measure_logins(endpoint, &secret, &requests));
            }
        }
        table.print(scenario.title, &builds::ratio_columns(options, &[ECHO_ROW]));
    }
}

fn measure_echo(echo: Endpoint, requests: &[Vec<u8>]) -> Throughput {
    let (rate, replies) =
        measure::throughput(echo, requests.len(), || tcp::exchange(echo.address, requests));
    assert!(replies == requests);
    rate
}

fn measure_logins(server: Endpoint, secret: &Secret, requests: &[Vec<u8>]) -> Throughput {
    let (rate, replies) =
        measure::throughput(server, requests.len(), || tcp::exchange(server.address, requests));
    assert_eq!(replies.len(), requests.len());
    for (request, reply) in requests.iter().zip(replies) {
        assert_passed(secret, request, reply);
    }
    rate
}

/// Builds the START packet of a PAP login, which is the only request in its session.
fn login_request(secret: &Secret, scenario: &Scenario, user: usize) -> Vec<u8> {
    let username = users::name(user);
    let password = users::password(user);
    let start = AuthenticationStart {
        action: AuthenticationAction::LOGIN,
        authen_type: AuthenticationType::PAP,
        is_enable: false,
        user_fields: UserFields {
            privilege_level: 1,
            user: username.as_bytes(),
            port: b"tty1",
            remote_address: b"192.0.2.7",
        },
        data: password.as_bytes(),
    };
    let header = Header {
        minor_version: 1,
        packet_type: PacketType::AUTHENTICATION,
        seq_no: 1,
        is_unencrypted: false,
        is_single_connect: scenario.is_single_connect,
        session_id: fastrand::u32(..),
    };
    let mut packet = Vec::new();
    header.write_packet(&mut packet, secret, |body| start.write(body)).unwrap();
    packet
}

/// Asserts that `reply` is the next packet in the session of `request`, and that it says PASS.
fn assert_passed(secret: &Secret, request: &[u8], mut reply: Vec<u8>) {
    let (request_header, _) = Header::parse(request.first_chunk().unwrap()).unwrap();
    let expected_header = request_header.next_in_session().unwrap();
    let (header_bytes, body) = reply.split_first_chunk_mut().unwrap();
    assert_eq!(Header::parse(header_bytes), Some((expected_header, body.len())));

    expected_header.apply_pseudo_pad(body, secret);
    let expected_body =
        ReplyBody::Authentication { status: AuthenticationStatus::PASS, server_msg: "".into() };
    assert_eq!(ReplyBody::parse(expected_header.packet_type, body), Ok(expected_body));
}
