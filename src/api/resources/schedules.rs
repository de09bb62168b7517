//! `/scheduledbackupsettings/`, the fields that `/logsettings/` shares with it, and uploads on demand.

use hyper::StatusCode;
use serde_json::json;

use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::{
    Action, Choice, Clock, Flag, Name, Nullable, Resource, SecretText, Text, Time, at,
};
use crate::model::{Area, BackupSettings, Frequency, Reason, Scheduled};
use crate::provision::uploads;

pub fn backups() -> Resource<BackupSettings> {
    let mut r = Resource::<BackupSettings>::singleton(
        "scheduledbackupsettings",
        Area::Backup,
        "When backups are uploaded.",
    );
    fields(&mut r, ["enabled", "frequency", "time", "directory", "ftp"]);
    r.field("ftp_2", Nullable(Name::in_resource("ftpservers")), "Tried if the first fails.")
        .stored(at!(schedule.second));
    r.field("key", SecretText(Text::max(1024)), "Encrypts them. A POST without it keeps it.")
        .set(|d, key| d.record.key = key);
    r.blank = |view, _| BackupSettings {
        key: view.setting::<BackupSettings>().key.clone(),
        ..Default::default()
    };
    r.save = |w, draft| uploads::save_schedule(w.transaction, draft.record, "ftp", w.context.now);
    r
}

pub fn fields<S: Scheduled, X: 'static>(
    r: &mut Resource<S, X>,
    [enabled, frequency, time, directory, server]: [&'static str; 5],
) {
    const FREQUENCIES: Choice<Frequency> = Choice::of(&[
        ("hourly", Frequency::Hourly),
        ("daily", Frequency::Daily),
        ("weekly", Frequency::Weekly),
        ("monthly", Frequency::Monthly),
    ]);
    macro_rules! of {
        ($field:ident) => {
            (|settings| &settings.schedule().$field, |settings| &mut settings.schedule_mut().$field)
        };
    }
    r.field(enabled, Flag, "Uploads are made.").stored(of!(enabled));
    r.field(frequency, FREQUENCIES, "Weekly is on Sundays, and monthly on the first.")
        .stored(of!(frequency));
    r.field(time, Clock, "In UTC. Hourly uses its minutes and seconds.").stored(of!(time));
    r.field(directory, Text::max(1024), "On the server. It must exist.").stored(of!(directory));
    r.field(server, Nullable(Name::in_resource("ftpservers")), "The server's name.")
        .stored(of!(first));
    r.field("last_success", Nullable(Time), "The last upload that worked.")
        .get(|settings| settings.schedule().last_success);
    r.field("last_error", Nullable(Text::max(4096)), "Why the last one failed, if it did.")
        .get(|settings| settings.schedule().last_error.clone().map(|(_, fault)| fault));
}

const STATUSES: &[(u16, &str)] = &[(200, "It was uploaded.")];

pub fn back_up_now() -> Action<()> {
    Action::new(
        "scheduledbackupsettings/run",
        Area::Backup,
        "Uploads a backup now.",
        STATUSES,
        |api, _, ()| Box::pin(async move { reply(api.uploads.backup().await) }),
    )
}

pub fn upload_logs_now() -> Action<()> {
    Action::new(
        "logsettings/run",
        Area::LogSettings,
        "Uploads the logs now.",
        STATUSES,
        |api, _, ()| Box::pin(async move { reply(api.uploads.logs().await) }),
    )
}

fn reply(uploaded: Result<String, String>) -> Result<Reply, Error> {
    let message = uploaded.map_err(|fault| Error::Unavailable(Reason::UploadFailed, fault))?;
    Ok(Reply::new(StatusCode::OK, Body::Object(json!({ "message": message }))))
}
