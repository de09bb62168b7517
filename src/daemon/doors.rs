//! Starts each front door on its listeners, and stops them all.

use std::sync::Arc;

use anyhow::Result;

use super::config::Config;
use super::listeners::Listeners;
use super::site::{HttpsRouter, PlainHttpRouter};
use crate::api::{Api, Services};
use crate::net::https;
use crate::oauth::Oauth;
use crate::radius::{self, PortRole};
use crate::scep::Scep;
use crate::snmp::SnmpAgent;
use crate::tacacs;
use crate::web::Web;

pub struct Frontends {
    radius: radius::RadiusFrontend,
    tacacs: tacacs::TacacsFrontend,
    https: Arc<https::HttpServer<HttpsRouter>>,
    http: Arc<https::HttpServer<PlainHttpRouter>>,
    pub snmp: SnmpAgent,
}

impl Frontends {
    pub fn open(config: &Config, api: &Arc<Api>, listeners: Listeners) -> Result<Self> {
        let Services { store, auth, audit, ledger, sessions, identity, .. } = &***api;
        let mut radius = radius::RadiusFrontend::new(
            store.clone(),
            auth.clone(),
            audit.clone(),
            sessions.clone(),
            config.reject_delay(),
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

        let tacacs = tacacs::TacacsFrontend::new(
            store.clone(),
            auth.clone(),
            audit.clone(),
            ledger.clone(),
            config.tacacs_limits(),
        );
        listeners.tacacs.into_iter().for_each(|listener| tacacs.serve_tcp(listener));
        for listener in listeners.tacacs_tls {
            tacacs.serve_tls(listener, identity)?;
        }

        let scep = Arc::new(Scep::new(store.clone(), audit.clone()));
        let http = https::HttpServer::new(PlainHttpRouter(scep.clone(), audit.clone()), None);
        listeners.http.into_iter().for_each(|listener| http.serve(listener));

        let site = HttpsRouter {
            api: api.clone(),
            oauth: Oauth::new(store.clone(), auth.clone(), audit.clone(), config.reject_delay()),
            web: Web::new(
                store.clone(),
                auth.clone(),
                audit.clone(),
                api.outbound.clone(),
                config.reject_delay(),
            ),
            scep: scep.clone(),
            audit: audit.clone(),
        };
        let https = https::HttpServer::new(site, Some(identity.https_config()?));
        listeners.https.into_iter().for_each(|listener| https.serve(listener));

        let snmp = SnmpAgent { store: store.clone(), audit: audit.clone() };
        listeners.snmp.into_iter().for_each(|socket| snmp.serve(socket));
        Ok(Self { radius, tacacs, https, http, snmp })
    }

    /// Stops reading, and answers every request already read.
    pub async fn drain(self) {
        tokio::join!(
            self.radius.drain(),
            self.tacacs.drain(),
            self.https.drain(),
            self.http.drain()
        );
    }
}
