//! Wires the server together, runs it, and stops it.

mod config;
mod data_dir;
mod demo;
mod dictionaries;
mod jobs;
mod listeners;
mod site;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
pub use config::Config;
use data_dir::DataDir;
use listeners::Listeners;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use tokio::signal::unix::{SignalKind, signal};

use crate::accounting::Ledger;
use crate::api::Api;
use crate::audit::Audit;
use crate::auth::Auth;
use crate::model::{CertificateRole, Timestamp};
use crate::net::https;
use crate::radius::{self, Port};
use crate::remote::Courier;
use crate::web::Web;
use crate::{pki, store, tacacs};

/// Beyond the reject delay. It covers the longest wait for Argon2.
const DRAIN_TIME: Duration = Duration::from_secs(12);

pub fn serve(config: Option<&Path>, demo: bool) -> Result<()> {
    let config = config.map_or_else(|| Ok(Config::default()), Config::load)?;
    prepare_process();
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .thread_name(RUNTIME_THREAD)
        .enable_all()
        .build()?;
    let ended = runtime.block_on(run(&config, demo));
    runtime.shutdown_background();
    ended
}

async fn run(config: &Config, demo: bool) -> Result<()> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    // Whatever can refuse the start comes before the first write to disk.
    let dictionary = dictionaries::load(&config.radius.dictionaries)?;
    let mut data = DataDir::claim(config)?;
    let listeners = Listeners::bind(&config.listen)?;

    let store = Arc::new(data.open(config).await?);
    let logs = config.data_dir.join("logs");
    let unwritable = || format!("cannot write to {}", logs.display());
    let audit = Arc::new(Audit::open(&logs, config.logs.retention()).with_context(unwritable)?);
    let ledger = Arc::new(Ledger::open(&logs, config.logs.retention()).with_context(unwritable)?);
    let courier = Arc::new(Courier::new(store.clone(), audit.clone()));
    let auth = Arc::new(Auth::new(
        store.clone(),
        courier.clone(),
        Duration::from_secs(config.auth.warm_password_seconds.into()),
    ));
    let demo = match demo {
        true => Some(demo::create(&store, &auth, config, &listeners).await?),
        false => None,
    };

    let identity = pki::find(&store.view(), CertificateRole::Server)
        .context("no server certificate")?
        .identity()?;
    let api = Api::new(store.clone(), auth.clone(), audit.clone(), courier, dictionary);
    let web = Web::new(store.clone(), audit.clone());
    let site = site::Site { api: Arc::new(api), web, audit: audit.clone() };
    let api = https::Server::new(site, identity.https()?);
    let mut radius =
        radius::Server::new(store.clone(), auth.clone(), audit.clone(), config.reject_delay());
    let limits = config.tacacs_limits();
    let tacacs =
        tacacs::Server::new(store.clone(), auth.clone(), audit.clone(), ledger.clone(), limits);
    let announcement = listeners.describe();
    for listener in listeners.radius {
        radius.serve(listener, Port::Authentication)?;
    }
    for listener in listeners.radius_accounting {
        radius.serve(listener, Port::Accounting)?;
    }
    listeners.tacacs.into_iter().for_each(|listener| tacacs.serve(listener));
    for listener in listeners.tacacs_tls {
        tacacs.serve_tls(listener, &identity)?;
    }
    listeners.https.into_iter().for_each(|listener| api.serve(listener));
    eprintln!("postern: ready: {announcement}");
    demo.inspect(|commands| println!("{commands}"));

    tokio::select! {
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
        () = jobs::run(&store, &auth, &audit) => {}
    }
    let drain = async { tokio::join!(radius.drain(), tacacs.drain(), api.drain()) };
    if tokio::time::timeout(config.reject_delay() + DRAIN_TIME, drain).await.is_err() {
        eprintln!("postern: stopping with requests still under way");
    }
    let closed = store.close();
    ledger.close();
    audit.close(Timestamp::now());
    closed.inspect(|()| eprintln!("postern: stopped")).map_err(store::Unavailable::into)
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
