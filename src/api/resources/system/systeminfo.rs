//! `/systeminfo/`, `/statistics/` and `/warnings/`: read-only reports on the server's health.

use std::future::ready;
use std::sync::Arc;

use serde_json::{Value, json};

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::endpoint::{ReplyFuture, parse_methods};
use crate::api::monitoring;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::ActionEndpoint;
use crate::audit::Utilization;
use crate::http::HttpError;
use crate::model::{
    Group, PermissionArea, Permissions, RadiusClient, SsoLogon, TacacsClient, Timestamp,
    TokenFormFactor, User,
};
use crate::provision::system::{usage, warnings};
use crate::store::Cluster;

pub fn declare() -> ActionEndpoint<()> {
    status_endpoint(
        "systeminfo",
        "Shows the version, the load on this server, and how close it is to its limits.",
        |api, _, ()| Box::pin(serve_report(api, system_report)),
    )
}

pub fn warnings() -> ActionEndpoint<()> {
    status_endpoint("warnings", "Lists the warnings that postern check prints.", |api, call, ()| {
        let reader = call.caller.permissions;
        Box::pin(serve_report(api, move |api| warnings_report(api, reader)))
    })
}

pub fn statistics() -> ActionEndpoint<()> {
    status_endpoint(
        "statistics",
        "Shows this node's totals of accepts, rejects and response times. There is a reading \
        for every 10 seconds of the last 15 minutes.",
        |api, call, ()| {
            let readings = api.audit.history.samples(&api.audit.metrics, call.now);
            let body = json!({ "ready": monitoring::is_ready(&api), "readings": readings });
            Box::pin(ready(Ok(ApiReply::ok(ApiReplyBody::Object(body)))))
        },
    )
}

/// Declares a path that takes only GET, and needs permission to view the server's status.
fn status_endpoint(
    path: &'static str,
    description: &'static str,
    handler: fn(Arc<ApiContext>, ApiCall, ()) -> ReplyFuture,
) -> ActionEndpoint<()> {
    let mut action =
        ActionEndpoint::new(path, PermissionArea::Status, description, &[(200, "Done.")], handler);
    action.spec.list_methods = parse_methods("GET");
    action
}

/// Builds a report on a blocking thread, since it may scan whole tables.
async fn serve_report(
    api: Arc<ApiContext>,
    build_report: impl FnOnce(&ApiContext) -> Value + Send + 'static,
) -> Result<ApiReply, HttpError> {
    let report = api.run_blocking(move |api| Ok(build_report(api))).await?;
    Ok(ApiReply::ok(ApiReplyBody::Object(report)))
}

fn warnings_report(api: &ApiContext, reader: Permissions) -> Value {
    let view = api.store.snapshot();
    let now = Timestamp::now();
    let mut warnings = api.auth.spray_warnings(now);
    warnings.extend(api.outbound.ldap.warnings(&view));
    warnings.extend(warnings::collect(&view, api.identity.expires_at(), reader, now));
    warnings.extend(api.installation(&view, reader, now).warnings());
    json!({ "warnings": warnings })
}

fn system_report(api: &ApiContext) -> Value {
    let view = api.store.snapshot();
    let host = &api.audit.host;
    let memory = host.memory();
    let disk = host.disk();
    let cluster = api.store.cluster();
    let nodes = cluster.map(describe_nodes).unwrap_or_default();
    let peer_names = cluster.map(Cluster::online_peer_names).unwrap_or_default();
    json!({
        "sn": usage::installation_serial(&view),
        "ha_sn": peer_names.join(","),
        "nodes": nodes,
        "firmware": format!("Postern v{}", usage::VERSION),
        "cpu": format!("{}%", host.cpu_percent()),
        "memory": format!("{}%", memory.percent()),
        "memory_usage_detail": size_detail(memory),
        "disk": format!("{}%", disk.percent()),
        "disk_usage_detail": size_detail(disk),
        "users_usage_detail": record_detail(usage::record_usage::<User>(&view)),
        "groups_usage_detail": record_detail(usage::record_usage::<Group>(&view)),
        "radius_clients_usage_detail": record_detail(usage::record_usage::<RadiusClient>(&view)),
        "tacplus_clients_usage_detail": record_detail(usage::record_usage::<TacacsClient>(&view)),
        "ftk_usage_detail": token_detail(usage::token_usage(&view, TokenFormFactor::Hardware)),
        "ftm_usage_detail": token_detail(usage::token_usage(&view, TokenFormFactor::Soft)),
        "fsso_usage_detail": record_detail(usage::record_usage::<SsoLogon>(&view)),
        // Postern has nothing to count here. The field is kept only for compatibility.
        "ssoma_usage_detail": record_detail(Utilization::default()),
    })
}

fn describe_nodes(cluster: &Cluster) -> Vec<Value> {
    let mut descriptions = Vec::new();
    for node in &cluster.status().nodes {
        descriptions.push(json!({
            "name": node.name,
            "version": node.version,
            "up": node.is_up,
            "leader": node.is_leader,
            "this": node.name == cluster.node_name,
        }));
    }
    descriptions
}

fn size_detail(bytes: Utilization) -> Value {
    json!({
        "total": format!("{}.0 KB", bytes.total / 1024),
        "used": format!("{}.0 KB", bytes.used / 1024),
    })
}

fn record_detail(records: Utilization) -> Value {
    json!({ "max": records.total, "used": records.used })
}

fn token_detail(tokens: Utilization) -> Value {
    json!({ "populated": tokens.total, "used": tokens.used })
}
