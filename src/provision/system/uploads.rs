//! Saves FTP and SFTP servers, and the schedules that upload backups and logs to them.

use crate::model::{FtpServer, HasUploadSchedule, Id, Timestamp};
use crate::remote;
use crate::store::{Transaction, ValidationError};

/// A pasted key file may start with this character.
const BYTE_ORDER_MARK: char = '\u{feff}';

/// Stores a server. Its host key may be given as a public key, but is stored as a fingerprint.
pub fn save_ftp_server(
    transaction: &mut Transaction,
    mut server: FtpServer,
) -> Result<Id<FtpServer>, ValidationError> {
    if server.sftp && server.username.is_empty() {
        return Err(ValidationError::for_field("username", "This is required for SFTP."));
    }
    server.host_key = server.host_key.trim_start_matches(BYTE_ORDER_MARK).trim().into();
    if !server.host_key.is_empty() {
        let message = "This must be a public key, or a fingerprint that starts with SHA256:.";
        server.host_key = remote::host_key_fingerprint(&server.host_key)
            .ok_or_else(|| ValidationError::for_field("host_key", message))?;
    }
    transaction.put(server)
}

/// Stores backup or log settings, and clears their last upload error. `server_field` is the API's
/// name for the primary server.
pub fn save_schedule<S: HasUploadSchedule>(
    transaction: &mut Transaction,
    mut settings: S,
    server_field: &'static str,
    now: Timestamp,
) -> Result<Id<S>, ValidationError> {
    let stored_settings = transaction.singleton::<S>();
    let previous = stored_settings.schedule();
    let schedule = settings.schedule_mut();
    if schedule.enabled && schedule.primary_server.is_none() {
        return Err(ValidationError::for_field(
            server_field,
            "This is required when uploads are enabled.",
        ));
    }
    // A new timetable counts from now, so that no upload is due for a time before it was set.
    let has_same_timetable = schedule.enabled == previous.enabled
        && schedule.frequency == previous.frequency
        && schedule.time == previous.time;
    schedule.timing_changed_at = if has_same_timetable { previous.timing_changed_at } else { now };
    schedule.last_success = previous.last_success;
    schedule.last_error = None;
    transaction.put(settings)
}
