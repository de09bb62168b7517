//! The schedules on which backups and logs are uploaded, and the servers that receive them.

use serde::{Deserialize, Serialize};

use crate::crypto::Secret;
use crate::model::time::{SECONDS_PER_DAY, SECONDS_PER_HOUR};
use crate::model::{Id, Link, Record, Timestamp, UniqueKey};

const FTP_PORT: u16 = 21;

/// An FTP or SFTP server that receives uploads.
#[derive(Clone, Serialize, Deserialize)]
pub struct FtpServer {
    pub id: Id<Self>,
    pub name: String,
    pub address: String,
    pub port: u16,
    /// Empty for anonymous access.
    pub username: String,
    pub password: Secret,
    pub sftp: bool,
    /// The SHA-256 fingerprint of an SFTP server's host key. If it is empty, the first key that is
    /// seen is trusted and stored here.
    pub host_key: String,
}

impl Default for FtpServer {
    fn default() -> Self {
        Self {
            id: Id::default(),
            name: String::new(),
            address: String::new(),
            port: FTP_PORT,
            username: String::new(),
            password: Secret::default(),
            sftp: false,
            host_key: String::new(),
        }
    }
}

impl Record for FtpServer {
    const NOUN: &'static str = "FTP server";
    const MAX_RECORDS: usize = 100;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }
}

/// When and where something is uploaded, and how the latest attempts went.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct UploadSchedule {
    pub enabled: bool,
    pub frequency: UploadFrequency,
    /// The time of day, in seconds after midnight UTC. An hourly schedule uses only its minutes and
    /// seconds.
    pub time: u32,
    /// The directory on the server.
    pub directory: String,
    #[serde(rename = "first")]
    pub primary_server: Option<Id<FtpServer>>,
    #[serde(rename = "second")]
    pub secondary_server: Option<Id<FtpServer>>,
    /// When the timing was last changed. Scheduled times before this do not count as missed.
    #[serde(rename = "since")]
    pub timing_changed_at: Timestamp,
    pub last_success: Option<Timestamp>,
    /// The latest attempt, if it failed.
    pub last_error: Option<FailedUpload>,
}

/// A scheduled upload that failed.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "StoredFailedUpload", into = "StoredFailedUpload")]
pub struct FailedUpload {
    pub failed_at: Timestamp,
    pub message: String,
}

/// The storage format of [`FailedUpload`], which is an array and has no field names.
type StoredFailedUpload = (Timestamp, String);

impl From<StoredFailedUpload> for FailedUpload {
    fn from(stored: StoredFailedUpload) -> Self {
        let (failed_at, message) = stored;
        Self { failed_at, message }
    }
}

impl From<FailedUpload> for StoredFailedUpload {
    fn from(failure: FailedUpload) -> Self {
        (failure.failed_at, failure.message)
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum UploadFrequency {
    Hourly,
    #[default]
    Daily,
    /// Every Sunday.
    Weekly,
    /// The first day of every month.
    Monthly,
}

impl UploadSchedule {
    /// How long to wait after a failed upload before trying again.
    const RETRY_SECONDS: u64 = 600;

    /// Returns true if an upload should start now. One that was missed or that failed stays due.
    pub fn is_due(&self, now: Timestamp) -> bool {
        if !self.enabled {
            return false;
        }
        if let Some(failure) = &self.last_error
            && now.is_within(failure.failed_at, Self::RETRY_SECONDS)
        {
            return false;
        }
        // A success in the future means that the clock was set back. It must not hold up uploads.
        let last_success = self.last_success.filter(|time| *time <= now).unwrap_or_default();
        self.latest_scheduled_time(now) > last_success.max(self.timing_changed_at)
    }

    /// Returns the latest time on the schedule that is not after `now`.
    fn latest_scheduled_time(&self, now: Timestamp) -> Timestamp {
        let interval = if self.frequency == UploadFrequency::Hourly {
            SECONDS_PER_HOUR
        } else {
            SECONDS_PER_DAY
        };
        // First find the latest hour or day in which the scheduled time has already passed.
        let offset = u64::from(self.time) % interval;
        let interval_start = now.seconds().saturating_sub(offset) / interval * interval;

        // Then go back to the start of its week or month, if the schedule needs that.
        let date = Timestamp::from_seconds(interval_start).date_time();
        let days_back = match self.frequency {
            UploadFrequency::Hourly | UploadFrequency::Daily => 0,
            UploadFrequency::Weekly => date.weekday().number_days_from_sunday(),
            UploadFrequency::Monthly => date.day() - 1,
        };
        Timestamp::from_seconds(interval_start).minus_days(days_back.into()).plus_seconds(offset)
    }

    /// Returns the servers that are set, the primary first.
    pub fn servers(&self) -> impl Iterator<Item = Id<FtpServer>> + use<> {
        self.primary_server.into_iter().chain(self.secondary_server)
    }

    /// Returns the schedule without a deleted server. If that was the primary, the secondary takes
    /// its place.
    pub(super) fn without_server(&self, deleted: Link) -> Self {
        let mut remaining = self.servers().filter(|server| server.link() != deleted);
        let primary_server = remaining.next();
        let secondary_server = remaining.next();
        Self { primary_server, secondary_server, ..self.clone() }
    }
}

/// A settings record that has an [`UploadSchedule`], so that one job can upload both backups and
/// logs.
pub trait HasUploadSchedule: Record {
    fn schedule(&self) -> &UploadSchedule;
    fn schedule_mut(&mut self) -> &mut UploadSchedule;
}

/// The settings for scheduled backups.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct BackupSettings {
    pub id: Id<Self>,
    pub schedule: UploadSchedule,
    /// The key that encrypts backups. If it is empty, the master key is used.
    pub key: Secret,
}

impl Record for BackupSettings {
    const NOUN: &'static str = "backup schedule";

    fn links(&self) -> Vec<Link> {
        self.schedule.servers().map(Id::link).collect()
    }

    fn on_link_deleted(&self, server: Link) -> Option<Self> {
        Some(Self { schedule: self.schedule.without_server(server), ..self.clone() })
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

    struct Case {
        frequency: UploadFrequency,
        now: &'static str,
        latest: &'static str,
    }

    #[test]
    fn each_frequency_is_due_until_its_latest_upload_succeeds() {
        use UploadFrequency::{Daily, Hourly, Monthly, Weekly};
        const HALF_PAST_TWO: u32 = 9000;
        let cases = [
            Case { frequency: Hourly, now: "2031-03-05 09:29", latest: "2031-03-05 08:30" },
            Case { frequency: Daily, now: "2031-03-05 02:29", latest: "2031-03-04 02:30" },
            Case { frequency: Daily, now: "2031-03-05 02:30", latest: "2031-03-05 02:30" },
            Case { frequency: Weekly, now: "2031-03-05 00:00", latest: "2031-03-02 02:30" },
            Case { frequency: Monthly, now: "2031-03-01 02:29", latest: "2031-02-01 02:30" },
        ];
        for case in cases {
            let now = Timestamp::parse(case.now).unwrap();
            let latest = Timestamp::parse(case.latest).unwrap();
            let mut schedule = UploadSchedule {
                enabled: true,
                frequency: case.frequency,
                time: HALF_PAST_TWO,
                ..UploadSchedule::default()
            };
            assert_eq!(schedule.latest_scheduled_time(now), latest);
            assert!(schedule.is_due(now), "{now}");

            schedule.last_success = Some(latest);
            assert!(!schedule.is_due(now), "{now}");
        }
    }
}
