//! The one-time link that lets an administrator into the web console for the first time.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Context, Result};

use crate::audit::host_name;
use crate::model::{ExternalAddress, Timestamp, User};
use crate::net::https::HttpsLayout;
use crate::provision::users::password_links;
use crate::store::Store;

/// Issues a link for an active administrator, and returns its URL.
///
/// The URL starts with the installation's external address if that leads to the console, and
/// otherwise with `https_address`.
pub async fn issue(
    store: &Arc<Store>,
    admin_name: String,
    https_address: Option<SocketAddr>,
    layout: HttpsLayout,
) -> Result<String> {
    let address = https_address.context("listen.https is empty, so there is no console")?;
    let listener_origin = if address.ip().is_unspecified() {
        format!("https://{}:{}", host_name(), address.port())
    } else {
        format!("https://{address}")
    };
    store
        .write_async(move |transaction| {
            let now = Timestamp::now();
            let admin = transaction.table::<User>().find_by_key(&User::admin_key(&admin_name));
            let admin = admin.filter(|admin| admin.is_enabled(now)).with_context(|| {
                format!(
                    "there is no active administrator \"{admin_name}\"; `postern admin reset-key` \
                     makes one"
                )
            })?;
            let path = password_links::issue_password_link(transaction, &admin.clone(), None, now)?;
            let external_origin = transaction.singleton::<ExternalAddress>().console_origin(layout);
            Ok(external_origin.unwrap_or(listener_origin) + &path)
        })
        .await
}
