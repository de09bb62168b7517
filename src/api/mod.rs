//! The REST front door.
//!
//! `http` turns requests into [`call::Call`]s and replies into bytes. `resource` is the mechanism
//! that serves a declaration, and `resources` holds the declarations.

mod call;
mod endpoint;
mod http;
mod openapi;
mod reply;
mod resource;
mod resources;
mod schema;
mod tasks;
mod zitadel;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;

use crate::audit::Audit;
use crate::auth::Auth;
use crate::net::Throttle;
use crate::remote::Courier;
use crate::store::{Store, Transaction};
use crate::wire::radius::dictionary::Dictionary;

const ROOT: &str = "/api/v1/";

/// Requests that may scan a table or hash a password at once. The rest wait on their connections.
const MAX_WORKING: usize = 8;

/// From one address in a minute.
const MAX_BAD_KEYS: u32 = 10;

pub struct Api {
    store: Arc<Store>,
    auth: Arc<Auth>,
    audit: Arc<Audit>,
    courier: Arc<Courier>,
    dictionary: Dictionary,
    working: Semaphore,
    bad_keys: Throttle,
    tasks: tasks::Tasks,
}

impl Api {
    pub fn new(
        store: Arc<Store>,
        auth: Arc<Auth>,
        audit: Arc<Audit>,
        courier: Arc<Courier>,
        dictionary: Dictionary,
    ) -> Self {
        let (working, tasks) = (Semaphore::new(MAX_WORKING), tasks::Tasks::default());
        let bad_keys = Throttle::new(MAX_BAD_KEYS, Duration::from_secs(60));
        Self { store, auth, audit, courier, dictionary, working, bad_keys, tasks }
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
        tokio::task::spawn_blocking(move || work(&api)).await.map_err(|_| reply::Error::Internal)?
    }
}
