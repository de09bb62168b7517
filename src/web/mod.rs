//! The front door for people's browsers.

mod activation;
mod page;

use std::sync::Arc;

use crate::audit::Audit;
use crate::model::Activation;
use crate::net::https::{Ends, Request, Response};
use crate::store::Store;

pub struct Web {
    store: Arc<Store>,
    audit: Arc<Audit>,
}

impl Web {
    pub fn new(store: Arc<Store>, audit: Arc<Audit>) -> Self {
        Self { store, audit }
    }

    pub fn serves(path: &str) -> bool {
        path.starts_with(Activation::PATH) || path == page::STYLE_PATH
    }

    pub async fn respond(&self, request: Request, ends: Ends) -> Response {
        match request.uri().path().strip_prefix(Activation::PATH) {
            Some(code) => {
                self.activate(request.method(), code.trim_end_matches('/'), ends.peer).await
            }
            None => page::style(),
        }
    }
}
