//! Builds the services that all frontends share: logs, accounting, authentication and uploads.

use std::sync::Arc;

use anyhow::{Context, Result};

use super::certificates;
use super::config::Config;
use crate::accounting::{AccountingLog, SessionTracker};
use crate::api::Services;
use crate::audit::Audit;
use crate::auth::{Auth, AuthSettings};
use crate::backup::Uploader;
use crate::crypto::tls::{CertificateAndKey, ServerIdentity};
use crate::provision::mfa::notices;
use crate::remote::{OutboundClients, syslog};
use crate::store::Store;
use crate::wire::radius::dictionary::Dictionary;

/// Opens the logs, and starts each service on top of `store`.
///
/// If there is no `configured_certificate`, TLS uses the certificate that Postern generated.
pub fn start(
    config: &Config,
    store: Store,
    dictionary: Dictionary,
    configured_certificate: Option<CertificateAndKey>,
) -> Result<Services> {
    let store = Arc::new(store);

    let logs_dir = config.logs_dir();
    let cannot_write = || format!("cannot write to {}", logs_dir.display());
    let audit = Audit::open(&logs_dir, config.logs.retention()).with_context(cannot_write)?;
    let audit = Arc::new(audit);
    let accounting_log =
        AccountingLog::open(&logs_dir, config.logs.retention()).with_context(cannot_write)?;
    let accounting_log = Arc::new(accounting_log);

    let syslog_forwarder = syslog::start(store.clone(), &audit.metrics)?;
    for journal in audit.journals() {
        journal.set_listener(syslog_forwarder.clone());
    }
    accounting_log.journal().set_listener(syslog_forwarder);
    accounting_log.journal().register_queue_gauge("accounting_bytes", &audit.metrics);

    let sessions =
        SessionTracker::open(store.clone(), audit.clone(), accounting_log.clone(), &logs_dir)
            .with_context(|| format!("cannot read {}", logs_dir.display()))?;

    let outbound = Arc::new(OutboundClients::new(store.clone(), audit.clone()));
    notices::send_for_every_write(&store, &outbound);
    let auth_settings = AuthSettings {
        password_cache: config.auth.password_cache_lifetime(),
        reject_delay: config.reject_delay(),
    };
    let auth = Arc::new(Auth::new(store.clone(), outbound.clone(), audit.clone(), auth_settings));
    auth.register_metrics(&audit.metrics);

    let uploader = Uploader::new(store.clone(), audit.clone(), accounting_log.clone(), logs_dir);
    let certificate = match configured_certificate {
        Some(certificate) => certificate,
        None => certificates::find_generated(&store.view(), config)?,
    };

    Ok(Services {
        store,
        auth,
        audit,
        ledger: accounting_log,
        sessions,
        outbound,
        uploads: Arc::new(uploader),
        dictionary,
        identity: ServerIdentity::new(certificate),
        https_layout: config.listen.https_layout(),
        vendor: config.vendor.clone(),
        data_dir: config.data_dir.clone(),
    })
}
