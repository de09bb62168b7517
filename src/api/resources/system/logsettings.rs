//! `/logsettings/` and `/syslogservers/`: how logs are deleted, forwarded and uploaded.

use super::schedules::{ScheduleFieldNames, add_schedule_fields};
use crate::api::resource::{
    BoolField, ChoiceField, EXACT, NameReference, NameReferenceList, NumberField, Resource,
    TextRules, at,
};
use crate::model::contact::{TextError, check_host, check_host_and_port};
use crate::model::{Id, LogSettings, PermissionArea, SyslogServer, Timestamp};
use crate::provision::system::uploads;
use crate::store::{Transaction, ValidationError};

const SCHEDULE_FIELDS: ScheduleFieldNames = ScheduleFieldNames {
    enabled: "backup_enable",
    frequency: "backup_frequency",
    time: "backup_time",
    directory: "backup_directory",
    server: "backup_ftp",
};

const DAYS_PER_UNIT: ChoiceField<u8> =
    ChoiceField::new(&[("days", 1), ("weeks", 7), ("months", 31)]);

/// The severities of syslog (RFC 5424 section 6.2.1).
#[rustfmt::skip]
const LEVELS: ChoiceField<u8> = ChoiceField::new(&[
    ("emergency", 0), ("alert", 1), ("critical", 2), ("error", 3), ("warning", 4), ("notice", 5),
    ("information", 6), ("debug", 7),
]);

/// The facilities of syslog (RFC 5424 section 6.2.1).
#[rustfmt::skip]
const FACILITIES: ChoiceField<u8> = ChoiceField::new(&[
    ("kern", 0), ("user", 1), ("mail", 2), ("daemon", 3), ("auth", 4), ("syslog", 5), ("lpr", 6),
    ("news", 7), ("uucp", 8), ("cron", 9), ("authpriv", 10), ("ftp", 11), ("ntp", 12),
    ("audit", 13), ("alert", 14), ("clock", 15), ("local0", 16), ("local1", 17), ("local2", 18),
    ("local3", 19), ("local4", 20), ("local5", 21), ("local6", 22), ("local7", 23),
]);

pub fn declare() -> Resource<LogSettings> {
    let mut resource = Resource::<LogSettings>::singleton(
        "logsettings",
        PermissionArea::LogSettings,
        "Settings for deleting, forwarding and uploading the logs.",
    );
    resource
        .field("delete_enable", BoolField, "Delete old log entries automatically.")
        .stored_at(at!(auto_delete));
    resource
        .field(
            "delete_age_n",
            NumberField(1, 9999),
            "Delete entries that are older than this many days, weeks or months.",
        )
        .stored_at(at!(retention_units));
    resource
        .field("delete_age_mult", DAYS_PER_UNIT, "The unit of that age. A month counts as 31 days.")
        .stored_at(at!(days_per_unit));
    resource
        .field("remote_syslog_enable", BoolField, "Forward log entries to syslog servers.")
        .stored_at(at!(forward_to_syslog));
    resource
        .field(
            "remote_syslog_servers",
            NameReferenceList(NameReference::in_resource("syslogservers")),
            "The names of the syslog servers to forward to, separated by commas.",
        )
        .stored_at(at!(servers));
    resource
        .field(
            "faz_enable",
            BoolField,
            "Forward log entries by syslog to the log analyzer in faz_server.",
        )
        .stored_at(at!(forward_to_analyzer));
    resource
        .field(
            "faz_server",
            TextRules::with_max_chars(260).with_format(check_host_and_port),
            "The log analyzer's DNS name or IP address. Add :port if the port is not 514.",
        )
        .stored_at(at!(analyzer));
    add_schedule_fields(&mut resource, &SCHEDULE_FIELDS);
    resource.save =
        |writer, draft| save_settings(writer.transaction, draft.record, writer.context.now);
    resource
}

fn save_settings(
    transaction: &mut Transaction,
    settings: LogSettings,
    now: Timestamp,
) -> Result<Id<LogSettings>, ValidationError> {
    if settings.forward_to_analyzer && settings.analyzer.is_empty() {
        let message = "This is required when faz_enable is true.";
        return Err(ValidationError::for_field("faz_server", message));
    }
    uploads::save_schedule(transaction, settings, SCHEDULE_FIELDS.server, now)
}

pub fn servers() -> Resource<SyslogServer> {
    let mut resource = Resource::<SyslogServer>::new(
        "syslogservers",
        PermissionArea::LogSettings,
        "GET POST",
        "GET PUT PATCH DELETE",
        "Syslog servers to which the logs can be forwarded, over UDP. Choose among them in \
        the log settings.",
    );
    resource
        .field(
            "name",
            TextRules::with_max_chars(255).with_format(check_server_name),
            "The name must be unique, and may not contain a comma.",
        )
        .stored_at(at!(name))
        .unique_key()
        .filterable(EXACT);
    resource
        .field(
            "address",
            TextRules::with_max_chars(253).with_format(check_host),
            "The server's DNS name or IP address.",
        )
        .stored_at(at!(address))
        .required();
    resource.field("port", NumberField(1, u16::MAX), "The server's UDP port.").stored_at(at!(port));
    resource
        .field("level", LEVELS, "Send only the entries that are at least this severe.")
        .stored_at(at!(level));
    resource
        .field("facility", FACILITIES, "The syslog facility that every entry is sent with.")
        .stored_at(at!(facility));
    resource
}

/// Refuses a comma, because commas separate the names in `remote_syslog_servers`.
fn check_server_name(name: &str) -> Result<(), TextError> {
    if name.contains(',') {
        return Err(TextError::InvalidFormat("This may not contain a comma."));
    }
    Ok(())
}
