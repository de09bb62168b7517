//! The RADIUS front door, over UDP and TLS.

mod access;
mod challenges;
mod deferred;
mod duplicates;
mod eap;
mod exchange;
mod handler;
mod outbox;
mod respond;
mod settler;
mod socket;
mod tls;
mod worker;

use std::io;
use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use challenges::Challenges;
use handler::DatagramHandler;
pub use socket::Listener;
use tokio::sync::Semaphore;

use crate::accounting::SessionTracker;
use crate::audit::{Audit, Event, EventOutcome, Protocol};
use crate::auth::Auth;
use crate::model::{Reason, Timestamp};
use crate::net::ConnectionLimiter;
use crate::store::Store;

/// Requests that wait for Argon2 or a sync. Each holds its packet and about 1 KiB.
const MAX_WAITING: u32 = 16_384;
/// Rejects that wait for their time. Counted apart, so that failures cannot crowd out good logins.
const MAX_DELAYED: u32 = 32_768;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PortRole {
    Authentication,
    Accounting,
    /// RadSec has one for both.
    Both,
}

pub struct RadiusFrontend {
    shared: Arc<RadiusShared>,
    workers: Vec<JoinHandle<()>>,
}

struct RadiusShared {
    store: Arc<Store>,
    auth: Arc<Auth>,
    audit: Arc<Audit>,
    sessions: Arc<SessionTracker>,
    connections: Arc<ConnectionLimiter>,
    challenges: Challenges,
    /// Set once the server has a certificate.
    eap: OnceLock<eap::Eap>,
    reject_delay: Duration,
    waiting: Arc<Semaphore>,
    delayed: Arc<Semaphore>,
    runtime: tokio::runtime::Handle,
    stopping: AtomicBool,
}

impl RadiusFrontend {
    /// Call it on the runtime that is to finish the logins that must wait.
    pub fn new(
        store: Arc<Store>,
        auth: Arc<Auth>,
        audit: Arc<Audit>,
        sessions: Arc<SessionTracker>,
        reject_delay: Duration,
    ) -> Self {
        let shared = RadiusShared {
            store,
            auth,
            audit,
            sessions,
            connections: ConnectionLimiter::new(
                tls::MAX_CONNECTIONS,
                tls::MAX_CONNECTIONS_PER_ADDRESS,
            ),
            challenges: Challenges::default(),
            eap: OnceLock::new(),
            reject_delay,
            waiting: Arc::new(Semaphore::new(MAX_WAITING as usize)),
            delayed: Arc::new(Semaphore::new(MAX_DELAYED as usize)),
            runtime: tokio::runtime::Handle::current(),
            stopping: AtomicBool::new(false),
        };
        shared.audit.metrics.register_semaphore_gauge("radius_waiting", &shared.waiting);
        shared.audit.metrics.register_semaphore_gauge("radius_delayed", &shared.delayed);
        Self { shared: Arc::new(shared), workers: Vec::new() }
    }

    pub fn enable_eap(
        &self,
        identity: &crate::crypto::tls::ServerIdentity,
    ) -> Result<(), rustls::Error> {
        let eap = eap::Eap::new(identity, &self.shared.audit.metrics)?;
        self.shared.eap.get_or_init(|| eap);
        Ok(())
    }

    /// Starts two threads for each of the listener's sockets.
    pub fn serve_udp(&mut self, listener: Listener, port: PortRole) -> io::Result<()> {
        for socket in listener.into_sockets() {
            let handler = Arc::new(DatagramHandler::new(self.shared.clone(), socket, port));
            let ((park, parked), theirs) = (mpsc::channel(), handler.clone());
            let named = |name: &str| thread::Builder::new().name(name.into());
            self.workers.push(named("radius").spawn(move || worker::run(&handler, &park))?);
            self.workers.push(named("settler").spawn(move || settler::run(&theirs, parked))?);
        }
        Ok(())
    }

    /// Stops reading, and answers every request already read.
    pub async fn drain(self) {
        self.shared.stopping.store(true, Ordering::Relaxed);
        let join = || self.workers.into_iter().for_each(|worker| drop(worker.join()));
        tokio::task::spawn_blocking(join).await.ok();
        self.shared.connections.drain().await;
        self.shared.waiting.acquire_many(MAX_WAITING).await.ok();
        self.shared.delayed.acquire_many(MAX_DELAYED).await.ok();
    }
}

impl RadiusShared {
    /// For what is not known to come from its client.
    fn dropped(&self, address: IpAddr, client: &str, reason: Reason, detail: &str) {
        let event = Event::new(Timestamp::now(), Protocol::Radius, EventOutcome::Drop, reason);
        self.audit.record_aggregated(&Event { address: Some(address), client, detail, ..event });
    }
}
