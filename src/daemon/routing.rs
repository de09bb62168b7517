//! Routes each HTTP request to the frontend that serves its path.
//!
//! The REST API, the web console, OAuth and SCEP share the listeners of `listen.https`. Those of
//! `listen.public` serve only what is meant for users and applications. The plain HTTP listeners
//! belong to SCEP alone.

use std::net::IpAddr;
use std::sync::Arc;

use crate::api::Api;
use crate::audit::{Audit, Event, EventOutcome, Protocol};
use crate::model::{Reason, Timestamp};
use crate::net::https::{
    ConnectionAddresses, ConnectionDropReason, HttpHandler, HttpRequest, HttpResponse,
};
use crate::oauth::Oauth;
use crate::scep::Scep;
use crate::web::Web;

/// The handler of the HTTPS listeners. A path that no other frontend serves goes to the API.
#[derive(Clone)]
pub struct HttpsRouter {
    pub api: Arc<Api>,
    pub oauth: Arc<Oauth>,
    pub web: Arc<Web>,
    pub scep: Arc<Scep>,
    pub audit: Arc<Audit>,
}

impl HttpHandler for HttpsRouter {
    async fn respond(&self, request: HttpRequest, addresses: ConnectionAddresses) -> HttpResponse {
        let path = request.uri().path();
        // Boxing the rarer futures keeps them from enlarging the future of every request.
        if Oauth::serves(path) {
            Box::pin(self.oauth.respond(request, addresses)).await
        } else if Scep::serves(path) {
            Box::pin(self.scep.respond(request, addresses)).await
        } else if Web::serves(path) {
            self.web.respond(request, addresses).await
        } else {
            self.api.respond(request, addresses).await
        }
    }

    fn on_connection_dropped(&self, peer: IpAddr, cause: ConnectionDropReason) {
        // There is no path to say which frontend was wanted, so this counts under the API.
        record_dropped_connection(&self.audit, Protocol::Api, peer, cause);
    }
}

/// The handler of the public listeners, which may face the Internet.
///
/// A frontend gets a request only if the route that it would run is marked as public. No path is
/// compared with a list of forbidden ones, so no spelling of a path can get past such a list.
pub struct PublicRouter(pub HttpsRouter);

impl HttpHandler for PublicRouter {
    async fn respond(&self, request: HttpRequest, addresses: ConnectionAddresses) -> HttpResponse {
        let HttpsRouter { api, oauth, web, scep, .. } = &self.0;
        let path = request.uri().path();
        if Oauth::serves_publicly(path) {
            Box::pin(oauth.respond(request, addresses)).await
        } else if Scep::serves_publicly(path) {
            Box::pin(scep.respond(request, addresses)).await
        } else if Web::serves_publicly(path) {
            web.respond_publicly(request, addresses).await
        } else {
            api.respond_publicly(request, addresses).await
        }
    }

    fn on_connection_dropped(&self, peer: IpAddr, cause: ConnectionDropReason) {
        record_dropped_connection(&self.0.audit, Protocol::Web, peer, cause);
    }
}

/// The handler of the plain HTTP listeners, for clients that do not trust any certificate of ours
/// yet. It serves only the SCEP frontend's routes, which include the CA's certificate and
/// revocation lists. Any other path gets a 404.
pub struct PlainHttpRouter {
    pub scep: Arc<Scep>,
    pub audit: Arc<Audit>,
}

impl HttpHandler for PlainHttpRouter {
    async fn respond(&self, request: HttpRequest, addresses: ConnectionAddresses) -> HttpResponse {
        self.scep.respond(request, addresses).await
    }

    fn on_connection_dropped(&self, peer: IpAddr, cause: ConnectionDropReason) {
        record_dropped_connection(&self.audit, Protocol::Scep, peer, cause);
    }
}

fn record_dropped_connection(
    audit: &Audit,
    protocol: Protocol,
    peer: IpAddr,
    cause: ConnectionDropReason,
) {
    let (reason, detail) = match &cause {
        ConnectionDropReason::TooManyConnections => (Reason::Overloaded, "too many connections"),
        ConnectionDropReason::TlsHandshakeFailed(detail) => (Reason::TlsFailed, detail.as_str()),
        ConnectionDropReason::MalformedRequest(detail) => (Reason::Malformed, detail.as_str()),
    };
    let event = Event::new(Timestamp::now(), protocol, EventOutcome::Drop, reason);
    // Anyone who can reach the port can cause these without logging in. Repeats are summed, so that
    // they cannot flood the log.
    audit.record_aggregated(&Event { address: Some(peer), detail, ..event });
}
