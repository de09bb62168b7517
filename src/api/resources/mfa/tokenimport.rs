//! `/fortitokens/import/`: adds hardware tokens from the seed file that their vendor supplies.

use std::sync::Arc;

use data_encoding::HEXLOWER_PERMISSIVE;
use hyper::StatusCode;
use serde_json::json;
use zeroize::Zeroizing;

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, SecretField, TextRules};
use crate::crypto::Secret;
use crate::http::HttpError;
use crate::model::PermissionArea;
use crate::provision::mfa::seed_file::SeedFile;
use crate::store::ValidationError;
use crate::wire::pskc::DecryptionSecrets;

const MAX_UPLOAD_BYTES: usize = 64 * 1024 * 1024;

/// The secrets that may decrypt a PSKC file (RFC 6030). Either or both may be empty.
#[derive(Default)]
pub struct TokenImportInput {
    passphrase: Secret,
    hex_key: Secret,
}

pub fn declare() -> ActionEndpoint<TokenImportInput> {
    let mut action = ActionEndpoint::new(
        "fortitokens/import",
        PermissionArea::Tokens,
        "Adds the hardware tokens in a PSKC or CSV file. If any of them is invalid, none is \
        added.",
        &[(201, "The reply's imported field says how many tokens were added.")],
        |api, call, input| Box::pin(import_tokens(api, call, input)),
    );
    action.spec.upload_limit = Some(MAX_UPLOAD_BYTES);
    let fields = &mut action.fields;
    fields.file_field("file", "The seed file, in PSKC or CSV format.");
    fields
        .field(
            "passphrase",
            SecretField(TextRules::with_max_chars(1024)),
            "If the PSKC file is encrypted with a passphrase, give it here.",
        )
        .setter(|draft, passphrase| draft.record.passphrase = passphrase);
    fields
        .field(
            "key",
            SecretField(TextRules::with_max_chars(128)),
            "If the PSKC file is encrypted with a pre-shared key, give it here in hexadecimal.",
        )
        .setter(|draft, key| draft.record.hex_key = key);
    action
}

async fn import_tokens(
    api: Arc<ApiContext>,
    call: ApiCall,
    input: TokenImportInput,
) -> Result<ApiReply, HttpError> {
    let Ok(key) = HEXLOWER_PERMISSIVE.decode(input.hex_key.expose()).map(Zeroizing::new) else {
        return Err(ValidationError::for_field("key", "This must be hexadecimal.").into());
    };
    let upload = call.file("file")?;
    // Decryption can be slow, so it is done before the write, where it holds up no other writer.
    let parse = move |_: &ApiContext| {
        let secrets =
            DecryptionSecrets { passphrase: input.passphrase.expose(), pre_shared_key: &key };
        SeedFile::parse(&upload, &secrets).map_err(HttpError::bad_request)
    };
    let seed_file = api.run_blocking(parse).await?;
    let count = api.write_synced(move |transaction| Ok(seed_file.import(transaction)?)).await?;
    let body = ApiReplyBody::Object(json!({ "imported": count }));
    Ok(ApiReply::for_change(StatusCode::CREATED, body, format!("{count} tokens")))
}
