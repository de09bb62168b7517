//! `/systeminfo/`, `/statistics/` and `/warnings/`.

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
    Group, PermissionArea, RadiusClient, SsoLogon, TacacsClient, Timestamp, TokenFormFactor, User,
};
use crate::provision::system::usage;
use crate::provision::system::warnings;
use crate::store::Cluster;

pub fn declare() -> ActionEndpoint<()> {
    readable("systeminfo", "The version, and how busy and full this server is.", |api, _, ()| {
        Box::pin(read(api, info))
    })
}

pub fn warnings() -> ActionEndpoint<()> {
    readable("warnings", "What postern check warns of.", |api, _, ()| {
        Box::pin(read(api, list_warnings))
    })
}

pub fn statistics() -> ActionEndpoint<()> {
    let about =
        "This node's totals of accepts, rejects and answer times, every 10 seconds for 15 minutes.";
    readable("statistics", about, |api, call, ()| {
        let readings = api.audit.history.samples(&api.audit.metrics, call.now);
        let body = json!({ "ready": monitoring::is_ready(&api), "readings": readings });
        Box::pin(std::future::ready(Ok(ApiReply::ok(ApiReplyBody::Object(body)))))
    })
}

fn readable(
    path: &'static str,
    about: &'static str,
    run: fn(Arc<ApiContext>, ApiCall, ()) -> ReplyFuture,
) -> ActionEndpoint<()> {
    let mut action =
        ActionEndpoint::new(path, PermissionArea::Status, about, &[(200, "Done.")], run);
    action.spec.list_methods = parse_methods("GET");
    action
}

async fn read(api: Arc<ApiContext>, body: fn(&ApiContext) -> Value) -> Result<ApiReply, HttpError> {
    api.run_blocking(move |api| Ok(ApiReply::ok(ApiReplyBody::Object(body(api))))).await
}

fn list_warnings(api: &ApiContext) -> Value {
    json!({ "warnings": warnings::collect(&api.store.snapshot(), api.identity.expires_at(), Timestamp::now()) })
}

fn info(api: &ApiContext) -> Value {
    let (view, host) = (api.store.snapshot(), &api.audit.host);
    let (memory, disk) = (host.memory(), host.disk());
    let size = |fill: Utilization| json!({ "total": format!("{}.0 KB", fill.total >> 10), "used": format!("{}.0 KB", fill.used >> 10) });
    let count = |fill: Utilization| json!({ "max": fill.total, "used": fill.used });
    let tokens = |fill: Utilization| json!({ "populated": fill.total, "used": fill.used });
    let own = api.store.cluster().map(|cluster| &cluster.node_name);
    let nodes = api.store.cluster().map(|cluster| cluster.status().nodes).unwrap_or_default();
    let peers = api.store.cluster().map(Cluster::online_peer_names).unwrap_or_default();
    json!({
        "sn": usage::installation_serial(&view),
        "ha_sn": peers.join(","),
        "nodes": nodes.iter().map(|node| json!({ "name": node.name, "version": node.version, "up": node.is_up, "leader": node.is_leader, "this": Some(&node.name) == own })).collect::<Value>(),
        "firmware": format!("Postern v{}", usage::VERSION),
        "cpu": format!("{}%", host.cpu_percent()),
        "memory": format!("{}%", memory.percent()),
        "memory_usage_detail": size(memory),
        "disk": format!("{}%", disk.percent()),
        "disk_usage_detail": size(disk),
        "users_usage_detail": count(usage::record_usage::<User>(&view)),
        "groups_usage_detail": count(usage::record_usage::<Group>(&view)),
        "radius_clients_usage_detail": count(usage::record_usage::<RadiusClient>(&view)),
        "tacplus_clients_usage_detail": count(usage::record_usage::<TacacsClient>(&view)),
        "ftk_usage_detail": tokens(usage::token_usage(&view, TokenFormFactor::Hardware)),
        "ftm_usage_detail": tokens(usage::token_usage(&view, TokenFormFactor::Soft)),
        "fsso_usage_detail": count(usage::record_usage::<SsoLogon>(&view)),
        "ssoma_usage_detail": count(Utilization::default()),
    })
}
