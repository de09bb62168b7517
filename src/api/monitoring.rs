//! `/healthz`, `/readyz` and `/metrics`.

use hyper::StatusCode;

use super::Api;
use super::reply::{Body, Reply};
use crate::audit::Exposition;
use crate::model::{Group, RadiusClient, TacacsClient, Token, User};
use crate::provision::usage;

impl Api {
    /// For load balancers and supervisors: no credentials, and no event.
    pub(super) fn probe(&self, segments: &[&str]) -> Option<Reply> {
        let health = match segments {
            ["healthz"] => Ok(()),
            ["readyz"] => self.readiness(),
            _ => return None,
        };
        Some(match health {
            Ok(()) => Reply::ok(Body::Text("ok\n".into())),
            Err(why) => Reply::new(StatusCode::SERVICE_UNAVAILABLE, Body::Text(why + "\n")),
        })
    }

    pub(super) fn readiness(&self) -> Result<(), String> {
        self.store.health().map_err(|error| error.to_string())?;
        self.ledger.journal().health()
    }

    pub(super) fn metrics(&self) -> Body {
        let (mut out, view, host) = (Exposition::default(), self.store.view(), &self.audit.host);
        self.audit.metrics.expose(&mut out);
        out.family("build_info", "gauge", "The version that is running.");
        out.sample("", &[("version", usage::VERSION)], 1);
        let kinds = [
            ("users", usage::of::<User>(&view)),
            ("groups", usage::of::<Group>(&view)),
            ("tokens", usage::of::<Token>(&view)),
            ("radius_clients", usage::of::<RadiusClient>(&view)),
            ("tacacs_clients", usage::of::<TacacsClient>(&view)),
        ];
        out.family("records", "gauge", "How many there are of each kind.");
        kinds.iter().for_each(|(kind, fill)| out.sample("", &[("kind", kind)], fill.used));
        out.family("records_limit", "gauge", "How many there may be.");
        kinds.iter().for_each(|(kind, fill)| out.sample("", &[("kind", kind)], fill.total));
        for (name, help, value) in [
            ("ready", "1 while /readyz answers 200.", self.readiness().is_ok().into()),
            (
                "uptime_seconds",
                "Since this process started.",
                self.audit.metrics.started.elapsed().as_secs(),
            ),
            ("resident_memory_bytes", "This process's.", host.resident_bytes()),
            ("disk_free_bytes", "Where the data directory is.", host.disk().left()),
            (
                "certificate_expiry_timestamp_seconds",
                "Of the server's certificate.",
                self.identity.expires().unwrap_or(0),
            ),
        ] {
            out.family(name, "gauge", help);
            out.sample("", &[], value);
        }
        if let Some(cluster) = self.store.cluster() {
            let membership = cluster.membership();
            for (name, help, value) in [
                ("database_up", "1 while PostgreSQL answers.", membership.connected.into()),
                (
                    "database_silence_seconds",
                    "Since it last did.",
                    membership.contact.elapsed().as_secs(),
                ),
                ("cluster_peers", "The other nodes that are up.", cluster.peers().len() as u64),
                (
                    "cluster_leader",
                    "1 on the node that runs the periodic jobs.",
                    cluster.leads().into(),
                ),
            ] {
                out.family(name, "gauge", help);
                out.sample("", &[], value);
            }
        }
        Body::File("text/plain; version=0.0.4; charset=utf-8", out.text.into())
    }
}
