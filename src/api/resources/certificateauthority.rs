//! `/certificateauthority/`.

use std::sync::Arc;

use hyper::{Method, StatusCode};
use serde_json::{Value, json};

use crate::api::Api;
use crate::api::call::Call;
use crate::api::endpoint::methods;
use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::{Action, SecretText, Text, at};
use crate::crypto::Secret;
use crate::model::Area;
use crate::pki::{self, authority};
use crate::store::{Invalid, Snapshot};

#[derive(Default)]
pub struct Wanted {
    name: String,
    certificate: String,
    key: Secret,
}

pub fn declare() -> Action<Wanted> {
    let about = "Who signs users' certificates. POST generates or imports another; earlier certificates stay valid.";
    let mut action = Action::new(
        "certificateauthority",
        Area::Issuer,
        about,
        &[(200, "Done.")],
        |api, call, wanted| Box::pin(serve(api, call, wanted)),
    );
    (action.spec.list, action.spec.upload_limit) = (methods("GET POST"), Some(256 << 10));
    let (f, pem) = (&mut action.fields, Text::max(32_768).multiline());
    f.field("name", Text::max(64), "To generate one: its common name.").stored(at!(name));
    f.field("certificate", pem, "To import one: its certificate, in PEM.").stored(at!(certificate));
    f.field("private_key", SecretText(pem), "Its key, in PEM.").set(|d, key| d.record.key = key);
    action
}

async fn serve(
    api: Arc<Api>,
    call: Call,
    Wanted { name, certificate, key }: Wanted,
) -> Result<Reply, Error> {
    if call.method == Method::GET {
        return Ok(Reply::ok(Body::Object(show(&api.store.view())?)));
    }
    api.change(move |transaction| {
        let installed = match (name.is_empty(), certificate.is_empty()) {
            (false, true) => authority::generate(transaction, name, call.now),
            (true, false) => authority::import(
                transaction,
                &certificate,
                &String::from_utf8_lossy(key.expose()),
                call.now,
            ),
            _ => {
                return Err(Error::bad_request(
                    "Give either name, or certificate and private_key.",
                ));
            }
        };
        installed.map_err(Invalid::from)?;
        let subject = authority::subject(authority::current(transaction)?);
        Ok(Reply::changed(StatusCode::OK, Body::Object(show(transaction)?), subject))
    })
    .await
}

fn show(view: &Snapshot) -> Result<Value, Invalid> {
    let own = authority::current(view)?;
    Ok(json!({
        "subject": authority::subject(own),
        "expiry": own.expires.to_string(),
        "certificate": pki::to_pem(&own.der),
        "crl": authority::list_path(own.id),
    }))
}
