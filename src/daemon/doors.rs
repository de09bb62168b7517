//! Starts each front door on its listeners, and stops them all.

use std::sync::Arc;

use anyhow::Result;

use super::config::Config;
use super::listeners::Listeners;
use super::site::{Public, Site};
use crate::api::{Api, Services};
use crate::net::https;
use crate::oauth::Oauth;
use crate::radius::{self, Port};
use crate::scep::Scep;
use crate::snmp::Snmp;
use crate::tacacs;
use crate::web::Web;

pub struct Doors {
    radius: radius::Server,
    tacacs: tacacs::Server,
    https: Arc<https::Server<Site>>,
    http: Arc<https::Server<Public>>,
    pub snmp: Snmp,
}

impl Doors {
    pub fn open(config: &Config, api: &Arc<Api>, listeners: Listeners) -> Result<Self> {
        let Services { store, auth, audit, ledger, sessions, identity, .. } = &***api;
        let mut radius = radius::Server::new(
            store.clone(),
            auth.clone(),
            audit.clone(),
            sessions.clone(),
            config.reject_delay(),
        );
        radius.offer_eap(identity)?;
        for listener in listeners.radius {
            radius.serve(listener, Port::Authentication)?;
        }
        for listener in listeners.radius_accounting {
            radius.serve(listener, Port::Accounting)?;
        }
        for listener in listeners.radsec {
            radius.serve_tls(listener, identity)?;
        }

        let tacacs = tacacs::Server::new(
            store.clone(),
            auth.clone(),
            audit.clone(),
            ledger.clone(),
            config.tacacs_limits(),
        );
        listeners.tacacs.into_iter().for_each(|listener| tacacs.serve(listener));
        for listener in listeners.tacacs_tls {
            tacacs.serve_tls(listener, identity)?;
        }

        let scep = Arc::new(Scep::new(store.clone(), audit.clone()));
        let http = https::Server::new(Public(scep.clone(), audit.clone()), None);
        listeners.http.into_iter().for_each(|listener| http.serve(listener));

        let site = Site {
            api: api.clone(),
            oauth: Oauth::new(store.clone(), auth.clone(), audit.clone(), config.reject_delay()),
            web: Web::new(
                store.clone(),
                auth.clone(),
                audit.clone(),
                api.courier.clone(),
                config.reject_delay(),
            ),
            scep: scep.clone(),
            audit: audit.clone(),
        };
        let https = https::Server::new(site, Some(identity.https()?));
        listeners.https.into_iter().for_each(|listener| https.serve(listener));

        let snmp = Snmp { store: store.clone(), audit: audit.clone() };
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
