//! `/harden/`: GET shows the plan that makes the lax defaults strict, and POST applies it.

use std::sync::Arc;

use hyper::{Method, StatusCode};
use serde_json::{Value, json};

use crate::api::call::{ApiCall, QueryParams};
use crate::api::context::ApiContext;
use crate::api::endpoint::parse_methods;
use crate::api::paths::API_ROOT;
use crate::api::permissions::require_permissions;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, ChoiceField, EXACT, ListField, TextRules};
use crate::audit::{Event, EventOutcome};
use crate::hardening::{
    AffectedUsers, ApplyError, ChangeStatus, Impact, Plan, PlannedChange, Step, StepSelection,
};
use crate::http::HttpError;
use crate::model::{PermissionArea, Permissions, Reason};
use crate::store::{Snapshot, ValidationError};

const BODY_FIELDS: [&str; 4] = ["only", "skip", "force", "plan_id"];

const STATUSES: &[(u16, &str)] = &[
    (200, "The reply lists the changes, each with its status and the users whom it affects."),
    (409, "The plan is no longer the one in plan_id, so nothing was applied."),
];

#[derive(Default)]
pub struct HardenInput {
    selection: StepSelection,
    plan_id: Option<String>,
}

pub fn declare() -> ActionEndpoint<HardenInput> {
    let mut action = ActionEndpoint::new(
        "harden",
        PermissionArea::Status,
        "GET lists the changes that make the lax defaults strict. POST makes them in one \
        transaction, and also needs permission to change each kind of record that it changes. The \
        affected users are shown only with permission to view the logs.",
        STATUSES,
        |api, call, input| Box::pin(serve(api, call, input)),
    );
    action.spec.list_methods = parse_methods("GET POST");

    let steps = || ListField(ChoiceField::new(Step::NAMES), 64);
    let fields = &mut action.fields;
    fields
        .field("only", steps(), "Take only these steps. By default, all are taken.")
        .setter(|draft, steps| draft.record.selection.only = Some(steps))
        .filterable(EXACT);
    fields
        .field("skip", steps(), "Leave these steps out.")
        .setter(|draft, steps| draft.record.selection.skip = steps)
        .filterable(EXACT);
    fields
        .field(
            "force",
            steps(),
            "Take these steps even where they shut out users or devices that are in use.",
        )
        .setter(|draft, steps| draft.record.selection.force = steps)
        .filterable(EXACT);
    fields
        .field(
            "plan_id",
            TextRules::with_max_chars(64),
            "The plan_id from a GET. Nothing is applied if the changes are no longer the same.",
        )
        .setter(|draft, id| draft.record.plan_id = Some(id));
    action
}

async fn serve(
    api: Arc<ApiContext>,
    call: ApiCall,
    mut input: HardenInput,
) -> Result<ApiReply, HttpError> {
    let is_dry_run = call.method == Method::GET;
    if is_dry_run {
        input.selection = parse_selection(&call.query)?;
    } else {
        check_post_is_understood(&call)?;
    }
    let selection = input.selection;
    if let Some(step) = selection.force.iter().find(|step| !selection.includes(**step)) {
        let message = format!("The step {} is both forced and left out.", step.name());
        return Err(ValidationError::for_field("force", message).into());
    }

    let permissions = call.caller.permissions;
    let may_read_events = permissions.contains(Permissions::view(PermissionArea::Logs));
    let view = api.store.snapshot();
    let planned_on = view.clone();
    let now = call.now;
    let (plan, impact) = api
        .run_blocking(move |api| {
            let installation = api.installation(&view, permissions, now);
            let plan = Plan::new(&installation, &selection);
            if !may_read_events {
                return Ok((plan, None));
            }
            let impact = Impact::estimate(&installation, &plan, &api.audit).map_err(|error| {
                let message = format!("The logs cannot be read: {error}.");
                HttpError::unavailable(Reason::StoreUnavailable, message)
            })?;
            Ok((plan, Some(impact)))
        })
        .await?;

    if is_dry_run {
        return Ok(ApiReply::ok(describe_plan(&plan, impact.as_ref(), "ready")));
    }
    require_permissions(&call.caller, plan.required_permissions())?;
    if input.plan_id.is_some_and(|id| id != plan.id()) {
        return Err(ApplyError::Outdated.into());
    }
    let body = describe_plan(&plan, impact.as_ref(), "applied");
    if plan.changes_nothing() {
        return Ok(ApiReply::ok(body));
    }
    apply(&api, &call, plan, planned_on, body).await
}

/// Applies the plan, and records an event for each change, as a PATCH of its record would.
async fn apply(
    api: &Arc<ApiContext>,
    call: &ApiCall,
    plan: Plan,
    planned_on: Arc<Snapshot>,
    body: ApiReplyBody,
) -> Result<ApiReply, HttpError> {
    let mut details =
        api.write_synced(move |transaction| Ok(plan.apply(&planned_on, transaction)?)).await?;
    // The last change goes in the event that ends the request.
    let last_detail = details.pop().unwrap_or_default();
    for detail in details {
        api.audit.record(&Event {
            client: &call.caller.user.name,
            detail: &call.summary(StatusCode::OK, &detail),
            ..call.event(EventOutcome::Change, Reason::Served)
        });
    }
    Ok(ApiReply::for_change(StatusCode::OK, body, last_detail))
}

impl From<ApplyError> for HttpError {
    fn from(error: ApplyError) -> Self {
        match error {
            ApplyError::Outdated => Self::new(StatusCode::CONFLICT, error),
            ApplyError::Invalid(invalid) => invalid.into(),
        }
    }
}

/// Refuses a POST with anything that would be ignored. Elsewhere that is harmless, but here a
/// mistyped `skip` would apply the very step that the caller wanted to leave out.
fn check_post_is_understood(call: &ApiCall) -> Result<(), HttpError> {
    let Some(fields) = call.body.as_object() else {
        return Err(HttpError::bad_request("The body must be an object. Send {} for every step."));
    };
    if let Some(name) = fields.keys().find(|name| !BODY_FIELDS.contains(&name.as_str())) {
        let known = BODY_FIELDS.join(", ");
        return Err(HttpError::bad_request(format!("\"{name}\" is not one of {known}.")));
    }
    if call.query.pairs().any(|(key, _)| key != "format") {
        let message = "A POST takes its options in the body. Use GET to see the plan first.";
        return Err(HttpError::bad_request(message));
    }
    Ok(())
}

fn parse_selection(query: &QueryParams) -> Result<StepSelection, ValidationError> {
    let mut selection = StepSelection {
        only: None,
        skip: parse_steps(query, "skip")?,
        force: parse_steps(query, "force")?,
    };
    if query.get("only").is_some() {
        selection.only = Some(parse_steps(query, "only")?);
    }
    Ok(selection)
}

/// Reads the steps under a query key, which may be repeated or hold several with commas.
fn parse_steps(query: &QueryParams, key: &'static str) -> Result<Vec<Step>, ValidationError> {
    let mut steps = Vec::new();
    for name in query.get_all(key).flat_map(|value| value.split_terminator(',')) {
        let Some(step) = Step::all().find(|step| step.name() == name) else {
            let known = Vec::from_iter(Step::all().map(Step::name)).join(", ");
            return Err(ValidationError::for_field(key, format!("Choose among {known}.")));
        };
        steps.push(step);
    }
    Ok(steps)
}

/// Writes the reply. `ready_status` is the status to show for the changes that are ready.
fn describe_plan(plan: &Plan, impact: Option<&Impact>, ready_status: &str) -> ApiReplyBody {
    let mut changes = Vec::new();
    for (index, planned) in plan.changes.iter().enumerate() {
        let affected = impact.and_then(|impact| impact.affected.get(index));
        changes.push(describe_change(planned, affected, ready_status));
    }
    let events = impact.map(|impact| {
        let since = impact.coverage.since.map(|time| time.to_string());
        json!({ "count": impact.coverage.count, "since": since })
    });
    ApiReplyBody::Object(json!({ "plan_id": plan.id(), "events": events, "changes": changes }))
}

fn describe_change(
    planned: &PlannedChange,
    affected: Option<&AffectedUsers>,
    ready_status: &str,
) -> Value {
    let status = match planned.status {
        ChangeStatus::Ready => ready_status,
        ChangeStatus::Held => "held",
        ChangeStatus::Skipped => "skipped",
        ChangeStatus::Manual => "manual",
    };
    let affected = affected.map(|affected| {
        let users = affected.listed.iter();
        let users: Value = users
            .map(|(username, count)| json!({ "username": username, "count": count }))
            .collect();
        json!({ "effect": planned.step.effect(), "total": affected.total, "users": users })
    });
    json!({
        "step": planned.step.name(),
        "status": status,
        "record": planned.path.as_ref().map(|path| format!("{API_ROOT}{path}/")),
        "problem": planned.problem,
        "change": planned.advice,
        "risk": planned.risk,
        "affected": affected,
    })
}
