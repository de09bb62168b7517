//! RADIUS logins by PAP, with a Message-Authenticator both ways.

use std::net::SocketAddr;

use postern::internals::{Builder, Code, Packet, Secret, SharedKey, Signature, types};

use crate::freeradius::{FreeRadius, Job};
use crate::measure::{Sample, Table, sample};
use crate::support::{SECRET, Server, json};
use crate::{Options, site, udp};

const COLD_LOGINS: usize = 200;

pub fn run(options: &Options) {
    let Options { users, requests, .. } = *options;
    let postern = |server: &Server, count| {
        logins(server.process.0.id(), server.address("radius"), users, count)
    };
    eprintln!("Creating {users} users");
    let reversible = site::with_users(users);
    let hashed = (!options.quick).then(|| {
        eprintln!("Hashing their passwords");
        let server = site::with_users(users);
        server.patch("passwordpolicies/1/", json!({ "storage": "hashed" }));
        postern(&server, users);
        server
    });
    let ((echo, echo_address), peer) = (udp::start_echo(), FreeRadius::start(users, Job::Pap));

    let mut table = Table::default();
    for _ in 0..options.rounds {
        let sent = build(users, requests);
        let (rate, echoed) = sample(echo.0.id(), requests, || udp::exchange(echo_address, &sent));
        assert!(echoed == sent);
        table.add("UDP echo", rate);
        table.add("FreeRADIUS", logins(peer.process.0.id(), peer.address, users, requests / 4));
        table.add("Postern, reversible", postern(&reversible, requests));
        if let Some(server) = &hashed {
            table.add("Postern, hashed and warm", postern(server, requests));
        }
    }
    if let Some(server) = hashed {
        let restarted = site::start(server.terminate());
        table.add("Postern, hashed and cold", postern(&restarted, COLD_LOGINS.min(users)));
    }
    table.print("RADIUS PAP", &["FreeRADIUS", "UDP echo"]);
}

pub fn logins(process: u32, server: SocketAddr, users: usize, count: usize) -> Sample {
    accepted(process, server, &build(users, count))
}

pub fn accepted(process: u32, server: SocketAddr, requests: &[Vec<u8>]) -> Sample {
    let key = SharedKey::new(&Secret::new(SECRET));
    let (rate, replies) = sample(process, requests.len(), || udp::exchange(server, requests));
    for (request, reply) in requests.iter().zip(&replies) {
        let (sent, reply) = (Packet::parse(request).unwrap(), Packet::parse(reply).unwrap());
        assert_eq!(reply.code, Code::ACCESS_ACCEPT);
        assert_eq!(key.signature(&reply, sent.authenticator), Signature::Right);
        assert!(key.answers(&reply, sent.authenticator));
    }
    rate
}

fn build(users: usize, count: usize) -> Vec<Vec<u8>> {
    requests(users, count, |builder, user| builder.add_password(site::password(user).as_bytes()))
}

pub fn requests(users: usize, count: usize, prove: impl Fn(&mut Builder, usize)) -> Vec<Vec<u8>> {
    let key = SharedKey::new(&Secret::new(SECRET));
    let request = |(index, user)| {
        let (mut bytes, authenticator) = (Vec::new(), fastrand::u128(..).to_le_bytes());
        let identifier = udp::identifier(index);
        let mut builder =
            Builder::request(&mut bytes, &key, Code::ACCESS_REQUEST, identifier, &authenticator);
        builder.add(types::USER_NAME, site::name(user).as_bytes());
        prove(&mut builder, user);
        builder.add(types::NAS_IDENTIFIER, b"load");
        builder.finish_request().unwrap();
        bytes
    };
    (0..count).zip(site::shuffled(users)).map(request).collect()
}
