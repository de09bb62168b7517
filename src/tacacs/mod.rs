//! The TACACS+ front door, over TCP (RFC 8907) and TLS 1.3 (RFC 9887).

mod accounting;
mod authentication;
mod authorization;
mod connection;
mod exchange;
mod sessions;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use connection::Connection;
use exchange::Peer;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use crate::accounting::AccountingLog;
use crate::audit::{Audit, Event, EventOutcome, Protocol};
use crate::auth::Auth;
use crate::crypto::tls::ServerIdentity;
use crate::model::{Reason, Timestamp};
use crate::net::{ConnectionLimiter, ConnectionPermit};
use crate::store::Store;

/// Replies that wait for Argon2, a sync or the reject delay, at about 1 KiB each. Beyond this, a
/// connection waits for its reply before it reads on.
const MAX_WAITING: usize = 32_768;

#[derive(Clone, Copy)]
pub struct ConnectionLimits {
    pub max_connections: usize,
    pub max_connections_per_address: usize,
    pub max_body_bytes: usize,
    pub idle_timeout: Duration,
    /// For a handshake, for a packet to arrive whole, and for a reply to be taken.
    pub transfer_timeout: Duration,
    pub reject_delay: Duration,
}

#[derive(Clone)]
pub struct TacacsFrontend(Arc<TacacsShared>);

struct TacacsShared {
    store: Arc<Store>,
    auth: Arc<Auth>,
    audit: Arc<Audit>,
    ledger: Arc<AccountingLog>,
    limits: ConnectionLimits,
    connections: Arc<ConnectionLimiter>,
    waiting: Arc<Semaphore>,
}

impl TacacsFrontend {
    pub fn new(
        store: Arc<Store>,
        auth: Arc<Auth>,
        audit: Arc<Audit>,
        ledger: Arc<AccountingLog>,
        limits: ConnectionLimits,
    ) -> Self {
        let connections =
            ConnectionLimiter::new(limits.max_connections, limits.max_connections_per_address);
        let waiting = Arc::new(Semaphore::new(MAX_WAITING));
        audit.metrics.register_semaphore_gauge("tacacs_waiting", &waiting);
        let open = connections.clone();
        audit.metrics.register_queue_gauge(
            "tacacs_connections",
            limits.max_connections,
            move || open.open_count(),
        );
        Self(Arc::new(TacacsShared { store, auth, audit, ledger, limits, connections, waiting }))
    }

    pub fn serve_tcp(&self, listener: TcpListener) {
        self.accept(listener, |shared, mut stream, address| {
            // Before it takes a place, so that strangers cannot use them up.
            let device = shared.store.view().tacacs_clients().find_by_address(address).cloned();
            let peer = Peer::new(shared, device.ok_or(Reason::UnknownClient)?, address, None);
            let place = shared.connections.try_acquire(address).ok_or(Reason::Overloaded)?;
            tokio::spawn(async move { Connection::new(peer).run(&mut stream, &place).await });
            Ok(())
        });
    }

    pub fn serve_tls(
        &self,
        listener: TcpListener,
        identity: &ServerIdentity,
    ) -> Result<(), rustls::Error> {
        let store = self.0.store.clone();
        let config = identity.mutual_tls_config(&[&rustls::version::TLS13], move |chain| {
            store
                .view()
                .tacacs_clients()
                .verify_certificate(chain, None, Timestamp::now())
                .map(drop)
        })?;
        let acceptor = TlsAcceptor::from(Arc::new(config));
        self.accept(listener, move |shared, stream, address| {
            if !shared.store.view().tacacs_clients().expects_tls_from(address) {
                return Err(Reason::UnknownClient);
            }
            let place = shared.connections.try_acquire(address).ok_or(Reason::Overloaded)?;
            tokio::spawn(shared.clone().tls(acceptor.clone(), stream, address, place));
            Ok(())
        });
        Ok(())
    }

    fn accept(
        &self,
        listener: TcpListener,
        start: impl Fn(&Arc<TacacsShared>, TcpStream, IpAddr) -> Result<(), Reason>
        + Send
        + Sync
        + 'static,
    ) {
        let shared = self.0.clone();
        tokio::spawn(async move {
            let serve = |stream, address| {
                if let Err(reason) = start(&shared, stream, address) {
                    shared.dropped(address, "", reason, "");
                }
            };
            shared.connections.accept_loop(listener, serve).await;
        });
    }

    /// Stops reading, and answers every request already read.
    pub async fn drain(&self) {
        self.0.connections.drain().await;
    }
}

impl TacacsShared {
    async fn tls(
        self: Arc<Self>,
        tls: TlsAcceptor,
        tcp: TcpStream,
        address: IpAddr,
        place: ConnectionPermit,
    ) {
        let mut stream = match place.accept_tls(&tls, tcp, self.limits.transfer_timeout).await {
            Ok(stream) => stream,
            Err(error) => return self.dropped(address, "", Reason::TlsFailed, &error.to_string()),
        };
        let chain = stream.get_ref().1.peer_certificates().unwrap_or_default().to_vec();
        let view = self.store.snapshot();
        let device = view
            .tacacs_clients()
            .verify_certificate(&chain, Some(address), Timestamp::now())
            .cloned();
        drop(view);
        match device {
            Ok(device) => {
                let peer = Peer::new(&self, device, address, Some(chain.into()));
                Connection::new(peer).run(&mut stream, &place).await;
            }
            Err(_) => {
                let detail = "its certificate's client has another address";
                self.dropped(address, "", Reason::UnknownClient, detail);
            }
        }
        timeout(self.limits.transfer_timeout, stream.shutdown()).await.ok();
    }

    fn dropped(&self, address: IpAddr, client: &str, reason: Reason, detail: &str) {
        let event = Event::new(Timestamp::now(), Protocol::Tacacs, EventOutcome::Drop, reason);
        self.audit.record_aggregated(&Event { address: Some(address), client, detail, ..event });
    }
}
