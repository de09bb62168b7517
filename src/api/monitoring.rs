//! The paths for monitoring systems: `/healthz`, `/readyz` and Prometheus's `/metrics`.

use hyper::StatusCode;

use super::context::ApiContext;
use super::reply::{ApiReply, ApiReplyBody};
use crate::audit::PrometheusWriter;
use crate::model::{Group, RadiusClient, TacacsClient, Timestamp, Token, User};
use crate::provision::system::usage;

const PROMETHEUS_MEDIA_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// Answers `/healthz`, which only shows that the process is serving requests.
pub fn liveness() -> ApiReply {
    ApiReply::ok(ApiReplyBody::Text("ok\n".into()))
}

/// Answers `/readyz`, which also requires that the store and the accounting log can be written.
pub fn readiness(api: &ApiContext) -> ApiReply {
    match why_not_ready(api) {
        None => liveness(),
        Some(cause) => {
            ApiReply::new(StatusCode::SERVICE_UNAVAILABLE, ApiReplyBody::Text(cause + "\n"))
        }
    }
}

pub fn is_ready(api: &ApiContext) -> bool {
    why_not_ready(api).is_none()
}

fn why_not_ready(api: &ApiContext) -> Option<String> {
    if let Err(error) = api.store.check_health() {
        return Some(error.to_string());
    }
    api.ledger.journal().check_writable().err().map(|error| error.to_string())
}

/// Answers `/metrics`.
pub fn metrics(api: &ApiContext) -> ApiReply {
    let mut out = PrometheusWriter::default();
    api.audit.metrics.write_prometheus(&mut out);
    out.start_family("build_info", "gauge", "The version that is running.");
    out.write_sample("", &[("version", usage::VERSION)], 1);
    api.auth.write_spray_metrics(&mut out, Timestamp::now());
    write_record_counts(&mut out, api);
    write_process_gauges(&mut out, api);
    write_cluster_gauges(&mut out, api);
    ApiReply::ok(ApiReplyBody::File { media_type: PROMETHEUS_MEDIA_TYPE, content: out.text.into() })
}

fn write_record_counts(out: &mut PrometheusWriter, api: &ApiContext) {
    let view = api.store.view();
    let usage_by_kind = [
        ("users", usage::record_usage::<User>(&view)),
        ("groups", usage::record_usage::<Group>(&view)),
        ("tokens", usage::record_usage::<Token>(&view)),
        ("radius_clients", usage::record_usage::<RadiusClient>(&view)),
        ("tacacs_clients", usage::record_usage::<TacacsClient>(&view)),
    ];
    out.start_family("records", "gauge", "How many there are of each kind.");
    for (kind, usage) in &usage_by_kind {
        out.write_sample("", &[("kind", kind)], usage.used);
    }
    out.start_family("records_limit", "gauge", "How many there may be.");
    for (kind, usage) in &usage_by_kind {
        out.write_sample("", &[("kind", kind)], usage.total);
    }
}

fn write_process_gauges(out: &mut PrometheusWriter, api: &ApiContext) {
    let host = &api.audit.host;
    let uptime = api.audit.metrics.started_at.elapsed();
    // This is in Unix seconds, or 0 if the expiry cannot be read.
    let expiry = api.identity.expires_at().unwrap_or(0);
    write_gauge(out, "ready", "1 while /readyz answers 200.", is_ready(api).into());
    write_gauge(out, "uptime_seconds", "Since this process started.", uptime.as_secs());
    write_gauge(out, "resident_memory_bytes", "This process's.", host.resident_bytes());
    write_gauge(out, "disk_free_bytes", "Where the data directory is.", host.disk().remaining());
    write_gauge(
        out,
        "certificate_expiry_timestamp_seconds",
        "Of the server's certificate.",
        expiry,
    );
}

fn write_cluster_gauges(out: &mut PrometheusWriter, api: &ApiContext) {
    let Some(cluster) = api.store.cluster() else { return };
    let status = cluster.status();
    let silence = status.last_contact.elapsed();
    let peer_count = cluster.online_peer_names().len() as u64;
    let is_leader = cluster.is_leader();
    write_gauge(out, "database_up", "1 while PostgreSQL answers.", status.is_connected.into());
    write_gauge(out, "database_silence_seconds", "Since it last did.", silence.as_secs());
    write_gauge(out, "cluster_peers", "The other nodes that are up.", peer_count);
    write_gauge(
        out,
        "cluster_leader",
        "1 on the node that runs the periodic jobs.",
        is_leader.into(),
    );
}

/// Writes a gauge that has one value and no labels.
fn write_gauge(out: &mut PrometheusWriter, name: &'static str, help: &'static str, value: u64) {
    out.start_family(name, "gauge", help);
    out.write_sample("", &[], value);
}
