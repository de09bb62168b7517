//! Wires the server together, runs it, and stops it.

mod certificates;
mod config;
mod control;
mod data_dir;
mod demo;
mod dictionaries;
mod doors;
mod jobs;
mod listeners;
pub mod maintenance;
mod owner;
mod setup_link;
mod site;
mod systemd;
pub mod upgrade;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
pub use config::Config;
use data_dir::DataDir;
use doors::Frontends;
use listeners::Listeners;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use systemd::InheritedSockets;
use tokio::signal::unix::{SignalKind, signal};

use crate::accounting::{AccountingLog, SessionTracker};
use crate::api::{Api, Services};
use crate::audit::Audit;
use crate::auth::Auth;
use crate::backup::Uploader;
use crate::crypto::tls::{CertificateAndKey, ServerIdentity};
use crate::model::Timestamp;
use crate::remote::{OutboundClients, syslog};
use crate::store::{self, Store};
use crate::wire::radius::dictionary::Dictionary;

/// Beyond the reject delay. It covers the longest wait for Argon2.
const DRAIN_TIME: Duration = Duration::from_secs(12);

pub fn serve(config: Option<&Path>, demo: bool) -> Result<()> {
    let inherited = InheritedSockets::take()?;
    let config = config.map_or_else(|| Ok(Config::default()), Config::load)?;
    prepare_process();
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .thread_name(RUNTIME_THREAD)
        .enable_all()
        .build()?;
    let ended = runtime.block_on(run(&config, inherited, demo));
    runtime.shutdown_background();
    ended
}

async fn run(config: &Config, inherited: InheritedSockets, demo: bool) -> Result<()> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let mut hangup = signal(SignalKind::hangup())?;
    // With a handler, a limit on file size is an error like a full disk, and does not kill.
    let _too_large = signal(SignalKind::from_raw(nix::libc::SIGXFSZ))?;
    // Whatever can refuse the start comes before the first write to disk.
    let (dictionary, supplied) =
        (dictionaries::load(&config.radius.dictionaries)?, certificates::supplied(config)?);
    let mut data = DataDir::claim(config)?;
    let listeners = Listeners::bind(&config.listen, &inherited)?;
    inherited.check_all_claimed()?;

    let api = Arc::new(Api::new(services(config, data.open(config).await?, dictionary, supplied)?));
    let demo = match demo {
        true => Some(demo::create(&api.store, &api.auth, config, &listeners).await?),
        false => None,
    };
    let https = listeners.https.first().and_then(|listener| listener.local_addr().ok());
    let link = match data.is_new {
        true => setup_link::issue(&api.store, "admin".into(), https).await.ok(),
        false => None,
    };
    let announcement = listeners.describe();
    let doors = Frontends::open(config, &api, listeners)?;
    notice!("ready: {announcement}");
    link.inspect(|link| notice!("set up the console within a day, at {link}"));
    systemd::ready(&announcement);
    demo.inspect(|commands| println!("{commands}"));

    let reloads = async {
        while hangup.recv().await.is_some() {
            match certificates::supplied(config)
                .map(|supplied| supplied.map(|new| api.identity.replace(new)))
            {
                Ok(Some(())) => notice!("reloaded the certificate"),
                Ok(None) => {
                    notice!("no tls.certificate_file is set, so there is nothing to reload")
                }
                Err(error) => notice!("keeping the old certificate: {error:#}"),
            }
        }
    };
    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
        _ = async { tokio::join!(jobs::run(&api, config), doors.snmp.run_trap_sender(), reloads, systemd::feed_watchdog()) } => {}
    }
    systemd::stopping();
    if tokio::time::timeout(config.reject_delay() + DRAIN_TIME, doors.drain()).await.is_err() {
        notice!("stopping with requests still under way");
    }
    api.sessions.apply_pending_records().await;
    let closed = api.store.close();
    api.ledger.journal().close();
    api.audit.close(Timestamp::now());
    closed.inspect(|()| notice!("stopped")).map_err(store::StoreUnavailable::into)
}

fn services(
    config: &Config,
    store: Store,
    dictionary: Dictionary,
    supplied: Option<CertificateAndKey>,
) -> Result<Services> {
    let (store, logs) = (Arc::new(store), config.data_dir.join("logs"));
    let unwritable = || format!("cannot write to {}", logs.display());
    let audit = Arc::new(Audit::open(&logs, config.logs.retention()).with_context(unwritable)?);
    let ledger =
        Arc::new(AccountingLog::open(&logs, config.logs.retention()).with_context(unwritable)?);
    let forward = syslog::start(store.clone(), &audit.metrics)?;
    audit
        .journals()
        .iter()
        .chain([&ledger.journal()])
        .for_each(|log| log.set_listener(forward.clone()));
    ledger.journal().register_queue_gauge("accounting_bytes", &audit.metrics);
    let sessions = SessionTracker::open(store.clone(), audit.clone(), ledger.clone(), &logs);
    let sessions = sessions.with_context(|| format!("cannot read {}", logs.display()))?;

    let courier = Arc::new(OutboundClients::new(store.clone(), audit.clone()));
    let warm_for = Duration::from_secs(config.auth.warm_password_seconds.into());
    let auth = Arc::new(Auth::new(store.clone(), courier.clone(), warm_for));
    auth.register_metrics(&audit.metrics);
    let uploads = Arc::new(Uploader::new(store.clone(), audit.clone(), ledger.clone(), logs));
    let identity = ServerIdentity::new(
        supplied.map_or_else(|| certificates::generated(&store.view(), config), Ok)?,
    );
    let (vendor, data_dir) = (config.vendor.clone(), config.data_dir.clone());
    Ok(Services {
        store,
        auth,
        audit,
        ledger,
        sessions,
        outbound: courier,
        uploads,
        dictionary,
        identity,
        vendor,
        data_dir,
    })
}

const RUNTIME_THREAD: &str = "runtime";

fn prepare_process() {
    // Memory holds secrets in clear: no core dumps, and no reading by the user's other processes.
    nix::sys::prctl::set_dumpable(false).ok();
    // The usual soft limit of 1024 is below our own bounds on connections.
    if let Ok((_, hard)) = getrlimit(Resource::RLIMIT_NOFILE) {
        setrlimit(Resource::RLIMIT_NOFILE, hard, hard).ok();
    }
    // A panic in a task fails one request. One in a packet loop or a writer would leave a server
    // that looks alive and is not, so let the supervisor start a new one.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        if std::thread::current().name() != Some(RUNTIME_THREAD) {
            std::process::abort();
        }
    }));
}
