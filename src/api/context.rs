//! The state that all of the REST API's handlers share.

use std::ops::Deref;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};

use super::impact_jobs::ImpactJobs;
use super::recent_plans::RecentPlans;
use super::tasks::BackgroundTasks;
use crate::accounting::{AccountingLog, SessionTracker};
use crate::audit::Audit;
use crate::auth::Auth;
use crate::backup::Uploader;
use crate::crypto::tls::ServerIdentity;
use crate::hardening::Installation;
use crate::http::HttpError;
use crate::model::{Permissions, Timestamp};
use crate::net::FailureThrottle;
use crate::net::https::HttpsLayout;
use crate::provision::system::vendor::VendorConfig;
use crate::remote::OutboundClients;
use crate::store::{Snapshot, Store, Transaction};
use crate::wire::radius::dictionary::Dictionary;

/// How many requests may scan a table or hash a password at once. The rest wait their turn.
const MAX_BLOCKING_REQUESTS: usize = 8;

/// A decoded body can take many times its size in memory. Of those with more than
/// [`LARGE_BODY_BYTES`], only this many are decoded and served at once.
const MAX_LARGE_BODIES: usize = 4;
const LARGE_BODY_BYTES: usize = 64 << 10;

/// How many wrong API keys one address may send within [`BAD_KEY_WINDOW`].
const MAX_BAD_KEYS: u32 = 10;
const BAD_KEY_WINDOW: Duration = Duration::from_secs(60);

/// The parts of the server that the API works on.
pub struct Services {
    pub store: Arc<Store>,
    pub auth: Arc<Auth>,
    pub audit: Arc<Audit>,
    /// The log to which RADIUS accounting is written before it reaches the store.
    pub ledger: Arc<AccountingLog>,
    pub sessions: Arc<SessionTracker>,
    pub outbound: Arc<OutboundClients>,
    pub uploads: Arc<Uploader>,
    pub dictionary: Dictionary,
    pub identity: ServerIdentity,
    pub https_layout: HttpsLayout,
    pub vendor: VendorConfig,
    pub data_dir: PathBuf,
}

impl Services {
    /// Gathers what the checks for lax settings look at, for a caller with the permissions `reader`.
    pub fn installation<'a>(
        &'a self,
        view: &'a Snapshot,
        reader: Permissions,
        now: Timestamp,
    ) -> Installation<'a> {
        Installation {
            view,
            signing: &self.audit.signing,
            https_layout: self.https_layout,
            reader,
            now,
        }
    }
}

/// The [`Services`], together with the API's own limits on how they are used.
pub struct ApiContext {
    services: Services,
    blocking_permits: Semaphore,
    large_body_permits: Semaphore,
    /// Held while a backup, an upgrade package or the entries of an LDAP import are in memory, so
    /// that the API has only one of them at a time.
    pub bulk_permit: Semaphore,
    /// Held while a configuration file is planned, so that only one is parsed at a time.
    pub plan_permit: Semaphore,
    pub recent_plans: RecentPlans,
    pub bad_key_throttle: FailureThrottle,
    pub tasks: BackgroundTasks,
    pub impact_jobs: ImpactJobs,
}

impl Deref for ApiContext {
    type Target = Services;

    fn deref(&self) -> &Services {
        &self.services
    }
}

impl ApiContext {
    pub fn new(services: Services) -> Self {
        Self {
            services,
            blocking_permits: Semaphore::new(MAX_BLOCKING_REQUESTS),
            large_body_permits: Semaphore::new(MAX_LARGE_BODIES),
            bulk_permit: Semaphore::new(1),
            plan_permit: Semaphore::new(1),
            recent_plans: RecentPlans::default(),
            bad_key_throttle: FailureThrottle::new(MAX_BAD_KEYS, BAD_KEY_WINDOW),
            tasks: BackgroundTasks::default(),
            impact_jobs: ImpactJobs::default(),
        }
    }

    /// Waits until a body of `length` bytes may be decoded. Hold the permit as long as the body.
    pub async fn admit_body(&self, length: usize) -> Option<SemaphorePermit<'_>> {
        if length <= LARGE_BODY_BYTES {
            return None;
        }
        self.large_body_permits.acquire().await.ok()
    }

    /// Runs `edit` as one transaction, and waits until it is synced to disk.
    pub async fn write_synced<T: Send + 'static>(
        self: &Arc<Self>,
        edit: impl FnOnce(&mut Transaction) -> Result<T, HttpError> + Send + 'static,
    ) -> Result<T, HttpError> {
        let (value, ticket) = self.run_blocking(|api| api.store.write(edit)).await?;
        self.store.wait_for_sync(ticket).await?;
        Ok(value)
    }

    /// Runs slow work on a blocking thread, so that it does not hold up the async runtime.
    pub async fn run_blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T, HttpError> + Send + 'static,
    ) -> Result<T, HttpError> {
        let _permit = self.blocking_permits.acquire().await;
        let api = self.clone();
        // Without the box, tokio's task code would be compiled again for every caller.
        let work: Box<dyn FnOnce() -> _ + Send> = Box::new(move || work(&api));
        tokio::task::spawn_blocking(work).await.map_err(|_| HttpError::internal())?
    }
}
