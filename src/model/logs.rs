//! What becomes of the logs: forwarding, deletion and upload.

use serde::{Deserialize, Serialize};

use super::{Id, Key, Link, Record, Schedule, Scheduled};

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
    const LIMIT: usize = 20;

    fn key(&self) -> Option<Key<'_>> {
        Key::name(&self.name)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct LogSettings {
    pub id: Id<Self>,
    pub delete: bool,
    /// Lines are kept for this many units of this many days.
    pub age_units: u16,
    pub unit_days: u8,
    pub forward: bool,
    pub servers: Vec<Id<SyslogServer>>,
    pub to_analyzer: bool,
    pub analyzer: String,
    pub schedule: Schedule,
}

impl Default for LogSettings {
    fn default() -> Self {
        let (id, delete, forward, servers, to_analyzer, analyzer, schedule) = Default::default();
        Self {
            id,
            delete,
            age_units: 12,
            unit_days: 31,
            forward,
            servers,
            to_analyzer,
            analyzer,
            schedule,
        }
    }
}

impl LogSettings {
    pub fn kept_days(&self) -> Option<u64> {
        self.delete.then(|| u64::from(self.age_units) * u64::from(self.unit_days))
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

    fn without(&self, gone: Link) -> Option<Self> {
        let servers = self.servers.iter().copied().filter(|id| id.link() != gone).collect();
        Some(Self { servers, schedule: self.schedule.without(gone), ..self.clone() })
    }
}

impl Scheduled for LogSettings {
    fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    fn schedule_mut(&mut self) -> &mut Schedule {
        &mut self.schedule
    }
}
