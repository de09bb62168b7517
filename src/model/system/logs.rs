//! The settings for forwarding, deleting and uploading the logs.

use serde::{Deserialize, Serialize};

use crate::model::{HasUploadSchedule, Id, Link, Record, UniqueKey, UploadSchedule};

const SYSLOG_PORT: u16 = 514;
const SEVERITY_INFORMATIONAL: u8 = 6;
const FACILITY_USER: u8 = 1;

/// A server to which events can be forwarded by syslog.
#[derive(Clone, Serialize, Deserialize)]
pub struct SyslogServer {
    pub id: Id<Self>,
    pub name: String,
    pub address: String,
    pub port: u16,
    /// The least severe level that is sent, numbered as in RFC 5424.
    pub level: u8,
    /// The facility of every message, numbered as in RFC 5424.
    pub facility: u8,
}

impl Default for SyslogServer {
    fn default() -> Self {
        Self {
            id: Id::default(),
            name: String::new(),
            address: String::new(),
            port: SYSLOG_PORT,
            level: SEVERITY_INFORMATIONAL,
            facility: FACILITY_USER,
        }
    }
}

impl Record for SyslogServer {
    const NOUN: &'static str = "syslog server";
    const MAX_RECORDS: usize = 20;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct LogSettings {
    pub id: Id<Self>,
    /// If true, old log lines are deleted.
    #[serde(rename = "delete")]
    pub auto_delete: bool,
    /// How long lines are kept, in units of `days_per_unit`.
    #[serde(rename = "age_units")]
    pub retention_units: u16,
    /// The length of the unit that the administrator chose. A month is 31 days.
    #[serde(rename = "unit_days")]
    pub days_per_unit: u8,
    /// If true, lines are forwarded to `servers`.
    #[serde(rename = "forward")]
    pub forward_to_syslog: bool,
    pub servers: Vec<Id<SyslogServer>>,
    /// If true, lines are forwarded to `analyzer`.
    #[serde(rename = "to_analyzer")]
    pub forward_to_analyzer: bool,
    /// The host, and optionally the port, of a log analyzer that receives syslog.
    pub analyzer: String,
    /// When and where the logs are uploaded.
    pub schedule: UploadSchedule,
}

impl Default for LogSettings {
    fn default() -> Self {
        Self {
            id: Id::default(),
            auto_delete: false,
            retention_units: 12,
            days_per_unit: 31,
            forward_to_syslog: false,
            servers: Vec::new(),
            forward_to_analyzer: false,
            analyzer: String::new(),
            schedule: UploadSchedule::default(),
        }
    }
}

impl LogSettings {
    /// Returns how long lines are kept, or `None` if they are never deleted.
    pub fn retention_days(&self) -> Option<u64> {
        self.auto_delete.then(|| u64::from(self.retention_units) * u64::from(self.days_per_unit))
    }
}

impl Record for LogSettings {
    const NOUN: &'static str = "log settings";

    fn links(&self) -> Vec<Link> {
        let ftp_servers = self.schedule.servers().map(Id::link);
        let syslog_servers = self.servers.iter().map(|server| server.link());
        ftp_servers.chain(syslog_servers).collect()
    }

    fn on_link_deleted(&self, deleted: Link) -> Option<Self> {
        let mut settings = self.clone();
        settings.servers.retain(|server| server.link() != deleted);
        settings.schedule = self.schedule.without_server(deleted);
        Some(settings)
    }
}

impl HasUploadSchedule for LogSettings {
    fn schedule(&self) -> &UploadSchedule {
        &self.schedule
    }

    fn schedule_mut(&mut self) -> &mut UploadSchedule {
        &mut self.schedule
    }
}
