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
use crate::model::{ActivationLink, PushPrompt};
use crate::net::FailureThrottle;
use crate::net::https::{ConnectionAddresses, HttpRequest, HttpResponse};
use crate::page;
use crate::page::session::WebApp;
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
    courier: Arc<OutboundClients>,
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
        courier: Arc<OutboundClients>,
        reject_delay: Duration,
    ) -> Self {
        Self {
            store,
            auth,
            audit,
            courier,
            reject_delay,
            dialogues: Default::default(),
            console_failures: FailureThrottle::new(MAX_FAILURES, Duration::from_secs(60)),
            portal_failures: FailureThrottle::new(MAX_FAILURES, Duration::from_secs(60)),
            changing: Semaphore::new(MAX_CHANGING),
            mailing: Arc::new(Semaphore::new(MAX_MAILING)),
        }
    }

    pub fn serves(path: &str) -> bool {
        let folders =
            [ActivationLink::PATH, PushPrompt::PATH, assets::PATH, "/console/", "/portal/"];
        folders.iter().any(|folder| path.starts_with(folder))
            || [page::STYLE_PATH, "/", "/console", "/portal"].contains(&path)
    }

    pub async fn respond(&self, request: HttpRequest, ends: ConnectionAddresses) -> HttpResponse {
        let path = request.uri().path().to_owned();
        if let Some(rest) = path.strip_prefix(PushPrompt::PATH) {
            return self.push(request.method(), rest, ends.peer).await;
        }
        if let Some(code) = path.strip_prefix(ActivationLink::PATH) {
            return self.activate(request.method(), code.trim_end_matches('/'), ends.peer).await;
        }
        for (folder, side) in [("/console/", WebApp::Console), ("/portal/", WebApp::Portal)] {
            match path.strip_prefix(folder) {
                Some("") => return assets::page(side),
                Some(name) => return self.call(side, name, request, ends).await,
                None => {}
            }
        }
        match path.as_str() {
            page::STYLE_PATH => page::stylesheet_response(),
            "/" | "/console" => assets::redirect("/console/"),
            "/portal" => assets::redirect("/portal/"),
            _ => assets::file(path.trim_start_matches(assets::PATH)),
        }
    }
}
