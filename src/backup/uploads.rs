//! Uploads backups and logs to the FTP or SFTP servers that their schedules name.

use std::collections::BTreeMap;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use flate2::Compression;
use flate2::write::GzEncoder;
use tokio::sync::Mutex;
use tokio::task::{JoinError, spawn_blocking};

use crate::accounting::AccountingLog;
use crate::audit::{Audit, Event, EventOutcome, Journal, JournalPosition, Protocol};
use crate::model::{
    BackupSettings, FailedUpload, FtpServer, HasUploadSchedule, LogSettings, Reason, Timestamp,
    UploadSchedule,
};
use crate::provision::system::usage;
use crate::remote;
use crate::store::{Store, StoreUnavailable, files};

/// The file that holds the [`UploadedPositions`]. It is in the log directory and not in the store,
/// because it describes this machine's log files and so does not belong in a backup.
const POSITIONS_FILE: &str = "uploaded.json";

/// How far each log has been uploaded, by the log's name. Times would not do, because a line is
/// written when its request ends but carries the time at which the request began.
type UploadedPositions = BTreeMap<String, JournalPosition>;

/// Why a backup or the logs were not uploaded.
#[derive(Debug, thiserror::Error)]
pub enum ScheduledUploadError {
    #[error("The backup could not be made.")]
    BackupFailed,
    #[error("The {log_name} log cannot be read: {error}")]
    UnreadableLog { log_name: &'static str, error: io::Error },
    #[error(transparent)]
    TaskFailed(#[from] JoinError),
    #[error("No FTP server is chosen.")]
    NoServer,
    /// Holds a line for each server, with its name and its error.
    #[error("{}", .0.join("; "))]
    AllServersFailed(Vec<String>),
}

struct UploadFile {
    name: String,
    contents: Vec<u8>,
}

/// The log lines that have not been uploaded yet.
struct PackedLogs {
    files: Vec<UploadFile>,
    /// Where the next upload starts, if this one succeeds.
    end_positions: UploadedPositions,
}

/// Makes and uploads backups and log archives, one upload at a time.
pub struct Uploader {
    store: Arc<Store>,
    audit: Arc<Audit>,
    accounting_log: Arc<AccountingLog>,
    log_dir: PathBuf,
    upload_lock: Mutex<()>,
}

impl Uploader {
    pub fn new(
        store: Arc<Store>,
        audit: Arc<Audit>,
        accounting_log: Arc<AccountingLog>,
        log_dir: PathBuf,
    ) -> Self {
        Self { store, audit, accounting_log, log_dir, upload_lock: Mutex::new(()) }
    }

    /// Makes a backup and uploads it. Returns a message that says where it went.
    pub async fn upload_new_backup(&self) -> Result<String, ScheduledUploadError> {
        let _upload_guard = self.upload_lock.lock().await;
        let settings = self.store.view().singleton::<BackupSettings>();
        let now = unique_upload_time(settings.schedule()).await;

        let upload = async {
            let file = self.create_backup(settings.clone(), now).await?;
            self.send_to_first_working_server(settings.schedule(), &[file]).await
        };
        let result = upload.await;
        self.save_outcome::<BackupSettings>(now, result.as_ref().err()).await;
        result
    }

    /// Uploads the lines that each log has gained since the last upload. Returns a message that
    /// says where they went.
    pub async fn upload_new_logs(&self) -> Result<String, ScheduledUploadError> {
        let _upload_guard = self.upload_lock.lock().await;
        let positions_path = self.log_dir.join(POSITIONS_FILE);
        // If the file is missing or damaged, every log is uploaded from its start.
        let positions_json = std::fs::read(&positions_path).unwrap_or_default();
        let mut positions = serde_json::from_slice(&positions_json).unwrap_or_default();
        let settings = self.store.view().singleton::<LogSettings>();
        let now = unique_upload_time(settings.schedule()).await;

        let upload = async {
            let logs = self.pack_logs(std::mem::take(&mut positions), now).await?;
            positions = logs.end_positions;
            self.send_to_first_working_server(settings.schedule(), &logs.files).await
        };
        let result = upload.await;
        self.save_outcome::<LogSettings>(now, result.as_ref().err()).await;
        let message = result?;

        // If the positions cannot be saved, the next upload only repeats these lines.
        let json = serde_json::to_vec(&positions).unwrap_or_default();
        let save = move || files::write_atomically(&positions_path, &json, files::PRIVATE_MODE);
        spawn_blocking(save).await.ok();
        Ok(message)
    }

    async fn create_backup(
        &self,
        settings: Arc<BackupSettings>,
        now: Timestamp,
    ) -> Result<UploadFile, ScheduledUploadError> {
        let store = self.store.clone();
        let create = move || {
            let contents = super::create(&store, settings.key.expose())?;
            Some(UploadFile { name: super::file_name(&store.view(), now), contents })
        };
        spawn_blocking(create).await?.ok_or(ScheduledUploadError::BackupFailed)
    }

    /// Compresses the lines after `positions`, into one file for each log that has any.
    async fn pack_logs(
        &self,
        mut positions: UploadedPositions,
        now: Timestamp,
    ) -> Result<PackedLogs, ScheduledUploadError> {
        let mut source_name = usage::installation_serial(&self.store.view());
        if let Some(cluster) = self.store.cluster() {
            source_name = format!("{source_name}-{}", cluster.node_name);
        }
        let time = now.to_compact_string();
        let audit = self.audit.clone();
        let accounting_log = self.accounting_log.clone();
        let pack = move || {
            let [events, changes] = audit.journals();
            let accounting = accounting_log.journal();
            let logs = [("events", events), ("changes", changes), ("accounting", accounting)];
            let mut files = Vec::new();
            for (log_name, journal) in logs {
                let position = positions.entry(log_name.into()).or_default();
                let compressed = compress_new_lines(journal, position)
                    .map_err(|error| ScheduledUploadError::UnreadableLog { log_name, error })?;
                if let Some(contents) = compressed {
                    let name = format!("postern-{source_name}-{log_name}-{time}.jsonl.gz");
                    files.push(UploadFile { name, contents });
                }
            }
            Ok(PackedLogs { files, end_positions: positions })
        };
        spawn_blocking(pack).await?
    }

    /// Tries the schedule's servers in order, until one takes all of `files`. Each attempt is
    /// recorded as an event.
    async fn send_to_first_working_server(
        &self,
        schedule: &UploadSchedule,
        files: &[UploadFile],
    ) -> Result<String, ScheduledUploadError> {
        let snapshot = self.store.snapshot();
        let mut failures = Vec::new();
        'servers: for server in schedule.servers().filter_map(|id| snapshot.get(id)) {
            let mut server = FtpServer::clone(server);
            for file in files {
                let directory = &schedule.directory;
                match remote::upload_file(&server, directory, &file.name, &file.contents).await {
                    Ok(host_key) => self.remember_host_key(&mut server, host_key).await,
                    Err(error) => {
                        let failure = format!("{}: {error}", server.name);
                        self.record_event(EventOutcome::Error, Reason::UploadFailed, &failure);
                        failures.push(failure);
                        continue 'servers;
                    }
                }
            }
            let names: Vec<_> = files.iter().map(|file| file.name.as_str()).collect();
            let message = format!("Uploaded to {}: {}", server.name, names.join(", "));
            self.record_event(EventOutcome::Change, Reason::Uploaded, &message);
            return Ok(message);
        }
        if failures.is_empty() {
            return Err(ScheduledUploadError::NoServer);
        }
        Err(ScheduledUploadError::AllServersFailed(failures))
    }

    /// Pins an SFTP server's host key on first use: in `server` for the rest of this upload, and in
    /// the store for later ones.
    async fn remember_host_key(&self, server: &mut FtpServer, host_key: String) {
        let is_first_use = server.sftp && server.host_key.is_empty();
        server.host_key.clone_from(&host_key);
        if !is_first_use {
            return;
        }
        let id = server.id;
        let address = server.address.clone();
        let write = self.store.write_async(move |transaction| {
            // An administrator may have changed the record during the upload.
            if let Some(stored) = transaction.get(id)
                && stored.address == address
                && stored.host_key.is_empty()
            {
                let pinned = FtpServer { host_key, ..FtpServer::clone(stored) };
                transaction.put(pinned).ok();
            }
            Ok::<_, StoreUnavailable>(())
        });
        write.await.ok();
    }

    /// Notes the upload's success or error in the schedule of the settings `S`.
    async fn save_outcome<S: HasUploadSchedule>(
        &self,
        now: Timestamp,
        error: Option<&ScheduledUploadError>,
    ) {
        let error = error.map(ToString::to_string);
        let write = self.store.write_async(move |transaction| {
            let mut settings = S::clone(&transaction.singleton());
            let schedule = settings.schedule_mut();
            if error.is_none() {
                schedule.last_success = Some(now);
            }
            schedule.last_error = error.map(|message| FailedUpload { failed_at: now, message });
            transaction.put(settings).ok();
            Ok::<_, StoreUnavailable>(())
        });
        write.await.ok();
    }

    fn record_event(&self, outcome: EventOutcome, reason: Reason, detail: &str) {
        let event = Event::new(Timestamp::now(), Protocol::System, outcome, reason);
        self.audit.record(&Event { detail, ..event });
    }
}

/// Returns the current time, after waiting a second if the last upload was in this same second.
/// File names give the time to the second, and no upload may overwrite the one before.
async fn unique_upload_time(schedule: &UploadSchedule) -> Timestamp {
    if schedule.last_success.map(Timestamp::seconds) == Some(Timestamp::now().seconds()) {
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    Timestamp::now()
}

/// Gzips the lines after `position`, and moves `position` past them. Returns `None` if there are no
/// such lines.
fn compress_new_lines(
    journal: &Journal,
    position: &mut JournalPosition,
) -> io::Result<Option<Vec<u8>>> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    let Some(end) = journal.copy_lines_after(*position, &mut encoder)? else {
        return Ok(None);
    };
    *position = end;
    encoder.finish().map(Some)
}
