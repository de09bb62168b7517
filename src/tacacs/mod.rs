//! The TACACS+ front door, over TCP (RFC 8907) and TLS 1.3 (RFC 9887).

mod accounting;
mod authentication;
mod authorization;
mod connection;
mod exchange;
mod refresh;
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

use crate::accounting::Ledger;
use crate::audit::{Audit, Event, Outcome, Protocol};
use crate::auth::Auth;
use crate::crypto::tls::Identity;
use crate::model::{Reason, Timestamp};
use crate::net::{Connections, Place};
use crate::store::Store;

/// Replies that wait for Argon2, a sync or the reject delay, at about 1 KiB each. Beyond this, a
/// connection waits for its reply before it reads on.
const MAX_WAITING: usize = 32_768;

#[derive(Clone, Copy)]
pub struct Limits {
    pub connections: usize,
    pub connections_per_address: usize,
    pub body_bytes: usize,
    pub idle: Duration,
    /// For a handshake, for a packet to arrive whole, and for a reply to be taken.
    pub transfer: Duration,
    pub reject_delay: Duration,
}

#[derive(Clone)]
pub struct Server(Arc<Shared>);

struct Shared {
    store: Arc<Store>,
    auth: Arc<Auth>,
    audit: Arc<Audit>,
    ledger: Arc<Ledger>,
    limits: Limits,
    connections: Arc<Connections>,
    waiting: Arc<Semaphore>,
}

impl Server {
    pub fn new(
        store: Arc<Store>,
        auth: Arc<Auth>,
        audit: Arc<Audit>,
        ledger: Arc<Ledger>,
        limits: Limits,
    ) -> Self {
        let connections = Connections::new(limits.connections, limits.connections_per_address);
        let waiting = Arc::new(Semaphore::new(MAX_WAITING));
        audit.metrics.watch_places("tacacs_waiting", &waiting);
        let open = connections.clone();
        audit.metrics.watch_queue("tacacs_connections", limits.connections, move || open.len());
        Self(Arc::new(Shared { store, auth, audit, ledger, limits, connections, waiting }))
    }

    pub fn serve(&self, listener: TcpListener) {
        self.accept(listener, |shared, mut stream, address| {
            // Before it takes a place, so that strangers cannot use them up.
            let device = shared.store.view().tacacs_devices().at(address).cloned();
            let peer = Peer::new(shared, device.ok_or(Reason::UnknownClient)?, address, None);
            let place = shared.connections.admit(address).ok_or(Reason::Overloaded)?;
            tokio::spawn(async move { Connection::new(peer).run(&mut stream, &place).await });
            Ok(())
        });
    }

    pub fn serve_tls(
        &self,
        listener: TcpListener,
        identity: &Identity,
    ) -> Result<(), rustls::Error> {
        let store = self.0.store.clone();
        let config = identity.mutual(&[&rustls::version::TLS13], move |chain| {
            store.view().tacacs_devices().showing(chain, None, Timestamp::now()).map(drop)
        })?;
        let acceptor = TlsAcceptor::from(Arc::new(config));
        self.accept(listener, move |shared, stream, address| {
            if !shared.store.view().tacacs_devices().expects_tls_from(address) {
                return Err(Reason::UnknownClient);
            }
            let place = shared.connections.admit(address).ok_or(Reason::Overloaded)?;
            tokio::spawn(shared.clone().tls(acceptor.clone(), stream, address, place));
            Ok(())
        });
        Ok(())
    }

    fn accept(
        &self,
        listener: TcpListener,
        start: impl Fn(&Arc<Shared>, TcpStream, IpAddr) -> Result<(), Reason> + Send + Sync + 'static,
    ) {
        let shared = self.0.clone();
        tokio::spawn(async move {
            let serve = |stream, address| {
                if let Err(reason) = start(&shared, stream, address) {
                    shared.dropped(address, "", reason, "");
                }
            };
            shared.connections.accept(listener, serve).await;
        });
    }

    /// Stops reading, and answers every request already read.
    pub async fn drain(&self) {
        self.0.connections.drain().await;
    }
}

impl Shared {
    async fn tls(self: Arc<Self>, tls: TlsAcceptor, tcp: TcpStream, address: IpAddr, place: Place) {
        let mut stream = match place.handshake(&tls, tcp, self.limits.transfer).await {
            Ok(stream) => stream,
            Err(error) => return self.dropped(address, "", Reason::TlsFailed, &error.to_string()),
        };
        let chain = stream.get_ref().1.peer_certificates().unwrap_or_default().to_vec();
        let view = self.store.snapshot();
        let device =
            view.tacacs_devices().showing(&chain, Some(address), Timestamp::now()).cloned();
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
        timeout(self.limits.transfer, stream.shutdown()).await.ok();
    }

    fn dropped(&self, address: IpAddr, client: &str, reason: Reason, detail: &str) {
        let event = Event::new(Timestamp::now(), Protocol::Tacacs, Outcome::Drop, reason);
        self.audit.record_summed(&Event { address: Some(address), client, detail, ..event });
    }
}
