//! RADIUS over TLS (RFC 6614), and RADIUS/1.1 (RFC 9765) where ALPN agrees on it.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::sys::socket::{setsockopt, sockopt};
use rustls::ProtocolVersion;
use rustls::pki_types::CertificateDer;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::exchange::{Arrival, Discard, Exchange, Handled, Timing, Transport};
use super::{PortRole, RadiusFrontend, RadiusShared};
use crate::audit::Protocol;
use crate::crypto::tls::ServerIdentity;
use crate::model::{Reason, Timestamp};
use crate::net::ConnectionPermit;
use crate::store::{ResolvedRadiusClient, Snapshot};
use crate::wire::radius::{HEADER_LEN, MAX_PACKET_LEN, Packet, PrecomputedDigests};

pub(super) const MAX_CONNECTIONS: usize = 4096;
pub(super) const MAX_CONNECTIONS_PER_ADDRESS: usize = 256;
/// On one connection. Beyond it, that connection is not read.
const MAX_UNANSWERED: usize = 1024;
/// For a handshake, for a packet to arrive whole, and for a reply to be taken. An idle connection
/// stays open, and TCP keep-alives find a dead one.
const TRANSFER: Duration = Duration::from_secs(10);
/// So that a certificate which expires ends its connection.
const VERIFY_EVERY: Duration = Duration::from_secs(60);
const VERSION_1_1: &[u8] = b"radius/1.1";

impl RadiusFrontend {
    pub fn serve_tls(
        &self,
        listener: TcpListener,
        identity: &ServerIdentity,
    ) -> Result<(), rustls::Error> {
        let (shared, store) = (self.shared.clone(), self.shared.store.clone());
        let mut config = identity.mutual_tls_config(rustls::ALL_VERSIONS, move |chain| {
            store
                .view()
                .radius_clients()
                .verify_certificate(chain, None, Timestamp::now())
                .map(drop)
        })?;
        config.alpn_protocols = vec![VERSION_1_1.into(), b"radius/1.0".into()];
        let acceptor = TlsAcceptor::from(Arc::new(config));
        tokio::spawn(async move {
            let serve = |stream, peer| {
                // Before it takes a place, so that strangers cannot use them up.
                if !shared.store.view().radius_clients().expects_tls_from(peer) {
                    return shared.dropped(peer, "", Reason::UnknownClient, "RadSec");
                }
                match shared.connections.try_acquire(peer) {
                    Some(place) => drop(tokio::spawn(connect(
                        shared.clone(),
                        acceptor.clone(),
                        stream,
                        peer,
                        place,
                    ))),
                    None => shared.dropped(peer, "", Reason::Overloaded, "too many connections"),
                }
            };
            shared.connections.accept_loop(listener, serve).await;
        });
        Ok(())
    }
}

async fn connect(
    shared: Arc<RadiusShared>,
    tls: TlsAcceptor,
    tcp: TcpStream,
    peer: IpAddr,
    place: ConnectionPermit,
) {
    setsockopt(&tcp, sockopt::KeepAlive, &true)
        .and_then(|()| setsockopt(&tcp, sockopt::TcpKeepIdle, &120))
        .ok();
    let stream = match place.accept_tls(&tls, tcp, TRANSFER).await {
        Ok(stream) => stream,
        Err(error) => return shared.dropped(peer, "", Reason::TlsFailed, &error.to_string()),
    };
    let session = stream.get_ref().1;
    let transport = match (session.alpn_protocol(), session.protocol_version()) {
        (Some(VERSION_1_1), Some(ProtocolVersion::TLSv1_3)) => Transport::PlainTls,
        // RFC 9765 section 3.4.
        (Some(VERSION_1_1), _) => {
            return shared.dropped(peer, "", Reason::TlsFailed, "RADIUS/1.1 needs TLS 1.3");
        }
        _ => Transport::Tls,
    };
    let chain = session.peer_certificates().unwrap_or_default().to_vec();
    let mut connection = Connection { shared, peer, transport, chain, verified: None };
    let ((reader, writer), (replies, outbox)) =
        (tokio::io::split(stream), mpsc::channel(MAX_UNANSWERED));
    let reading = async {
        let ended = tokio::select! {
            ended = connection.read(reader, &replies) => ended,
            () = replies.closed() => Err(Discard(Reason::TimedOut, "")),
            () = place.wait_for_shutdown() => Ok(()),
        };
        if let Err(Discard(reason, detail)) = ended {
            connection.dropped(reason, detail);
        }
        drop(replies);
    };
    tokio::join!(reading, write(writer, outbox));
}

/// Until every request that was read has its answer.
async fn write(mut writer: impl AsyncWrite + Unpin, mut outbox: mpsc::Receiver<Vec<u8>>) {
    let mut replies = Vec::new();
    while outbox.recv_many(&mut replies, 64).await > 0 {
        let bytes = std::mem::take(&mut replies).concat();
        let send = async { writer.write_all(&bytes).await.and(writer.flush().await) };
        if !matches!(timeout(TRANSFER, send).await, Ok(Ok(()))) {
            return;
        }
    }
    timeout(TRANSFER, writer.shutdown()).await.ok();
}

struct Connection {
    shared: Arc<RadiusShared>,
    peer: IpAddr,
    transport: Transport,
    chain: Vec<CertificateDer<'static>>,
    verified: Option<(Arc<ResolvedRadiusClient>, Instant)>,
}

impl Connection {
    /// After a bad packet the stream cannot be trusted, so it ends (RFC 6613 section 2.6.4).
    async fn read(
        &mut self,
        reader: impl AsyncRead + Unpin,
        replies: &mpsc::Sender<Vec<u8>>,
    ) -> Result<(), Discard> {
        self.device(&self.shared.store.snapshot())?;
        let (mut reader, mut bytes) = (BufReader::new(reader), Vec::new());
        while reader.fill_buf().await.is_ok_and(|waiting| !waiting.is_empty()) {
            let read = timeout(TRANSFER, read_packet(&mut reader, &mut bytes)).await;
            read.map_err(|_| Discard(Reason::TimedOut, ""))??;
            let Ok(slot) = replies.clone().reserve_owned().await else { break };
            match self.serve(&bytes, slot) {
                Err(Discard(reason @ Reason::UnsupportedPacket, detail)) => {
                    self.dropped(reason, detail)
                }
                other => other?,
            }
        }
        Ok(())
    }

    fn serve(&mut self, bytes: &[u8], slot: mpsc::OwnedPermit<Vec<u8>>) -> Result<(), Discard> {
        let view = self.shared.store.view();
        let (device, instant, time) = (self.device(&view)?, Instant::now(), Timestamp::now());
        let arrival = Arrival {
            peer: self.peer,
            port: PortRole::Both,
            transport: self.transport,
            instant,
            time,
        };
        let (request, ahead) = (Packet::parse(bytes)?, PrecomputedDigests::default());
        let mut exchange = Exchange::screen(&self.shared, &device, request, ahead, arrival)?;
        let (mut reply, due) = (Vec::new(), instant + self.shared.reject_delay);
        match exchange.serve(&view, &mut reply) {
            Handled::Done(timing) => {
                self.shared.audit.metrics.observe_latency(Protocol::Radius, instant.elapsed(), 1);
                exchange.key().sign_reply(&mut reply);
                match timing {
                    Timing::Now => drop(slot.send(reply)),
                    _ => drop(tokio::spawn(send(slot, timing, reply, due))),
                }
            }
            Handled::Later(waiting, place) => {
                let (request, shared) = (exchange.defer(waiting), self.shared.clone());
                tokio::spawn(async move {
                    let timing = request.finish(&shared, &device, &mut reply).await;
                    arrival.transport.key(&device).sign_reply(&mut reply);
                    drop(place);
                    send(slot, timing, reply, due).await;
                });
            }
        }
        Ok(())
    }

    fn device(&mut self, view: &Snapshot) -> Result<Arc<ResolvedRadiusClient>, Discard> {
        let devices = view.radius_clients();
        if let Some((device, at)) = &self.verified
            && devices.is_tls_client_current(device)
            && at.elapsed() < VERIFY_EVERY
        {
            return Ok(device.clone());
        }
        let device = devices.verify_certificate(&self.chain, Some(self.peer), Timestamp::now());
        let device = device.map_err(|_| {
            Discard(
                Reason::UnknownClient,
                "its certificate is not that of a client at this address",
            )
        })?;
        self.verified = Some((device.clone(), Instant::now()));
        Ok(device.clone())
    }

    fn dropped(&self, reason: Reason, detail: &str) {
        let client = self.verified.as_ref().map_or("", |(device, _)| &device.client.name);
        self.shared.dropped(self.peer, client, reason, detail);
    }
}

async fn send(slot: mpsc::OwnedPermit<Vec<u8>>, timing: Timing, reply: Vec<u8>, due: Instant) {
    match &timing {
        Timing::Now => {}
        Timing::Delayed(_) => tokio::time::sleep_until(due.into()).await,
        Timing::Unsent | Timing::Never => return,
    }
    slot.send(reply);
}

async fn read_packet(
    reader: &mut (impl AsyncRead + Unpin),
    bytes: &mut Vec<u8>,
) -> Result<(), Discard> {
    let (cut, mut head) =
        (|_| Discard(Reason::Malformed, "the connection ended within a packet"), [0; 4]);
    reader.read_exact(&mut head).await.map_err(cut)?;
    let length = usize::from(u16::from_be_bytes([head[2], head[3]]));
    if !(HEADER_LEN..=MAX_PACKET_LEN).contains(&length) {
        return Err(Discard(Reason::Malformed, "the Length field is outside 20 to 4096"));
    }
    head.as_slice().clone_into(bytes);
    bytes.resize(length, 0);
    reader.read_exact(bytes.get_mut(head.len()..).unwrap_or_default()).await.map(drop).map_err(cut)
}
