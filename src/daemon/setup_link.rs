//! The link that lets an administrator into the console for the first time.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::{Context, Result};

use crate::audit::host_name;
use crate::model::{ExternalAddress, Timestamp, User};
use crate::provision::users::self_service;
use crate::store::Store;

/// `listener` is where it points unless an external address is set.
pub async fn issue(
    store: &Arc<Store>,
    name: String,
    listener: Option<SocketAddr>,
) -> Result<String> {
    let listener = listener.context("listen.https is empty, so there is no console")?;
    let own = match (listener.ip(), listener.port()) {
        (ip, port) if ip.is_unspecified() => format!("https://{}:{port}", host_name()),
        _ => format!("https://{listener}"),
    };
    let written = store.write_async(move |transaction| {
        let user = transaction.table::<User>().find_by_key(&User::admin_key(&name));
        let user = user.filter(|user| user.is_enabled(Timestamp::now())).with_context(|| {
            format!(
                "there is no active administrator \"{name}\"; `postern admin reset-key` makes one"
            )
        })?;
        let path = self_service::issue_password_link(transaction, &user.clone(), Timestamp::now())?;
        Ok(transaction.singleton::<ExternalAddress>().origin().unwrap_or(own) + &path)
    });
    written.await
}
