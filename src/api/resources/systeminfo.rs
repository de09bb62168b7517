//! `/systeminfo/`, `/statistics/` and `/warnings/`.

use std::sync::Arc;

use serde_json::{Value, json};

use crate::api::Api;
use crate::api::call::Call;
use crate::api::endpoint::{Answer, methods};
use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::Action;
use crate::audit::Fill;
use crate::model::{Area, Group, Logon, RadiusClient, TacacsClient, Timestamp, TokenType, User};
use crate::provision::{usage, warnings};
use crate::store::Cluster;

pub fn declare() -> Action<()> {
    readable("systeminfo", "The version, and how busy and full this server is.", |api, _, ()| {
        Box::pin(read(api, info))
    })
}

pub fn warnings() -> Action<()> {
    readable("warnings", "What postern check warns of.", |api, _, ()| {
        Box::pin(read(api, list_warnings))
    })
}

pub fn statistics() -> Action<()> {
    let about =
        "This node's totals of accepts, rejects and answer times, every 10 seconds for 15 minutes.";
    readable("statistics", about, |api, call, ()| {
        let readings = api.audit.history.readings(&api.audit.metrics, call.now);
        let body = json!({ "ready": api.readiness().is_ok(), "readings": readings });
        Box::pin(std::future::ready(Ok(Reply::ok(Body::Object(body)))))
    })
}

fn readable(
    path: &'static str,
    about: &'static str,
    run: fn(Arc<Api>, Call, ()) -> Answer,
) -> Action<()> {
    let mut action = Action::new(path, Area::Status, about, &[(200, "Done.")], run);
    action.spec.list = methods("GET");
    action
}

async fn read(api: Arc<Api>, body: fn(&Api) -> Value) -> Result<Reply, Error> {
    api.work(move |api| Ok(Reply::ok(Body::Object(body(api))))).await
}

fn list_warnings(api: &Api) -> Value {
    json!({ "warnings": warnings::of(&api.store.snapshot(), api.identity.expires(), Timestamp::now()) })
}

fn info(api: &Api) -> Value {
    let (view, host) = (api.store.snapshot(), &api.audit.host);
    let (memory, disk) = (host.memory(), host.disk());
    let size = |fill: Fill| json!({ "total": format!("{}.0 KB", fill.total >> 10), "used": format!("{}.0 KB", fill.used >> 10) });
    let count = |fill: Fill| json!({ "max": fill.total, "used": fill.used });
    let tokens = |fill: Fill| json!({ "populated": fill.total, "used": fill.used });
    let own = api.store.cluster().map(|cluster| &cluster.name);
    let nodes = api.store.cluster().map(|cluster| cluster.membership().nodes).unwrap_or_default();
    let peers = api.store.cluster().map(Cluster::peers).unwrap_or_default();
    json!({
        "sn": usage::serial(&view),
        "ha_sn": peers.join(","),
        "nodes": nodes.iter().map(|node| json!({ "name": node.name, "version": node.version, "up": node.up, "leader": node.leader, "this": Some(&node.name) == own })).collect::<Value>(),
        "firmware": format!("Postern v{}", usage::VERSION),
        "cpu": format!("{}%", host.cpu_percent()),
        "memory": format!("{}%", memory.percent()),
        "memory_usage_detail": size(memory),
        "disk": format!("{}%", disk.percent()),
        "disk_usage_detail": size(disk),
        "users_usage_detail": count(usage::of::<User>(&view)),
        "groups_usage_detail": count(usage::of::<Group>(&view)),
        "radius_clients_usage_detail": count(usage::of::<RadiusClient>(&view)),
        "tacplus_clients_usage_detail": count(usage::of::<TacacsClient>(&view)),
        "ftk_usage_detail": tokens(usage::of_tokens(&view, TokenType::Hardware)),
        "ftm_usage_detail": tokens(usage::of_tokens(&view, TokenType::Soft)),
        "fsso_usage_detail": count(usage::of::<Logon>(&view)),
        "ssoma_usage_detail": count(Fill::default()),
    })
}
