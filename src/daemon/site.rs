//! Shares the HTTPS listeners among the front doors that use them.

use std::net::IpAddr;
use std::sync::Arc;

use crate::api::Api;
use crate::audit::{Audit, Event, EventOutcome, Protocol};
use crate::model::{Reason, Timestamp};
use crate::net::https::{
    self, ConnectionAddresses, ConnectionDropReason, HttpRequest, HttpResponse,
};
use crate::oauth::Oauth;
use crate::scep::Scep;
use crate::web::Web;

pub struct HttpsRouter {
    pub api: Arc<Api>,
    pub oauth: Oauth,
    pub web: Web,
    pub scep: Arc<Scep>,
    pub audit: Arc<Audit>,
}

impl https::HttpHandler for HttpsRouter {
    async fn respond(&self, request: HttpRequest, ends: ConnectionAddresses) -> HttpResponse {
        if Oauth::serves(request.uri().path()) {
            return Box::pin(self.oauth.respond(request, ends)).await;
        }
        if Scep::serves(request.uri().path()) {
            return Box::pin(self.scep.respond(request, ends)).await;
        }
        match Web::serves(request.uri().path()) {
            true => self.web.respond(request, ends).await,
            false => self.api.respond(request, ends).await,
        }
    }

    fn on_connection_dropped(&self, peer: IpAddr, why: ConnectionDropReason) {
        record_drop(&self.audit, Protocol::Api, peer, why);
    }
}

/// What is safe without TLS, for clients that do not yet trust any certificate of ours.
pub struct PlainHttpRouter(pub Arc<Scep>, pub Arc<Audit>);

impl https::HttpHandler for PlainHttpRouter {
    async fn respond(&self, request: HttpRequest, ends: ConnectionAddresses) -> HttpResponse {
        self.0.respond(request, ends).await
    }

    fn on_connection_dropped(&self, peer: IpAddr, why: ConnectionDropReason) {
        record_drop(&self.1, Protocol::Scep, peer, why);
    }
}

fn record_drop(audit: &Audit, protocol: Protocol, peer: IpAddr, why: ConnectionDropReason) {
    let (reason, detail) = match &why {
        ConnectionDropReason::TooManyConnections => (Reason::Overloaded, "too many connections"),
        ConnectionDropReason::TlsHandshakeFailed(detail) => (Reason::TlsFailed, detail.as_str()),
        ConnectionDropReason::MalformedRequest(detail) => (Reason::Malformed, detail.as_str()),
    };
    let event = Event::new(Timestamp::now(), protocol, EventOutcome::Drop, reason);
    audit.record_aggregated(&Event { address: Some(peer), detail, ..event });
}
