//! RADIUS logins by PAP, with a Message-Authenticator both ways.

use std::net::SocketAddr;

use postern::internals::{
    MessageAuthenticatorStatus, Packet, PacketBuilder, PacketCode, Secret, SharedSecret, types,
};

use crate::builds::{self, Build};
use crate::freeradius::{FreeRadius, Job};
use crate::measure::{Sample, Table, percentiles, sample};
use crate::support::SECRET;
use crate::udp::Pace;
use crate::{Options, site, udp};

pub fn run(options: &Options) {
    let &Options { users, requests, rounds, .. } = options;
    let builds = builds::start(options, users);
    let ((echo, echo_address), peer) = (udp::start_echo(), FreeRadius::start(users, Job::Pap));
    let mut servers = vec![("FreeRADIUS", peer.process.0.id(), peer.address, requests / 4)];
    for Build { name, server } in &builds {
        servers.push((*name, server.process.0.id(), server.address("radius"), requests));
    }
    let mut peers_top = 0f64;
    for (title, pace) in [("RADIUS PAP", Pace::Flood), ("RADIUS PAP, scattered", Pace::Scattered)] {
        let mut table = Table::default();
        for _ in 0..rounds {
            let sent = build(users, requests);
            let (rate, echoed) =
                sample(echo.0.id(), requests, || udp::paced(echo_address, &sent, pace).0);
            assert!(echoed == sent);
            table.add("UDP echo", rate);
            for (name, process, address, count) in servers.iter().copied() {
                let (rate, replies) =
                    sample(process, count, || udp::paced(address, &sent[..count], pace).0);
                verify(&sent[..count], &replies);
                table.add(name, rate);
                if name == "FreeRADIUS" {
                    peers_top = peers_top.max(rate.per_second);
                }
            }
        }
        table.print(title, &builds::ratio_columns(options, &["FreeRADIUS", "UDP echo"]));
    }

    let rate = peers_top / 2.0;
    println!("\n| At {rate:.0} a second, in µs | median | p99 | p99.9 |\n|---|--:|--:|--:|");
    let mut delays = vec![Vec::new(); servers.len()];
    for _ in 0..rounds {
        for ((_, _, address, _), all) in servers.iter().zip(&mut delays) {
            let sent = build(users, rate as usize * 3);
            let (replies, delays) = udp::paced(*address, &sent, Pace::PerSecond(rate));
            verify(&sent, &replies);
            all.extend(delays);
        }
    }
    for ((name, ..), all) in servers.iter().zip(delays) {
        let [median, high, higher] =
            percentiles(all, [0.5, 0.99, 0.999]).map(|time| time.as_micros());
        println!("| {name} | {median} | {high} | {higher} |");
    }
}

pub fn logins(process: u32, server: SocketAddr, users: usize, count: usize) -> Sample {
    accepted(process, server, &build(users, count))
}

pub fn accepted(process: u32, server: SocketAddr, requests: &[Vec<u8>]) -> Sample {
    let (rate, replies) = sample(process, requests.len(), || udp::exchange(server, requests));
    verify(requests, &replies);
    rate
}

fn verify(requests: &[Vec<u8>], replies: &[Vec<u8>]) {
    let key = SharedSecret::new(&Secret::new(SECRET));
    for (request, reply) in requests.iter().zip(replies) {
        let (sent, reply) = (Packet::parse(request).unwrap(), Packet::parse(reply).unwrap());
        assert_eq!(reply.code, PacketCode::ACCESS_ACCEPT);
        assert_eq!(
            key.check_message_authenticator(&reply, sent.authenticator),
            MessageAuthenticatorStatus::Valid
        );
        assert!(key.verify_response_authenticator(&reply, sent.authenticator));
    }
}

pub fn build(users: usize, count: usize) -> Vec<Vec<u8>> {
    requests(users, count, |builder, user| {
        builder.add_user_password(site::password(user).as_bytes())
    })
}

pub fn requests(
    users: usize,
    count: usize,
    prove: impl Fn(&mut PacketBuilder, usize),
) -> Vec<Vec<u8>> {
    requests_by(site::shuffled(users).take(count), prove)
}

pub fn requests_by(
    users: impl Iterator<Item = usize>,
    prove: impl Fn(&mut PacketBuilder, usize),
) -> Vec<Vec<u8>> {
    let key = SharedSecret::new(&Secret::new(SECRET));
    let request = |(index, user)| {
        let (mut bytes, authenticator) = (Vec::new(), fastrand::u128(..).to_le_bytes());
        let identifier = udp::identifier(index);
        let mut builder = PacketBuilder::request(
            &mut bytes,
            &key,
            PacketCode::ACCESS_REQUEST,
            identifier,
            &authenticator,
        );
        builder.add(types::USER_NAME, site::name(user).as_bytes());
        prove(&mut builder, user);
        builder.add(types::NAS_IDENTIFIER, b"load");
        builder.finish_request().unwrap();
        bytes
    };
    users.enumerate().map(request).collect()
}
