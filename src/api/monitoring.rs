//! `/healthz`, `/readyz` and `/metrics`.

use hyper::StatusCode;

use super::Api;
use super::reply::{ApiReply, ApiReplyBody};
use crate::audit::PrometheusWriter;
use crate::model::{Group, RadiusClient, TacacsClient, Token, User};
use crate::provision::system::usage;

impl Api {
    /// For load balancers and supervisors: no credentials, and no event.
    pub(super) fn health_probe(&self, segments: &[&str]) -> Option<ApiReply> {
        let health = match segments {
            ["healthz"] => Ok(()),
            ["readyz"] => self.check_readiness(),
            _ => return None,
        };
        Some(match health {
            Ok(()) => ApiReply::ok(ApiReplyBody::Text("ok\n".into())),
            Err(why) => {
                ApiReply::new(StatusCode::SERVICE_UNAVAILABLE, ApiReplyBody::Text(why + "\n"))
            }
        })
    }

    pub(super) fn check_readiness(&self) -> Result<(), String> {
        self.store.check_health().map_err(|error| error.to_string())?;
        self.ledger.journal().check_health()
    }

    pub(super) fn render_metrics(&self) -> ApiReplyBody {
        let (mut out, view, host) =
            (PrometheusWriter::default(), self.store.view(), &self.audit.host);
        self.audit.metrics.write_prometheus(&mut out);
        out.start_family("build_info", "gauge", "The version that is running.");
        out.write_sample("", &[("version", usage::VERSION)], 1);
        let kinds = [
            ("users", usage::record_usage::<User>(&view)),
            ("groups", usage::record_usage::<Group>(&view)),
            ("tokens", usage::record_usage::<Token>(&view)),
            ("radius_clients", usage::record_usage::<RadiusClient>(&view)),
            ("tacacs_clients", usage::record_usage::<TacacsClient>(&view)),
        ];
        out.start_family("records", "gauge", "How many there are of each kind.");
        kinds.iter().for_each(|(kind, fill)| out.write_sample("", &[("kind", kind)], fill.used));
        out.start_family("records_limit", "gauge", "How many there may be.");
        kinds.iter().for_each(|(kind, fill)| out.write_sample("", &[("kind", kind)], fill.total));
        for (name, help, value) in [
            ("ready", "1 while /readyz answers 200.", self.check_readiness().is_ok().into()),
            (
                "uptime_seconds",
                "Since this process started.",
                self.audit.metrics.started_at.elapsed().as_secs(),
            ),
            ("resident_memory_bytes", "This process's.", host.resident_bytes()),
            ("disk_free_bytes", "Where the data directory is.", host.disk().remaining()),
            (
                "certificate_expiry_timestamp_seconds",
                "Of the server's certificate.",
                self.identity.expires_at().unwrap_or(0),
            ),
        ] {
            out.start_family(name, "gauge", help);
            out.write_sample("", &[], value);
        }
        if let Some(cluster) = self.store.cluster() {
            let membership = cluster.status();
            for (name, help, value) in [
                ("database_up", "1 while PostgreSQL answers.", membership.is_connected.into()),
                (
                    "database_silence_seconds",
                    "Since it last did.",
                    membership.last_contact.elapsed().as_secs(),
                ),
                (
                    "cluster_peers",
                    "The other nodes that are up.",
                    cluster.online_peer_names().len() as u64,
                ),
                (
                    "cluster_leader",
                    "1 on the node that runs the periodic jobs.",
                    cluster.is_leader().into(),
                ),
            ] {
                out.start_family(name, "gauge", help);
                out.write_sample("", &[], value);
            }
        }
        ApiReplyBody::File("text/plain; version=0.0.4; charset=utf-8", out.text.into())
    }
}
