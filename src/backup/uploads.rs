//! Sends backups and logs to the servers that their schedules name.

use std::path::PathBuf;
use std::sync::Arc;

use flate2::Compression;
use flate2::write::GzEncoder;
use tokio::sync::Mutex;

use crate::audit::{Audit, Event, Outcome, Protocol, archive};
use crate::model::{BackupSettings, FtpServer, Id, LogSettings, Reason, Scheduled, Timestamp};
use crate::provision::usage;
use crate::remote;
use crate::store::{Store, Unavailable};

/// By then, every line from before a moment is in its file.
const SETTLE: std::time::Duration = std::time::Duration::from_secs(1);

/// Names, with contents.
type Files = Vec<(String, Vec<u8>)>;

pub struct Uploads {
    store: Arc<Store>,
    audit: Arc<Audit>,
    logs: PathBuf,
    one_at_a_time: Mutex<()>,
}

impl Uploads {
    pub fn new(store: Arc<Store>, audit: Arc<Audit>, logs: PathBuf) -> Self {
        Self { store, audit, logs, one_at_a_time: Mutex::new(()) }
    }

    /// Returns where it went.
    pub async fn backup(&self) -> Result<String, String> {
        let store = self.store.clone();
        self.run(move |settings: &BackupSettings, now| {
            let file = super::make(&store, settings.key.expose())
                .ok_or("The backup could not be made.")?;
            Ok(vec![(super::name(&store.view(), now), file)])
        })
        .await
    }

    /// What each log has gained since the last upload.
    pub async fn logs(&self) -> Result<String, String> {
        let (dir, serial) = (self.logs.clone(), usage::serial(&self.store.view()));
        self.run(move |settings: &LogSettings, now| {
            std::thread::sleep(SETTLE);
            let pack = |log| {
                let mut packed =
                    std::io::BufWriter::new(GzEncoder::new(Vec::new(), Compression::fast()));
                let any = archive::copy_lines(
                    &dir,
                    log,
                    settings.schedule.last_success.unwrap_or_default()..now,
                    &mut packed,
                )?;
                let file = (
                    format!("postern-{serial}-{log}-{}.jsonl.gz", now.compact()),
                    packed.into_inner()?.finish()?,
                );
                std::io::Result::Ok(any.then_some(file))
            };
            let files = archive::LOGS.into_iter().filter_map(|log| pack(log).transpose());
            files
                .collect::<Result<_, _>>()
                .map_err(|error| format!("The logs cannot be read: {error}"))
        })
        .await
    }

    async fn run<S: Scheduled>(
        &self,
        make: impl FnOnce(&S, Timestamp) -> Result<Files, String> + Send + 'static,
    ) -> Result<String, String> {
        let _turn = self.one_at_a_time.lock().await;
        let (settings, now) = (self.store.view().setting::<S>(), Timestamp::now());
        let theirs = settings.clone();
        let sent = async {
            let files = tokio::task::spawn_blocking(move || make(&theirs, now))
                .await
                .map_err(|error| error.to_string())??;
            self.send(&*settings, &files, now).await
        };
        let sent = sent.await;
        let fault = sent.clone().err();
        let noted = self.store.write_async(move |transaction| {
            let mut settings = S::clone(&transaction.setting());
            let schedule = settings.schedule_mut();
            schedule.last_success = if fault.is_none() { Some(now) } else { schedule.last_success };
            schedule.last_error = fault.map(|fault| (now, fault));
            Ok::<_, Unavailable>(transaction.put(settings).ok())
        });
        noted.await.ok();
        sent
    }

    async fn send(
        &self,
        settings: &impl Scheduled,
        files: &Files,
        now: Timestamp,
    ) -> Result<String, String> {
        let (view, schedule, mut faults) = (self.store.snapshot(), settings.schedule(), Vec::new());
        let record = |outcome, reason, detail: &str| {
            self.audit
                .record(&Event { detail, ..Event::new(now, Protocol::System, outcome, reason) })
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
                    record(Outcome::Change, Reason::Uploaded, &done);
                    return Ok(done);
                }
                Err(fault) => record(
                    Outcome::Error,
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
            Ok::<_, Unavailable>(pinned.map(|server| transaction.put(server).ok()))
        });
        pinned.await.ok();
    }
}
