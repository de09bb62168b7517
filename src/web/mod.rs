//! The frontend for people's browsers: the console, the portal, and the pages behind mailed links.
//!
//! Start reading at `routes`, which lists every path and call.

mod account;
mod activation;
mod assets;
mod call;
mod keys;
mod links;
mod push;
mod routes;
mod sign_in;
mod tokens;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;

use crate::audit::Audit;
use crate::auth::Auth;
use crate::net::FailureThrottle;
use crate::remote::OutboundClients;
use crate::store::Store;

/// Failed sign-ins, stale links and requests for recovery, from one address in a minute.
const MAX_FAILURES: u32 = 30;
/// Changes to one's own account at once, each of which may run Argon2. The rest wait.
const MAX_CHANGING: usize = 4;
/// Recovery mails under way.
const MAX_MAILING: usize = 64;

pub struct Web {
    store: Arc<Store>,
    auth: Arc<Auth>,
    audit: Arc<Audit>,
    outbound: Arc<OutboundClients>,
    reject_delay: Duration,
    dialogues: sign_in::Dialogues,
    /// Apart, so that users behind one address cannot shut an administrator out.
    console_failures: FailureThrottle,
    portal_failures: FailureThrottle,
    changing: Semaphore,
    mailing: Arc<Semaphore>,
}

impl Web {
    pub fn new(
        store: Arc<Store>,
        auth: Arc<Auth>,
        audit: Arc<Audit>,
        outbound: Arc<OutboundClients>,
        reject_delay: Duration,
    ) -> Self {
        Self {
            store,
            auth,
            audit,
            outbound,
            reject_delay,
            dialogues: Default::default(),
            console_failures: FailureThrottle::new(MAX_FAILURES, Duration::from_secs(60)),
            portal_failures: FailureThrottle::new(MAX_FAILURES, Duration::from_secs(60)),
            changing: Semaphore::new(MAX_CHANGING),
            mailing: Arc::new(Semaphore::new(MAX_MAILING)),
        }
    }
}
