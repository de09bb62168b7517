//! `/fortitokens/import/`.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::json;

use crate::api::Api;
use crate::api::call::Call;
use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::{Action, SecretText, Text};
use crate::crypto::Secret;
use crate::model::Area;
use crate::provision::seeds::SeedFile;
use crate::store::Invalid;
use crate::wire::pskc::Unlock;

/// The passphrase, and the key as text.
type Secrets = (Secret, Secret);

pub fn declare() -> Action<Secrets> {
    let about = "Adds every hardware token in file, which is PSKC or CSV, or none of them.";
    let mut action = Action::new(
        "fortitokens/import",
        Area::Tokens,
        about,
        &[(201, "The count is in imported.")],
        |api, call, secrets| Box::pin(import(api, call, secrets)),
    );
    action.spec.takes_files = true;
    action.fields.file("file", "PSKC or CSV.");
    action
        .fields
        .field("passphrase", SecretText(Text::max(1024)), "For encrypted PSKC.")
        .set(|d, text| d.record.0 = text);
    action
        .fields
        .field("key", SecretText(Text::max(128)), "Or its key, in hexadecimal.")
        .set(|d, text| d.record.1 = text);
    action
}

async fn import(api: Arc<Api>, call: Call, (passphrase, key): Secrets) -> Result<Reply, Error> {
    let key = data_encoding::HEXLOWER_PERMISSIVE.decode(key.expose()).map(zeroize::Zeroizing::new);
    let (key, bytes) =
        (key.map_err(|_| Invalid::field("key", "This must be hexadecimal."))?, call.file("file")?);
    let read = move |_: &Api| {
        SeedFile::read(&bytes, &Unlock { passphrase: passphrase.expose(), key: &key })
            .map_err(Error::bad_request)
    };
    let file = api.work(read).await?;
    let count = api.change(move |transaction| Ok(file.import(transaction)?)).await?;
    Ok(Reply::changed(
        StatusCode::CREATED,
        Body::Object(json!({ "imported": count })),
        format!("{count} tokens"),
    ))
}
