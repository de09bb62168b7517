//! The server process: `postern serve`.
//!
//! This module reads the configuration, opens the data directory, connects the shared services to
//! the protocol frontends, runs the periodic jobs, and shuts down cleanly on a signal. Start
//! reading at [`run_until_stopped`]. [`maintenance`] and [`upgrade`] hold the commands that an
//! operator runs on the same machine.

mod certificates;
mod config;
mod control;
mod data_dir;
mod demo;
mod dictionaries;
mod frontends;
mod jobs;
mod listeners;
pub mod maintenance;
mod master_key;
mod membership_expiry;
mod old_store;
mod owner;
mod routing;
mod services;
mod setup_link;
mod systemd;
pub mod upgrade;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
pub use config::Config;
use data_dir::{DataDir, OlderFormat};
use frontends::Frontends;
use listeners::Listeners;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use systemd::InheritedSockets;
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::api::{Api, Services};
use crate::crypto::tls::ServerIdentity;
use crate::model::Timestamp;

/// How long a shutdown waits for requests in progress, in addition to the reject delay. This
/// covers the longest time that a login can wait for Argon2.
const DRAIN_TIME: Duration = Duration::from_secs(12);

/// The name of Tokio's threads, by which the panic hook recognizes them.
const RUNTIME_THREAD_NAME: &str = "runtime";

/// The administrator that the first start creates.
const DEFAULT_ADMIN: &str = "admin";

/// The options of `postern serve`.
pub struct ServeOptions<'a> {
    /// The configuration file, or `None` to use the defaults.
    pub config_file: Option<&'a Path>,
    /// Adds demonstration clients and users, and prints commands that use them.
    pub demo: bool,
}

/// Runs the server until it receives SIGTERM or SIGINT.
pub fn serve(options: &ServeOptions<'_>) -> Result<()> {
    let inherited = InheritedSockets::take_from_environment()?;
    let config = Config::load_or_default(options.config_file)?;
    disable_core_dumps();
    raise_open_file_limit();
    abort_on_panic_outside_tasks();

    let runtime = tokio::runtime::Builder::new_multi_thread()
        .thread_name(RUNTIME_THREAD_NAME)
        .enable_all()
        .build()?;
    let result = runtime.block_on(run_until_stopped(&config, inherited, options));
    // Unlike dropping the runtime, this does not wait for blocking tasks that are still running.
    runtime.shutdown_background();
    result
}

async fn run_until_stopped(
    config: &Config,
    inherited: InheritedSockets,
    options: &ServeOptions<'_>,
) -> Result<()> {
    let mut sigterm = signal(SignalKind::terminate())?;
    let mut sigint = signal(SignalKind::interrupt())?;
    let mut sighup = signal(SignalKind::hangup())?;
    // Exceeding the limit on file size kills a process that has no handler for SIGXFSZ. With a
    // handler, the write fails just as it does on a full disk.
    let _sigxfsz = signal(SignalKind::from_raw(nix::libc::SIGXFSZ))?;

    // Everything that can refuse the start comes before the first write to disk.
    let dictionary = dictionaries::load(&config.radius.dictionaries)?;
    let configured_certificate = certificates::load_configured(config)?;
    let mut data_dir = DataDir::lock(config)?;
    let listeners = Listeners::bind(&config.listen, &inherited)?;
    inherited.check_all_claimed()?;

    let store = data_dir.open_store(config, OlderFormat::Upgrade).await?;
    let services = services::start(config, store, dictionary, configured_certificate)?;
    // From here on the services are reached through `api`, which dereferences to them.
    let api = Arc::new(Api::new(services));

    let demo_instructions = if options.demo {
        Some(demo::set_up(&api.store, &api.auth, config, &listeners).await?)
    } else {
        None
    };
    let setup_link = if data_dir.is_new_installation {
        let https_address = listeners.first_https_address();
        setup_link::issue(&api.store, DEFAULT_ADMIN.into(), https_address, api.https_layout)
            .await
            .ok()
    } else {
        None
    };

    let bound_addresses = listeners.describe();
    let frontends = Frontends::start(config, &api, listeners)?;
    notice!("ready: {bound_addresses}");
    if let Some(link) = setup_link {
        notice!("set up the console within a day, at {link}");
    }
    data_dir.print_upgrade_notices();
    systemd::notify_ready(&bound_addresses);
    if let Some(instructions) = demo_instructions {
        println!("{instructions}");
    }

    // This is a task of its own, so that it goes on during a shutdown.
    let outbound = api.outbound.clone();
    tokio::spawn(async move { outbound.notices.run_delivery_loop().await });

    let background_work = async {
        tokio::join!(
            jobs::run_forever(&api, config),
            frontends.snmp.run_trap_sender(),
            reload_certificate_on_signal(&mut sighup, config, &api.identity),
            systemd::feed_watchdog_forever(),
        )
    };
    tokio::select! {
        _ = sigterm.recv() => {}
        _ = sigint.recv() => {}
        _ = background_work => {}
    }
    shut_down(config, frontends, &api).await
}

/// Reads `tls.certificate_file` again each time the signal arrives.
async fn reload_certificate_on_signal(
    signal: &mut Signal,
    config: &Config,
    identity: &ServerIdentity,
) {
    while signal.recv().await.is_some() {
        match certificates::load_configured(config) {
            Ok(Some(certificate)) => {
                identity.replace(certificate);
                notice!("reloaded the certificate");
            }
            Ok(None) => notice!("no tls.certificate_file is set, so there is nothing to reload"),
            Err(error) => notice!("keeping the old certificate: {error:#}"),
        }
    }
}

/// Answers the requests in progress, and then closes the store and the logs.
async fn shut_down(config: &Config, frontends: Frontends, services: &Services) -> Result<()> {
    systemd::notify_stopping();
    let time_limit = config.reject_delay() + DRAIN_TIME;
    if tokio::time::timeout(time_limit, frontends.drain()).await.is_err() {
        notice!("stopping with requests still under way");
    }
    services.sessions.apply_pending_records().await;
    services.outbound.notices.drain().await;

    // The logs are closed even if the store fails to close.
    let close_result = services.store.close();
    services.ledger.journal().close();
    services.audit.close(Timestamp::now());
    close_result?;
    notice!("stopped");
    Ok(())
}

/// Protects the secrets that memory holds in clear. Besides disabling core dumps, this stops the
/// same user's other processes from reading our memory.
fn disable_core_dumps() {
    nix::sys::prctl::set_dumpable(false).ok();
}

/// Raises the soft limit on open files to the hard limit. The usual soft limit of 1024 is below
/// Postern's own limits on connections.
fn raise_open_file_limit() {
    if let Ok((_, hard_limit)) = getrlimit(Resource::RLIMIT_NOFILE) {
        setrlimit(Resource::RLIMIT_NOFILE, hard_limit, hard_limit).ok();
    }
}

/// Makes a panic on any thread but Tokio's end the process.
///
/// A panic in a task fails one request. A panic in a packet loop or a writer thread would leave a
/// server that looks alive but does not work, so it is better to let the supervisor restart it.
fn abort_on_panic_outside_tasks() {
    let default_hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        default_hook(panic);
        if std::thread::current().name() != Some(RUNTIME_THREAD_NAME) {
            std::process::abort();
        }
    }));
}
