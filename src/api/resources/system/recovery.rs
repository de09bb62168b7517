//! `/recovery/`: GET downloads a backup, and POST restores one.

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
use crate::model::PermissionArea;

const MAX_UPLOAD_BYTES: usize = 1024 * 1024 * 1024;
const BYTE_ORDER_MARK: char = '\u{feff}';

pub fn declare() -> ActionEndpoint<Secret> {
    let mut action = ActionEndpoint::new(
        "recovery",
        PermissionArea::Backup,
        "GET makes a backup, and takes an optional key in a JSON body. POST restores a \
        backup, and needs Full access.",
        &[(200, "Done.")],
        |api, call, key| Box::pin(back_up_or_restore(api, call, key)),
    );
    action.spec.list_methods = parse_methods("GET POST");
    action.spec.reads_get_body = true;
    action.spec.upload_limit = Some(MAX_UPLOAD_BYTES);
    let fields = &mut action.fields;
    fields.file_field("file", "The backup to restore.");
    fields
        .field(
            "key",
            SecretField(TextRules::with_max_chars(1024).multiline()),
            "The passphrase that encrypts the backup. Without one, the server's master key \
            encrypts it.",
        )
        .setter(|draft, key| draft.record = trim_key(&key));
    action
}

/// Removes the byte order mark and the final line break that an editor may add, so that a key which
/// is sent from a file is the same as one that is typed.
fn trim_key(key: &Secret) -> Secret {
    let text = str::from_utf8(key.expose()).unwrap_or("");
    Secret::new(text.trim_start_matches(BYTE_ORDER_MARK).trim_end_matches(['\r', '\n']))
}

async fn back_up_or_restore(
    api: Arc<ApiContext>,
    call: ApiCall,
    key: Secret,
) -> Result<ApiReply, HttpError> {
    if call.query.get("key").is_some() {
        return Err(HttpError::bad_request("Send the key in the body. A URL ends up in logs."));
    }
    let _bulk_permit = api.bulk_permit.acquire().await;
    if call.method == Method::GET {
        download_backup(&api, &call, key).await
    } else {
        restore_backup(&api, &call, key).await
    }
}

async fn download_backup(
    api: &Arc<ApiContext>,
    call: &ApiCall,
    key: Secret,
) -> Result<ApiReply, HttpError> {
    let detail = if key.expose().is_empty() { "backup" } else { "backup with a key" };
    let create = move |api: &ApiContext| {
        backup::create(&api.store, key.expose()).ok_or_else(HttpError::internal)
    };
    let content = api.run_blocking(create).await?;
    let file_name = backup::file_name(&api.store.view(), call.now);
    let body = ApiReplyBody::File { media_type: "application/octet-stream", content };
    // A backup changes nothing, but its event goes to the record of changes. A flood of failed
    // logins cannot push it out of that log.
    let reply = ApiReply::for_change(StatusCode::OK, body, detail.into());
    Ok(reply.with_header(CONTENT_DISPOSITION, format!("attachment; filename=\"{file_name}\"")))
}

async fn restore_backup(
    api: &Arc<ApiContext>,
    call: &ApiCall,
    key: Secret,
) -> Result<ApiReply, HttpError> {
    let file = call.file("file")?;
    if !call.caller.is_unrestricted() {
        let message =
            "A restore replaces the administrators, so it needs Full access with no expires_at.";
        return Err(HttpError::forbidden(message));
    }
    let now = call.now;
    let restore = move |api: &ApiContext| {
        let snapshot = backup::read(&file, key.expose(), api.store.master_key())
            .map_err(HttpError::bad_request)?;
        let record_count = snapshot.record_count();
        let ticket = backup::restore::<HttpError>(&api.store, &snapshot, now)?;
        Ok((record_count, ticket))
    };
    let (record_count, ticket) = api.run_blocking(restore).await?;
    api.store.wait_for_sync(ticket).await?;
    let message = format!("Restored {record_count} records.");
    let body = ApiReplyBody::Object(json!({ "message": message }));
    Ok(ApiReply::for_change(StatusCode::OK, body, message))
}
