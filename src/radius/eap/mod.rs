//! EAP over RADIUS (RFC 3579), as Wi-Fi and 802.1X use it.
//!
//! The user's device is the *peer* (RFC 3748), and the RADIUS client only relays its messages. A
//! login is a *conversation* of several *rounds*. Each round is one Access-Request and its reply,
//! and runs off the packet loop.
//!
//! | Part | Where |
//! |---|---|
//! | One round, from the RADIUS request to the RADIUS reply | `round.rs` |
//! | Conversations between their rounds | `table.rs` |
//! | A conversation's state, and the choice of method | `conversation.rs` |
//! | What EAP-TLS, PEAP and EAP-TTLS share, and EAP-TLS itself | `tls.rs`, with `tunnel.rs` |
//! | Inside the tunnel | `peap.rs` and `ttls.rs` |
//! | EAP-MSCHAPv2 and EAP-GTC, which check the password | `inner.rs` |
//! | The call to the access decision | `login.rs` |

mod conversation;
mod error;
mod inner;
mod login;
mod peap;
mod round;
mod table;
mod tls;
mod ttls;
mod tunnel;

use std::sync::Arc;

pub(super) use round::EapRound;
use rustls::ServerConfig;
use table::ConversationTable;
use tokio::sync::Semaphore;

use crate::audit::Metrics;
use crate::crypto::tls::ServerIdentity;

/// The most rounds that may be under way. This is well below the limit on all deferred requests,
/// so that a flood of handshakes leaves room for other logins.
const MAX_ROUNDS_IN_PROGRESS: usize = 2048;

/// The state that all EAP conversations share.
pub(super) struct EapServer {
    conversations: Arc<ConversationTable>,
    round_slots: Arc<Semaphore>,
    /// Limits the TLS handshakes that are computed at once to one for each CPU.
    handshake_slots: Semaphore,
    /// The TLS configuration of PEAP and EAP-TTLS, in which only the server has a certificate.
    tunnel_config: Arc<ServerConfig>,
    /// The TLS configuration of EAP-TLS, in which the peer has a certificate too.
    eap_tls_config: Arc<ServerConfig>,
}

impl EapServer {
    pub fn new(identity: &ServerIdentity, metrics: &Metrics) -> Result<Self, rustls::Error> {
        let round_slots = Arc::new(Semaphore::new(MAX_ROUNDS_IN_PROGRESS));
        metrics.register_semaphore_gauge("eap_waiting", &round_slots);

        let conversations = Arc::new(ConversationTable::default());
        let gauged = conversations.clone();
        let count = move || gauged.len();
        metrics.register_queue_gauge("eap_conversations", table::MAX_CONVERSATIONS, count);

        let cpu_count = std::thread::available_parallelism().map_or(1, usize::from);
        Ok(Self {
            conversations,
            round_slots,
            handshake_slots: Semaphore::new(cpu_count),
            tunnel_config: identity.eap_tunnel_config()?.into(),
            // The handshake takes any chain, and proves only that the peer holds its key. The
            // access decision verifies the chain.
            eap_tls_config: identity.mutual_tls_config(rustls::ALL_VERSIONS, |_| Ok(()))?.into(),
        })
    }
}
