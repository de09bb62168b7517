//! `/csv/localusers/`.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use hyper::header::CONTENT_DISPOSITION;
use hyper::{Method, StatusCode};
use serde_json::json;

use crate::api::Api;
use crate::api::call::{Call, Target};
use crate::api::endpoint::methods;
use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::{Action, Choice, Flag, Text, at};
use crate::api::tasks::Task;
use crate::audit::{Event, Outcome, Protocol};
use crate::model::{Area, Missing, Permissions, Reason, Timestamp};
use crate::provision::Context;
use crate::provision::user_file::{self, Fault, Import, Summary};
use crate::remote::Recipient;
use crate::store::Unavailable;

#[derive(Default)]
pub struct Options {
    missing: Missing,
    encoding: String,
    dry_run: bool,
}

pub fn declare() -> Action<Options> {
    let about = "GET exports local users. POST starts an import, whose task_id is the id to GET.";
    let statuses =
        &[(200, "The file, the task's id, or its status."), (409, "An import is running.")];
    let mut action =
        Action::new("csv/localusers", Area::Users, about, statuses, |api, call, options| {
            Box::pin(serve(api, call, options))
        });
    (action.spec.list, action.spec.detail) = (methods("GET POST"), methods("GET"));
    action.spec.upload_limit = Some(64 << 20);
    let choices = Choice::of(&[
        ("keep", Missing::Keep),
        ("disable", Missing::Disable),
        ("delete", Missing::Delete),
    ]);
    action.fields.file("csv", "The users.");
    action
        .fields
        .field("missing_users", choices, "For those not in the file.")
        .stored(at!(missing));
    action
        .fields
        .field("encoding", Text::max(40), "Such as windows-1250. Guessed if needed.")
        .stored(at!(encoding));
    action
        .fields
        .field("dry_run", Flag, "Checks the file, and changes nothing.")
        .stored(at!(dry_run));
    action
}

async fn serve(api: Arc<Api>, call: Call, options: Options) -> Result<Reply, Error> {
    if let Target::Named(id) = &call.target {
        return Ok(Reply::ok(Body::Object(api.tasks.status(id).ok_or(Error::NotFound)?)));
    }
    if call.method == Method::GET {
        let file = api
            .work(|api| user_file::export(&api.store.snapshot()).map_err(|_| Error::Internal))
            .await?;
        let reply = Reply::ok(Body::File("text/csv; charset=utf-8", file));
        return Ok(
            reply.with_header(CONTENT_DISPOSITION, "attachment; filename=\"localusers.csv\"")
        );
    }
    let dry_run = options.dry_run || call.query.flag("dry_run") == Some(true);
    let (bytes, admin) = (call.file("csv")?, (call.caller.user.name.clone(), call.peer));
    let may_change_groups = call.caller.permissions.covers(Permissions::change(Area::Groups));
    // Text that came in JSON is decoded already.
    let encoding = if call.files.0.is_empty() { String::new() } else { options.encoding };
    let read = move |_: &Api| {
        Import::read(&bytes, &encoding, &call.origin, options.missing, may_change_groups)
            .map_err(Error::bad_request)
    };
    let import = api.work(read).await?;
    let busy = || {
        Error::Status(StatusCode::CONFLICT, "Another import is running. Wait for it to end.".into())
    };
    let task = api.tasks.start(import.rows()).ok_or_else(busy)?;
    let body = json!({ "message": "The import has started.", "task_id": task.id });
    tokio::spawn(run(api, import, task, admin, dry_run));
    Ok(Reply::ok(Body::Object(body)))
}

async fn run(
    api: Arc<Api>,
    import: Import,
    task: Arc<Task>,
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
            (Outcome::Read, Reason::Served, "a dry run".into(), Vec::new())
        }
        Ok(summary) => {
            told = format!("{summary}{}", summary.notes);
            let names: String = summary.removed.iter().map(|name| format!(", {name}")).collect();
            (Outcome::Change, Reason::Served, format!("{summary}{names}"), Vec::new())
        }
        Err(Failure(faults)) => {
            let first: Vec<_> = faults.iter().take(5).map(Fault::to_string).collect();
            (
                Outcome::Reject,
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
    task.ended.get_or_init(|| (if told.is_empty() { message } else { told }, faults));
}

/// Faults are found first, then passwords are hashed and messages sent, and only the last pass
/// holds up other writers.
fn apply(api: &Api, import: &Import, task: &Task, dry_run: bool) -> Result<Summary, Failure> {
    let (context, runtime) =
        (api.auth.context(Timestamp::now()), tokio::runtime::Handle::current());
    let checked = api
        .store
        .rehearse(|transaction| import.apply(transaction, Context { warm: None, ..context }, drop))
        .map_err(Failure)?;
    if dry_run {
        return Ok(checked);
    }
    let progress = |done| task.done.store(done, Ordering::Relaxed);
    let planned = api
        .store
        .rehearse(|transaction| import.apply(transaction, context, progress))
        .map_err(Failure)?;
    for (sent, (message, &row)) in planned.messages.iter().zip(&planned.message_rows).enumerate() {
        runtime.block_on(api.courier.deliver(message)).map_err(|fault| {
            let column = if matches!(message.to, Recipient::Email(_)) { "email" } else { "mobile" };
            let message = format!("{fault} {sent} earlier messages were sent, and are void.");
            Failure(vec![Fault { row, column, message }])
        })?;
    }
    let (summary, ticket) = api.store.write(|transaction| {
        match import.apply(transaction, context, drop).map_err(Failure)? {
            summary if summary.messages == planned.messages => Ok(summary),
            _ => Err(Failure::of("Users were changed meanwhile. Try again.")),
        }
    })?;
    runtime.block_on(api.store.synced(ticket))?;
    Ok(summary)
}

struct Failure(Vec<Fault>);

impl Failure {
    fn of(cause: impl ToString) -> Self {
        Self(vec![Fault { row: 0, column: "", message: cause.to_string() }])
    }
}

impl From<Unavailable> for Failure {
    fn from(error: Unavailable) -> Self {
        Self::of(error)
    }
}
