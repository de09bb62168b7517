//! FTP servers, and the schedules that use them.

use crate::model::{FtpServer, Id, Scheduled, Timestamp};
use crate::remote;
use crate::store::{Invalid, Transaction};

pub fn save_server(
    transaction: &mut Transaction,
    mut server: FtpServer,
) -> Result<Id<FtpServer>, Invalid> {
    if server.sftp && server.username.is_empty() {
        return Err(Invalid::field("username", "This is required for SFTP."));
    }
    server.host_key = server.host_key.trim_start_matches('\u{feff}').trim().into();
    if !server.host_key.is_empty() {
        let message = "This must be a public key, or a fingerprint that starts with SHA256:.";
        server.host_key = remote::fingerprint(&server.host_key)
            .ok_or_else(|| Invalid::field("host_key", message))?;
    }
    transaction.put(server)
}

/// `server_field` is what the API calls the first server.
pub fn save_schedule<S: Scheduled>(
    transaction: &mut Transaction,
    mut settings: S,
    server_field: &'static str,
    now: Timestamp,
) -> Result<Id<S>, Invalid> {
    let stored = transaction.setting::<S>();
    let (old, new) = (stored.schedule(), settings.schedule_mut());
    if new.enabled && new.first.is_none() {
        return Err(Invalid::field(server_field, "This is required when uploads are enabled."));
    }
    let is_same = (old.enabled, old.frequency, old.time) == (new.enabled, new.frequency, new.time);
    new.since = if is_same { old.since } else { now };
    (new.last_success, new.last_error) = (old.last_success, None);
    transaction.put(settings)
}
