//! Work that is done on a timer.

use std::time::Duration;

use anyhow::Result;
use tokio::time::{Instant, sleep};

use super::config::Config;
use super::{certificates, control};
use crate::accounting::sso;
use crate::api::Services;
use crate::audit::{Event, EventOutcome, Protocol};
use crate::auth::oauth::OauthProvider;
use crate::model::{BackupSettings, LdapServer, LogSettings, Reason, Timestamp};
use crate::pki;
use crate::store::Snapshot;

const TICK: Duration = Duration::from_millis(250);
const SUMMARY_EVERY: Duration = Duration::from_secs(10);
const SWEEP_EVERY: Duration = Duration::from_secs(60);
const HOUR: Duration = Duration::from_secs(3600);

/// Never returns.
pub async fn run(services: &Services, config: &Config) {
    let Services { store, audit, sessions, .. } = services;
    let summaries = async {
        loop {
            audit.history.record_sample(&audit.metrics, Timestamp::now());
            sleep(SUMMARY_EVERY).await;
            audit.flush_aggregated(Timestamp::now());
        }
    };
    let requests = async {
        loop {
            sleep(TICK).await;
            control::answer_waiting(services).await;
        }
    };
    let sweeps = every(
        services,
        SWEEP_EVERY,
        |view| (*view.lockout_policy(), store.is_leader()),
        async || sweep(services).await,
    );
    let kept_days = |view: &Snapshot| view.singleton::<LogSettings>().retention_days();
    let ageing = every(services, 6 * HOUR, kept_days, async || {
        if let Some(limit) = kept_days(&store.view()).map(|days| Timestamp::now().minus_days(days))
        {
            audit
                .journals()
                .iter()
                .chain([&services.ledger.journal()])
                .for_each(|log| log.delete_lines_before(limit));
        }
    });
    // A restore brings other certificates.
    let names = certificates::server_names(config);
    let shown =
        |view: &Snapshot| pki::server_certificate(view, &names).map(|found| found.der.clone());
    let renewals = every(services, HOUR, shown, async || {
        if let Err(error) = renew(services, config).await {
            notice!("cannot renew the server's certificate: {error:#}");
        }
    });
    let stale = async {
        loop {
            sessions.wait_until_applied().await;
            if store.is_leader() {
                sessions.expire_sessions(Timestamp::now()).await;
            }
            sleep(SWEEP_EVERY).await;
        }
    };
    let accounting =
        async { tokio::join!(sessions.run_apply_loop(), sessions.run_disconnect_loop(), stale) };
    let remote = async {
        tokio::join!(sso::run_delivery_loop(store, &services.outbound), imports(services))
    };
    tokio::join!(
        remote,
        accounting,
        summaries,
        requests,
        sweeps,
        ageing,
        renewals,
        tokens(services),
        uploads(services)
    );
}

/// At the start, after each `period`, and soon after what `watched` returns changes.
async fn every<T: PartialEq>(
    services: &Services,
    period: Duration,
    watched: impl Fn(&Snapshot) -> T,
    job: impl AsyncFn(),
) {
    loop {
        let (seen, due) = (watched(&services.store.view()), Instant::now() + period);
        job().await;
        while Instant::now() < due && watched(&services.store.view()) == seen {
            sleep(TICK).await;
        }
    }
}

async fn sweep(Services { auth, audit, .. }: &Services) {
    let (auth, audit, now) = (auth.clone(), audit.clone(), Timestamp::now());
    let event = Event::new(now, Protocol::System, EventOutcome::Change, Reason::Inactive);
    let sweep = move || {
        auth.sweep(now, |user| {
            audit.record(&Event { username: &user.name, caused_lockout: true, ..event })
        })
    };
    tokio::task::spawn_blocking(sweep).await.ok();
}

/// What fails is tried again the next time.
async fn tokens(services: &Services) {
    let (provider, store) = (OauthProvider::new(services.auth.clone()), &services.store);
    let sweep = async || {
        if store.is_leader() {
            provider.sweep(Timestamp::now()).await.ok();
        }
    };
    every(services, SWEEP_EVERY, |_| store.is_leader(), sweep).await
}

async fn renew(Services { store, identity, .. }: &Services, config: &Config) -> Result<()> {
    let (names, now) = (certificates::server_names(config), Timestamp::now());
    if pki::needs_server_certificate(&store.view(), &names, now) {
        store
            .write_async(move |transaction| {
                anyhow::Ok(pki::ensure_ca_and_server_certificate(transaction, &names, now)?)
            })
            .await?;
    }
    if store.is_leader() && pki::enrol::needs_maintenance(&store.view(), now) {
        store
            .write_async(move |transaction| {
                anyhow::Ok(pki::enrol::run_maintenance(transaction, now)?)
            })
            .await?;
    }
    if config.tls.certificate_file.is_none() {
        identity.replace(certificates::generated(&store.view(), config)?);
    }
    certificates::write_authority(&store.view(), config)
}

async fn uploads(Services { store, uploads, .. }: &Services) {
    // Each node has logs of its own, so it goes by its own last upload.
    let mut own = store.view().singleton::<LogSettings>().schedule.clone();
    loop {
        sleep(4 * TICK).await;
        let (view, now) = (store.snapshot(), Timestamp::now());
        let mut logs = view.singleton::<LogSettings>().schedule.clone();
        if store.cluster().is_some() {
            (logs.last_success, logs.last_error) = (own.last_success, own.last_error.clone());
        }
        let due = [
            store.is_leader() && view.singleton::<BackupSettings>().schedule.is_due(now),
            logs.is_due(now),
        ];
        drop(view);
        // Each failure is an event, and shows in the settings.
        if due[0] {
            uploads.upload_backup().await.ok();
        }
        if due[1] {
            match uploads.upload_logs().await {
                Ok(_) => own.last_success = Some(now),
                Err(fault) => own.last_error = Some((now, fault)),
            }
        }
        // While the store cannot note a run, it would seem due again at once.
        if due.contains(&true) && store.check_health().is_err() {
            sleep(HOUR / 6).await;
        }
    }
}

async fn imports(Services { store, outbound: courier, audit, .. }: &Services) {
    loop {
        sleep(4 * TICK).await;
        let servers = store.view().table::<LdapServer>().clone();
        for server in servers.iter().filter(|server| server.is_import_due(Timestamp::now())) {
            // Each failure is an event, and shows in the server's record.
            if store.is_leader() && store.check_health().is_ok() {
                let (store, courier, audit, server) =
                    (store.clone(), courier.clone(), audit.clone(), server.clone());
                // Off the main thread, where a panic in a library would end the process.
                tokio::spawn(async move {
                    crate::provision::realms::directory_import::import_users(
                        &store,
                        &courier,
                        &audit,
                        server,
                        &[],
                    )
                    .await
                    .ok()
                })
                .await
                .ok();
            }
        }
    }
}
