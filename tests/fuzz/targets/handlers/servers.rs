//! Starts the servers that the handler targets talk to, once for the whole process.

use std::io::ErrorKind;
use std::net::{SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use postern::internals::fuzzed::{
    ConnectionLimits, Group, LockoutPolicy, Membership, TacacsClient, TacacsFrontend, TacacsPolicy,
    TacacsRule, tls,
};
use postern::internals::{
    AccountingLog, Id, Packet, PacketBuilder, PacketCode, PasswordStorage, PolicyAttachment,
    PortRole, RadiusFrontend, Secret, SharedSecret, Transaction,
};

use crate::fixture::{self, Fixture, SECRET};

/// How long to wait for a reply that the server must send.
pub const REPLY_TIMEOUT: Duration = Duration::from_secs(20);
const MAX_RADIUS_PACKET_BYTES: usize = 4096;

pub static SERVERS: LazyLock<Servers> = LazyLock::new(Servers::start);

pub struct Servers {
    pub nas: Nas,
    pub tacacs_address: SocketAddr,
    _fixture: Fixture,
    _radius: RadiusFrontend,
}

impl Servers {
    fn start() -> Self {
        let fixture = Fixture::new(PasswordStorage::Reversible, 1);
        fixture.write(|transaction| {
            // With lockout on, the first few wrong passwords would end all logins.
            transaction.put(LockoutPolicy {
                id: Id::FIRST,
                lock_on_failures: false,
                ..Default::default()
            })?;
            add_tacacs_client(transaction)?;
            add_tacacs_rule(transaction)
        });

        let accounting_log = fixture.open_accounting_log();
        let mut radius = fixture.radius_frontend(accounting_log.clone());
        enable_eap(&fixture, &mut radius);
        let nas = Nas::new(fixture.serve_radius(&mut radius, PortRole::Both));
        let tacacs_address = serve_tacacs(&fixture, accounting_log);
        Self { nas, tacacs_address, _fixture: fixture, _radius: radius }
    }
}

/// Adds the client `switch`, and puts it in the Default policy.
fn add_tacacs_client(transaction: &mut Transaction) -> anyhow::Result<()> {
    let client = transaction.put(TacacsClient {
        name: "switch".into(),
        address: "127.0.0.1".parse().unwrap(),
        secret: Secret::new(SECRET),
        ..Default::default()
    })?;
    transaction.put(PolicyAttachment::<TacacsPolicy> {
        id: Id::default(),
        policy: Id::FIRST,
        client,
    })?;
    Ok(())
}

/// Gives `user0` some commands and a service, so that authorization has something to match.
fn add_tacacs_rule(transaction: &mut Transaction) -> anyhow::Result<()> {
    // The first user is the built-in administrator.
    let user = Id::new(2);
    let group = transaction.put(Group { name: "staff".into(), ..Default::default() })?;
    transaction.put(Membership::permanent(group, user))?;

    let commands = r#"[{"action": "Permit", "pattern": "show .*", "whole_line": false}]"#;
    let services = r#"[{"name": "ppp", "attributes": ["a=b", "c*d"]}]"#;
    transaction.put(TacacsRule {
        name: "staff".into(),
        groups: vec![group],
        commands: serde_json::from_str(commands)?,
        services: serde_json::from_str(services)?,
        ..Default::default()
    })?;
    Ok(())
}

/// Turns EAP on, with a self-signed certificate.
fn enable_eap(fixture: &Fixture, radius: &mut RadiusFrontend) {
    let _runtime_context = fixture.runtime.enter();
    let generated = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
    let private_key = Secret::new(generated.signing_key.serialize_der());
    let certificate = tls::CertificateAndKey::from_der(generated.cert.der(), &private_key).unwrap();
    radius.enable_eap(&tls::ServerIdentity::new(certificate)).unwrap();
}

/// Starts a TACACS+ server on a free loopback port, and returns its address.
fn serve_tacacs(fixture: &Fixture, accounting_log: Arc<AccountingLog>) -> SocketAddr {
    let Fixture { runtime, store, auth, audit, .. } = fixture;
    let limits = ConnectionLimits {
        max_connections: 99,
        max_connections_per_address: 99,
        max_body_bytes: 65_536,
        idle_timeout: Duration::from_secs(10),
        transfer_timeout: Duration::from_secs(10),
        reject_delay: Duration::ZERO,
    };
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let address = listener.local_addr().unwrap();

    let _runtime_context = runtime.enter();
    TacacsFrontend::new(store.clone(), auth.clone(), audit.clone(), accounting_log, limits)
        .serve_tcp(listener);
    address
}

/// A RADIUS client, which signs its requests with the right secret.
pub struct Nas {
    socket: UdpSocket,
    secret: SharedSecret,
    /// Makes each request different, so that none is answered from the duplicate cache.
    next_serial: AtomicU32,
}

impl Nas {
    fn new(socket: UdpSocket) -> Self {
        Self { socket, secret: fixture::shared_secret(), next_serial: AtomicU32::new(0) }
    }

    /// Sends a request, and returns its reply. Returns `None` if the attributes do not make a valid
    /// packet, or if no reply comes within `timeout`.
    pub fn exchange(
        &self,
        code: PacketCode,
        timeout: Duration,
        add_attributes: impl FnOnce(&mut PacketBuilder<'_>),
    ) -> Option<Vec<u8>> {
        let request_bytes = self.build_request(code, add_attributes)?;
        let request = Packet::parse(&request_bytes).ok()?;
        self.socket.send(&request_bytes).unwrap();
        self.socket.set_read_timeout(Some(timeout)).unwrap();

        // Skip any late replies to earlier requests.
        loop {
            let reply_bytes = self.receive()?;
            let reply = Packet::parse(&reply_bytes).unwrap();
            if self.secret.verify_response_authenticator(&reply, request.authenticator) {
                return Some(reply_bytes);
            }
        }
    }

    fn build_request(
        &self,
        code: PacketCode,
        add_attributes: impl FnOnce(&mut PacketBuilder<'_>),
    ) -> Option<Vec<u8>> {
        let serial = self.next_serial.fetch_add(1, Ordering::Relaxed);
        // An Accounting-Request is signed as a reply is, over an Authenticator of zeros.
        let is_access_request = code == PacketCode::ACCESS_REQUEST;
        let authenticator =
            if is_access_request { u128::from(serial).to_le_bytes() } else { [0; 16] };

        let mut request = Vec::new();
        let mut builder =
            PacketBuilder::request(&mut request, &self.secret, code, serial as u8, &authenticator);
        add_attributes(&mut builder);
        if is_access_request {
            builder.finish_request().ok()?;
        } else {
            builder.finish_reply().ok()?;
        }
        Some(request)
    }

    fn receive(&self) -> Option<Vec<u8>> {
        let mut datagram = vec![0; MAX_RADIUS_PACKET_BYTES];
        loop {
            match self.socket.recv(&mut datagram) {
                Ok(_) => return Some(datagram),
                // libFuzzer's timer sends a signal.
                Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                Err(_) => return None,
            }
        }
    }
}
