//! Requests from commands on this machine, which work whether or not the daemon is running.
//!
//! A running daemon holds the store, so it is asked through a file in the data directory. Whoever
//! can write there can replace the store itself, so that takes no further credentials.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use serde::{Deserialize, Serialize};

use super::certificates;
use super::config::Config;
use super::data_dir::{DataDir, DataDirInUse};
use crate::api::Services;
use crate::audit::{Audit, Event, EventOutcome, Protocol};
use crate::crypto::{KeyDigest, random};
use crate::model::{Reason, Timestamp};
use crate::provision::admins;
use crate::provision::system::warnings;
use crate::store::{Store, files};

const REQUEST: &str = "control.request";
const ANSWER: &str = "control.answer";
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Serialize, Deserialize)]
pub enum ControlRequest {
    Warnings,
    ResetKey { name: String, key: KeyDigest },
    SetupLink { name: String, listener: Option<std::net::SocketAddr> },
}

type ControlResponse = Result<Vec<String>, String>;

impl ControlRequest {
    /// `expires` is that of the certificate that the operator supplies, if any.
    pub async fn ask(self, config: &Config, expires: Option<u64>) -> Result<Vec<String>> {
        let answer = match DataDir::claim(config) {
            Err(error) if error.is::<DataDirInUse>() => self.send(&config.data_dir)?,
            claimed => {
                let mut data = claimed?;
                let store = Arc::new(data.open(config).await?);
                let audit = Audit::open(&config.data_dir.join("logs"), config.logs.retention())?;
                let expires =
                    expires.or(certificates::generated(&store.view(), config)?.expires_at());
                self.perform(&store, &audit, expires).await
            }
        };
        answer.map_err(|fault| anyhow!(fault))
    }

    fn send(&self, dir: &Path) -> Result<ControlResponse> {
        let (id, deadline) = (random::alphanumeric(16), Instant::now() + PATIENCE);
        let written = files::write_atomically(
            &dir.join(REQUEST),
            &serde_json::to_vec(&(&id, self))?,
            files::PRIVATE_MODE,
        );
        written.with_context(|| format!("cannot write to {}", dir.display()))?;
        while Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(50));
            let found = serde_json::from_slice::<(String, ControlResponse)>(
                &fs::read(dir.join(ANSWER)).unwrap_or_default(),
            );
            if let Some((_, answer)) = found.ok().filter(|(answered, _)| *answered == id) {
                fs::remove_file(dir.join(ANSWER)).ok();
                return Ok(answer);
            }
        }
        fs::remove_file(dir.join(REQUEST)).ok();
        bail!("the postern that is using {} does not answer", dir.display())
    }

    async fn perform(
        self,
        store: &Arc<Store>,
        audit: &Audit,
        expires: Option<u64>,
    ) -> ControlResponse {
        let now = Timestamp::now();
        match self {
            Self::Warnings => Ok(warnings::collect(&store.snapshot(), expires, now)),
            Self::SetupLink { name, listener } => {
                let link = super::setup_link::issue(store, name.clone(), listener).await;
                let link = link.map_err(|error| error.to_string())?;
                let event = Event::new(now, Protocol::System, EventOutcome::Change, Reason::Served);
                audit.record(&Event { username: &name, detail: "set-up link", ..event });
                Ok(vec![link])
            }
            Self::ResetKey { name, key } => {
                let username = name.clone();
                let reset = store.write_async(move |transaction| {
                    anyhow::Ok(admins::reset_to_full_access(transaction, &name, key, now)?)
                });
                reset.await.map_err(|error| error.to_string())?;
                audit.record(&Event {
                    username: &username,
                    ..Event::new(now, Protocol::System, EventOutcome::Change, Reason::KeyReset)
                });
                Ok(Vec::new())
            }
        }
    }
}

pub async fn answer_waiting(Services { store, audit, identity, data_dir, .. }: &Services) {
    let Ok(bytes) = fs::read(data_dir.join(REQUEST)) else { return };
    fs::remove_file(data_dir.join(REQUEST)).ok();
    if let Ok((id, request)) = serde_json::from_slice::<(String, ControlRequest)>(&bytes) {
        let answer =
            serde_json::to_vec(&(id, request.perform(store, audit, identity.expires_at()).await));
        files::write_atomically(
            &data_dir.join(ANSWER),
            &answer.unwrap_or_default(),
            files::PRIVATE_MODE,
        )
        .ok();
    }
}
