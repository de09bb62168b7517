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

use crate::accounting::{Ledger, Sessions};
use crate::audit::Audit;
use crate::auth::Auth;
use crate::backup::Uploads;
use crate::crypto::tls::Identity;
use crate::net::Throttle;
use crate::provision::vendor::Vendor;
use crate::remote::Courier;
use crate::store::{Store, Transaction};
use crate::wire::radius::dictionary::Dictionary;

const ROOT: &str = "/api/v1/";

/// Requests that may scan a table or hash a password at once. The rest wait on their connections.
const MAX_WORKING: usize = 8;

/// From one address in a minute.
const MAX_BAD_KEYS: u32 = 10;

/// What the API works on.
pub struct Services {
    pub store: Arc<Store>,
    pub auth: Arc<Auth>,
    pub audit: Arc<Audit>,
    pub ledger: Arc<Ledger>,
    pub sessions: Arc<Sessions>,
    pub courier: Arc<Courier>,
    pub uploads: Arc<Uploads>,
    pub dictionary: Dictionary,
    pub identity: Identity,
    pub vendor: Vendor,
    pub data_dir: PathBuf,
}

pub struct Api {
    services: Services,
    working: Semaphore,
    /// Held while a backup or a package is in memory.
    bulky: Semaphore,
    bad_keys: Throttle,
    tasks: tasks::Tasks,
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
        let bad_keys = Throttle::new(MAX_BAD_KEYS, Duration::from_secs(60));
        Self { services, working, bulky, bad_keys, tasks: tasks::Tasks::default() }
    }

    /// One transaction, synced.
    async fn change<T: Send + 'static>(
        self: &Arc<Self>,
        edit: impl FnOnce(&mut Transaction) -> Result<T, reply::Error> + Send + 'static,
    ) -> Result<T, reply::Error> {
        let (value, ticket) = self.work(|api| api.store.write(edit)).await?;
        self.store.synced(ticket).await?;
        Ok(value)
    }

    /// Runs slow work off the runtime's threads.
    async fn work<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T, reply::Error> + Send + 'static,
    ) -> Result<T, reply::Error> {
        let _place = self.working.acquire().await;
        let api = self.clone();
        // Boxed, or tokio's task would be compiled for every caller.
        let work: Box<dyn FnOnce() -> _ + Send> = Box::new(move || work(&api));
        tokio::task::spawn_blocking(work).await.map_err(|_| reply::Error::Internal)?
    }
}
