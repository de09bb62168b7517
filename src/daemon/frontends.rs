//! Starts each protocol frontend on its listeners, and drains them all at shutdown.

use std::sync::Arc;

use anyhow::Result;

use super::config::Config;
use super::listeners::Listeners;
use super::routing::{HttpsRouter, PlainHttpRouter, PublicRouter};
use crate::api::{Api, Services};
use crate::net::https::{HttpServer, HttpsLayout};
use crate::oauth::Oauth;
use crate::radius::{PortRole, RadiusFrontend};
use crate::scep::Scep;
use crate::snmp::SnmpAgent;
use crate::tacacs::TacacsFrontend;
use crate::web::Web;

/// The running frontends.
pub struct Frontends {
    radius: RadiusFrontend,
    tacacs: TacacsFrontend,
    https: Arc<HttpServer<HttpsRouter>>,
    public: Arc<HttpServer<PublicRouter>>,
    http: Arc<HttpServer<PlainHttpRouter>>,
    pub snmp: SnmpAgent,
}

impl Frontends {
    /// Hands each listener to its frontend, which begins to serve it at once.
    pub fn start(config: &Config, api: &Arc<Api>, listeners: Listeners) -> Result<Self> {
        // `Api` owns the shared services, and dereferences to them.
        let services: &Services = api;
        let Services { store, auth, audit, identity, .. } = services;
        let reject_delay = config.reject_delay();
        if services.https_layout == HttpsLayout::Separate {
            auth.share_security_keys_between(listeners.web_ports());
        }

        let mut radius = RadiusFrontend::new(
            store.clone(),
            auth.clone(),
            audit.clone(),
            services.sessions.clone(),
            reject_delay,
        );
        radius.enable_eap(identity)?;
        for listener in listeners.radius {
            radius.serve_udp(listener, PortRole::Authentication)?;
        }
        for listener in listeners.radius_accounting {
            radius.serve_udp(listener, PortRole::Accounting)?;
        }
        for listener in listeners.radsec {
            radius.serve_tls(listener, identity)?;
        }

        let tacacs = TacacsFrontend::new(
            store.clone(),
            auth.clone(),
            audit.clone(),
            services.ledger.clone(),
            config.tacacs_limits(),
        );
        for listener in listeners.tacacs {
            tacacs.serve_tcp(listener);
        }
        for listener in listeners.tacacs_tls {
            tacacs.serve_tls(listener, identity)?;
        }

        let scep = Arc::new(Scep::new(store.clone(), audit.clone()));
        let http_router = PlainHttpRouter { scep: scep.clone(), audit: audit.clone() };
        let http = HttpServer::new(http_router, None);
        for listener in listeners.http {
            http.serve(listener);
        }

        let oauth = Oauth::new(store.clone(), auth.clone(), audit.clone(), reject_delay);
        let outbound = services.outbound.clone();
        let web = Web::new(store.clone(), auth.clone(), audit.clone(), outbound, reject_delay);
        let https_router = HttpsRouter {
            api: api.clone(),
            oauth: Arc::new(oauth),
            web: Arc::new(web),
            scep,
            audit: audit.clone(),
        };
        // The public listeners have their own limit on connections, so that a flood there leaves
        // room for administrators.
        let public_router = PublicRouter(https_router.clone());
        let public = HttpServer::new(public_router, Some(identity.https_config()?));
        for listener in listeners.public {
            public.serve(listener);
        }
        let https = HttpServer::new(https_router, Some(identity.https_config()?));
        for listener in listeners.https {
            https.serve(listener);
        }

        let snmp = SnmpAgent { store: store.clone(), audit: audit.clone() };
        for socket in listeners.snmp {
            snmp.serve(socket);
        }
        Ok(Self { radius, tacacs, https, public, http, snmp })
    }

    /// Stops reading new requests, and waits until every request already read has been answered.
    pub async fn drain(self) {
        tokio::join!(
            self.radius.drain(),
            self.tacacs.drain(),
            self.https.drain(),
            self.public.drain(),
            self.http.drain()
        );
    }
}
