//! The front door for people's browsers.

mod account;
mod activation;
mod assets;
mod call;
mod keys;
mod links;
mod push;
mod sign_in;
mod tokens;

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;

use crate::audit::Audit;
use crate::auth::Auth;
use crate::model::{Activation, Push};
use crate::net::Throttle;
use crate::net::https::{Ends, Request, Response};
use crate::page;
use crate::page::session::Side;
use crate::remote::Courier;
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
    courier: Arc<Courier>,
    reject_delay: Duration,
    dialogues: sign_in::Dialogues,
    /// Apart, so that users behind one address cannot shut an administrator out.
    console_failures: Throttle,
    portal_failures: Throttle,
    changing: Semaphore,
    mailing: Arc<Semaphore>,
}

impl Web {
    pub fn new(
        store: Arc<Store>,
        auth: Arc<Auth>,
        audit: Arc<Audit>,
        courier: Arc<Courier>,
        reject_delay: Duration,
    ) -> Self {
        Self {
            store,
            auth,
            audit,
            courier,
            reject_delay,
            dialogues: Default::default(),
            console_failures: Throttle::new(MAX_FAILURES, Duration::from_secs(60)),
            portal_failures: Throttle::new(MAX_FAILURES, Duration::from_secs(60)),
            changing: Semaphore::new(MAX_CHANGING),
            mailing: Arc::new(Semaphore::new(MAX_MAILING)),
        }
    }

    pub fn serves(path: &str) -> bool {
        let folders = [Activation::PATH, Push::PATH, assets::PATH, "/console/", "/portal/"];
        folders.iter().any(|folder| path.starts_with(folder))
            || [page::STYLE_PATH, "/", "/console", "/portal"].contains(&path)
    }

    pub async fn respond(&self, request: Request, ends: Ends) -> Response {
        let path = request.uri().path().to_owned();
        if let Some(rest) = path.strip_prefix(Push::PATH) {
            return self.push(request.method(), rest, ends.peer).await;
        }
        if let Some(code) = path.strip_prefix(Activation::PATH) {
            return self.activate(request.method(), code.trim_end_matches('/'), ends.peer).await;
        }
        for (folder, side) in [("/console/", Side::Console), ("/portal/", Side::Portal)] {
            match path.strip_prefix(folder) {
                Some("") => return assets::page(side),
                Some(name) => return self.call(side, name, request, ends).await,
                None => {}
            }
        }
        match path.as_str() {
            page::STYLE_PATH => page::style(),
            "/" | "/console" => assets::redirect("/console/"),
            "/portal" => assets::redirect("/portal/"),
            _ => assets::file(path.trim_start_matches(assets::PATH)),
        }
    }
}
