//! `/recovery/`: backup and restore.

use std::sync::Arc;

use hyper::header::CONTENT_DISPOSITION;
use hyper::{Method, StatusCode};
use serde_json::json;

use crate::api::Api;
use crate::api::call::Call;
use crate::api::endpoint::methods;
use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::{Action, SecretText, Text};
use crate::backup;
use crate::crypto::Secret;
use crate::model::{Area, Permissions};

pub fn declare() -> Action<Secret> {
    let about = "GET makes a backup, with any key in a JSON body. POST restores one, and needs Full access.";
    let mut action =
        Action::new("recovery", Area::Backup, about, &[(200, "Done.")], |api, call, key| {
            Box::pin(serve(api, call, key))
        });
    (action.spec.list, action.spec.reads_get_body) = (methods("GET POST"), true);
    action.spec.upload_limit = Some(1 << 30);
    action.fields.file("file", "The backup to restore.");
    action
        .fields
        .field("key", SecretText(Text::max(1024).multiline()), "Encrypts the backup.")
        .set(|d, key| d.record = without_file_marks(&key));
    action
}

/// A key that is sent from a file is the same as one that is typed.
fn without_file_marks(key: &Secret) -> Secret {
    let text = str::from_utf8(key.expose()).unwrap_or("");
    Secret::new(text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']))
}

async fn serve(api: Arc<Api>, call: Call, key: Secret) -> Result<Reply, Error> {
    if call.query.get("key").is_some() {
        return Err(Error::bad_request("Send the key in the body. A URL ends up in logs."));
    }
    let _bulky = api.bulky.acquire().await;
    if call.method == Method::GET {
        let detail = if key.expose().is_empty() { "backup" } else { "backup with a key" };
        let file = api
            .work(move |api| backup::make(&api.store, key.expose()).ok_or(Error::Internal))
            .await?;
        let name = backup::name(&api.store.view(), call.now);
        // Not a change, but it should outlast a flood of failed logins like one.
        let reply = Reply::changed(
            StatusCode::OK,
            Body::File("application/octet-stream", file),
            detail.into(),
        );
        return Ok(
            reply.with_header(CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\""))
        );
    }
    let file = call.file("file")?;
    if call.caller.permissions != Permissions::ALL {
        let message = "A restore replaces the administrators, so it needs Full access.";
        return Err(Error::Status(StatusCode::FORBIDDEN, message.into()));
    }
    let restore = move |api: &Api| {
        let saved =
            backup::open(&file, key.expose(), api.store.key()).map_err(Error::bad_request)?;
        Ok((saved.record_count(), backup::restore::<Error>(&api.store, &saved, call.now)?))
    };
    let (count, ticket) = api.work(restore).await?;
    api.store.synced(ticket).await?;
    let message = format!("Restored {count} records.");
    Ok(Reply::changed(StatusCode::OK, Body::Object(json!({ "message": message })), message))
}
