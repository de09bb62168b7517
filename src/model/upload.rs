//! Where backups and logs are uploaded, and when.

use serde::{Deserialize, Serialize};

use super::{Id, Key, Link, Record, Timestamp};
use crate::crypto::Secret;

#[derive(Clone, Serialize, Deserialize)]
pub struct FtpServer {
    pub id: Id<Self>,
    pub name: String,
    pub address: String,
    pub port: u16,
    /// Empty for anonymous.
    pub username: String,
    pub password: Secret,
    pub sftp: bool,
    /// A SHA-256 fingerprint. If it is empty, the first key that is seen is kept.
    pub host_key: String,
}

impl Default for FtpServer {
    fn default() -> Self {
        let (id, name, address, username, password, sftp, host_key) = Default::default();
        Self { id, name, address, port: 21, username, password, sftp, host_key }
    }
}

impl Record for FtpServer {
    const NOUN: &'static str = "FTP server";
    const LIMIT: usize = 100;

    fn key(&self) -> Option<Key<'_>> {
        Key::name(&self.name)
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Schedule {
    pub enabled: bool,
    pub frequency: Frequency,
    /// Seconds after midnight, in UTC.
    pub time: u32,
    pub directory: String,
    pub first: Option<Id<FtpServer>>,
    pub second: Option<Id<FtpServer>>,
    /// When the timing was last set. Nothing before it is owed.
    pub since: Timestamp,
    pub last_success: Option<Timestamp>,
    /// With when it happened, if the last attempt failed.
    pub last_error: Option<(Timestamp, String)>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Frequency {
    Hourly,
    #[default]
    Daily,
    /// On Sundays.
    Weekly,
    /// On the first.
    Monthly,
}

impl Schedule {
    const RETRY_SECONDS: u64 = 600;

    /// A run that was missed, or that failed, is still due.
    pub fn is_due(&self, now: Timestamp) -> bool {
        let just_failed =
            self.last_error.as_ref().is_some_and(|(at, _)| now.is_within(*at, Self::RETRY_SECONDS));
        let done = self.last_success.filter(|at| *at <= now).unwrap_or_default().max(self.since);
        self.enabled && !just_failed && self.latest(now) > done
    }

    /// The last moment of the schedule that is not after `now`.
    fn latest(&self, now: Timestamp) -> Timestamp {
        let unit = if self.frequency == Frequency::Hourly { 3600 } else { 86_400 };
        let offset = u64::from(self.time) % unit;
        let start = now.seconds().saturating_sub(offset) / unit * unit;
        let date = Timestamp::from_seconds(start).date_time();
        let days_back = match self.frequency {
            Frequency::Hourly | Frequency::Daily => 0,
            Frequency::Weekly => date.weekday().number_days_from_sunday(),
            Frequency::Monthly => date.day() - 1,
        };
        Timestamp::from_seconds(start.saturating_sub(u64::from(days_back) * unit) + offset)
    }

    pub fn servers(&self) -> impl Iterator<Item = Id<FtpServer>> + use<> {
        self.first.into_iter().chain(self.second)
    }

    pub(super) fn without(&self, gone: Link) -> Self {
        let mut rest = self.servers().filter(|id| id.link() != gone);
        Self { first: rest.next(), second: rest.next(), ..self.clone() }
    }
}

/// A setting that has a [`Schedule`].
pub trait Scheduled: Record {
    fn schedule(&self) -> &Schedule;
    fn schedule_mut(&mut self) -> &mut Schedule;
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct BackupSettings {
    pub id: Id<Self>,
    pub schedule: Schedule,
    /// If it is empty, backups are sealed under the master key.
    pub key: Secret,
}

impl Record for BackupSettings {
    const NOUN: &'static str = "backup schedule";

    fn links(&self) -> Vec<Link> {
        self.schedule.servers().map(Id::link).collect()
    }

    fn without(&self, server: Link) -> Option<Self> {
        Some(Self { schedule: self.schedule.without(server), ..self.clone() })
    }
}

impl Scheduled for BackupSettings {
    fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    fn schedule_mut(&mut self) -> &mut Schedule {
        &mut self.schedule
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_frequency_has_its_moments() {
        let at = |text| Timestamp::parse(text).unwrap();
        for (frequency, now, expected) in [
            (Frequency::Hourly, "2031-03-05 09:29", "2031-03-05 08:30"),
            (Frequency::Daily, "2031-03-05 02:29", "2031-03-04 02:30"),
            (Frequency::Daily, "2031-03-05 02:30", "2031-03-05 02:30"),
            (Frequency::Weekly, "2031-03-05 00:00", "2031-03-02 02:30"),
            (Frequency::Monthly, "2031-03-01 02:29", "2031-02-01 02:30"),
        ] {
            let schedule = Schedule { enabled: true, frequency, time: 9000, ..Schedule::default() };
            assert_eq!(schedule.latest(at(now)), at(expected));
            assert!(schedule.is_due(at(now)));
            assert!(!Schedule { last_success: Some(at(expected)), ..schedule }.is_due(at(now)));
        }
    }
}
