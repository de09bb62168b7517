//! `/scheduledbackupsettings/`, the fields that `/logsettings/` shares with it, and uploads on demand.

use hyper::StatusCode;
use serde_json::json;

use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{
    ActionEndpoint, BoolField, ChoiceField, NameReference, Nullable, Resource, SecretField,
    TextRules, TimeOfDayField, TimestampField, at,
};
use crate::http::HttpError;
use crate::model::{BackupSettings, HasUploadSchedule, PermissionArea, Reason, UploadFrequency};
use crate::provision::system::uploads;

pub fn backups() -> Resource<BackupSettings> {
    let mut r = Resource::<BackupSettings>::singleton(
        "scheduledbackupsettings",
        PermissionArea::Backup,
        "When backups are uploaded.",
    );
    fields(&mut r, ["enabled", "frequency", "time", "directory", "ftp"]);
    r.field(
        "ftp_2",
        Nullable(NameReference::in_resource("ftpservers")),
        "Tried if the first fails.",
    )
    .stored_at(at!(schedule.secondary_server));
    r.field(
        "key",
        SecretField(TextRules::with_max_chars(1024)),
        "Encrypts them. A POST without it keeps it.",
    )
    .setter(|d, key| d.record.key = key);
    r.new_record = |view, _| BackupSettings {
        key: view.singleton::<BackupSettings>().key.clone(),
        ..Default::default()
    };
    r.save = |w, draft| uploads::save_schedule(w.transaction, draft.record, "ftp", w.context.now);
    r
}

pub fn fields<S: HasUploadSchedule, X: 'static>(
    r: &mut Resource<S, X>,
    [enabled, frequency, time, directory, server]: [&'static str; 5],
) {
    const FREQUENCIES: ChoiceField<UploadFrequency> = ChoiceField::new(&[
        ("hourly", UploadFrequency::Hourly),
        ("daily", UploadFrequency::Daily),
        ("weekly", UploadFrequency::Weekly),
        ("monthly", UploadFrequency::Monthly),
    ]);
    macro_rules! of {
        ($field:ident) => {
            (|settings| &settings.schedule().$field, |settings| &mut settings.schedule_mut().$field)
        };
    }
    r.field(enabled, BoolField, "Uploads are made.").stored_at(of!(enabled));
    r.field(frequency, FREQUENCIES, "Weekly is on Sundays, and monthly on the first.")
        .stored_at(of!(frequency));
    r.field(time, TimeOfDayField, "In UTC. Hourly uses its minutes and seconds.")
        .stored_at(of!(time));
    r.field(directory, TextRules::with_max_chars(1024), "On the server. It must exist.")
        .stored_at(of!(directory));
    r.field(server, Nullable(NameReference::in_resource("ftpservers")), "The server's name.")
        .stored_at(of!(primary_server));
    r.field("last_success", Nullable(TimestampField), "The last upload that worked.")
        .getter(|settings| settings.schedule().last_success);
    r.field(
        "last_error",
        Nullable(TextRules::with_max_chars(4096)),
        "Why the last one failed, if it did.",
    )
    .getter(|settings| settings.schedule().last_error.clone().map(|(_, fault)| fault));
}

const STATUSES: &[(u16, &str)] = &[(200, "It was uploaded.")];

pub fn back_up_now() -> ActionEndpoint<()> {
    ActionEndpoint::new(
        "scheduledbackupsettings/run",
        PermissionArea::Backup,
        "Uploads a backup now.",
        STATUSES,
        |api, _, ()| Box::pin(async move { reply(api.uploads.upload_backup().await) }),
    )
}

pub fn upload_logs_now() -> ActionEndpoint<()> {
    ActionEndpoint::new(
        "logsettings/run",
        PermissionArea::LogSettings,
        "Uploads the logs now.",
        STATUSES,
        |api, _, ()| Box::pin(async move { reply(api.uploads.upload_logs().await) }),
    )
}

fn reply(uploaded: Result<String, String>) -> Result<ApiReply, HttpError> {
    let message = uploaded.map_err(|fault| HttpError::unavailable(Reason::UploadFailed, fault))?;
    Ok(ApiReply::new(StatusCode::OK, ApiReplyBody::Object(json!({ "message": message }))))
}
