//! The TACACS+ frontend, over TCP (RFC 8907) and over TLS 1.3 (RFC 9887). Section numbers in this
//! module refer to RFC 8907.
//!
//! This module reads packets and writes replies. Who may log in, and what they may do, is decided
//! by [`crate::auth`].
//!
//! To follow a packet, start at `handle_packet` in `handler.rs`.
//!
//! | Part | Where |
//! |---|---|
//! | Accepting connections | `listener.rs` |
//! | Reading packets, writing replies, and timeouts | `connection.rs` |
//! | Identifying the client, and recording its events | `client.rs` |
//! | Logins, enable requests and password changes | `authentication.rs`, with `sessions.rs` |
//! | Shells, commands and other services | `authorization.rs` |
//! | Records of sessions and commands | `accounting.rs` |

mod accounting;
mod authentication;
mod authorization;
mod client;
mod connection;
mod handler;
mod listener;
mod reply;
mod sessions;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;

use crate::accounting::AccountingLog;
use crate::audit::{Audit, Event, EventOutcome, Protocol};
use crate::auth::Auth;
use crate::model::{Reason, Timestamp};
use crate::net::ConnectionLimiter;
use crate::store::Store;

/// The most replies, on all connections, that may wait for Argon2, a sync or the reject delay. Each
/// takes about 1 KiB. Beyond this, a connection waits for its reply before it reads on.
const MAX_DEFERRED_REPLIES: usize = 32_768;

#[derive(Clone, Copy)]
pub struct ConnectionLimits {
    pub max_connections: usize,
    pub max_connections_per_address: usize,
    pub max_body_bytes: usize,
    /// The time for which a connection may stay open between packets.
    pub idle_timeout: Duration,
    /// The time allowed for a handshake, for a packet to arrive whole, and for a reply to be taken.
    pub transfer_timeout: Duration,
    /// The time for which a FAIL is held back. It slows down guessing.
    pub reject_delay: Duration,
}

/// The TACACS+ server. It serves each listener that it is given, until it is drained.
#[derive(Clone)]
pub struct TacacsFrontend {
    shared: Arc<TacacsShared>,
}

/// The state that every connection shares.
struct TacacsShared {
    store: Arc<Store>,
    auth: Arc<Auth>,
    audit: Arc<Audit>,
    accounting_log: Arc<AccountingLog>,
    limits: ConnectionLimits,
    connections: Arc<ConnectionLimiter>,
    deferred_slots: Arc<Semaphore>,
}

impl TacacsFrontend {
    /// Creates a server with no listeners.
    pub fn new(
        store: Arc<Store>,
        auth: Arc<Auth>,
        audit: Arc<Audit>,
        accounting_log: Arc<AccountingLog>,
        limits: ConnectionLimits,
    ) -> Self {
        let deferred_slots = Arc::new(Semaphore::new(MAX_DEFERRED_REPLIES));
        audit.metrics.register_semaphore_gauge("tacacs_waiting", &deferred_slots);

        let connections =
            ConnectionLimiter::new(limits.max_connections, limits.max_connections_per_address);
        let gauged = connections.clone();
        let open_count = move || gauged.open_count();
        audit.metrics.register_queue_gauge(
            "tacacs_connections",
            limits.max_connections,
            open_count,
        );

        let shared = TacacsShared {
            store,
            auth,
            audit,
            accounting_log,
            limits,
            connections,
            deferred_slots,
        };
        Self { shared: Arc::new(shared) }
    }

    /// Stops reading, and waits until every request that was already read has been answered.
    pub async fn drain(&self) {
        self.shared.connections.drain().await;
    }
}

impl TacacsShared {
    /// Records a dropped packet or connection. Causing one takes no knowledge of the shared secret,
    /// so repeats are summed into one event. `client` is the client's name, or empty if it is not
    /// known.
    fn record_drop(&self, address: IpAddr, client: &str, reason: Reason, detail: &str) {
        let event = Event::new(Timestamp::now(), Protocol::Tacacs, EventOutcome::Drop, reason);
        self.audit.record_aggregated(&Event { address: Some(address), client, detail, ..event });
    }
}

#[cfg(test)]
mod tests;
