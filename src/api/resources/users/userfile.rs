//! Declares `/csv/localusers/`, which exports and imports local users as a CSV file.
//!
//! An import may hash thousands of passwords, so it runs in the background. The POST returns a
//! task's id at once, and the client polls `/csv/localusers/<id>/` for the result.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use hyper::header::CONTENT_DISPOSITION;
use hyper::{Method, StatusCode};
use serde_json::json;
use tokio::runtime::Handle;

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
use crate::provision::users::user_file::{
    self, CsvImportError, CsvImportSummary, GroupChanges, UserCsvImport,
};
use crate::remote::Recipient;
use crate::store::{StoreUnavailable, WritePass};

const MAX_UPLOAD_BYTES: usize = 64 << 20;

/// The message about a failed import quotes this many errors. The task's status lists the rest too.
const MAX_QUOTED_ERRORS: usize = 5;

/// The choices for what a CSV or LDAP import does with the users whom its source does not list.
pub const MISSING_USER_ACTION: ChoiceField<MissingUserAction> = ChoiceField::new(&[
    ("keep", MissingUserAction::Keep),
    ("disable", MissingUserAction::Disable),
    ("delete", MissingUserAction::Delete),
]);

#[derive(Default)]
pub struct CsvImportOptions {
    missing_user_action: MissingUserAction,
    encoding: String,
    dry_run: bool,
}

pub fn declare() -> ActionEndpoint<CsvImportOptions> {
    let mut action = ActionEndpoint::new(
        "csv/localusers",
        PermissionArea::Users,
        "GET exports the local users as a CSV file. POST starts an import, and returns a task_id. \
         GET that id below this path to see the import's progress.",
        &[
            (200, "The reply holds the exported file, the new task's id, or a task's status."),
            (409, "Another import is running."),
        ],
        |api, call, options| Box::pin(serve(api, call, options)),
    );
    action.spec.list_methods = parse_methods("GET POST");
    action.spec.detail_methods = parse_methods("GET");
    action.spec.upload_limit = Some(MAX_UPLOAD_BYTES);

    let fields = &mut action.fields;
    fields.file_field("csv", "The CSV file of users to import.");
    fields
        .field(
            "missing_users",
            MISSING_USER_ACTION,
            "Chooses what happens to the local users who are not in the file.",
        )
        .stored_at(at!(missing_user_action));
    fields
        .field(
            "encoding",
            TextRules::with_max_chars(40),
            "The file's character encoding, such as windows-1250. Leave it empty to have it \
             guessed.",
        )
        .stored_at(at!(encoding));
    fields
        .field("dry_run", BoolField, "Check the file, but change nothing.")
        .stored_at(at!(dry_run));
    action
}

async fn serve(
    api: Arc<ApiContext>,
    call: ApiCall,
    options: CsvImportOptions,
) -> Result<ApiReply, HttpError> {
    if let PathTarget::Named(task_id) = &call.target {
        let status = api.tasks.status(task_id).ok_or_else(HttpError::not_found)?;
        return Ok(ApiReply::ok(ApiReplyBody::Object(status)));
    }
    if call.method == Method::GET {
        return export_users(&api).await;
    }
    start_import(api, call, options).await
}

async fn export_users(api: &Arc<ApiContext>) -> Result<ApiReply, HttpError> {
    let content = api
        .run_blocking(|api| {
            user_file::export(&api.store.snapshot(), Timestamp::now())
                .map_err(|_| HttpError::internal())
        })
        .await?;
    let file = ApiReplyBody::File { media_type: "text/csv; charset=utf-8", content };
    let disposition = "attachment; filename=\"localusers.csv\"";
    Ok(ApiReply::ok(file).with_header(CONTENT_DISPOSITION, disposition))
}

/// Parses the file, and leaves the rest of the import to a background task.
async fn start_import(
    api: Arc<ApiContext>,
    call: ApiCall,
    options: CsvImportOptions,
) -> Result<ApiReply, HttpError> {
    let is_dry_run = options.dry_run || call.query.is_true("dry_run");
    let admin_name = call.caller.user.name.clone();
    let admin_address = call.peer;
    let import = api.run_blocking(move |_| parse_file(&call, &options)).await?;
    let Some(task) = api.tasks.try_start(import.row_count()) else {
        let message = "Another import is running. Wait for it to end.";
        return Err(HttpError::new(StatusCode::CONFLICT, message));
    };
    let body = json!({ "message": "The import has started.", "task_id": task.id });
    let job = CsvImportJob { api, import, task, is_dry_run, admin_name, admin_address };
    tokio::spawn(Arc::new(job).run());
    Ok(ApiReply::ok(ApiReplyBody::Object(body)))
}

fn parse_file(call: &ApiCall, options: &CsvImportOptions) -> Result<UserCsvImport, HttpError> {
    let file = call.file("csv")?;
    // A file that came as a string in a JSON body has been decoded already.
    let encoding = if call.files.is_empty() { "" } else { &options.encoding };
    let may_change_groups =
        call.caller.permissions.contains(Permissions::change(PermissionArea::Groups));
    let group_changes =
        if may_change_groups { GroupChanges::Allowed } else { GroupChanges::Forbidden };
    let missing_user_action = options.missing_user_action;
    UserCsvImport::parse(&file, encoding, &call.origin, missing_user_action, group_changes)
        .map_err(HttpError::bad_request)
}

/// An import that goes on after its request has been answered.
struct CsvImportJob {
    api: Arc<ApiContext>,
    import: UserCsvImport,
    task: Arc<BackgroundTask>,
    is_dry_run: bool,
    admin_name: String,
    admin_address: IpAddr,
}

impl CsvImportJob {
    /// Runs the import, records its event, and then marks the task as ended.
    async fn run(self: Arc<Self>) {
        let job = self.clone();
        let result = match tokio::task::spawn_blocking(move || job.apply()).await {
            Ok(result) => result,
            Err(panic) => Err(CsvImportFailure::about_whole_file(panic)),
        };
        let mut outcome = match result {
            Ok(summary) if self.is_dry_run => self.report_dry_run(&summary),
            Ok(summary) => self.report_success(&summary),
            Err(failure) => self.report_failure(failure),
        };
        outcome.message = HttpError::limit_message(outcome.message);
        for error in &mut outcome.errors {
            error.message = HttpError::limit_message(std::mem::take(&mut error.message));
        }
        self.task.outcome.get_or_init(|| outcome);
    }

    /// Imports the file in three passes. The first finds errors quickly, without hashing. The
    /// second hashes the passwords and collects the messages, which are then sent. Only the third,
    /// which makes the change, holds up other writers.
    fn apply(&self) -> Result<CsvImportSummary, CsvImportFailure> {
        let store = &self.api.store;
        let context = self.api.auth.provision_context(Timestamp::now());
        let ignore_progress = |_rows_done| {};
        let report_progress = |rows_done| self.task.rows_done.store(rows_done, Ordering::Relaxed);

        let without_hashing = ProvisionContext { password_cache: None, ..context };
        let preview = store.preview(|transaction| {
            self.import.apply(transaction, without_hashing, ignore_progress)
        })?;
        if self.is_dry_run {
            return Ok(preview);
        }

        let prepared =
            store.prepare_write(|transaction, pass: WritePass<'_, CsvImportSummary>| {
                let WritePass::Commit { dry_run_output } = pass else {
                    return Ok(self.import.apply(transaction, context, report_progress)?);
                };
                let summary = self.import.apply(transaction, context, ignore_progress)?;
                if summary.messages != dry_run_output.messages {
                    let message = "Users were changed meanwhile. Try again.";
                    return Err(CsvImportFailure::about_whole_file(message));
                }
                Ok(summary)
            })?;
        self.deliver_messages(prepared.dry_run_output())?;
        let (summary, ticket) = prepared.commit(store)?;
        Handle::current().block_on(store.wait_for_sync(ticket))?;
        Ok(summary)
    }

    /// Sends the messages that the import calls for, and stops at the first that fails.
    fn deliver_messages(&self, planned: &CsvImportSummary) -> Result<(), CsvImportFailure> {
        let messages_with_rows = planned.messages.iter().zip(&planned.message_rows);
        for (sent_count, (message, &row)) in messages_with_rows.enumerate() {
            if let Err(error) = Handle::current().block_on(self.api.outbound.deliver(message)) {
                let is_email = matches!(message.to, Recipient::Email(_));
                let column = if is_email { "email" } else { "mobile" };
                let message =
                    format!("{error} {sent_count} earlier messages were sent, and are void.");
                return Err(vec![CsvImportError { row, column, message }].into());
            }
        }
        Ok(())
    }

    fn report_dry_run(&self, summary: &CsvImportSummary) -> TaskOutcome {
        self.record_event(EventOutcome::Read, Reason::Served, "a dry run");
        let message =
            format!("Nothing was changed. A real run would say: {summary}{}", summary.notes);
        TaskOutcome { message, errors: Vec::new() }
    }

    fn report_success(&self, summary: &CsvImportSummary) -> TaskOutcome {
        // The summary's notes could quote a password, so the event must leave them out.
        let mut detail = summary.to_string();
        for username in &summary.removed_usernames {
            detail.push_str(", ");
            detail.push_str(username);
        }
        self.record_event(EventOutcome::Change, Reason::Served, &detail);
        TaskOutcome { message: format!("{summary}{}", summary.notes), errors: Vec::new() }
    }

    fn report_failure(&self, failure: CsvImportFailure) -> TaskOutcome {
        let quoted_errors: Vec<_> =
            failure.errors.iter().take(MAX_QUOTED_ERRORS).map(CsvImportError::to_string).collect();
        let message = format!("Nothing was imported. {}", quoted_errors.join(" "));
        self.record_event(EventOutcome::Reject, Reason::Refused, &message);
        TaskOutcome { message, errors: failure.errors }
    }

    fn record_event(&self, outcome: EventOutcome, reason: Reason, detail: &str) {
        self.api.audit.record(&Event {
            client: &self.admin_name,
            address: Some(self.admin_address),
            detail: &format!("import {}: {detail}", self.task.id),
            ..Event::new(Timestamp::now(), Protocol::Api, outcome, reason)
        });
    }
}

/// The errors that stopped an import.
struct CsvImportFailure {
    errors: Vec<CsvImportError>,
}

impl CsvImportFailure {
    /// Makes a failure that belongs to no row or column.
    fn about_whole_file(cause: impl ToString) -> Self {
        Self { errors: vec![CsvImportError { row: 0, column: "", message: cause.to_string() }] }
    }
}

impl From<Vec<CsvImportError>> for CsvImportFailure {
    fn from(errors: Vec<CsvImportError>) -> Self {
        Self { errors }
    }
}

impl From<StoreUnavailable> for CsvImportFailure {
    fn from(error: StoreUnavailable) -> Self {
        Self::about_whole_file(error)
    }
}
