//! What devices report that users have done, in rotated JSON Lines files.

use std::io;
use std::net::IpAddr;
use std::path::Path;

use super::Report;
use crate::audit::{Journal, Line, Protocol, Receipt, Retention};
use crate::model::Timestamp;
use crate::wire::tacacs::RecordType;

pub struct Ledger(Journal);

/// A TACACS+ record of a session or a command.
pub struct Task<'a> {
    pub time: Timestamp,
    pub kind: RecordType,
    pub username: &'a str,
    pub client: &'a str,
    pub address: IpAddr,
    pub port: &'a str,
    pub origin: &'a str,
    pub privilege_level: u8,
    pub command: &'a str,
    /// As the device sent them.
    pub arguments: &'a [&'a str],
}

impl Ledger {
    pub fn open(dir: &Path, retention: Retention) -> io::Result<Self> {
        Journal::open(dir, "accounting", retention).map(Self)
    }

    /// `None` if too much is waiting for the disk.
    pub fn record_task(&self, task: &Task<'_>) -> Option<Receipt> {
        self.0.append_synced(|out| {
            let mut line = Line::start(out, task.time);
            line.word("protocol", Protocol::Tacacs.name());
            let kind = match task.kind {
                RecordType::Start => "start",
                RecordType::Stop => "stop",
                RecordType::Watchdog => "watchdog",
            };
            line.word("type", kind);
            line.text("username", task.username);
            line.text("client", task.client);
            line.address("address", task.address);
            line.text_if_any("port", task.port);
            line.text_if_any("origin", task.origin);
            line.number("privilege_level", task.privilege_level.into());
            line.text_if_any("command", task.command);
            line.list("arguments", task.arguments.iter().copied());
            line.end();
        })
    }

    /// `None` if too much is waiting for the disk.
    pub(super) fn record_report(&self, report: &Report) -> Option<Receipt> {
        self.0.append_synced(|out| report.encode(out))
    }

    pub fn journal(&self) -> &Journal {
        &self.0
    }
}
