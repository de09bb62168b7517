//! Shares the HTTPS listeners among the front doors that use them.

use std::net::IpAddr;
use std::sync::Arc;

use crate::api::Api;
use crate::audit::{Audit, Event, Outcome, Protocol};
use crate::model::{Reason, Timestamp};
use crate::net::https::{self, Dropped, Ends, Request, Response};
use crate::oauth::Oauth;
use crate::scep::Scep;
use crate::web::Web;

pub struct Site {
    pub api: Arc<Api>,
    pub oauth: Oauth,
    pub web: Web,
    pub scep: Arc<Scep>,
    pub audit: Arc<Audit>,
}

impl https::Site for Site {
    async fn respond(&self, request: Request, ends: Ends) -> Response {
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

    fn dropped(&self, peer: IpAddr, why: Dropped) {
        record_drop(&self.audit, Protocol::Api, peer, why);
    }
}

/// What is safe without TLS, for clients that do not yet trust any certificate of ours.
pub struct Public(pub Arc<Scep>, pub Arc<Audit>);

impl https::Site for Public {
    async fn respond(&self, request: Request, ends: Ends) -> Response {
        self.0.respond(request, ends).await
    }

    fn dropped(&self, peer: IpAddr, why: Dropped) {
        record_drop(&self.1, Protocol::Scep, peer, why);
    }
}

fn record_drop(audit: &Audit, protocol: Protocol, peer: IpAddr, why: Dropped) {
    let (reason, detail) = match &why {
        Dropped::TooMany => (Reason::Overloaded, "too many connections"),
        Dropped::Tls(detail) => (Reason::TlsFailed, detail.as_str()),
        Dropped::Malformed(detail) => (Reason::Malformed, detail.as_str()),
    };
    let event = Event::new(Timestamp::now(), protocol, Outcome::Drop, reason);
    audit.record_summed(&Event { address: Some(peer), detail, ..event });
}
