//! FTP servers, and the schedules that use them.

use crate::model::{FtpServer, HasUploadSchedule, Id, Timestamp};
use crate::remote;
use crate::store::{Transaction, ValidationError};

pub fn save_ftp_server(
    transaction: &mut Transaction,
    mut server: FtpServer,
) -> Result<Id<FtpServer>, ValidationError> {
    if server.sftp && server.username.is_empty() {
        return Err(ValidationError::for_field("username", "This is required for SFTP."));
    }
    server.host_key = server.host_key.trim_start_matches('\u{feff}').trim().into();
    if !server.host_key.is_empty() {
        let message = "This must be a public key, or a fingerprint that starts with SHA256:.";
        server.host_key = remote::host_key_fingerprint(&server.host_key)
            .ok_or_else(|| ValidationError::for_field("host_key", message))?;
    }
    transaction.put(server)
}

/// `server_field` is what the API calls the first server.
pub fn save_schedule<S: HasUploadSchedule>(
    transaction: &mut Transaction,
    mut settings: S,
    server_field: &'static str,
    now: Timestamp,
) -> Result<Id<S>, ValidationError> {
    let stored = transaction.singleton::<S>();
    let (old, new) = (stored.schedule(), settings.schedule_mut());
    if new.enabled && new.primary_server.is_none() {
        return Err(ValidationError::for_field(
            server_field,
            "This is required when uploads are enabled.",
        ));
    }
    let is_same = (old.enabled, old.frequency, old.time) == (new.enabled, new.frequency, new.time);
    new.since = if is_same { old.since } else { now };
    (new.last_success, new.last_error) = (old.last_success, None);
    transaction.put(settings)
}
