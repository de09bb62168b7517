//! Work that is done on a timer.

use std::time::Duration;

use anyhow::Result;
use tokio::time::{Instant, sleep};

use super::config::Config;
use super::{certificates, control};
use crate::accounting::sso;
use crate::api::Services;
use crate::audit::{Event, Outcome, Protocol};
use crate::auth::oauth::Provider;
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
            audit.history.note(&audit.metrics, Timestamp::now());
            sleep(SUMMARY_EVERY).await;
            audit.summarise(Timestamp::now());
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
        |view| (*view.lockout(), store.leads()),
        async || sweep(services).await,
    );
    let kept_days = |view: &Snapshot| view.setting::<LogSettings>().kept_days();
    let ageing = every(services, 6 * HOUR, kept_days, async || {
        if let Some(limit) = kept_days(&store.view()).map(|days| Timestamp::now().minus_days(days))
        {
            audit
                .journals()
                .iter()
                .chain([&services.ledger.journal()])
                .for_each(|log| log.drop_before(limit));
        }
    });
    // A restore brings other certificates.
    let names = certificates::server_names(config);
    let shown = |view: &Snapshot| pki::server(view, &names).map(|found| found.der.clone());
    let renewals = every(services, HOUR, shown, async || {
        if let Err(error) = renew(services, config).await {
            notice!("cannot renew the server's certificate: {error:#}");
        }
    });
    let stale = async {
        loop {
            sessions.catch_up().await;
            if store.leads() {
                sessions.sweep(Timestamp::now()).await;
            }
            sleep(SWEEP_EVERY).await;
        }
    };
    let accounting =
        async { tokio::join!(sessions.keep_up(), sessions.disconnect_doomed(), stale) };
    let remote = async { tokio::join!(sso::deliver(store, &services.courier), imports(services)) };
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
    let event = Event::new(now, Protocol::System, Outcome::Change, Reason::Inactive);
    let sweep = move || {
        auth.sweep(now, |user| audit.record(&Event { username: &user.name, locked: true, ..event }))
    };
    tokio::task::spawn_blocking(sweep).await.ok();
}

/// What fails is tried again the next time.
async fn tokens(services: &Services) {
    let (provider, store) = (Provider::new(services.auth.clone()), &services.store);
    let sweep = async || {
        if store.leads() {
            provider.sweep(Timestamp::now()).await.ok();
        }
    };
    every(services, SWEEP_EVERY, |_| store.leads(), sweep).await
}

async fn renew(Services { store, identity, .. }: &Services, config: &Config) -> Result<()> {
    let (names, now) = (certificates::server_names(config), Timestamp::now());
    if pki::is_due(&store.view(), &names, now) {
        store
            .write_async(move |transaction| anyhow::Ok(pki::ensure(transaction, &names, now)?))
            .await?;
    }
    if store.leads() && pki::enrol::is_untidy(&store.view(), now) {
        store
            .write_async(move |transaction| anyhow::Ok(pki::enrol::tidy(transaction, now)?))
            .await?;
    }
    if config.tls.certificate_file.is_none() {
        identity.replace(certificates::generated(&store.view(), config)?);
    }
    certificates::write_authority(&store.view(), config)
}

async fn uploads(Services { store, uploads, .. }: &Services) {
    // Each node has logs of its own, so it goes by its own last upload.
    let mut own = store.view().setting::<LogSettings>().schedule.clone();
    loop {
        sleep(4 * TICK).await;
        let (view, now) = (store.snapshot(), Timestamp::now());
        let mut logs = view.setting::<LogSettings>().schedule.clone();
        if store.cluster().is_some() {
            (logs.last_success, logs.last_error) = (own.last_success, own.last_error.clone());
        }
        let due = [
            store.leads() && view.setting::<BackupSettings>().schedule.is_due(now),
            logs.is_due(now),
        ];
        drop(view);
        // Each failure is an event, and shows in the settings.
        if due[0] {
            uploads.backup().await.ok();
        }
        if due[1] {
            match uploads.logs().await {
                Ok(_) => own.last_success = Some(now),
                Err(fault) => own.last_error = Some((now, fault)),
            }
        }
        // While the store cannot note a run, it would seem due again at once.
        if due.contains(&true) && store.health().is_err() {
            sleep(HOUR / 6).await;
        }
    }
}

async fn imports(Services { store, courier, audit, .. }: &Services) {
    loop {
        sleep(4 * TICK).await;
        let servers = store.view().table::<LdapServer>().clone();
        for server in servers.iter().filter(|server| server.is_import_due(Timestamp::now())) {
            // Each failure is an event, and shows in the server's record.
            if store.leads() && store.health().is_ok() {
                let (store, courier, audit, server) =
                    (store.clone(), courier.clone(), audit.clone(), server.clone());
                // Off the main thread, where a panic in a library would end the process.
                tokio::spawn(async move {
                    crate::provision::directory_import::import(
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
