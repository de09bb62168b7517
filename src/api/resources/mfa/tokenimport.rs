//! `/fortitokens/import/`.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::json;

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, SecretField, TextRules};
use crate::crypto::Secret;
use crate::http::HttpError;
use crate::model::PermissionArea;
use crate::provision::mfa::seeds::SeedFile;
use crate::store::ValidationError;
use crate::wire::pskc::DecryptionSecrets;

/// The passphrase, and the key as text.
type Secrets = (Secret, Secret);

pub fn declare() -> ActionEndpoint<Secrets> {
    let about = "Adds every hardware token in file, which is PSKC or CSV, or none of them.";
    let mut action = ActionEndpoint::new(
        "fortitokens/import",
        PermissionArea::Tokens,
        about,
        &[(201, "The count is in imported.")],
        |api, call, secrets| Box::pin(import(api, call, secrets)),
    );
    action.spec.upload_limit = Some(64 << 20);
    action.fields.file_field("file", "PSKC or CSV.");
    action
        .fields
        .field("passphrase", SecretField(TextRules::with_max_chars(1024)), "For encrypted PSKC.")
        .setter(|d, text| d.record.0 = text);
    action
        .fields
        .field("key", SecretField(TextRules::with_max_chars(128)), "Or its key, in hexadecimal.")
        .setter(|d, text| d.record.1 = text);
    action
}

async fn import(
    api: Arc<ApiContext>,
    call: ApiCall,
    (passphrase, key): Secrets,
) -> Result<ApiReply, HttpError> {
    let key = data_encoding::HEXLOWER_PERMISSIVE.decode(key.expose()).map(zeroize::Zeroizing::new);
    let (key, bytes) = (
        key.map_err(|_| ValidationError::for_field("key", "This must be hexadecimal."))?,
        call.file("file")?,
    );
    let read = move |_: &ApiContext| {
        SeedFile::parse(
            &bytes,
            &DecryptionSecrets { passphrase: passphrase.expose(), pre_shared_key: &key },
        )
        .map_err(HttpError::bad_request)
    };
    let file = api.run_blocking(read).await?;
    let count = api.write_synced(move |transaction| Ok(file.import(transaction)?)).await?;
    Ok(ApiReply::for_change(
        StatusCode::CREATED,
        ApiReplyBody::Object(json!({ "imported": count })),
        format!("{count} tokens"),
    ))
}
