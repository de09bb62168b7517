//! `/certificateauthority/`: shows or replaces the CA that signs users' certificates.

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
use crate::model::{PermissionArea, Timestamp};
use crate::pki::{self, ca};
use crate::store::{Snapshot, Transaction, ValidationError};

const MAX_UPLOAD_BYTES: usize = 256 * 1024;
const PEM_TEXT: TextRules = TextRules::with_max_chars(32_768).multiline();

/// The body of a POST. It has a name for a CA to generate, or a certificate and key to import.
#[derive(Default)]
pub struct NewCaInput {
    common_name: String,
    certificate: String,
    private_key: Secret,
}

pub fn declare() -> ActionEndpoint<NewCaInput> {
    let mut action = ActionEndpoint::new(
        "certificateauthority",
        PermissionArea::Issuer,
        "The CA that signs users' certificates. POST generates or imports a new CA, and \
        certificates from earlier ones stay valid.",
        &[(200, "Done.")],
        |api, call, input| Box::pin(show_or_replace_ca(api, call, input)),
    );
    action.spec.list_methods = parse_methods("GET POST");
    action.spec.upload_limit = Some(MAX_UPLOAD_BYTES);
    let fields = &mut action.fields;
    fields
        .field("name", TextRules::with_max_chars(64), "To generate a CA, give its common name.")
        .stored_at(at!(common_name));
    fields
        .field("certificate", PEM_TEXT, "To import a CA, give its certificate in PEM format.")
        .stored_at(at!(certificate));
    fields
        .field(
            "private_key",
            SecretField(PEM_TEXT),
            "To import a CA, give its private key in PEM format.",
        )
        .setter(|draft, key| draft.record.private_key = key);
    action
}

async fn show_or_replace_ca(
    api: Arc<ApiContext>,
    call: ApiCall,
    input: NewCaInput,
) -> Result<ApiReply, HttpError> {
    if call.method == Method::GET {
        let body = describe_current_ca(&api.store.view())?;
        return Ok(ApiReply::ok(ApiReplyBody::Object(body)));
    }
    api.write_synced(move |transaction| {
        install_ca(transaction, input, call.now)?;
        let subject = ca::subject(ca::current_ca(transaction)?);
        let body = describe_current_ca(transaction)?;
        Ok(ApiReply::for_change(StatusCode::OK, ApiReplyBody::Object(body), subject))
    })
    .await
}

fn install_ca(
    transaction: &mut Transaction,
    input: NewCaInput,
    now: Timestamp,
) -> Result<(), HttpError> {
    let has_name = !input.common_name.is_empty();
    let has_certificate = !input.certificate.is_empty();
    if has_name == has_certificate {
        return Err(HttpError::bad_request("Give either name, or certificate and private_key."));
    }
    let result = if has_name {
        ca::generate_ca(transaction, input.common_name, now)
    } else {
        let private_key = String::from_utf8_lossy(input.private_key.expose());
        ca::import_ca(transaction, &input.certificate, &private_key, now)
    };
    result.map_err(ValidationError::from)?;
    Ok(())
}

fn describe_current_ca(view: &Snapshot) -> Result<Value, ValidationError> {
    let certificate = ca::current_ca(view)?;
    Ok(json!({
        "subject": ca::subject(certificate),
        "expiry": certificate.expires.to_string(),
        "certificate": pki::to_pem(&certificate.der),
        "crl": ca::crl_path(certificate.id),
    }))
}
