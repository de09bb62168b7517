//! The RADIUS frontend: authentication (RFC 2865), accounting (RFC 2866) and EAP (RFC 3579).
//!
//! This module reads packets and writes replies. Who may log in is decided by [`crate::auth`].
//!
//! To follow a packet, start at `DatagramHandler::handle` in `udp/handler.rs`.
//!
//! | Part | Where |
//! |---|---|
//! | Receiving and sending | `udp/`, and `radsec.rs` for TLS |
//! | Validating a request, and choosing what handles it | `exchange.rs` |
//! | PAP, CHAP, MS-CHAPv2 and MAC authentication bypass | `access.rs`, with `challenges.rs` |
//! | EAP | `eap/` |
//! | Accounting | `accounting.rs` |
//! | Requests that must wait for Argon2, another server or the disk | `deferred.rs` |
//! | Building the reply, and recording the event | `reply.rs` |

mod access;
mod accounting;
mod challenges;
mod deferred;
mod eap;
mod exchange;
mod radsec;
mod reply;
mod udp;

use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::Duration;

use challenges::ChallengeTable;
use eap::EapServer;
use tokio::sync::Semaphore;
pub use udp::Listener;

use crate::accounting::SessionTracker;
use crate::audit::{Audit, Event, EventOutcome, Protocol};
use crate::auth::Auth;
use crate::crypto::tls::ServerIdentity;
use crate::model::{Reason, Timestamp};
use crate::net::ConnectionLimiter;
use crate::store::Store;

/// The most requests that may wait for Argon2, another server, a sync or EAP. Each holds its packet
/// and about 1 KiB.
const MAX_DEFERRED_REQUESTS: u32 = 16_384;
/// The most rejects that may wait for the reject delay to pass. They have a limit of their own, so
/// that failed logins cannot crowd out good ones.
const MAX_DELAYED_REJECTS: u32 = 32_768;

/// The kinds of request that a port accepts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PortRole {
    Authentication,
    Accounting,
    /// RadSec uses one port for authentication and accounting.
    Both,
}

/// The RADIUS server. It serves each listener that it is given, until it is drained.
pub struct RadiusFrontend {
    shared: Arc<RadiusShared>,
    udp_threads: Vec<JoinHandle<()>>,
}

/// The state that every socket and connection shares.
struct RadiusShared {
    store: Arc<Store>,
    auth: Arc<Auth>,
    audit: Arc<Audit>,
    sessions: Arc<SessionTracker>,
    radsec_connections: Arc<ConnectionLimiter>,
    challenges: ChallengeTable,
    /// This is set once the server has a certificate.
    eap: OnceLock<EapServer>,
    /// The time after a request's arrival before which no reject is sent. It slows down guessing.
    reject_delay: Duration,
    deferred_slots: Arc<Semaphore>,
    delayed_reject_slots: Arc<Semaphore>,
    runtime: tokio::runtime::Handle,
    is_stopping: AtomicBool,
}

impl RadiusFrontend {
    /// Creates a server with no listeners. Call this inside the Tokio runtime that should finish
    /// the deferred requests.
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
            radsec_connections: ConnectionLimiter::new(
                radsec::MAX_CONNECTIONS,
                radsec::MAX_CONNECTIONS_PER_ADDRESS,
            ),
            challenges: ChallengeTable::default(),
            eap: OnceLock::new(),
            reject_delay,
            deferred_slots: Arc::new(Semaphore::new(MAX_DEFERRED_REQUESTS as usize)),
            delayed_reject_slots: Arc::new(Semaphore::new(MAX_DELAYED_REJECTS as usize)),
            runtime: tokio::runtime::Handle::current(),
            is_stopping: AtomicBool::new(false),
        };
        let metrics = &shared.audit.metrics;
        metrics.register_semaphore_gauge("radius_waiting", &shared.deferred_slots);
        metrics.register_semaphore_gauge("radius_delayed", &shared.delayed_reject_slots);
        Self { shared: Arc::new(shared), udp_threads: Vec::new() }
    }

    /// Starts to offer EAP, with `identity` as the server's certificate.
    pub fn enable_eap(&self, identity: &ServerIdentity) -> Result<(), rustls::Error> {
        let eap = EapServer::new(identity, &self.shared.audit.metrics)?;
        self.shared.eap.get_or_init(|| eap);
        Ok(())
    }

    /// Stops reading, and waits until every request that was already read has been answered.
    pub async fn drain(self) {
        self.shared.is_stopping.store(true, Ordering::Relaxed);
        let join_threads = || {
            for thread in self.udp_threads {
                thread.join().ok();
            }
        };
        tokio::task::spawn_blocking(join_threads).await.ok();
        self.shared.radsec_connections.drain().await;
        // Each unanswered request holds a slot, so once all slots are free, none is left.
        self.shared.deferred_slots.acquire_many(MAX_DEFERRED_REQUESTS).await.ok();
        self.shared.delayed_reject_slots.acquire_many(MAX_DELAYED_REJECTS).await.ok();
    }
}

impl RadiusShared {
    /// Records a dropped packet or connection. Most of these take no knowledge of a secret to
    /// cause, so repeats are summed into one event. `client` is the client's name, or empty if it
    /// is not known.
    fn record_drop(&self, address: IpAddr, client: &str, reason: Reason, detail: &str) {
        let event = Event::new(Timestamp::now(), Protocol::Radius, EventOutcome::Drop, reason);
        self.audit.record_aggregated(&Event { address: Some(address), client, detail, ..event });
    }
}
