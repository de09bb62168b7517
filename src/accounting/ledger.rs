//! What devices report that users have done, in rotated JSON Lines files.

use std::io;
use std::net::IpAddr;
use std::path::Path;

use super::RadiusAccountingRecord;
use crate::audit::{Journal, JournalReceipt, JsonLineWriter, LogRetention, Protocol};
use crate::model::Timestamp;
use crate::wire::tacacs::AccountingRecordType;

pub struct AccountingLog(Journal);

/// A TACACS+ record of a session or a command.
pub struct TacacsAccountingRecord<'a> {
    pub time: Timestamp,
    pub kind: AccountingRecordType,
    pub username: &'a str,
    pub client: &'a str,
    pub address: IpAddr,
    pub port: &'a str,
    pub remote_address: &'a str,
    pub privilege_level: u8,
    pub command: &'a str,
    /// As the device sent them.
    pub arguments: &'a [&'a str],
}

impl AccountingLog {
    pub fn open(dir: &Path, retention: LogRetention) -> io::Result<Self> {
        Journal::open(dir, "accounting", retention).map(Self)
    }

    /// `None` if too much is waiting for the disk.
    pub fn append_tacacs_record(
        &self,
        task: &TacacsAccountingRecord<'_>,
    ) -> Option<JournalReceipt> {
        self.0.append_with_receipt(|out| {
            let mut line = JsonLineWriter::start(out, task.time);
            line.static_text("protocol", Protocol::Tacacs.name());
            let kind = match task.kind {
                AccountingRecordType::Start => "start",
                AccountingRecordType::Stop => "stop",
                AccountingRecordType::Watchdog => "watchdog",
            };
            line.static_text("type", kind);
            line.text("username", task.username);
            line.text("client", task.client);
            line.address("address", task.address);
            line.text_if_not_empty("port", task.port);
            line.text_if_not_empty("origin", task.remote_address);
            line.number("privilege_level", task.privilege_level.into());
            line.text_if_not_empty("command", task.command);
            line.list("arguments", task.arguments.iter().copied());
            line.finish();
        })
    }

    /// `None` if too much is waiting for the disk.
    pub(super) fn record_report(&self, report: &RadiusAccountingRecord) -> Option<JournalReceipt> {
        self.0.append_with_receipt(|out| report.encode(out))
    }

    pub fn journal(&self) -> &Journal {
        &self.0
    }
}
