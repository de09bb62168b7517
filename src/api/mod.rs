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

use std::sync::Arc;

pub use http::Server;
use tokio::sync::Semaphore;

use crate::audit::Audit;
use crate::auth::Auth;
use crate::store::Store;
use crate::wire::radius::dictionary::Dictionary;

const ROOT: &str = "/api/v1/";

/// Requests that may scan a table or hash a password at once. The rest wait on their connections.
const MAX_WORKING: usize = 8;

pub struct Api {
    store: Arc<Store>,
    auth: Arc<Auth>,
    audit: Arc<Audit>,
    dictionary: Dictionary,
    working: Semaphore,
}

impl Api {
    pub fn new(
        store: Arc<Store>,
        auth: Arc<Auth>,
        audit: Arc<Audit>,
        dictionary: Dictionary,
    ) -> Self {
        Self { store, auth, audit, dictionary, working: Semaphore::new(MAX_WORKING) }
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
