//! The accounting log, which keeps every RADIUS and TACACS+ record in rotated JSON Lines files.

use std::io;
use std::net::IpAddr;
use std::path::Path;

use super::RadiusAccountingRecord;
use crate::audit::{Journal, JournalReceipt, JsonLineWriter, LogRetention, Protocol};
use crate::model::Timestamp;
use crate::wire::tacacs::AccountingRecordType;

pub struct AccountingLog(Journal);

impl AccountingLog {
    pub fn open(dir: &Path, retention: LogRetention) -> io::Result<Self> {
        Journal::open(dir, "accounting", retention).map(Self)
    }

    /// Queues a TACACS+ record. Returns `None` if too much is already waiting for the disk.
    pub fn append_tacacs_record(
        &self,
        record: &TacacsAccountingRecord<'_>,
    ) -> Option<JournalReceipt> {
        self.0.append_with_receipt(|buffer| record.write_log_line(buffer))
    }

    /// Queues a RADIUS record. Returns `None` if too much is already waiting for the disk.
    pub(super) fn append_radius_record(
        &self,
        record: &RadiusAccountingRecord,
    ) -> Option<JournalReceipt> {
        self.0.append_with_receipt(|buffer| record.write_log_line(buffer))
    }

    pub fn journal(&self) -> &Journal {
        &self.0
    }
}

/// A TACACS+ accounting record of a session or a command (RFC 8907 section 7).
pub struct TacacsAccountingRecord<'a> {
    pub time: Timestamp,
    pub kind: AccountingRecordType,
    pub username: &'a str,
    /// The name of the client that sent the record.
    pub client: &'a str,
    /// The address that the record came from.
    pub address: IpAddr,
    /// The device's port that the user is on, such as `tty0`.
    pub port: &'a str,
    /// Where the user connected from, as the device reports it.
    pub remote_address: &'a str,
    pub privilege_level: u8,
    pub command: &'a str,
    /// The attribute-value pairs, as the device sent them.
    pub arguments: &'a [&'a str],
}

impl TacacsAccountingRecord<'_> {
    fn write_log_line(&self, buffer: &mut Vec<u8>) {
        let kind = match self.kind {
            AccountingRecordType::Start => "start",
            AccountingRecordType::Stop => "stop",
            AccountingRecordType::Watchdog => "watchdog",
        };
        let mut line = JsonLineWriter::start(buffer, self.time);
        line.static_text("protocol", Protocol::Tacacs.name());
        line.static_text("type", kind);
        line.text("username", self.username);
        line.text("client", self.client);
        line.address("address", self.address);
        line.text_if_not_empty("port", self.port);
        line.text_if_not_empty("origin", self.remote_address);
        line.number("privilege_level", self.privilege_level.into());
        line.text_if_not_empty("command", self.command);
        line.list("arguments", self.arguments.iter().copied());
        line.finish();
    }
}
