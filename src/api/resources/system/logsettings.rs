//! `/logsettings/` and `/syslogservers/`.

use crate::api::resource::{
    BoolField, ChoiceField, EXACT, NameReference, NameReferenceList, NumberField, Resource,
    TextRules, at,
};
use crate::api::resources::system::schedules;
use crate::model::{LogSettings, PermissionArea, SyslogServer, contact};
use crate::provision::system::uploads;
use crate::store::ValidationError;

pub fn declare() -> Resource<LogSettings> {
    let units = ChoiceField::new(&[("days", 1), ("weeks", 7), ("months", 31)]);
    let mut r = Resource::<LogSettings>::singleton(
        "logsettings",
        PermissionArea::LogSettings,
        "What becomes of the logs.",
    );
    r.field("delete_enable", BoolField, "Old lines are deleted.").stored_at(at!(auto_delete));
    r.field("delete_age_n", NumberField(1, 9999), "How many units old.")
        .stored_at(at!(retention_units));
    r.field("delete_age_mult", units, "The unit. A month is 31 days.")
        .stored_at(at!(days_per_unit));
    r.field("remote_syslog_enable", BoolField, "Lines are forwarded.")
        .stored_at(at!(forward_to_syslog));
    r.field(
        "remote_syslog_servers",
        NameReferenceList(NameReference::in_resource("syslogservers")),
        "To these.",
    )
    .stored_at(at!(servers));
    r.field("faz_enable", BoolField, "Lines go by syslog to faz_server too.")
        .stored_at(at!(forward_to_analyzer));
    r.field(
        "faz_server",
        TextRules::with_max_chars(260).with_validator(contact::validate_host_and_port),
        "With a port if it is not 514.",
    )
    .stored_at(at!(analyzer));
    schedules::fields(
        &mut r,
        ["backup_enable", "backup_frequency", "backup_time", "backup_directory", "backup_ftp"],
    );
    r.save = |w, draft| match draft.record {
        settings if settings.forward_to_analyzer && settings.analyzer.is_empty() => Err(
            ValidationError::for_field("faz_server", "This is required when faz_enable is true."),
        ),
        settings => uploads::save_schedule(w.transaction, settings, "backup_ftp", w.context.now),
    };
    r
}

#[rustfmt::skip]
const LEVELS: ChoiceField<u8> = ChoiceField::new(&[
    ("emergency", 0), ("alert", 1), ("critical", 2), ("error", 3), ("warning", 4), ("notice", 5),
    ("information", 6), ("debug", 7),
]);

#[rustfmt::skip]
const FACILITIES: ChoiceField<u8> = ChoiceField::new(&[
    ("kern", 0), ("user", 1), ("mail", 2), ("daemon", 3), ("auth", 4), ("syslog", 5), ("lpr", 6),
    ("news", 7), ("uucp", 8), ("cron", 9), ("authpriv", 10), ("ftp", 11), ("ntp", 12), ("audit", 13),
    ("alert", 14), ("clock", 15), ("local0", 16), ("local1", 17), ("local2", 18), ("local3", 19),
    ("local4", 20), ("local5", 21), ("local6", 22), ("local7", 23),
]);

pub fn servers() -> Resource<SyslogServer> {
    let about = "Where logsettings can forward to, over UDP.";
    let mut r = Resource::<SyslogServer>::new(
        "syslogservers",
        PermissionArea::LogSettings,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    let name = TextRules::with_max_chars(255).with_validator(|name| {
        if name.contains(',') { Err("This may not contain a comma.") } else { Ok(()) }
    });
    r.field("name", name, "Unique.").stored_at(at!(name)).unique_key().filterable(EXACT);
    r.field(
        "address",
        TextRules::with_max_chars(253).with_validator(contact::validate_host),
        "Its name or address.",
    )
    .stored_at(at!(address))
    .required();
    r.field("port", NumberField(1, u16::MAX), "Its UDP port.").stored_at(at!(port));
    r.field("level", LEVELS, "The least severe that is sent.").stored_at(at!(level));
    r.field("facility", FACILITIES, "For every message.").stored_at(at!(facility));
    r
}
