//! The daemon's periodic jobs.
//!
//! Each job is a function that loops forever, and [`run_forever`] drives them all on the main
//! thread. In a cluster, most jobs that change shared records run only on the leader.

use std::time::Duration;

use anyhow::Result;
use tokio::time::{Instant, sleep};

use super::config::Config;
use super::{certificates, control, membership_expiry};
use crate::accounting::sso;
use crate::api::Services;
use crate::audit::{Audit, Event, EventOutcome, Protocol};
use crate::auth::oauth::OauthProvider;
use crate::model::{BackupSettings, FailedUpload, LdapServer, LogSettings, Reason, Timestamp};
use crate::pki;
use crate::provision::mfa::tokens;
use crate::provision::realms::directory_import;
use crate::store::Snapshot;

/// How often the jobs look for a control request or a changed setting.
const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// How often the schedules of uploads and LDAP imports are compared with the clock.
const SCHEDULE_CHECK_INTERVAL: Duration = Duration::from_secs(1);
const SIGNING_SAVE_INTERVAL: Duration = Duration::from_secs(1);
const SUMMARY_INTERVAL: Duration = Duration::from_secs(10);
const SWEEP_INTERVAL: Duration = Duration::from_secs(60);
const CERTIFICATE_CHECK_INTERVAL: Duration = Duration::from_secs(3600);
const LOG_RETENTION_INTERVAL: Duration = Duration::from_secs(6 * 3600);
/// The pause after an upload that the store could not record. Without it, the upload would seem
/// due again at once.
const UNRECORDED_UPLOAD_PAUSE: Duration = Duration::from_secs(10 * 60);

/// Runs every job. This never returns.
pub async fn run_forever(services: &Services, config: &Config) {
    tokio::join!(
        sso::run_delivery_loop(&services.store, &services.outbound),
        import_ldap_users(services),
        services.sessions.run_apply_loop(),
        services.sessions.run_disconnect_loop(),
        expire_accounting_sessions(services),
        summarize_events(&services.audit),
        save_signing_history(services),
        answer_control_requests(services),
        disable_inactive_users(services),
        membership_expiry::run_forever(services),
        delete_old_log_lines(services),
        renew_certificates(services, config),
        delete_expired_oauth_records(services),
        forget_deleted_tokens(services),
        upload_backups_and_logs(services),
    );
}

/// Runs `job` now, and again whenever `period` has passed or the result of `watched_value` has
/// changed. This never returns.
async fn repeat_periodically_or_on_change<T: PartialEq>(
    services: &Services,
    period: Duration,
    watched_value: impl Fn(&Snapshot) -> T,
    job: impl AsyncFn(),
) {
    loop {
        let value_at_start = watched_value(&services.store.view());
        let next_run = Instant::now() + period;
        job().await;
        while Instant::now() < next_run && watched_value(&services.store.view()) == value_at_start {
            sleep(POLL_INTERVAL).await;
        }
    }
}

/// Samples the metrics for the login history, and writes out the counts of repeated events.
async fn summarize_events(audit: &Audit) {
    loop {
        audit.history.record_sample(&audit.metrics, Timestamp::now());
        sleep(SUMMARY_INTERVAL).await;
        audit.flush_aggregated(Timestamp::now());
    }
}

/// Saves which RADIUS clients sign their requests, so that a restart does not forget it.
async fn save_signing_history(services: &Services) {
    loop {
        sleep(SIGNING_SAVE_INTERVAL).await;
        if services.audit.signing.needs_saving() {
            let audit = services.audit.clone();
            tokio::task::spawn_blocking(move || audit.signing.save(Timestamp::now())).await.ok();
        }
    }
}

async fn answer_control_requests(services: &Services) {
    loop {
        sleep(POLL_INTERVAL).await;
        control::answer_pending_request(services).await;
    }
}

async fn expire_accounting_sessions(services: &Services) {
    loop {
        // A record that is still queued may show that a silent session is alive after all.
        services.sessions.wait_until_applied().await;
        if services.store.is_leader() {
            services.sessions.expire_sessions(Timestamp::now()).await;
        }
        sleep(SWEEP_INTERVAL).await;
    }
}

/// Disables users who have not logged in for too long. The same sweep wipes expired entries from
/// the password cache.
async fn disable_inactive_users(services: &Services) {
    // A change to either of these starts a sweep at once.
    let policy_and_leadership =
        |snapshot: &Snapshot| (*snapshot.lockout_policy(), services.store.is_leader());
    let job = async || sweep_accounts(services).await;
    repeat_periodically_or_on_change(services, SWEEP_INTERVAL, policy_and_leadership, job).await;
}

async fn sweep_accounts(services: &Services) {
    let auth = services.auth.clone();
    let audit = services.audit.clone();
    let now = Timestamp::now();
    let event = Event::new(now, Protocol::System, EventOutcome::Change, Reason::Inactive);
    let sweep = tokio::task::spawn_blocking(move || {
        auth.sweep(now, |disabled_user| {
            audit.record(&Event { username: &disabled_user.name, caused_lockout: true, ..event });
        });
    });
    sweep.await.ok();
}

/// Deletes the log lines that are older than the retention period, if one is set.
async fn delete_old_log_lines(services: &Services) {
    let retention_days = |snapshot: &Snapshot| snapshot.singleton::<LogSettings>().retention_days();
    let job = async || {
        let Some(days) = retention_days(&services.store.view()) else { return };
        let cutoff = Timestamp::now().minus_days(days);
        for journal in services.audit.journals() {
            journal.delete_lines_before(cutoff);
        }
        services.ledger.journal().delete_lines_before(cutoff);
    };
    repeat_periodically_or_on_change(services, LOG_RETENTION_INTERVAL, retention_days, job).await;
}

async fn delete_expired_oauth_records(services: &Services) {
    let provider = OauthProvider::new(services.auth.clone());
    let is_leader = |_: &Snapshot| services.store.is_leader();
    let job = async || {
        if services.store.is_leader() {
            // Whatever fails is tried again by the next sweep.
            provider.sweep(Timestamp::now()).await.ok();
        }
    };
    repeat_periodically_or_on_change(services, SWEEP_INTERVAL, is_leader, job).await;
}

/// Deletes the records of deleted TOTP tokens once their used codes are too old to work.
async fn forget_deleted_tokens(services: &Services) {
    let store = &services.store;
    loop {
        sleep(SWEEP_INTERVAL).await;
        let now = Timestamp::now();
        if store.is_leader() && tokens::has_expired_counters(&store.snapshot(), now) {
            let sweep = store.write_async(move |transaction| {
                tokens::delete_expired_counters(transaction, now)?;
                anyhow::Ok(())
            });
            // Whatever fails is tried again by the next sweep.
            sweep.await.ok();
        }
    }
}

/// Keeps the generated certificate current. The job also runs when the certificate in the store
/// changes, because restoring a backup brings other certificates.
async fn renew_certificates(services: &Services, config: &Config) {
    let names = certificates::server_names(config);
    let stored_certificate = |snapshot: &Snapshot| {
        pki::server_certificate(snapshot, &names).map(|certificate| certificate.der.clone())
    };
    let job = async || {
        if let Err(error) = renew_certificates_once(services, config).await {
            notice!("cannot renew the server's certificate: {error:#}");
        }
    };
    repeat_periodically_or_on_change(services, CERTIFICATE_CHECK_INTERVAL, stored_certificate, job)
        .await;
}

/// Renews the server's certificate if it is due, does the upkeep for enrolled certificates, and
/// then brings the TLS listeners and `ca.pem` up to date with the store.
async fn renew_certificates_once(services: &Services, config: &Config) -> Result<()> {
    let store = &services.store;
    let names = certificates::server_names(config);
    let now = Timestamp::now();
    if pki::needs_server_certificate(&store.view(), &names, now) {
        store
            .write_async(move |transaction| {
                pki::ensure_ca_and_server_certificate(transaction, &names, now)?;
                anyhow::Ok(())
            })
            .await?;
    }
    if store.is_leader() && pki::enrol::needs_maintenance(&store.view(), now) {
        store
            .write_async(move |transaction| {
                pki::enrol::run_maintenance(transaction, now)?;
                anyhow::Ok(())
            })
            .await?;
    }
    if config.tls.certificate_file.is_none() {
        services.identity.replace(certificates::find_generated(&store.view(), config)?);
    }
    certificates::update_ca_file(&store.view(), config)
}

/// Uploads a backup and the logs when their schedules say so. The uploader records each failure
/// as an event and in the settings, so errors need no reporting here.
async fn upload_backups_and_logs(services: &Services) {
    let store = &services.store;
    // The nodes of a cluster share one schedule, but each has its own logs. So a node goes by the
    // results of its own uploads, which it remembers here.
    let mut own_log_uploads = store.view().singleton::<LogSettings>().schedule.clone();
    loop {
        sleep(SCHEDULE_CHECK_INTERVAL).await;
        let snapshot = store.snapshot();
        let now = Timestamp::now();
        let mut log_schedule = snapshot.singleton::<LogSettings>().schedule.clone();
        if store.cluster().is_some() {
            log_schedule.last_success = own_log_uploads.last_success;
            log_schedule.last_error = own_log_uploads.last_error.clone();
        }
        let is_backup_due =
            store.is_leader() && snapshot.singleton::<BackupSettings>().schedule.is_due(now);
        let are_logs_due = log_schedule.is_due(now);
        drop(snapshot);

        if is_backup_due {
            services.uploads.upload_new_backup().await.ok();
        }
        if are_logs_due {
            match services.uploads.upload_new_logs().await {
                Ok(_) => own_log_uploads.last_success = Some(now),
                Err(error) => {
                    own_log_uploads.last_error =
                        Some(FailedUpload { failed_at: now, message: error.to_string() })
                }
            }
        }
        if (is_backup_due || are_logs_due) && store.check_health().is_err() {
            sleep(UNRECORDED_UPLOAD_PAUSE).await;
        }
    }
}

/// Imports the users of each LDAP server whose import is due. The import records each failure as
/// an event and in the server's record, so errors need no reporting here.
async fn import_ldap_users(services: &Services) {
    loop {
        sleep(SCHEDULE_CHECK_INTERVAL).await;
        let servers = services.store.view().table::<LdapServer>().clone();
        for server in servers.iter() {
            let should_import = server.is_import_due(Timestamp::now())
                && services.store.is_leader()
                && services.store.check_health().is_ok();
            if !should_import {
                continue;
            }
            let store = services.store.clone();
            let outbound = services.outbound.clone();
            let audit = services.audit.clone();
            let server = server.clone();
            // The import is a task of its own, because a panic in a library on the main thread
            // would end the process.
            let import = tokio::spawn(async move {
                // An empty list of names imports every user.
                directory_import::import_users(&store, &outbound, &audit, server, &[]).await.ok()
            });
            import.await.ok();
        }
    }
}
