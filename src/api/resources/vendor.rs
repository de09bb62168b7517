//! `/licensing/` and `/upgrade/`.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::json;

use crate::api::Api;
use crate::api::call::Call;
use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::{Action, Flag, Text, at};
use crate::crypto::KeyDigest;
use crate::model::{Area, Reason};
use crate::provision::vendor::{MAX_PACKAGE, STAGED};
use crate::remote;
use crate::store::files;

pub fn licensing() -> Action<()> {
    let about = "Installs a signed licence.";
    let mut action = Action::new(
        "licensing",
        Area::Licensing,
        about,
        &[(200, "It applies now.")],
        |api, call, ()| Box::pin(license(api, call)),
    );
    action.spec.upload_limit = Some(64 << 10);
    action.fields.file("license", "The licence file.");
    action
}

async fn license(api: Arc<Api>, call: Call) -> Result<Reply, Error> {
    api.vendor.key()?;
    let (file, vendor) = (call.file("license")?, api.vendor.clone());
    let hash = KeyDigest::of(&file).to_hex();
    let terms = api
        .change(move |transaction| Ok(vendor.install_licence(transaction, &file, call.now)?))
        .await?;
    let body = json!({
        "license": terms.serial.unwrap_or_default(),
        "license_hash": hash,
        "expiry_date": terms.expires.map(|expiry| expiry.to_string()),
        "ip": "",
        "success_message": "The licence applies now. No restart is needed.",
    });
    Ok(Reply::changed(StatusCode::OK, Body::Object(body), format!("licence {hash}")))
}

#[derive(Default)]
pub struct Upgrade {
    url: String,
    downgrade: bool,
}

pub fn upgrade() -> Action<Upgrade> {
    let about = "Downloads a signed package, and stages it for postern-upgrade.service.";
    let statuses =
        &[(200, "It is staged."), (401, "Its signature, architecture or version is wrong.")];
    let mut action = Action::new("upgrade", Area::Licensing, about, statuses, |api, _, upgrade| {
        Box::pin(stage(api, upgrade))
    });
    action.spec.upload_limit = Some(64 << 10);
    action
        .fields
        .field("url", Text::max(2048), "Where the package is.")
        .stored(at!(url))
        .required();
    action.fields.field("downgrade", Flag, "An older version is meant.").stored(at!(downgrade));
    action
}

async fn stage(api: Arc<Api>, Upgrade { url, downgrade }: Upgrade) -> Result<Reply, Error> {
    api.vendor.key()?;
    let _bulky = api.bulky.acquire().await;
    let file = remote::download(url, MAX_PACKAGE).await;
    let file = file.map_err(|fault| {
        Error::bad_request(format!("The package could not be downloaded: {fault}."))
    })?;
    api.work(move |api| {
        let checked = api.vendor.check_package(&file, downgrade);
        let (version, _) =
            checked.map_err(|invalid| Error::Status(StatusCode::UNAUTHORIZED, invalid.message))?;
        files::replace(&api.data_dir.join(STAGED), &file, files::PRIVATE).map_err(|error| {
            Error::Unavailable(
                Reason::StoreUnavailable,
                format!("The package cannot be staged: {error}."),
            )
        })?;
        let message =
            format!("Version {version} is staged. Postern restarts once it is installed.");
        Ok(Reply::changed(StatusCode::OK, Body::Text(message.clone()), message))
    })
    .await
}
