//! RADIUS accounting: each user in turn starts a session, updates it twice and stops it.

use std::net::SocketAddr;

use postern::internals::{Packet, PacketBuilder, PacketCode, Secret, SharedSecret, types};

use crate::freeradius::{FreeRadius, Job};
use crate::measure::{Sample, Table, sample};
use crate::support::SECRET;
use crate::{Options, site, udp};

pub fn run(&Options { users, requests, rounds, .. }: &Options) {
    let (server, peer) = (site::with_users(users), FreeRadius::start(0, Job::Accounting));
    let mut table = Table::default();
    for _ in 0..rounds {
        table.add("FreeRADIUS", recorded(peer.process.0.id(), peer.address, users, requests / 8));
        let (process, address) = (server.process.0.id(), server.address("radius_accounting"));
        table.add("Postern", recorded(process, address, users, requests / 4));
    }
    table.print("RADIUS accounting", &["FreeRADIUS"]);
}

fn recorded(process: u32, server: SocketAddr, users: usize, count: usize) -> Sample {
    let (key, run) = (SharedSecret::new(&Secret::new(SECRET)), fastrand::u32(..));
    let request = |(index, user): (usize, usize)| {
        let (mut bytes, pass) = (Vec::new(), (index / users) as u32);
        let (code, step) = (PacketCode::ACCOUNTING_REQUEST, pass % 4);
        let mut builder =
            PacketBuilder::request(&mut bytes, &key, code, udp::identifier(index), &[0; 16]);
        builder.add(types::USER_NAME, site::name(user).as_bytes());
        builder.add(types::ACCT_SESSION_ID, format!("{run:08x}-{}-{user}", pass / 4).as_bytes());
        builder.add(types::NAS_IDENTIFIER, b"load");
        builder.add(types::CALLING_STATION_ID, format!("{user:012x}").as_bytes());
        for (kind, number) in [
            (types::ACCT_STATUS_TYPE, [1, 3, 3, 2][step as usize]),
            (types::FRAMED_IP_ADDRESS, 0x0a00_0000 + user as u32),
            (types::ACCT_SESSION_TIME, step * 600),
            (types::ACCT_INPUT_OCTETS, step * 100_000),
            (types::ACCT_OUTPUT_OCTETS, step * 900_000),
        ] {
            builder.add(kind, &number.to_be_bytes());
        }
        builder.finish_reply().unwrap();
        bytes
    };
    let requests: Vec<_> = (0..count).zip(site::shuffled(users)).map(request).collect();
    let (rate, replies) = sample(process, count, || udp::exchange(server, &requests));
    for (request, reply) in requests.iter().zip(&replies) {
        let (sent, reply) = (Packet::parse(request).unwrap(), Packet::parse(reply).unwrap());
        assert!(
            reply.code == PacketCode::ACCOUNTING_RESPONSE
                && key.verify_response_authenticator(&reply, sent.authenticator)
        );
    }
    rate
}
