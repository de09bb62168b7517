//! `/logsettings/` and `/syslogservers/`.

use super::schedules;
use crate::api::resource::{Choice, EXACT, Flag, Name, Names, Number, Resource, Text, at};
use crate::model::{Area, LogSettings, SyslogServer, contact};
use crate::provision::uploads;
use crate::store::Invalid;

pub fn declare() -> Resource<LogSettings> {
    let units = Choice::of(&[("days", 1), ("weeks", 7), ("months", 31)]);
    let mut r = Resource::<LogSettings>::singleton(
        "logsettings",
        Area::LogSettings,
        "What becomes of the logs.",
    );
    r.field("delete_enable", Flag, "Old lines are deleted.").stored(at!(delete));
    r.field("delete_age_n", Number(1, 9999), "How many units old.").stored(at!(age_units));
    r.field("delete_age_mult", units, "The unit. A month is 31 days.").stored(at!(unit_days));
    r.field("remote_syslog_enable", Flag, "Lines are forwarded.").stored(at!(forward));
    r.field("remote_syslog_servers", Names(Name::in_resource("syslogservers")), "To these.")
        .stored(at!(servers));
    r.field("faz_enable", Flag, "Lines go by syslog to faz_server too.").stored(at!(to_analyzer));
    r.field(
        "faz_server",
        Text::max(260).checked(contact::host_and_port),
        "With a port if it is not 514.",
    )
    .stored(at!(analyzer));
    schedules::fields(
        &mut r,
        ["backup_enable", "backup_frequency", "backup_time", "backup_directory", "backup_ftp"],
    );
    r.save = |w, draft| match draft.record {
        settings if settings.to_analyzer && settings.analyzer.is_empty() => {
            Err(Invalid::field("faz_server", "This is required when faz_enable is true."))
        }
        settings => uploads::save_schedule(w.transaction, settings, "backup_ftp", w.context.now),
    };
    r
}

#[rustfmt::skip]
const LEVELS: Choice<u8> = Choice::of(&[
    ("emergency", 0), ("alert", 1), ("critical", 2), ("error", 3), ("warning", 4), ("notice", 5),
    ("information", 6), ("debug", 7),
]);

#[rustfmt::skip]
const FACILITIES: Choice<u8> = Choice::of(&[
    ("kern", 0), ("user", 1), ("mail", 2), ("daemon", 3), ("auth", 4), ("syslog", 5), ("lpr", 6),
    ("news", 7), ("uucp", 8), ("cron", 9), ("authpriv", 10), ("ftp", 11), ("ntp", 12), ("audit", 13),
    ("alert", 14), ("clock", 15), ("local0", 16), ("local1", 17), ("local2", 18), ("local3", 19),
    ("local4", 20), ("local5", 21), ("local6", 22), ("local7", 23),
]);

pub fn servers() -> Resource<SyslogServer> {
    let about = "Where logsettings can forward to, over UDP.";
    let mut r = Resource::<SyslogServer>::new(
        "syslogservers",
        Area::LogSettings,
        "GET POST",
        "GET PUT PATCH DELETE",
        about,
    );
    let name = Text::max(255).checked(|name| {
        if name.contains(',') { Err("This may not contain a comma.") } else { Ok(()) }
    });
    r.field("name", name, "Unique.").stored(at!(name)).key().filter(EXACT);
    r.field("address", Text::max(253).checked(contact::host), "Its name or address.")
        .stored(at!(address))
        .required();
    r.field("port", Number(1, u16::MAX), "Its UDP port.").stored(at!(port));
    r.field("level", LEVELS, "The least severe that is sent.").stored(at!(level));
    r.field("facility", FACILITIES, "For every message.").stored(at!(facility));
    r
}
