//! `/recovery/`: backup and restore.

use std::sync::Arc;

use hyper::header::CONTENT_DISPOSITION;
use hyper::{Method, StatusCode};
use serde_json::json;

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::endpoint::parse_methods;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, SecretField, TextRules};
use crate::backup;
use crate::crypto::Secret;
use crate::http::HttpError;
use crate::model::{PermissionArea, Permissions};

pub fn declare() -> ActionEndpoint<Secret> {
    let about = "GET makes a backup, with any key in a JSON body. POST restores one, and needs Full access.";
    let mut action = ActionEndpoint::new(
        "recovery",
        PermissionArea::Backup,
        about,
        &[(200, "Done.")],
        |api, call, key| Box::pin(serve(api, call, key)),
    );
    (action.spec.list_methods, action.spec.reads_get_body) = (parse_methods("GET POST"), true);
    action.spec.upload_limit = Some(1 << 30);
    action.fields.file_field("file", "The backup to restore.");
    action
        .fields
        .field(
            "key",
            SecretField(TextRules::with_max_chars(1024).multiline()),
            "Encrypts the backup.",
        )
        .setter(|d, key| d.record = without_file_marks(&key));
    action
}

/// A key that is sent from a file is the same as one that is typed.
fn without_file_marks(key: &Secret) -> Secret {
    let text = str::from_utf8(key.expose()).unwrap_or("");
    Secret::new(text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']))
}

async fn serve(api: Arc<ApiContext>, call: ApiCall, key: Secret) -> Result<ApiReply, HttpError> {
    if call.query.get("key").is_some() {
        return Err(HttpError::bad_request("Send the key in the body. A URL ends up in logs."));
    }
    let _bulky = api.bulk_permit.acquire().await;
    if call.method == Method::GET {
        let detail = if key.expose().is_empty() { "backup" } else { "backup with a key" };
        let file = api
            .run_blocking(move |api| {
                backup::create(&api.store, key.expose()).ok_or_else(HttpError::internal)
            })
            .await?;
        let name = backup::file_name(&api.store.view(), call.now);
        // Not a change, but it should outlast a flood of failed logins like one.
        let reply = ApiReply::for_change(
            StatusCode::OK,
            ApiReplyBody::File { media_type: "application/octet-stream", content: file },
            detail.into(),
        );
        return Ok(
            reply.with_header(CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\""))
        );
    }
    let file = call.file("file")?;
    if call.caller.permissions != Permissions::ALL {
        let message = "A restore replaces the administrators, so it needs Full access.";
        return Err(HttpError::forbidden(message));
    }
    let restore = move |api: &ApiContext| {
        let saved = backup::decrypt_and_parse(&file, key.expose(), api.store.master_key())
            .map_err(HttpError::bad_request)?;
        Ok((saved.record_count(), backup::restore::<HttpError>(&api.store, &saved, call.now)?))
    };
    let (count, ticket) = api.run_blocking(restore).await?;
    api.store.wait_for_sync(ticket).await?;
    let message = format!("Restored {count} records.");
    Ok(ApiReply::for_change(
        StatusCode::OK,
        ApiReplyBody::Object(json!({ "message": message })),
        message,
    ))
}
