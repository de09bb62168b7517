//! `/config/export/`, `/config/plan/` and `/config/apply/`: the configuration as one TOML file.

mod reply;
mod sections;

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::Value;
use zeroize::Zeroizing;

use self::sections::SECTIONS;
use crate::api::call::ApiCall;
use crate::api::config::{self, Plan, PlanError, PlanRequest, SecretValues};
use crate::api::context::ApiContext;
use crate::api::endpoint::parse_methods;
use crate::api::impact;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, BoolField, ListField, ObjectField, TextRules};
use crate::audit::{Event, EventOutcome};
use crate::http::HttpError;
use crate::model::{PermissionArea, Reason};
use crate::wire::text;

/// This has room for 10,000 clients of each protocol, with their secrets.
const MAX_REQUEST_BYTES: usize = 16 << 20;
const MAX_SECRETS: usize = 50_000;
/// No field takes a longer secret.
const MAX_SECRET_CHARS: usize = 4096;
const FILE_FIELD: &str = "file";

const INVALID_FILE: (u16, &str) = (400, "The file has mistakes. errors lists each with its line.");

#[derive(Default)]
pub struct ConfigInput {
    secrets: SecretValues,
    delete: bool,
    plan_id: Option<String>,
}

#[derive(Clone, Default)]
struct SecretInput {
    source: String,
    value: Zeroizing<String>,
}

pub fn declare_export() -> ActionEndpoint<()> {
    let mut action = ActionEndpoint::new(
        "config/export",
        PermissionArea::Status,
        "Gives the configuration as TOML, without users or secrets. It has the sections that the \
        caller may view.",
        &[(200, "The reply is the file.")],
        |api, call, ()| Box::pin(export(api, call)),
    );
    action.spec.is_for_any_admin = true;
    action.spec.list_methods = parse_methods("GET");
    action
}

pub fn declare_plan() -> ActionEndpoint<ConfigInput> {
    let mut action = ActionEndpoint::new(
        "config/plan",
        PermissionArea::Status,
        "Says what a configuration file would change, and whom that would affect. It changes \
        nothing. It needs permission to view the file's sections, and to change those for which \
        it is given a secret.",
        &[(200, "The reply has the changes, the plan_id and the impact."), INVALID_FILE],
        |api, call, input| Box::pin(async { reply::for_result(plan(api, call, input).await) }),
    );
    add_file_fields(&mut action);
    action
}

pub fn declare_apply() -> ActionEndpoint<ConfigInput> {
    let mut action = ActionEndpoint::new(
        "config/apply",
        PermissionArea::Status,
        "Makes the server match a configuration file, in one transaction. It needs what a plan \
        needs, and permission to change each kind of record that it changes.",
        &[
            (200, "The reply lists the changes that were made."),
            INVALID_FILE,
            (409, "The configuration has changed since the plan, so nothing was applied."),
        ],
        |api, call, input| Box::pin(async { reply::for_result(apply(api, call, input).await) }),
    );
    add_file_fields(&mut action);
    action
        .fields
        .field(
            "plan_id",
            TextRules::with_max_chars(64),
            "The plan_id of a plan. Nothing is applied if the server, the file or the changes are \
            no longer the same.",
        )
        .setter(|draft, id| draft.record.plan_id = Some(id));
    action
}

fn add_file_fields(action: &mut ActionEndpoint<ConfigInput>) {
    action.spec.is_for_any_admin = true;
    action.spec.upload_limit = Some(MAX_REQUEST_BYTES);
    let fields = &mut action.fields;
    fields.file_field(FILE_FIELD, "The configuration, as TOML.");
    fields
        .field(
            "secrets",
            ListField(secret_field(), MAX_SECRETS),
            "The secrets that the file refers to.",
        )
        .setter(|draft, secrets| {
            draft.record.secrets =
                secrets.into_iter().map(|secret| (secret.source, secret.value)).collect();
        });
    fields
        .field(
            "delete",
            BoolField,
            "Delete the records of the file's sections that the file does not have.",
        )
        .setter(|draft, delete| draft.record.delete = delete);
}

fn secret_field() -> ObjectField<SecretInput> {
    ObjectField::<SecretInput>::new(|fields| {
        fields
            .field(
                "source",
                TextRules::with_max_chars(4096),
                "Where the file says that the secret is, as env:NAME or file:PATH.",
            )
            .setter(|draft, source| draft.record.source = source)
            .required();
        fields
            .field("value", TextRules::with_max_chars(MAX_SECRET_CHARS).multiline(), "The secret.")
            .setter(|draft, value| draft.record.value = Zeroizing::new(value));
    })
}

async fn export(api: Arc<ApiContext>, call: ApiCall) -> Result<ApiReply, HttpError> {
    let reader = call.caller.permissions;
    let text = api
        .run_blocking(move |api| Ok(config::export(&SECTIONS, &api.store.snapshot(), reader)))
        .await?;
    Ok(ApiReply::ok(ApiReplyBody::File { media_type: "application/toml", content: text.into() }))
}

/// Reads the file from a call, and plans it.
async fn make_plan(
    api: &Arc<ApiContext>,
    call: &ApiCall,
    input: ConfigInput,
) -> Result<(PlanRequest, Plan), PlanError> {
    check_all_keys_are_known(&call.body)?;
    let bytes = call.file(FILE_FIELD).map_err(HttpError::from)?;
    let text = text::decode_file(&bytes, None)
        .map_err(|error| HttpError::bad_request(format!("In the file, {error}.")))?;
    let request = PlanRequest {
        sections: &SECTIONS,
        text: text.into_owned(),
        secrets: input.secrets,
        delete: input.delete,
        caller: call.caller.clone(),
        now: call.now,
    };
    // Deleting a remote server ends its users' sessions, so the store must first hold all of them.
    api.sessions.wait_until_applied().await;
    api.store.catch_up_with_cluster().await;
    let _permit = api.plan_permit.acquire().await;
    api.run_blocking(move |api| Ok(Plan::new(api, &request).map(|plan| (request, plan)))).await?
}

/// Refuses a key that would be ignored. A misspelt `plan_id` would apply changes that nobody saw.
fn check_all_keys_are_known(body: &Value) -> Result<(), HttpError> {
    const KNOWN: [&str; 4] = [FILE_FIELD, "secrets", "delete", "plan_id"];
    let mut keys = body.as_object().into_iter().flat_map(|fields| fields.keys());
    match keys.find(|key| !KNOWN.contains(&key.as_str())) {
        Some(key) => {
            Err(HttpError::bad_request(format!("{key:?} is not one of {}.", KNOWN.join(", "))))
        }
        None => Ok(()),
    }
}

async fn plan(
    api: Arc<ApiContext>,
    call: ApiCall,
    input: ConfigInput,
) -> Result<ApiReply, PlanError> {
    let (request, plan) = make_plan(&api, &call, input).await?;
    api.recent_plans.remember(plan.summary(&request));
    let mut impact = Value::Null;
    if !plan.changes.is_empty() {
        let before = plan.before.clone();
        impact = impact::start(&api, &call.caller, before, plan.after.clone(), call.now).await?;
    }
    let mut body = reply::describe_plan(&plan, plan.id(&api));
    body.insert("impact".into(), impact);
    Ok(ApiReply::ok(ApiReplyBody::Object(body.into())))
}

async fn apply(
    api: Arc<ApiContext>,
    call: ApiCall,
    mut input: ConfigInput,
) -> Result<ApiReply, PlanError> {
    let reviewed_id = input.plan_id.take();
    let (request, mut plan) = make_plan(&api, &call, input).await?;
    let plan_id = plan.id(&api);
    let summary = plan.summary(&request);
    if plan.changes.is_empty() {
        api.recent_plans.forget(&summary);
        return Ok(ApiReply::ok(ApiReplyBody::Object(reply::describe_plan(&plan, plan_id).into())));
    }
    let is_outdated = match reviewed_id {
        Some(reviewed_id) => reviewed_id != plan_id,
        None => api.recent_plans.is_outdated(&summary),
    };
    if is_outdated {
        return Err(config::outdated().into());
    }

    let write = move |api: &ApiContext| {
        let (changes, ticket) =
            api.store.write(|transaction| plan.apply(api, &request, transaction))?;
        api.recent_plans.forget(&summary);
        plan.changes = changes;
        Ok::<_, PlanError>((plan, ticket))
    };
    let (plan, ticket) = api.run_blocking(|api| Ok(write(api))).await??;
    api.store.wait_for_sync(ticket).await?;

    // Each record gets an event, as it would if it were changed by itself.
    for change in &plan.changes {
        api.audit.record(&Event {
            client: &call.caller.user.name,
            detail: &call.summary(StatusCode::OK, &reply::describe_for_event(change)),
            ..call.event(EventOutcome::Change, Reason::Served)
        });
    }
    let mut body = reply::describe_plan(&plan, plan_id);
    body.insert("generated_secrets".into(), reply::generated_secrets(&plan));
    let detail = format!("records changed: {}", plan.changes.len());
    Ok(ApiReply::for_change(StatusCode::OK, ApiReplyBody::Object(body.into()), detail))
}
