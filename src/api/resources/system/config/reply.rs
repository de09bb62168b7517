//! Writes a plan, and the mistakes in a file, as the API shows them.

use hyper::StatusCode;
use serde_json::{Value, json};

use crate::api::config::{Change, Fields, FileErrors, Plan, PlanError};
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::http::HttpError;

pub fn for_result(result: Result<ApiReply, PlanError>) -> Result<ApiReply, HttpError> {
    match result {
        Ok(reply) => Ok(reply),
        Err(PlanError::File(errors)) => Ok(for_file_errors(&errors)),
        Err(PlanError::Request(error)) => Err(error),
    }
}

fn for_file_errors(errors: &FileErrors) -> ApiReply {
    let mut sentences = Vec::new();
    let mut listed = Vec::new();
    for error in &errors.errors {
        let place = error.line.map(|line| format!("Line {line}: ")).unwrap_or_default();
        sentences.push(format!("{place}{}", error.message));
        listed.push(json!({ "line": error.line, "message": error.message }));
    }
    let summary = HttpError::limit_message(sentences.join(" "));
    let status = if errors.is_forbidden { StatusCode::FORBIDDEN } else { StatusCode::BAD_REQUEST };
    ApiReply::new(status, ApiReplyBody::Document(json!({ "error": summary, "errors": listed })))
}

pub fn describe_plan(plan: &Plan, plan_id: String) -> Fields {
    let unlisted = plan.unlisted.iter();
    let unlisted = unlisted.map(|(section, name)| json!({ "section": section, "name": name }));
    Fields::from_iter([
        ("plan_id".into(), plan_id.into()),
        ("changes".into(), plan.changes.iter().map(describe_change).collect()),
        ("not_in_file".into(), unlisted.collect()),
        ("warnings".into(), plan.warnings.clone().into()),
    ])
}

fn describe_change(change: &Change<'_>) -> Value {
    json!({
        "action": change.action.name(),
        "section": change.section.name(),
        "name": change.name,
        "line": change.line,
        "fields": Value::from_iter(change.fields.iter().map(|field| field.to_json())),
        "warning": change.warning,
    })
}

/// Lists the secrets that the server made, such as a new OAuth client's.
pub fn generated_secrets(plan: &Plan) -> Value {
    let mut secrets = Vec::new();
    for change in &plan.changes {
        for (field, value) in &change.generated_secrets {
            let section = change.section.name();
            secrets.push(json!({
                "section": section, "name": change.name, "field": field, "value": value,
            }));
        }
    }
    secrets.into()
}

/// Names the record and its changed fields, but never their values.
pub fn describe_for_event(change: &Change<'_>) -> String {
    let action = change.action.name();
    let noun = change.section.resource.noun();
    let mut fields = Vec::from_iter(change.fields.iter().map(|field| field.field()));
    fields.dedup();
    let name = if change.name.is_empty() { String::new() } else { format!(" ({})", change.name) };
    let record = format!("{action} {noun} {}{name}", change.id);
    if fields.is_empty() { record } else { format!("{record}: {}", fields.join(", ")) }
}
