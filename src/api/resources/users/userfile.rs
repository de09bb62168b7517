//! `/csv/localusers/`.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use hyper::header::CONTENT_DISPOSITION;
use hyper::{Method, StatusCode};
use serde_json::json;

use crate::api::call::{ApiCall, PathTarget};
use crate::api::context::ApiContext;
use crate::api::endpoint::parse_methods;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, BoolField, ChoiceField, TextRules, at};
use crate::api::tasks::{BackgroundTask, TaskOutcome};
use crate::audit::{Event, EventOutcome, Protocol};
use crate::http::HttpError;
use crate::model::{MissingUserAction, PermissionArea, Permissions, Reason, Timestamp};
use crate::provision::ProvisionContext;
use crate::provision::users::user_file::{self, CsvImportError, CsvImportSummary, UserCsvImport};
use crate::remote::Recipient;
use crate::store::{StoreUnavailable, WritePass};

#[derive(Default)]
pub struct Options {
    missing: MissingUserAction,
    encoding: String,
    dry_run: bool,
}

pub fn declare() -> ActionEndpoint<Options> {
    let about = "GET exports local users. POST starts an import, whose task_id is the id to GET.";
    let statuses =
        &[(200, "The file, the task's id, or its status."), (409, "An import is running.")];
    let mut action = ActionEndpoint::new(
        "csv/localusers",
        PermissionArea::Users,
        about,
        statuses,
        |api, call, options| Box::pin(serve(api, call, options)),
    );
    (action.spec.list_methods, action.spec.detail_methods) =
        (parse_methods("GET POST"), parse_methods("GET"));
    action.spec.upload_limit = Some(64 << 20);
    let choices = ChoiceField::new(&[
        ("keep", MissingUserAction::Keep),
        ("disable", MissingUserAction::Disable),
        ("delete", MissingUserAction::Delete),
    ]);
    action.fields.file_field("csv", "The users.");
    action
        .fields
        .field("missing_users", choices, "For those not in the file.")
        .stored_at(at!(missing));
    action
        .fields
        .field(
            "encoding",
            TextRules::with_max_chars(40),
            "Such as windows-1250. Guessed if needed.",
        )
        .stored_at(at!(encoding));
    action
        .fields
        .field("dry_run", BoolField, "Checks the file, and changes nothing.")
        .stored_at(at!(dry_run));
    action
}

async fn serve(
    api: Arc<ApiContext>,
    call: ApiCall,
    options: Options,
) -> Result<ApiReply, HttpError> {
    if let PathTarget::Named(id) = &call.target {
        return Ok(ApiReply::ok(ApiReplyBody::Object(
            api.tasks.status(id).ok_or_else(HttpError::not_found)?,
        )));
    }
    if call.method == Method::GET {
        let file = api
            .run_blocking(|api| {
                user_file::export(&api.store.snapshot()).map_err(|_| HttpError::internal())
            })
            .await?;
        let reply = ApiReply::ok(ApiReplyBody::File {
            media_type: "text/csv; charset=utf-8",
            content: file,
        });
        return Ok(
            reply.with_header(CONTENT_DISPOSITION, "attachment; filename=\"localusers.csv\"")
        );
    }
    let dry_run = options.dry_run || call.query.is_true("dry_run");
    let (bytes, admin) = (call.file("csv")?, (call.caller.user.name.clone(), call.peer));
    let may_change_groups =
        call.caller.permissions.contains(Permissions::change(PermissionArea::Groups));
    // Text that came in JSON is decoded already.
    let encoding = if call.files.is_empty() { String::new() } else { options.encoding };
    let read = move |_: &ApiContext| {
        UserCsvImport::parse(&bytes, &encoding, &call.origin, options.missing, may_change_groups)
            .map_err(HttpError::bad_request)
    };
    let import = api.run_blocking(read).await?;
    let busy =
        || HttpError::new(StatusCode::CONFLICT, "Another import is running. Wait for it to end.");
    let task = api.tasks.try_start(import.row_count()).ok_or_else(busy)?;
    let body = json!({ "message": "The import has started.", "task_id": task.id });
    tokio::spawn(run(api, import, task, admin, dry_run));
    Ok(ApiReply::ok(ApiReplyBody::Object(body)))
}

async fn run(
    api: Arc<ApiContext>,
    import: UserCsvImport,
    task: Arc<BackgroundTask>,
    (admin, peer): (String, IpAddr),
    dry_run: bool,
) {
    let (theirs, progress) = (api.clone(), task.clone());
    let applied =
        tokio::task::spawn_blocking(move || apply(&theirs, &import, &progress, dry_run)).await;
    let mut told = String::new();
    let (outcome, reason, message, faults) = match applied
        .unwrap_or_else(|error| Err(Failure::of(error)))
    {
        Ok(summary) if dry_run => {
            told = format!("Nothing was changed. A real run would say: {summary}{}", summary.notes);
            (EventOutcome::Read, Reason::Served, "a dry run".into(), Vec::new())
        }
        Ok(summary) => {
            told = format!("{summary}{}", summary.notes);
            let names: String =
                summary.removed_usernames.iter().map(|name| format!(", {name}")).collect();
            (EventOutcome::Change, Reason::Served, format!("{summary}{names}"), Vec::new())
        }
        Err(Failure(faults)) => {
            let first: Vec<_> = faults.iter().take(5).map(CsvImportError::to_string).collect();
            (
                EventOutcome::Reject,
                Reason::Refused,
                format!("Nothing was imported. {}", first.join(" ")),
                faults,
            )
        }
    };
    let event = Event::new(Timestamp::now(), Protocol::Api, outcome, reason);
    api.audit.record(&Event {
        client: &admin,
        address: Some(peer),
        detail: &format!("import {}: {message}", task.id),
        ..event
    });
    let message = if told.is_empty() { message } else { told };
    task.outcome.get_or_init(|| TaskOutcome { message, errors: faults });
}

/// Faults are found first, then passwords are hashed and messages sent, and only the last pass
/// holds up other writers.
fn apply(
    api: &ApiContext,
    import: &UserCsvImport,
    task: &BackgroundTask,
    dry_run: bool,
) -> Result<CsvImportSummary, Failure> {
    let context = api.auth.provision_context(Timestamp::now());
    let runtime = tokio::runtime::Handle::current();
    let without_hashing = ProvisionContext { password_cache: None, ..context };
    let preview = api.store.preview(|transaction| import.apply(transaction, without_hashing, drop));
    let preview = preview.map_err(Failure)?;
    if dry_run {
        return Ok(preview);
    }
    let report_progress = |rows_done| task.rows_done.store(rows_done, Ordering::Relaxed);
    let prepared = api.store.prepare_write(
        |transaction, pass: WritePass<'_, CsvImportSummary>| match pass {
            WritePass::DryRun => {
                import.apply(transaction, context, report_progress).map_err(Failure)
            }
            WritePass::Commit { dry_run_output } => {
                let summary = import.apply(transaction, context, drop).map_err(Failure)?;
                if summary.messages != dry_run_output.messages {
                    return Err(Failure::of("Users were changed meanwhile. Try again."));
                }
                Ok(summary)
            }
        },
    )?;
    let planned = prepared.dry_run_output();
    for (sent, (message, &row)) in planned.messages.iter().zip(&planned.message_rows).enumerate() {
        runtime.block_on(api.outbound.deliver(message)).map_err(|fault| {
            let column = if matches!(message.to, Recipient::Email(_)) { "email" } else { "mobile" };
            let message = format!("{fault} {sent} earlier messages were sent, and are void.");
            Failure(vec![CsvImportError { row, column, message }])
        })?;
    }
    let (summary, ticket) = prepared.commit(&api.store)?;
    runtime.block_on(api.store.wait_for_sync(ticket))?;
    Ok(summary)
}

struct Failure(Vec<CsvImportError>);

impl Failure {
    fn of(cause: impl ToString) -> Self {
        Self(vec![CsvImportError { row: 0, column: "", message: cause.to_string() }])
    }
}

impl From<StoreUnavailable> for Failure {
    fn from(error: StoreUnavailable) -> Self {
        Self::of(error)
    }
}
