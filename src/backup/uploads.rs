//! Sends backups and logs to the servers that their schedules name.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use flate2::Compression;
use flate2::write::GzEncoder;
use tokio::sync::Mutex;

use crate::accounting::AccountingLog;
use crate::audit::{Audit, Event, EventOutcome, Journal, JournalPosition, Protocol};
use crate::model::{
    BackupSettings, FtpServer, HasUploadSchedule, Id, LogSettings, Reason, Timestamp,
};
use crate::provision::system::usage;
use crate::remote;
use crate::store::{Store, StoreUnavailable, files};

/// Among the logs, since it belongs to this machine's files and not in a backup.
const MARKS: &str = "uploaded.json";

/// Names, with contents.
type UploadFiles = Vec<(String, Vec<u8>)>;

/// How far each log has been uploaded. Times would not do: a line is written when its request
/// ends, with the time at which it began.
type UploadedPositions = BTreeMap<String, JournalPosition>;

pub struct Uploader {
    store: Arc<Store>,
    audit: Arc<Audit>,
    ledger: Arc<AccountingLog>,
    logs: PathBuf,
    one_at_a_time: Mutex<()>,
}

impl Uploader {
    pub fn new(
        store: Arc<Store>,
        audit: Arc<Audit>,
        ledger: Arc<AccountingLog>,
        logs: PathBuf,
    ) -> Self {
        Self { store, audit, ledger, logs, one_at_a_time: Mutex::new(()) }
    }

    /// Returns where it went.
    pub async fn upload_backup(&self) -> Result<String, String> {
        let (_turn, store) = (self.one_at_a_time.lock().await, self.store.clone());
        let make = move |settings: &BackupSettings, now| {
            let file = super::create(&store, settings.key.expose())
                .ok_or("The backup could not be made.")?;
            Ok((vec![(super::file_name(&store.view(), now), file)], ()))
        };
        self.run(make).await.map(|(done, ())| done)
    }

    /// What each log has gained since the last upload.
    pub async fn upload_logs(&self) -> Result<String, String> {
        let (_turn, path) = (self.one_at_a_time.lock().await, self.logs.join(MARKS));
        let (audit, ledger) = (self.audit.clone(), self.ledger.clone());
        let node = self.store.cluster().map(|cluster| format!("-{}", cluster.node_name));
        let serial = usage::installation_serial(&self.store.view()) + &node.unwrap_or_default();
        let mut marks: UploadedPositions =
            serde_json::from_slice(&std::fs::read(&path).unwrap_or_default()).unwrap_or_default();
        let make = move |_: &LogSettings, now: Timestamp| {
            let ([events, changes], mut files) = (audit.journals(), UploadFiles::new());
            let logs = [("events", events), ("changes", changes), ("accounting", ledger.journal())];
            for (log, journal) in logs {
                let packed = pack(journal, marks.entry(log.into()).or_default())
                    .map_err(|error| format!("The {log} log cannot be read: {error}"))?;
                let name = format!("postern-{serial}-{log}-{}.jsonl.gz", now.to_compact_string());
                files.extend(packed.map(|packed| (name, packed)));
            }
            Ok((files, serde_json::to_vec(&marks).unwrap_or_default()))
        };
        let (done, marks) = self.run(make).await?;
        // If this fails, the next upload repeats these lines.
        let note = move || files::write_atomically(&path, &marks, files::PRIVATE_MODE);
        tokio::task::spawn_blocking(note).await.ok();
        Ok(done)
    }

    async fn run<S: HasUploadSchedule, T: Send + 'static>(
        &self,
        make: impl FnOnce(&S, Timestamp) -> Result<(UploadFiles, T), String> + Send + 'static,
    ) -> Result<(String, T), String> {
        let settings = self.store.view().singleton::<S>();
        // Names tell the time to the second, and no upload may replace the one before.
        let last = settings.schedule().last_success.map(Timestamp::seconds);
        if last == Some(Timestamp::now().seconds()) {
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        let now = Timestamp::now();
        let theirs = settings.clone();
        let sent = async {
            let (files, rest) = tokio::task::spawn_blocking(move || make(&theirs, now))
                .await
                .map_err(|error| error.to_string())??;
            self.send(&*settings, &files).await.map(|done| (done, rest))
        };
        let sent = sent.await;
        let fault = sent.as_ref().err().cloned();
        let noted = self.store.write_async(move |transaction| {
            let mut settings = S::clone(&transaction.singleton());
            let schedule = settings.schedule_mut();
            schedule.last_success = if fault.is_none() { Some(now) } else { schedule.last_success };
            schedule.last_error = fault.map(|fault| (now, fault));
            Ok::<_, StoreUnavailable>(transaction.put(settings).ok())
        });
        noted.await.ok();
        sent
    }

    async fn send(
        &self,
        settings: &impl HasUploadSchedule,
        files: &UploadFiles,
    ) -> Result<String, String> {
        let (view, schedule, mut faults) = (self.store.snapshot(), settings.schedule(), Vec::new());
        let record = |outcome, reason, detail: &str| {
            self.audit.record(&Event {
                detail,
                ..Event::new(Timestamp::now(), Protocol::System, outcome, reason)
            })
        };
        for server in schedule.servers().filter_map(|id| view.get(id)) {
            let mut server = FtpServer::clone(server);
            let all = async {
                for (name, bytes) in files {
                    let key = remote::upload(&server, &schedule.directory, name, bytes).await?;
                    if std::mem::replace(&mut server.host_key, key).is_empty() && server.sftp {
                        self.pin(server.id, server.address.clone(), server.host_key.clone()).await;
                    }
                }
                Ok::<_, String>(())
            };
            let names: Vec<_> = files.iter().map(|(name, _)| name.as_str()).collect();
            match all.await {
                Ok(()) => {
                    let done = format!("Uploaded to {}: {}", server.name, names.join(", "));
                    record(EventOutcome::Change, Reason::Uploaded, &done);
                    return Ok(done);
                }
                Err(fault) => record(
                    EventOutcome::Error,
                    Reason::UploadFailed,
                    faults.push_mut(format!("{}: {fault}", server.name)),
                ),
            }
        }
        Err(if faults.is_empty() { "No FTP server is chosen.".into() } else { faults.join("; ") })
    }

    async fn pin(&self, id: Id<FtpServer>, address: String, host_key: String) {
        let pinned = self.store.write_async(move |transaction| {
            let same =
                transaction.get(id).filter(|now| now.address == address && now.host_key.is_empty());
            let pinned = same.map(|server| FtpServer { host_key, ..FtpServer::clone(server) });
            Ok::<_, StoreUnavailable>(pinned.map(|server| transaction.put(server).ok()))
        });
        pinned.await.ok();
    }
}

/// The lines after `mark` in gzip, if there are any. It moves `mark` past them.
fn pack(journal: &Journal, mark: &mut JournalPosition) -> std::io::Result<Option<Vec<u8>>> {
    let mut packed = GzEncoder::new(Vec::new(), Compression::fast());
    let Some(end) = journal.copy_lines_after(*mark, &mut packed)? else { return Ok(None) };
    *mark = end;
    packed.finish().map(Some)
}
