//! `/licensing/` and `/upgrade/`: installs the licences and packages that the vendor has signed.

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
use crate::provision::system::vendor::{Downgrade, MAX_PACKAGE_BYTES, STAGED_UPGRADE_FILE};
use crate::remote;
use crate::store::files;

const MAX_UPLOAD_BYTES: usize = 64 * 1024;

const UPGRADE_STATUSES: &[(u16, &str)] = &[
    (200, "The package is staged."),
    (401, "The package's signature, architecture or version is wrong."),
];

pub fn licensing() -> ActionEndpoint<()> {
    let mut action = ActionEndpoint::new(
        "licensing",
        PermissionArea::Licensing,
        "Installs a signed licence.",
        &[(200, "The licence is installed, and applies at once.")],
        |api, call, ()| Box::pin(install_licence(api, call)),
    );
    action.spec.upload_limit = Some(MAX_UPLOAD_BYTES);
    action.fields.file_field("license", "The licence file.");
    action
}

async fn install_licence(api: Arc<ApiContext>, call: ApiCall) -> Result<ApiReply, HttpError> {
    api.vendor.require_public_key()?;
    let file = call.file("license")?;
    let hash = KeyDigest::from_key(&file).to_hex();
    let vendor = api.vendor.clone();
    let terms = api
        .write_synced(move |transaction| {
            Ok(vendor.install_licence(transaction, &file, call.now)?)
        })
        .await?;
    let body = json!({
        "license": terms.serial.unwrap_or_default(),
        "license_hash": hash,
        "expiry_date": terms.expires.map(|expiry| expiry.to_string()),
        // Postern has no address to report here. The field is kept only for compatibility.
        "ip": "",
        "success_message": "The licence applies now. No restart is needed.",
    });
    Ok(ApiReply::for_change(StatusCode::OK, ApiReplyBody::Object(body), format!("licence {hash}")))
}

#[derive(Default)]
pub struct UpgradeInput {
    url: String,
    downgrade: bool,
}

pub fn upgrade() -> ActionEndpoint<UpgradeInput> {
    let mut action = ActionEndpoint::new(
        "upgrade",
        PermissionArea::Licensing,
        "Downloads a signed package, and stages it for postern-upgrade.service to install.",
        UPGRADE_STATUSES,
        |api, _, input| Box::pin(download_and_stage(api, input)),
    );
    action.spec.upload_limit = Some(MAX_UPLOAD_BYTES);
    let fields = &mut action.fields;
    fields
        .field(
            "url",
            TextRules::with_max_chars(2048),
            "The URL from which to download the package.",
        )
        .stored_at(at!(url))
        .required();
    fields
        .field(
            "downgrade",
            BoolField,
            "Accept a version that is older than the running one. The configuration file must \
            allow that too.",
        )
        .stored_at(at!(downgrade));
    action
}

async fn download_and_stage(
    api: Arc<ApiContext>,
    input: UpgradeInput,
) -> Result<ApiReply, HttpError> {
    api.vendor.require_public_key()?;
    let _bulk_permit = api.bulk_permit.acquire().await;
    let package = remote::download(input.url, MAX_PACKAGE_BYTES).await.map_err(|error| {
        HttpError::bad_request(format!("The package could not be downloaded: {error}."))
    })?;
    let downgrade = if input.downgrade { Downgrade::Requested } else { Downgrade::NotRequested };
    api.run_blocking(move |api| {
        let (version, _) = api
            .vendor
            .verify_package(&package, downgrade)
            .map_err(|error| HttpError::new(StatusCode::UNAUTHORIZED, error.message))?;
        stage_package(api, &package)?;
        let message =
            format!("Version {version} is staged. Postern restarts once it is installed.");
        Ok(ApiReply::for_change(StatusCode::OK, ApiReplyBody::Text(message.clone()), message))
    })
    .await
}

/// Writes a package, with its signature, to the file that the upgrade service installs.
fn stage_package(api: &ApiContext, package: &[u8]) -> Result<(), HttpError> {
    let path = api.data_dir.join(STAGED_UPGRADE_FILE);
    files::write_atomically(&path, package, files::PRIVATE_MODE).map_err(|error| {
        let message = format!("The package cannot be staged: {error}.");
        HttpError::unavailable(Reason::StoreUnavailable, message)
    })
}
