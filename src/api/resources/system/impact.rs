//! `/config/preview/` tries a write on a copy of the records, and reports its impact.
//! `/config/impact/ID/` follows an impact that takes longer than a second to work out.

use std::sync::Arc;

use hyper::{Method, StatusCode, Uri};
use serde_json::Value;

use crate::api::call::{ApiCall, PathTarget, QueryParams};
use crate::api::context::ApiContext;
use crate::api::endpoint::{Endpoint, EndpointMatch, parse_methods};
use crate::api::impact;
use crate::api::impact_jobs::JOBS_PATH;
use crate::api::paths::API_ROOT;
use crate::api::permissions::check_endpoint_call;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{
    ActionEndpoint, AnyObjectField, ChoiceField, FieldSet, ListField, ObjectField, TextRules,
};
use crate::api::resources::ENDPOINTS;
use crate::http::HttpError;
use crate::model::PermissionArea;
use crate::store::{Snapshot, ValidationError};

/// How many further writes a preview may have.
const MAX_FURTHER_WRITES: usize = 20;
const MAX_PATH_CHARS: usize = 2000;

const WRITE_METHODS: &[(&str, WriteMethod)] = &[
    ("POST", WriteMethod::Post),
    ("PUT", WriteMethod::Put),
    ("PATCH", WriteMethod::Patch),
    ("DELETE", WriteMethod::Delete),
];

#[derive(Clone, Copy, Default, PartialEq)]
enum WriteMethod {
    #[default]
    Post,
    Put,
    Patch,
    Delete,
}

/// A call of the API that is to be tried and not made.
#[derive(Clone, Default)]
pub struct ProposedWrite {
    method: WriteMethod,
    path: String,
    body: Value,
    /// The writes that follow this one.
    then: Vec<ProposedWrite>,
}

/// A proposed write that the caller is allowed to make.
struct RoutedWrite {
    endpoint: &'static dyn Endpoint,
    call: ApiCall,
}

enum PreviewOutcome {
    Changed {
        before: Arc<Snapshot>,
        after: Arc<Snapshot>,
    },
    /// One of the writes would fail, with this reply.
    Refused(ApiReply),
}

pub fn declare_preview() -> ActionEndpoint<ProposedWrite> {
    let mut action = ActionEndpoint::new(
        "config/preview",
        PermissionArea::Status,
        "Tries a write on a copy of the records, and says who would gain or lose access and which \
        recent requests would end differently. It changes nothing. It needs the permission that \
        the write needs, and fails as the write would.",
        &[(200, "The reply is the impact. While its status is running, poll its resource_uri.")],
        |api, call, write| Box::pin(preview(api, call, write)),
    );
    action.spec.is_for_any_admin = true;
    add_write_fields(&mut action.fields);
    action
        .fields
        .field(
            "then",
            ListField(ObjectField::new(add_write_fields), MAX_FURTHER_WRITES),
            "Further writes, each of which sees the result of those before it.",
        )
        .setter(|draft, writes| draft.record.then = writes);
    action
}

fn add_write_fields(fields: &mut FieldSet<ProposedWrite, ()>) {
    fields
        .field("method", ChoiceField::new(WRITE_METHODS), "The HTTP method of the write.")
        .setter(|draft, method| draft.record.method = method)
        .required();
    fields
        .field(
            "path",
            TextRules::with_max_chars(MAX_PATH_CHARS),
            "The path of the write, such as /api/v1/radiuspolicies/1/, with any query.",
        )
        .setter(|draft, path| draft.record.path = path)
        .required();
    fields
        .field("body", AnyObjectField, "The body of the write. A DELETE has none.")
        .setter(|draft, body| draft.record.body = body);
}

pub fn declare_jobs() -> ActionEndpoint<()> {
    let mut action = ActionEndpoint::new(
        JOBS_PATH,
        PermissionArea::Status,
        "Gives the progress or the result of an impact, to the administrator who asked for it. An \
        impact that is not polled for 30 seconds is cancelled.",
        &[(200, "The status is running, completed or failed.")],
        |api, call, ()| {
            Box::pin(async move {
                let PathTarget::Named(job_id) = &call.target else {
                    return Err(HttpError::not_found());
                };
                let status = impact::poll(&api, &call.caller, job_id).await?;
                Ok(ApiReply::ok(ApiReplyBody::Object(status)))
            })
        },
    );
    action.spec.is_for_any_admin = true;
    action.spec.list_methods.clear();
    action.spec.detail_methods = parse_methods("GET");
    action
}

async fn preview(
    api: Arc<ApiContext>,
    call: ApiCall,
    mut first: ProposedWrite,
) -> Result<ApiReply, HttpError> {
    let further = std::mem::take(&mut first.then);
    let mut writes = Vec::new();
    for write in [first].into_iter().chain(further) {
        writes.push(write.route(&call)?);
    }
    let described: Vec<_> = writes
        .iter()
        .map(|write| format!("{} {}", write.call.method, write.call.logged_path()))
        .collect();

    let mut reply = match api.run_blocking(move |api| Ok(try_writes(api, &writes))).await? {
        PreviewOutcome::Changed { before, after } => {
            let status = impact::start(&api, &call.caller, before, after, call.now).await?;
            ApiReply::ok(ApiReplyBody::Object(status))
        }
        PreviewOutcome::Refused(reply) => reply,
    };
    reply.audit_note.detail = described.join(", ");
    Ok(reply)
}

/// Makes the writes on a copy of the records.
fn try_writes(api: &ApiContext, writes: &[RoutedWrite]) -> PreviewOutcome {
    api.store.preview(|transaction| {
        let before = Arc::new(Snapshot::clone(transaction));
        for RoutedWrite { endpoint, call } in writes {
            if let Err(error) = endpoint.try_write(api, call, transaction) {
                return PreviewOutcome::Refused(ApiReply::for_error(error, endpoint.spec().name()));
            }
            transaction.refresh_views();
        }
        PreviewOutcome::Changed { before, after: Arc::new(Snapshot::clone(transaction)) }
    })
}

impl ProposedWrite {
    /// Finds the endpoint, and makes the checks that the router would make of the real call.
    fn route(self, preview: &ApiCall) -> Result<RoutedWrite, HttpError> {
        let below_root = self.path.strip_prefix(API_ROOT).unwrap_or(&self.path);
        let Ok(uri) = format!("{API_ROOT}{below_root}").parse::<Uri>() else {
            let message = "Give a path such as /api/v1/radiuspolicies/1/.";
            return Err(ValidationError::for_field("path", message).into());
        };
        let method = match self.method {
            WriteMethod::Post => Method::POST,
            WriteMethod::Put => Method::PUT,
            WriteMethod::Patch => Method::PATCH,
            WriteMethod::Delete => Method::DELETE,
        };
        let http = preview.http.with_target(method, uri);
        let query = QueryParams::parse(http.raw_query());
        let Some(found) = EndpointMatch::find(&ENDPOINTS, http.path()) else {
            let message = format!("The API has no path {}.", http.path());
            return Err(HttpError::new(StatusCode::NOT_FOUND, message));
        };
        check_endpoint_call(&http, &query, &found, &preview.caller)?;
        let call = ApiCall {
            http: Arc::new(http),
            caller: preview.caller.clone(),
            parent_id: found.parent_id,
            target: found.target,
            query,
            body: self.body,
            files: Vec::new(),
        };
        Ok(RoutedWrite { endpoint: found.endpoint, call })
    }
}
