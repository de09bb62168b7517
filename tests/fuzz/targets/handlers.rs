//! Whole servers, for a client that has the shared secret. Nobody gets in without the password.
//!
//! An input is a conversation, with [`NEXT`] between its messages.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use postern::internals::fuzzed::*;
use postern::internals::tacacs::{Header, PacketType};
use postern::internals::*;

use crate::fixture::{Fixture, PASSWORD, SECRET};

const NEXT: u8 = 0xfe;

struct Servers {
    nas: UdpSocket,
    key: SharedSecret,
    serial: AtomicU32,
    tacacs: SocketAddr,
    _held: (Fixture, RadiusServer, tempfile::TempDir),
}

static SERVERS: LazyLock<Servers> = LazyLock::new(|| {
    let (fixture, dir) =
        (Fixture::new(PasswordStorage::Reversible, 1), tempfile::tempdir().unwrap());
    let Fixture { store, auth, audit, runtime, .. } = &fixture;
    let written = store.write(|t| {
        t.put(LockoutPolicy { id: Id::FIRST, lock_on_failures: false, ..Default::default() })?;
        let (name, address, secret) =
            ("switch".into(), "127.0.0.1".parse().unwrap(), Secret::new(SECRET));
        let client = t.put(TacacsClient { name, address, secret, ..Default::default() })?;
        t.put(PolicyAttachment::<TacacsPolicy> { id: Id::default(), policy: Id::FIRST, client })?;
        let group = t.put(Group { name: "staff".into(), ..Default::default() })?;
        t.put(Membership { id: Id::default(), group, user: Id::new(2) })?;
        let commands = serde_json::from_str(
            r#"[{"action": "Permit", "pattern": "show .*", "whole_line": false}]"#,
        )?;
        let services = serde_json::from_str(r#"[{"name": "ppp", "attributes": ["a=b", "c*d"]}]"#)?;
        anyhow::Ok(t.put(TacacsRule {
            name: "staff".into(),
            groups: vec![group],
            commands,
            services,
            ..Default::default()
        })?)
    });
    runtime.block_on(store.wait_for_sync(written.unwrap().1)).unwrap();

    let entered = runtime.enter();
    let ledger = Arc::new(
        AccountingLog::open(dir.path(), LogRetention { max_file_bytes: 1 << 20, max_files: 2 })
            .unwrap(),
    );
    let sessions =
        SessionTracker::open(store.clone(), audit.clone(), ledger.clone(), dir.path()).unwrap();
    let mut radius =
        RadiusServer::new(store.clone(), auth.clone(), audit.clone(), sessions, Duration::ZERO);
    let own = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
    let own = tls::CertificateAndKey::from_der(
        own.cert.der(),
        &Secret::new(own.signing_key.serialize_der()),
    );
    radius.enable_eap(&tls::ServerIdentity::new(own.unwrap())).unwrap();
    let listener = Listener::bind("127.0.0.1:0".parse().unwrap(), 1, false).unwrap();
    let nas = UdpSocket::bind("127.0.0.1:0").unwrap();
    nas.connect(listener.address()).unwrap();
    radius.serve_udp(listener, PortRole::Both).unwrap();

    let patience = Duration::from_secs(10);
    let limits = TacacsLimits {
        max_connections: 99,
        max_connections_per_address: 99,
        max_body_bytes: 65_536,
        idle_timeout: patience,
        transfer_timeout: patience,
        reject_delay: Duration::ZERO,
    };
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let tacacs = listener.local_addr().unwrap();
    TacacsServer::new(store.clone(), auth.clone(), audit.clone(), ledger, limits)
        .serve_tcp(listener);
    drop(entered);
    let key = SharedSecret::new(&Secret::new(SECRET));
    Servers { nas, key, serial: 0.into(), tacacs, _held: (fixture, radius, dir) }
});

fn messages(data: &[u8]) -> impl Iterator<Item = &[u8]> {
    data.split(|byte| *byte == NEXT).take(12)
}

fn has_password(data: &[u8]) -> bool {
    data.windows(PASSWORD.len()).any(|part| part == PASSWORD.as_bytes())
}

/// Silence costs `patience`.
fn ask(
    code: PacketCode,
    patience: Duration,
    fill: impl FnOnce(&mut PacketBuilder<'_>),
) -> Option<Vec<u8>> {
    let Servers { nas, key, serial, .. } = &*SERVERS;
    let (serial, mut bytes) = (serial.fetch_add(1, Ordering::Relaxed), Vec::new());
    let is_login = code == PacketCode::ACCESS_REQUEST;
    let authenticator = u128::from(if is_login { serial } else { 0 }).to_le_bytes();
    let mut builder = PacketBuilder::request(&mut bytes, key, code, serial as u8, &authenticator);
    fill(&mut builder);
    if is_login { builder.finish_request() } else { builder.finish_reply() }.ok()?;
    let sent = Packet::parse(&bytes).ok()?;
    nas.send(&bytes).unwrap();
    nas.set_read_timeout(Some(patience)).unwrap();
    loop {
        let mut reply = vec![0; 4096];
        match nas.recv(&mut reply) {
            // By the fuzzer's timer.
            Err(error) if error.kind() == std::io::ErrorKind::Interrupted => continue,
            other => other.ok()?,
        };
        if key.verify_response_authenticator(&Packet::parse(&reply).unwrap(), sent.authenticator) {
            return Some(reply);
        }
    }
}

/// A message is a code, then attributes. User-Password is hidden, and State is the last reply's.
pub fn radius(data: &[u8]) -> bool {
    let mut state = Vec::new();
    for (code, mut rest) in messages(data).filter_map(<[u8]>::split_first) {
        let code =
            [PacketCode::ACCESS_REQUEST, PacketCode::ACCOUNTING_REQUEST][usize::from(*code == 4)];
        let reply = ask(code, Duration::from_millis(20), |builder| {
            while let [kind, length, more @ ..] = rest {
                let value;
                (value, rest) = more.split_at(more.len().min(usize::from(*length)));
                match *kind {
                    types::USER_PASSWORD => builder.add_user_password(value),
                    types::STATE if value.is_empty() => builder.add(*kind, &state),
                    _ => builder.add(*kind, value),
                }
            }
        });
        let Some(reply) = reply else { continue };
        let reply = Packet::parse(&reply).unwrap();
        assert!(reply.code != PacketCode::ACCESS_ACCEPT || has_password(data));
        state = reply.state.unwrap_or_default().into();
    }
    ask(PacketCode::ACCESS_REQUEST, Duration::from_secs(20), |_| ())
        .expect("the server has stopped")[0]
        == 3
}

pub fn radius_seeds() -> Vec<Vec<u8>> {
    let ms_chap = [
        &b"\x01\x01\x05user0\x1a\x18\0\0\x01\x37\x0b\x12"[..],
        &[1; 16],
        b"\x1a\x3a\0\0\x01\x37\x19\x34",
        &[1; 50],
    ];
    vec![
        b"\x01\x01\x05user0\x02\x05wrong\x1f\x0c001122334455".into(),
        b"\x01\x01\x05user0\x03\x11seventeen-bytes-x".into(),
        ms_chap.concat(),
        [b"\x01\x21\x02ps\x01\x05user0\x02\x7f", PASSWORD.as_bytes()].concat(),
        b"\x04\x01\x05user0\x28\x04\0\0\0\x01\x2c\x01s\xfe\x04\x28\x04\0\0\0\x02\x2c\x01s\x2a\x04\0\0\0\x09".into(),
        b"\x01\x4f\x0a\x02\x07\0\x0a\x01user0\xfe\x01\x18\0\x4f\x06\x02\x08\0\x06\x03\x1a\xfe\x01\x18\0\x4f\x06\x02\x09\0\x06\x1a\x03".into(),
    ]
}

/// The peer's side of a conversation.
#[derive(Default)]
struct Peer {
    state: Vec<u8>,
    identifier: u8,
    accepted: bool,
}

impl Peer {
    /// Returns the body of the next request.
    fn say(&mut self, body: &[u8]) -> Option<Vec<u8>> {
        let reply = ask(PacketCode::ACCESS_REQUEST, Duration::from_secs(20), |builder| {
            builder.add_eap_message(&eap::encode_packet(eap::RESPONSE, self.identifier, body));
            builder.add(types::FRAMED_MTU, &1400u32.to_be_bytes());
            if !self.state.is_empty() {
                builder.add(types::STATE, &self.state);
            }
        })?;
        let reply = Packet::parse(&reply).unwrap();
        let request: Vec<_> =
            reply.attribute_values(types::EAP_MESSAGE).flatten().copied().collect();
        self.accepted = reply.code == PacketCode::ACCESS_ACCEPT;
        (self.state, self.identifier) = (reply.state?.into(), request[1]);
        Some(request[4..].into())
    }

    fn flush(&mut self, kind: u8, tls: &mut rustls::ClientConnection) -> Option<()> {
        let mut body = vec![kind, 0];
        while tls.wants_write() {
            tls.write_tls(&mut body).unwrap();
        }
        let mut fragments = eap::TlsFragmenter::default();
        let records = loop {
            match fragments.receive(&self.say(&body)?[1..], 1400).unwrap() {
                eap::FragmentOutcome::Reply(data) => body = [vec![kind], data].concat(),
                eap::FragmentOutcome::Complete(records) => break records,
            }
        };
        if !records.is_empty() {
            tls.read_tls(&mut &records[..]).unwrap();
        }
        tls.process_new_packets().map(drop).ok()
    }
}

/// The first byte chooses PEAP or EAP-TTLS, and the messages go inside its tunnel.
pub fn eap(data: &[u8]) -> bool {
    static CONFIG: LazyLock<Arc<rustls::ClientConfig>> =
        LazyLock::new(|| tls::unverified_client_config().unwrap().into());
    let Some((choice, inside)) = data.split_first() else { return false };
    let (kind, mut peer) =
        ([eap::types::PEAP, eap::types::TTLS][usize::from(choice & 1)], Peer::default());
    let mut tls =
        rustls::ClientConnection::new(CONFIG.clone(), "localhost".try_into().unwrap()).unwrap();
    if peer.say(b"\x01anonymous").unwrap()[0] != kind {
        peer.say(&[eap::types::NAK, kind]).unwrap();
    }
    (0..2).for_each(|_| peer.flush(kind, &mut tls).unwrap());
    messages(inside).try_for_each(|message| {
        tls.writer().write_all(message).unwrap();
        peer.flush(kind, &mut tls)
    });
    assert!(!peer.accepted || has_password(data));
    peer.accepted
}

pub fn eap_seeds() -> Vec<Vec<u8>> {
    use eap::avp::{EAP_MESSAGE, USER_NAME, USER_PASSWORD, encode};
    let gtc = [b"\x01user0".to_vec(), vec![3, 6], [&[6], PASSWORD.as_bytes()].concat()];
    let wrapped =
        gtc.clone().map(|body| encode(EAP_MESSAGE, &eap::encode_packet(eap::RESPONSE, 1, &body)));
    vec![
        [&[0][..], &gtc.join(&NEXT), b"\xfe\x21\x80\x03\0\x02\0\x01"].concat(),
        [vec![1], wrapped.join(&NEXT)].concat(),
        [vec![1], encode(USER_NAME, b"user0"), encode(USER_PASSWORD, PASSWORD.as_bytes())].concat(),
    ]
}

/// A message is a type, a sequence number, a byte of flags and session, then the body.
pub fn tacacs(data: &[u8]) -> bool {
    let (key, mut sent, mut replies) = (Secret::new(SECRET), Vec::new(), Vec::new());
    for (&[kind, sequence, bits], body) in messages(data).filter_map(<[u8]>::split_first_chunk) {
        let (minor_version, single_connect, session) =
            (bits & 1, bits & 2 == 0, u32::from(bits >> 2));
        let header = Header {
            minor_version,
            packet_type: PacketType(kind),
            seq_no: sequence,
            is_unencrypted: false,
            is_single_connect: single_connect,
            session_id: session,
        };
        header
            .write_packet(&mut sent, &key, |out| {
                out.extend(body);
                Ok(())
            })
            .unwrap();
    }
    let mut stream = TcpStream::connect(SERVERS.tacacs).unwrap();
    stream
        .write_all(&sent)
        .and_then(|()| stream.shutdown(Shutdown::Write))
        .and_then(|()| stream.read_to_end(&mut replies))
        .ok();
    let mut rest = &mut replies[..];
    while let Some((head, more)) = rest.split_first_chunk_mut() {
        let (header, length) = Header::parse(head).unwrap();
        let body;
        (body, rest) = more.split_at_mut(length.min(more.len()));
        header.apply_pseudo_pad(body, &key);
        assert!(
            header.packet_type != PacketType::AUTHENTICATION
                || body.first() != Some(&1)
                || has_password(data)
        );
    }
    !replies.is_empty()
}

pub fn tacacs_seeds() -> Vec<Vec<u8>> {
    let heads = [[1, 1, 0], [1, 3, 0], [1, 1, 5], [2, 1, 8], [3, 1, 12]];
    let each = heads
        .iter()
        .zip(super::packets::tacacs_seeds())
        .map(|(head, body)| [head, &body[..]].concat());
    let each: Vec<_> = each.collect();
    vec![each.join(&NEXT), each[2].clone(), each[3].clone()]
}
