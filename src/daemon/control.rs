//! Requests from commands on this machine, which work whether or not the daemon is running.
//!
//! If the daemon is stopped, the command opens the store and carries out the request itself. A
//! running daemon holds the store's lock, so the command writes the request to a file in the data
//! directory, and the daemon writes its response to another. No credentials are needed, because
//! whoever can write to the data directory can replace the store anyway.
//!
//! Each file holds a JSON array of two items: a random request ID, and the request or response.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};

use super::config::Config;
use super::data_dir::{DataDir, DataDirInUse, OlderFormat};
use super::{certificates, setup_link};
use crate::api::Services;
use crate::audit::{Audit, Event, EventOutcome, Protocol};
use crate::crypto::{KeyDigest, random};
use crate::hardening::Installation;
use crate::model::{Permissions, Reason, Timestamp};
use crate::net::https::HttpsLayout;
use crate::provision::admins;
use crate::provision::system::warnings;
use crate::store::{Store, files};

const REQUEST_FILE: &str = "control.request";
const RESPONSE_FILE: &str = "control.answer";
const REQUEST_ID_LEN: usize = 16;
const RESPONSE_TIMEOUT: Duration = Duration::from_secs(30);
const RESPONSE_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Something that a local command needs from the store.
///
/// The daemon may be an older version than the command, so the serialized names must not change.
#[derive(Serialize, Deserialize)]
pub enum ControlRequest {
    /// Lists the warnings that `postern check` prints.
    Warnings,
    /// Gives the administrator `name` full access, and the API key that has this digest.
    ResetKey { name: String, key: KeyDigest },
    /// Issues a set-up link for the administrator `name`, which points at the HTTPS `listener`.
    SetupLink { name: String, listener: Option<SocketAddr> },
}

/// The lines that a request produced, or why it failed.
type ControlResponse = Result<Vec<String>, ControlError>;

/// The message of a failed request. Only text can pass from the daemon to the command.
#[derive(Debug, Serialize, Deserialize, thiserror::Error)]
#[serde(transparent)]
#[error("{0}")]
struct ControlError(String);

impl From<anyhow::Error> for ControlError {
    fn from(error: anyhow::Error) -> Self {
        Self(error.to_string())
    }
}

impl ControlRequest {
    /// Carries out the request, through the daemon if one is running, and returns its output.
    ///
    /// `configured_certificate_expiry` is when the operator's own certificate expires, in Unix
    /// seconds, if one is configured.
    pub async fn submit(
        self,
        config: &Config,
        configured_certificate_expiry: Option<u64>,
    ) -> Result<Vec<String>> {
        let mut data_dir = match DataDir::lock(config) {
            Ok(data_dir) => data_dir,
            Err(error) if error.is::<DataDirInUse>() => {
                return self.send_to_daemon(&config.data_dir);
            }
            Err(error) => return Err(error),
        };
        let only_reads = matches!(self, Self::Warnings);
        let older_format =
            if only_reads { OlderFormat::Leave } else { OlderFormat::UpgradeUnlessClustered };
        let store = Arc::new(data_dir.open_store(config, older_format).await?);
        data_dir.print_upgrade_notices();
        let audit = Audit::open(&config.logs_dir(), config.logs.retention())?;
        let generated_expiry = certificates::find_generated(&store.view(), config)?.expires_at();
        let certificate_expiry = configured_certificate_expiry.or(generated_expiry);
        Ok(self.execute(&store, &audit, certificate_expiry, config.listen.https_layout()).await?)
    }

    /// Writes the request file, and waits for a response with the same ID.
    fn send_to_daemon(&self, data_dir: &Path) -> Result<Vec<String>> {
        let request_path = data_dir.join(REQUEST_FILE);
        let response_path = data_dir.join(RESPONSE_FILE);
        let request_id = random::alphanumeric(REQUEST_ID_LEN);
        let deadline = Instant::now() + RESPONSE_TIMEOUT;

        let request_json = serde_json::to_vec(&(&request_id, self))?;
        files::write_atomically(&request_path, &request_json, files::PRIVATE_MODE)
            .with_context(|| format!("cannot write to {}", data_dir.display()))?;

        while Instant::now() < deadline {
            std::thread::sleep(RESPONSE_POLL_INTERVAL);
            if let Some(response) = read_response(&response_path, &request_id) {
                fs::remove_file(&response_path).ok();
                return Ok(response?);
            }
        }
        fs::remove_file(&request_path).ok();
        bail!("the postern that is using {} does not answer", data_dir.display())
    }

    /// Does the work, in whichever process has the store open. `certificate_expiry` is when the
    /// server's TLS certificate expires, in Unix seconds.
    async fn execute(
        self,
        store: &Arc<Store>,
        audit: &Audit,
        certificate_expiry: Option<u64>,
        layout: HttpsLayout,
    ) -> ControlResponse {
        let now = Timestamp::now();
        match self {
            Self::Warnings => {
                let view = &store.snapshot();
                let signing = &audit.signing;
                // Whoever can send this request can read the store itself.
                let reader = Permissions::ALL;
                let installation =
                    Installation { view, signing, https_layout: layout, reader, now };
                let mut lines = warnings::collect(view, certificate_expiry, reader, now);
                lines.extend(installation.warnings());
                Ok(lines)
            }
            Self::SetupLink { name, listener } => {
                let link = setup_link::issue(store, name.clone(), listener, layout).await?;
                let event = Event::new(now, Protocol::System, EventOutcome::Change, Reason::Served);
                audit.record(&Event { username: &name, detail: "set-up link", ..event });
                Ok(vec![link])
            }
            Self::ResetKey { name, key } => {
                let admin_name = name.clone();
                store
                    .write_async(move |transaction| {
                        admins::reset_to_full_access(transaction, &admin_name, key, now)?;
                        anyhow::Ok(())
                    })
                    .await?;
                let event =
                    Event::new(now, Protocol::System, EventOutcome::Change, Reason::KeyReset);
                audit.record(&Event { username: &name, ..event });
                Ok(Vec::new())
            }
        }
    }
}

/// Reads the response file. Returns `None` if it is missing, or answers some other request.
fn read_response(path: &Path, request_id: &str) -> Option<ControlResponse> {
    let json = fs::read(path).ok()?;
    let (response_id, response): (String, ControlResponse) = serde_json::from_slice(&json).ok()?;
    (response_id == request_id).then_some(response)
}

/// Answers the request in the data directory, if there is one. The daemon calls this on a timer.
pub async fn answer_pending_request(services: &Services) {
    let request_path = services.data_dir.join(REQUEST_FILE);
    let Ok(request_json) = fs::read(&request_path) else { return };
    fs::remove_file(&request_path).ok();
    let Ok((request_id, request)) =
        serde_json::from_slice::<(String, ControlRequest)>(&request_json)
    else {
        return;
    };

    let certificate_expiry = services.identity.expires_at();
    let Services { store, audit, https_layout, .. } = services;
    let asks_for_warnings = matches!(request, ControlRequest::Warnings);
    let mut response = request.execute(store, audit, certificate_expiry, *https_layout).await;
    // Sprays are counted in memory, so only a running daemon knows of them.
    if asks_for_warnings && let Ok(lines) = &mut response {
        lines.extend(services.auth.spray_warnings(Timestamp::now()));
    }
    let response_json = serde_json::to_vec(&(request_id, response)).unwrap_or_default();
    let response_path = services.data_dir.join(RESPONSE_FILE);
    files::write_atomically(&response_path, &response_json, files::PRIVATE_MODE).ok();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_is_sent_as_a_plain_string() {
        let response: ControlResponse = Err(ControlError("no console".into()));
        assert_eq!(serde_json::to_string(&response).unwrap(), r#"{"Err":"no console"}"#);
    }
}
