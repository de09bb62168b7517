//! What becomes of the logs: forwarding, deletion and upload.

use serde::{Deserialize, Serialize};

use crate::model::{HasUploadSchedule, Id, Link, Record, UniqueKey, UploadSchedule};

#[derive(Clone, Serialize, Deserialize)]
pub struct SyslogServer {
    pub id: Id<Self>,
    pub name: String,
    pub address: String,
    pub port: u16,
    /// The least severe that is sent, and the facility, as RFC 5424 numbers them.
    pub level: u8,
    pub facility: u8,
}

impl Default for SyslogServer {
    fn default() -> Self {
        let (id, name, address) = Default::default();
        Self { id, name, address, port: 514, level: 6, facility: 1 }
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
    #[serde(rename = "delete")]
    pub auto_delete: bool,
    /// Lines are kept for this many units of this many days.
    #[serde(rename = "age_units")]
    pub retention_units: u16,
    #[serde(rename = "unit_days")]
    pub days_per_unit: u8,
    #[serde(rename = "forward")]
    pub forward_to_syslog: bool,
    pub servers: Vec<Id<SyslogServer>>,
    #[serde(rename = "to_analyzer")]
    pub forward_to_analyzer: bool,
    pub analyzer: String,
    pub schedule: UploadSchedule,
}

impl Default for LogSettings {
    fn default() -> Self {
        let (id, delete, forward, servers, to_analyzer, analyzer, schedule) = Default::default();
        Self {
            id,
            auto_delete: delete,
            retention_units: 12,
            days_per_unit: 31,
            forward_to_syslog: forward,
            servers,
            forward_to_analyzer: to_analyzer,
            analyzer,
            schedule,
        }
    }
}

impl LogSettings {
    pub fn retention_days(&self) -> Option<u64> {
        self.auto_delete.then(|| u64::from(self.retention_units) * u64::from(self.days_per_unit))
    }
}

impl Record for LogSettings {
    const NOUN: &'static str = "log settings";

    fn links(&self) -> Vec<Link> {
        self.schedule
            .servers()
            .map(Id::link)
            .chain(self.servers.iter().map(|id| id.link()))
            .collect()
    }

    fn on_link_deleted(&self, gone: Link) -> Option<Self> {
        let servers = self.servers.iter().copied().filter(|id| id.link() != gone).collect();
        Some(Self { servers, schedule: self.schedule.without(gone), ..self.clone() })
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
