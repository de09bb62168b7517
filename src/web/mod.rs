//! The frontend for people's browsers: the administrators' console, the users' self-service portal,
//! and the pages behind the links that Postern sends.
//!
//! The console and the portal are JavaScript, in `app/`. This module serves their files, and their
//! JSON calls for signing in and for the user's own account. For everything else, the console uses
//! the REST API.
//!
//! Start reading at `routes`, which lists every path and call.

mod account;
mod activation;
mod assets;
mod call;
mod enrolment;
mod password_links;
mod pending_challenges;
mod push;
mod recovery;
mod routes;
mod security_keys;
mod sign_in;

use std::sync::Arc;
use std::time::Duration;

use pending_challenges::PendingChallenges;
use tokio::sync::Semaphore;

use crate::audit::Audit;
use crate::auth::Auth;
use crate::net::FailureThrottle;
use crate::remote::OutboundClients;
use crate::store::Store;

const THROTTLE_WINDOW: Duration = Duration::from_secs(60);
/// One address may have this many failed sign-ins, stale links and requests for password recovery,
/// in each window.
const MAX_FAILURES: u32 = 30;
/// This many changes to users' own accounts run at once, since each may run Argon2. The rest wait.
const MAX_CONCURRENT_CHANGES: usize = 4;
/// While this many recovery mails are being sent, a request for another is dropped.
const MAX_CONCURRENT_RECOVERY_MAILS: usize = 64;

/// The state that the console, the portal and the linked pages share.
pub struct Web {
    store: Arc<Store>,
    auth: Arc<Auth>,
    audit: Arc<Audit>,
    outbound: Arc<OutboundClients>,
    /// How long after its arrival a rejected sign-in is answered.
    reject_delay: Duration,
    pending_challenges: PendingChallenges,
    /// The console counts failures apart from the portal, so that users who share an address with
    /// an administrator cannot lock that administrator out.
    console_failures: FailureThrottle,
    portal_failures: FailureThrottle,
    change_permits: Semaphore,
    recovery_mail_permits: Arc<Semaphore>,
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
            pending_challenges: PendingChallenges::default(),
            console_failures: FailureThrottle::new(MAX_FAILURES, THROTTLE_WINDOW),
            portal_failures: FailureThrottle::new(MAX_FAILURES, THROTTLE_WINDOW),
            change_permits: Semaphore::new(MAX_CONCURRENT_CHANGES),
            recovery_mail_permits: Arc::new(Semaphore::new(MAX_CONCURRENT_RECOVERY_MAILS)),
        }
    }
}
