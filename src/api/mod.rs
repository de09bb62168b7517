//! The REST front door.
//!
//! `http` turns requests into [`call::Call`]s and replies into bytes. `resource` is the mechanism
//! that serves a declaration, and `resources` holds the declarations.

mod call;
mod endpoint;
mod http;
mod monitoring;
mod openapi;
mod reply;
mod resource;
mod resources;
mod schema;
mod tasks;
mod zitadel;

use std::ops::Deref;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

pub use http::body::decode as decode_body;
use tokio::sync::Semaphore;
pub use zitadel::transport::Transport as ZitadelTransport;

use crate::accounting::{AccountingLog, SessionTracker};
use crate::audit::Audit;
use crate::auth::Auth;
use crate::backup::Uploader;
use crate::crypto::tls::ServerIdentity;
use crate::net::FailureThrottle;
use crate::provision::system::vendor::VendorConfig;
use crate::remote::OutboundClients;
use crate::store::{Store, Transaction};
use crate::wire::radius::dictionary::Dictionary;

const API_ROOT: &str = "/api/v1/";

/// Requests that may scan a table or hash a password at once. The rest wait on their connections.
const MAX_WORKING: usize = 8;

/// From one address in a minute.
const MAX_BAD_KEYS: u32 = 10;

/// What the API works on.
pub struct Services {
    pub store: Arc<Store>,
    pub auth: Arc<Auth>,
    pub audit: Arc<Audit>,
    pub ledger: Arc<AccountingLog>,
    pub sessions: Arc<SessionTracker>,
    pub outbound: Arc<OutboundClients>,
    pub uploads: Arc<Uploader>,
    pub dictionary: Dictionary,
    pub identity: ServerIdentity,
    pub vendor: VendorConfig,
    pub data_dir: PathBuf,
}

pub struct Api {
    services: Services,
    blocking_permits: Semaphore,
    /// Held while a backup or a package is in memory.
    bulk_permit: Semaphore,
    bad_key_throttle: FailureThrottle,
    tasks: tasks::BackgroundTasks,
}

impl Deref for Api {
    type Target = Services;

    fn deref(&self) -> &Services {
        &self.services
    }
}

impl Api {
    pub fn new(services: Services) -> Self {
        let (working, bulky) = (Semaphore::new(MAX_WORKING), Semaphore::new(1));
        let bad_keys = FailureThrottle::new(MAX_BAD_KEYS, Duration::from_secs(60));
        Self {
            services,
            blocking_permits: working,
            bulk_permit: bulky,
            bad_key_throttle: bad_keys,
            tasks: tasks::BackgroundTasks::default(),
        }
    }

    /// One transaction, synced.
    async fn write_synced<T: Send + 'static>(
        self: &Arc<Self>,
        edit: impl FnOnce(&mut Transaction) -> Result<T, reply::ApiError> + Send + 'static,
    ) -> Result<T, reply::ApiError> {
        let (value, ticket) = self.run_blocking(|api| api.store.write(edit)).await?;
        self.store.wait_for_sync(ticket).await?;
        Ok(value)
    }

    /// Runs slow work off the runtime's threads.
    async fn run_blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T, reply::ApiError> + Send + 'static,
    ) -> Result<T, reply::ApiError> {
        let _place = self.blocking_permits.acquire().await;
        let api = self.clone();
        // Boxed, or tokio's task would be compiled for every caller.
        let work: Box<dyn FnOnce() -> _ + Send> = Box::new(move || work(&api));
        tokio::task::spawn_blocking(work).await.map_err(|_| reply::ApiError::Internal)?
    }
}
