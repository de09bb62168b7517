//! The front door for people's browsers.

mod activation;

mod push;

use std::sync::Arc;

use crate::audit::Audit;
use crate::auth::Auth;
use crate::model::{Activation, Push};
use crate::net::https::{Ends, Request, Response};
use crate::page;
use crate::store::Store;

pub struct Web {
    store: Arc<Store>,
    auth: Arc<Auth>,
    audit: Arc<Audit>,
}

impl Web {
    pub fn new(store: Arc<Store>, auth: Arc<Auth>, audit: Arc<Audit>) -> Self {
        Self { store, auth, audit }
    }

    pub fn serves(path: &str) -> bool {
        path.starts_with(Activation::PATH)
            || path.starts_with(Push::PATH)
            || path == page::STYLE_PATH
    }

    pub async fn respond(&self, request: Request, ends: Ends) -> Response {
        if let Some(rest) = request.uri().path().strip_prefix(Push::PATH) {
            return self.push(request.method(), rest, ends.peer).await;
        }
        match request.uri().path().strip_prefix(Activation::PATH) {
            Some(code) => {
                self.activate(request.method(), code.trim_end_matches('/'), ends.peer).await
            }
            None => page::style(),
        }
    }
}
