//! `/licensing/` and `/upgrade/`.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::json;

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, BoolField, TextRules, at};
use crate::crypto::KeyDigest;
use crate::http::HttpError;
use crate::model::{PermissionArea, Reason};
use crate::provision::system::vendor::{MAX_PACKAGE_BYTES, STAGED_UPGRADE_FILE};
use crate::remote;
use crate::store::files;

pub fn licensing() -> ActionEndpoint<()> {
    let about = "Installs a signed licence.";
    let mut action = ActionEndpoint::new(
        "licensing",
        PermissionArea::Licensing,
        about,
        &[(200, "It applies now.")],
        |api, call, ()| Box::pin(license(api, call)),
    );
    action.spec.upload_limit = Some(64 << 10);
    action.fields.file_field("license", "The licence file.");
    action
}

async fn license(api: Arc<ApiContext>, call: ApiCall) -> Result<ApiReply, HttpError> {
    api.vendor.require_public_key()?;
    let (file, vendor) = (call.file("license")?, api.vendor.clone());
    let hash = KeyDigest::from_key(&file).to_hex();
    let terms = api
        .write_synced(move |transaction| {
            Ok(vendor.install_licence(transaction, &file, call.now)?)
        })
        .await?;
    let body = json!({
        "license": terms.serial.unwrap_or_default(),
        "license_hash": hash,
        "expiry_date": terms.expires.map(|expiry| expiry.to_string()),
        "ip": "",
        "success_message": "The licence applies now. No restart is needed.",
    });
    Ok(ApiReply::for_change(StatusCode::OK, ApiReplyBody::Object(body), format!("licence {hash}")))
}

#[derive(Default)]
pub struct Upgrade {
    url: String,
    downgrade: bool,
}

pub fn upgrade() -> ActionEndpoint<Upgrade> {
    let about = "Downloads a signed package, and stages it for postern-upgrade.service.";
    let statuses =
        &[(200, "It is staged."), (401, "Its signature, architecture or version is wrong.")];
    let mut action = ActionEndpoint::new(
        "upgrade",
        PermissionArea::Licensing,
        about,
        statuses,
        |api, _, upgrade| Box::pin(stage(api, upgrade)),
    );
    action.spec.upload_limit = Some(64 << 10);
    action
        .fields
        .field("url", TextRules::with_max_chars(2048), "Where the package is.")
        .stored_at(at!(url))
        .required();
    action
        .fields
        .field("downgrade", BoolField, "An older version is meant.")
        .stored_at(at!(downgrade));
    action
}

async fn stage(
    api: Arc<ApiContext>,
    Upgrade { url, downgrade }: Upgrade,
) -> Result<ApiReply, HttpError> {
    api.vendor.require_public_key()?;
    let _bulky = api.bulk_permit.acquire().await;
    let file = remote::download(url, MAX_PACKAGE_BYTES).await;
    let file = file.map_err(|fault| {
        HttpError::bad_request(format!("The package could not be downloaded: {fault}."))
    })?;
    api.run_blocking(move |api| {
        let checked = api.vendor.verify_package(&file, downgrade);
        let (version, _) =
            checked.map_err(|invalid| HttpError::new(StatusCode::UNAUTHORIZED, invalid.message))?;
        files::write_atomically(
            &api.data_dir.join(STAGED_UPGRADE_FILE),
            &file,
            files::PRIVATE_MODE,
        )
        .map_err(|error| {
            HttpError::unavailable(
                Reason::StoreUnavailable,
                format!("The package cannot be staged: {error}."),
            )
        })?;
        let message =
            format!("Version {version} is staged. Postern restarts once it is installed.");
        Ok(ApiReply::for_change(StatusCode::OK, ApiReplyBody::Text(message.clone()), message))
    })
    .await
}
