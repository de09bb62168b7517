//! RADIUS over TLS, known as RadSec (RFC 6614), and RADIUS/1.1 (RFC 9765) where ALPN agrees on it.
//!
//! Each connection is one task, which reads requests and writes replies side by side. A client is
//! identified by its certificate. TCP does not retransmit requests, so there is no duplicate cache.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::sys::socket::{setsockopt, sockopt};
use rustls::pki_types::CertificateDer;
use rustls::{ProtocolVersion, ServerConnection};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::exchange::{
    Arrival, DropCause, Exchange, RadiusTransport, ReplyAction, RequestProgress,
};
use super::{PortRole, RadiusFrontend, RadiusShared};
use crate::audit::Protocol;
use crate::crypto::tls::ServerIdentity;
use crate::model::{Reason, Timestamp};
use crate::net::ConnectionPermit;
use crate::store::{ResolvedRadiusClient, Snapshot};
use crate::wire::radius::{HEADER_LEN, MAX_PACKET_LEN, Packet, PrecomputedDigests};

pub(super) const MAX_CONNECTIONS: usize = 4096;
pub(super) const MAX_CONNECTIONS_PER_ADDRESS: usize = 256;
/// A connection is not read while this many of its requests are unanswered.
const MAX_UNANSWERED_REQUESTS: usize = 1024;
const MAX_REPLIES_PER_WRITE: usize = 64;

/// The time allowed for a handshake, for a packet to arrive whole, and for a reply to be taken.
const TRANSFER_TIMEOUT: Duration = Duration::from_secs(10);
/// An idle connection stays open. After this long, TCP keep-alives check that it is not dead.
const KEEP_ALIVE_IDLE_SECONDS: u32 = 120;
/// The client's certificate is verified again this often, so that its expiry ends the connection.
const REVERIFY_INTERVAL: Duration = Duration::from_secs(60);

const ALPN_RADIUS_1_0: &[u8] = b"radius/1.0";
const ALPN_RADIUS_1_1: &[u8] = b"radius/1.1";

/// Room for one reply in a connection's queue of replies.
type ReplyPermit = mpsc::OwnedPermit<Vec<u8>>;

/// The reading half of a connection.
struct RadSecConnection {
    shared: Arc<RadiusShared>,
    peer: IpAddr,
    transport: RadiusTransport,
    certificate_chain: Vec<CertificateDer<'static>>,
    verified: Option<VerifiedNas>,
}

/// The client that a connection's certificate was last found to belong to.
struct VerifiedNas {
    nas: Arc<ResolvedRadiusClient>,
    verified_at: Instant,
}

impl RadiusFrontend {
    /// Starts a task that accepts RadSec connections on `listener`.
    pub fn serve_tls(
        &self,
        listener: TcpListener,
        identity: &ServerIdentity,
    ) -> Result<(), rustls::Error> {
        let store = self.shared.store.clone();
        // The handshake takes the certificate of any configured client. Whether that client may
        // connect from this address is checked afterwards.
        let mut config = identity.mutual_tls_config(rustls::ALL_VERSIONS, move |chain| {
            store.view().radius_clients().verify_certificate(chain, None, Timestamp::now())?;
            Ok(())
        })?;
        config.alpn_protocols = vec![ALPN_RADIUS_1_1.into(), ALPN_RADIUS_1_0.into()];
        let acceptor = TlsAcceptor::from(Arc::new(config));

        let shared = self.shared.clone();
        tokio::spawn(async move {
            let on_accept = |stream, peer| spawn_connection(&shared, &acceptor, stream, peer);
            shared.radsec_connections.accept_loop(listener, on_accept).await;
        });
        Ok(())
    }
}

/// Starts the task for a new TCP connection, or closes the connection if it may not be served.
fn spawn_connection(
    shared: &Arc<RadiusShared>,
    acceptor: &TlsAcceptor,
    stream: TcpStream,
    peer: IpAddr,
) {
    // This check comes first, so that unknown clients cannot use up the permits.
    if !shared.store.view().radius_clients().expects_tls_from(peer) {
        shared.record_drop(peer, "", Reason::UnknownClient, "RadSec");
        return;
    }
    let Some(permit) = shared.radsec_connections.try_acquire(peer) else {
        shared.record_drop(peer, "", Reason::Overloaded, "too many connections");
        return;
    };
    tokio::spawn(run_connection(shared.clone(), acceptor.clone(), stream, peer, permit));
}

/// Serves one connection, from its handshake until its last reply has been written.
async fn run_connection(
    shared: Arc<RadiusShared>,
    acceptor: TlsAcceptor,
    tcp_stream: TcpStream,
    peer: IpAddr,
    permit: ConnectionPermit,
) {
    enable_keep_alive(&tcp_stream).ok();
    let stream = match permit.accept_tls(&acceptor, tcp_stream, TRANSFER_TIMEOUT).await {
        Ok(stream) => stream,
        Err(error) => {
            shared.record_drop(peer, "", Reason::TlsFailed, &error.to_string());
            return;
        }
    };
    let (_, session) = stream.get_ref();
    let Some(transport) = negotiated_transport(session) else {
        shared.record_drop(peer, "", Reason::TlsFailed, "RADIUS/1.1 needs TLS 1.3");
        return;
    };
    let certificate_chain = session.peer_certificates().unwrap_or_default().to_vec();
    let mut connection =
        RadSecConnection { shared, peer, transport, certificate_chain, verified: None };

    let (reader, writer) = tokio::io::split(stream);
    let (reply_sender, reply_receiver) = mpsc::channel(MAX_UNANSWERED_REQUESTS);
    let read_until_closed = async {
        let result = tokio::select! {
            result = connection.read_requests(reader, &reply_sender) => result,
            // The writer has given up, because the client does not take its replies.
            () = reply_sender.closed() => Err(Reason::TimedOut.into()),
            () = permit.wait_for_shutdown() => Ok(()),
        };
        if let Err(cause) = result {
            connection.record_drop(cause);
        }
        // This lets the writer end, once the requests that are still deferred have been answered.
        drop(reply_sender);
    };
    tokio::join!(read_until_closed, write_replies(writer, reply_receiver));
}

fn enable_keep_alive(stream: &TcpStream) -> nix::Result<()> {
    setsockopt(stream, sockopt::KeepAlive, &true)?;
    setsockopt(stream, sockopt::TcpKeepIdle, &KEEP_ALIVE_IDLE_SECONDS)
}

/// Returns the version of RADIUS that ALPN agreed on. Returns `None` for RADIUS/1.1 without
/// TLS 1.3, which RFC 9765 section 3.4 forbids.
fn negotiated_transport(session: &ServerConnection) -> Option<RadiusTransport> {
    match (session.alpn_protocol(), session.protocol_version()) {
        (Some(ALPN_RADIUS_1_1), Some(ProtocolVersion::TLSv1_3)) => Some(RadiusTransport::Radius11),
        (Some(ALPN_RADIUS_1_1), _) => None,
        _ => Some(RadiusTransport::RadSec),
    }
}

impl RadSecConnection {
    /// Reads and handles requests until the client closes the connection.
    ///
    /// After a bad packet the stream cannot be trusted, so reading ends with an error (RFC 6613
    /// section 2.6.4). A packet that merely has an unsupported code is skipped.
    async fn read_requests(
        &mut self,
        reader: impl AsyncRead + Unpin,
        replies: &mpsc::Sender<Vec<u8>>,
    ) -> Result<(), DropCause> {
        self.identify_nas(&self.shared.store.snapshot())?;
        let mut reader = BufReader::new(reader);
        let mut packet = Vec::new();
        // The wait for a packet's first byte has no time limit.
        while reader.fill_buf().await.is_ok_and(|buffered| !buffered.is_empty()) {
            match timeout(TRANSFER_TIMEOUT, read_packet(&mut reader, &mut packet)).await {
                Ok(result) => result?,
                Err(_) => return Err(Reason::TimedOut.into()),
            }
            let Ok(reply_permit) = replies.clone().reserve_owned().await else {
                break;
            };
            if let Err(cause) = self.handle(&packet, reply_permit) {
                if cause.reason != Reason::UnsupportedPacket {
                    return Err(cause);
                }
                self.record_drop(cause);
            }
        }
        Ok(())
    }

    /// Takes one packet through its whole path: identifies the client, validates and handles the
    /// request, and queues the signed reply now or from a task.
    fn handle(&mut self, packet: &[u8], reply_permit: ReplyPermit) -> Result<(), DropCause> {
        let view = self.shared.store.view();
        let nas = self.identify_nas(&view)?;
        let arrival = Arrival {
            peer: self.peer,
            port: PortRole::Both,
            transport: self.transport,
            instant: Instant::now(),
            time: Timestamp::now(),
        };
        let request = Packet::parse(packet)?;
        let digests = PrecomputedDigests::default();
        let mut exchange = Exchange::validate(&self.shared, &nas, request, digests, arrival)?;

        let mut reply = Vec::new();
        let delay_ends = arrival.instant + self.shared.reject_delay;
        match exchange.handle(&view, &mut reply) {
            RequestProgress::Done(action) => {
                let latency = arrival.instant.elapsed();
                self.shared.audit.metrics.observe_latency(Protocol::Radius, latency, 1);
                exchange.shared_secret().sign_reply(&mut reply);
                if matches!(action, ReplyAction::SendNow) {
                    reply_permit.send(reply);
                } else {
                    tokio::spawn(queue_reply(reply_permit, action, reply, delay_ends));
                }
            }
            RequestProgress::Deferred { work, slot } => {
                let request = exchange.defer(work);
                let shared = self.shared.clone();
                tokio::spawn(async move {
                    let action = request.finish(&shared, &nas, &mut reply).await;
                    arrival.transport.shared_secret(&nas).sign_reply(&mut reply);
                    drop(slot);
                    queue_reply(reply_permit, action, reply, delay_ends).await;
                });
            }
        }
        Ok(())
    }

    /// Returns the client that the connection's certificate belongs to. This runs for each packet,
    /// so that a change applies to a connection that is already open.
    fn identify_nas(&mut self, view: &Snapshot) -> Result<Arc<ResolvedRadiusClient>, DropCause> {
        let clients = view.radius_clients();
        if let Some(VerifiedNas { nas, verified_at }) = &self.verified
            && clients.is_tls_client_current(nas)
            && verified_at.elapsed() < REVERIFY_INTERVAL
        {
            return Ok(nas.clone());
        }
        let Ok(nas) =
            clients.verify_certificate(&self.certificate_chain, Some(self.peer), Timestamp::now())
        else {
            let detail = "its certificate is not that of a client at this address";
            return Err(DropCause::new(Reason::UnknownClient, detail));
        };
        self.verified = Some(VerifiedNas { nas: nas.clone(), verified_at: Instant::now() });
        Ok(nas.clone())
    }

    fn record_drop(&self, cause: DropCause) {
        let client = self.verified.as_ref().map_or("", |verified| &verified.nas.client.name);
        self.shared.record_drop(self.peer, client, cause.reason, cause.detail);
    }
}

/// Reads one packet into `packet`, going by its Length field.
async fn read_packet(
    reader: &mut (impl AsyncRead + Unpin),
    packet: &mut Vec<u8>,
) -> Result<(), DropCause> {
    let truncated = |_| DropCause::new(Reason::Malformed, "the connection ended within a packet");
    let mut prefix = [0; 4];
    reader.read_exact(&mut prefix).await.map_err(truncated)?;
    let [_code, _identifier, length @ ..] = prefix;
    let length = usize::from(u16::from_be_bytes(length));
    if !(HEADER_LEN..=MAX_PACKET_LEN).contains(&length) {
        return Err(DropCause::new(Reason::Malformed, "the Length field is outside 20 to 4096"));
    }
    prefix.as_slice().clone_into(packet);
    packet.resize(length, 0);
    let rest = packet.get_mut(prefix.len()..).unwrap_or_default();
    reader.read_exact(rest).await.map_err(truncated)?;
    Ok(())
}

/// Hands a signed reply to the connection's writer, if and when `action` says so.
async fn queue_reply(
    permit: ReplyPermit,
    action: ReplyAction,
    reply: Vec<u8>,
    delay_ends: Instant,
) {
    match &action {
        ReplyAction::SendNow => {}
        ReplyAction::SendAfterDelay(_slot) => tokio::time::sleep_until(delay_ends.into()).await,
        ReplyAction::CacheOnly | ReplyAction::NoReply => return,
    }
    permit.send(reply);
}

/// Writes replies until every request that was read has its answer, or until a write fails.
async fn write_replies(mut writer: impl AsyncWrite + Unpin, mut queue: mpsc::Receiver<Vec<u8>>) {
    let mut replies = Vec::new();
    while queue.recv_many(&mut replies, MAX_REPLIES_PER_WRITE).await > 0 {
        let bytes = std::mem::take(&mut replies).concat();
        let write = async {
            writer.write_all(&bytes).await?;
            writer.flush().await
        };
        if !matches!(timeout(TRANSFER_TIMEOUT, write).await, Ok(Ok(()))) {
            return;
        }
    }
    timeout(TRANSFER_TIMEOUT, writer.shutdown()).await.ok();
}
