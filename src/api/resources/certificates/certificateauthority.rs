//! `/certificateauthority/`.

use std::sync::Arc;

use hyper::{Method, StatusCode};
use serde_json::{Value, json};

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::endpoint::parse_methods;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, SecretField, TextRules, at};
use crate::crypto::Secret;
use crate::http::HttpError;
use crate::model::PermissionArea;
use crate::pki::{self, authority};
use crate::store::{Snapshot, ValidationError};

#[derive(Default)]
pub struct Wanted {
    name: String,
    certificate: String,
    key: Secret,
}

pub fn declare() -> ActionEndpoint<Wanted> {
    let about = "Who signs users' certificates. POST generates or imports another; earlier certificates stay valid.";
    let mut action = ActionEndpoint::new(
        "certificateauthority",
        PermissionArea::Issuer,
        about,
        &[(200, "Done.")],
        |api, call, wanted| Box::pin(serve(api, call, wanted)),
    );
    (action.spec.list_methods, action.spec.upload_limit) =
        (parse_methods("GET POST"), Some(256 << 10));
    let (f, pem) = (&mut action.fields, TextRules::with_max_chars(32_768).multiline());
    f.field("name", TextRules::with_max_chars(64), "To generate one: its common name.")
        .stored_at(at!(name));
    f.field("certificate", pem, "To import one: its certificate, in PEM.")
        .stored_at(at!(certificate));
    f.field("private_key", SecretField(pem), "Its key, in PEM.")
        .setter(|d, key| d.record.key = key);
    action
}

async fn serve(
    api: Arc<ApiContext>,
    call: ApiCall,
    Wanted { name, certificate, key }: Wanted,
) -> Result<ApiReply, HttpError> {
    if call.method == Method::GET {
        return Ok(ApiReply::ok(ApiReplyBody::Object(show(&api.store.view())?)));
    }
    api.write_synced(move |transaction| {
        let installed = match (name.is_empty(), certificate.is_empty()) {
            (false, true) => authority::generate_ca(transaction, name, call.now),
            (true, false) => authority::import_ca(
                transaction,
                &certificate,
                &String::from_utf8_lossy(key.expose()),
                call.now,
            ),
            _ => {
                return Err(HttpError::bad_request(
                    "Give either name, or certificate and private_key.",
                ));
            }
        };
        installed.map_err(ValidationError::from)?;
        let subject = authority::subject(authority::current_ca(transaction)?);
        Ok(ApiReply::for_change(StatusCode::OK, ApiReplyBody::Object(show(transaction)?), subject))
    })
    .await
}

fn show(view: &Snapshot) -> Result<Value, ValidationError> {
    let own = authority::current_ca(view)?;
    Ok(json!({
        "subject": authority::subject(own),
        "expiry": own.expires.to_string(),
        "certificate": pki::to_pem(&own.der),
        "crl": authority::crl_path(own.id),
    }))
}
