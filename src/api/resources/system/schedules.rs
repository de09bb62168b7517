//! Scheduled uploads: `/scheduledbackupsettings/`, the fields that `/logsettings/` shares with it,
//! and the `run/` below each of them, which uploads at once.

use hyper::StatusCode;
use serde_json::json;

use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{
    ActionEndpoint, BoolField, ChoiceField, NameReference, Nullable, Resource, SecretField,
    TextRules, TimeOfDayField, TimestampField, at,
};
use crate::backup::ScheduledUploadError;
use crate::http::HttpError;
use crate::model::{BackupSettings, HasUploadSchedule, PermissionArea, Reason, UploadFrequency};
use crate::provision::system::uploads;

const FREQUENCIES: ChoiceField<UploadFrequency> = ChoiceField::new(&[
    ("hourly", UploadFrequency::Hourly),
    ("daily", UploadFrequency::Daily),
    ("weekly", UploadFrequency::Weekly),
    ("monthly", UploadFrequency::Monthly),
]);

const UPLOAD_STATUSES: &[(u16, &str)] = &[(200, "The upload succeeded.")];

/// The names that a resource gives to the fields of its upload schedule.
pub(super) struct ScheduleFieldNames {
    pub enabled: &'static str,
    pub frequency: &'static str,
    pub time: &'static str,
    pub directory: &'static str,
    pub server: &'static str,
}

const BACKUP_SCHEDULE_FIELDS: ScheduleFieldNames = ScheduleFieldNames {
    enabled: "enabled",
    frequency: "frequency",
    time: "time",
    directory: "directory",
    server: "ftp",
};

pub fn backups() -> Resource<BackupSettings> {
    let mut resource = Resource::<BackupSettings>::singleton(
        "scheduledbackupsettings",
        PermissionArea::Backup,
        "Settings for uploading backups on a schedule.",
    );
    add_schedule_fields(&mut resource, &BACKUP_SCHEDULE_FIELDS);
    resource
        .field(
            "ftp_2",
            Nullable(NameReference::in_resource("ftpservers")),
            "The name of a second server, which is tried if the first one fails.",
        )
        .stored_at(at!(schedule.secondary_server));
    resource
        .field(
            "key",
            SecretField(TextRules::with_max_chars(1024)),
            "The passphrase that encrypts the backups. A POST that leaves it out keeps the \
            current passphrase.",
        )
        .setter(|draft, key| draft.record.key = key);
    // A POST keeps the key, since a caller cannot read it in order to send it back.
    resource.new_record = |view, _| BackupSettings {
        key: view.singleton::<BackupSettings>().key.clone(),
        ..BackupSettings::default()
    };
    resource.save = |writer, draft| {
        let server_field = BACKUP_SCHEDULE_FIELDS.server;
        uploads::save_schedule(writer.transaction, draft.record, server_field, writer.context.now)
    };
    resource
}

/// Works like [`at!`], for a field of the schedule in any settings that have one.
macro_rules! in_schedule {
    ($field:ident) => {
        (|settings| &settings.schedule().$field, |settings| &mut settings.schedule_mut().$field)
    };
}

/// Adds the fields that say when and where to upload, and how the latest uploads went.
pub(super) fn add_schedule_fields<S: HasUploadSchedule>(
    resource: &mut Resource<S>,
    names: &ScheduleFieldNames,
) {
    resource
        .field(names.enabled, BoolField, "Upload on a schedule.")
        .stored_at(in_schedule!(enabled));
    resource
        .field(
            names.frequency,
            FREQUENCIES,
            "Choose how often to upload. Weekly uploads are on Sundays, and monthly ones on the \
            first of the month.",
        )
        .stored_at(in_schedule!(frequency));
    resource
        .field(
            names.time,
            TimeOfDayField,
            "The time of day to upload, in UTC. Hourly uploads use only its minutes and seconds.",
        )
        .stored_at(in_schedule!(time));
    resource
        .field(
            names.directory,
            TextRules::with_max_chars(1024),
            "The directory on the server to upload to. It must already exist.",
        )
        .stored_at(in_schedule!(directory));
    resource
        .field(
            names.server,
            Nullable(NameReference::in_resource("ftpservers")),
            "The name of the FTP or SFTP server to upload to.",
        )
        .stored_at(in_schedule!(primary_server));
    resource
        .field("last_success", Nullable(TimestampField), "When an upload last succeeded.")
        .getter(|settings| settings.schedule().last_success);
    resource
        .field(
            "last_error",
            Nullable(TextRules::with_max_chars(4096)),
            "If the latest upload failed, this says why.",
        )
        .getter(|settings| settings.schedule().last_error.clone().map(|failure| failure.message));
}

pub fn back_up_now() -> ActionEndpoint<()> {
    ActionEndpoint::new(
        "scheduledbackupsettings/run",
        PermissionArea::Backup,
        "Uploads a backup now.",
        UPLOAD_STATUSES,
        |api, _, ()| Box::pin(async move { upload_reply(api.uploads.upload_new_backup().await) }),
    )
}

pub fn upload_logs_now() -> ActionEndpoint<()> {
    ActionEndpoint::new(
        "logsettings/run",
        PermissionArea::LogSettings,
        "Uploads the logs now.",
        UPLOAD_STATUSES,
        |api, _, ()| Box::pin(async move { upload_reply(api.uploads.upload_new_logs().await) }),
    )
}

fn upload_reply(result: Result<String, ScheduledUploadError>) -> Result<ApiReply, HttpError> {
    let message = result.map_err(|error| HttpError::unavailable(Reason::UploadFailed, error))?;
    Ok(ApiReply::new(StatusCode::OK, ApiReplyBody::Object(json!({ "message": message }))))
}
