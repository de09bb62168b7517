//! Where backups and logs are uploaded, and when.

use serde::{Deserialize, Serialize};

use crate::crypto::Secret;
use crate::model::{Id, Link, Record, Timestamp, UniqueKey};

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
    const MAX_RECORDS: usize = 100;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct UploadSchedule {
    pub enabled: bool,
    pub frequency: UploadFrequency,
    /// Seconds after midnight, in UTC.
    pub time: u32,
    pub directory: String,
    #[serde(rename = "first")]
    pub primary_server: Option<Id<FtpServer>>,
    #[serde(rename = "second")]
    pub secondary_server: Option<Id<FtpServer>>,
    /// When the timing was last set. Nothing before it is owed.
    pub since: Timestamp,
    pub last_success: Option<Timestamp>,
    /// With when it happened, if the last attempt failed.
    pub last_error: Option<(Timestamp, String)>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum UploadFrequency {
    Hourly,
    #[default]
    Daily,
    /// On Sundays.
    Weekly,
    /// On the first.
    Monthly,
}

impl UploadSchedule {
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
        let unit = if self.frequency == UploadFrequency::Hourly { 3600 } else { 86_400 };
        let offset = u64::from(self.time) % unit;
        let start = now.seconds().saturating_sub(offset) / unit * unit;
        let date = Timestamp::from_seconds(start).date_time();
        let days_back = match self.frequency {
            UploadFrequency::Hourly | UploadFrequency::Daily => 0,
            UploadFrequency::Weekly => date.weekday().number_days_from_sunday(),
            UploadFrequency::Monthly => date.day() - 1,
        };
        Timestamp::from_seconds(start.saturating_sub(u64::from(days_back) * unit) + offset)
    }

    pub fn servers(&self) -> impl Iterator<Item = Id<FtpServer>> + use<> {
        self.primary_server.into_iter().chain(self.secondary_server)
    }

    pub(in crate::model) fn without(&self, gone: Link) -> Self {
        let mut rest = self.servers().filter(|id| id.link() != gone);
        Self { primary_server: rest.next(), secondary_server: rest.next(), ..self.clone() }
    }
}

/// A setting that has a [`Schedule`].
pub trait HasUploadSchedule: Record {
    fn schedule(&self) -> &UploadSchedule;
    fn schedule_mut(&mut self) -> &mut UploadSchedule;
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct BackupSettings {
    pub id: Id<Self>,
    pub schedule: UploadSchedule,
    /// If it is empty, backups are sealed under the master key.
    pub key: Secret,
}

impl Record for BackupSettings {
    const NOUN: &'static str = "backup schedule";

    fn links(&self) -> Vec<Link> {
        self.schedule.servers().map(Id::link).collect()
    }

    fn on_link_deleted(&self, server: Link) -> Option<Self> {
        Some(Self { schedule: self.schedule.without(server), ..self.clone() })
    }
}

impl HasUploadSchedule for BackupSettings {
    fn schedule(&self) -> &UploadSchedule {
        &self.schedule
    }

    fn schedule_mut(&mut self) -> &mut UploadSchedule {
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
            (UploadFrequency::Hourly, "2031-03-05 09:29", "2031-03-05 08:30"),
            (UploadFrequency::Daily, "2031-03-05 02:29", "2031-03-04 02:30"),
            (UploadFrequency::Daily, "2031-03-05 02:30", "2031-03-05 02:30"),
            (UploadFrequency::Weekly, "2031-03-05 00:00", "2031-03-02 02:30"),
            (UploadFrequency::Monthly, "2031-03-01 02:29", "2031-02-01 02:30"),
        ] {
            let schedule = UploadSchedule {
                enabled: true,
                frequency,
                time: 9000,
                ..UploadSchedule::default()
            };
            assert_eq!(schedule.latest(at(now)), at(expected));
            assert!(schedule.is_due(at(now)));
            assert!(
                !UploadSchedule { last_success: Some(at(expected)), ..schedule }.is_due(at(now))
            );
        }
    }
}
