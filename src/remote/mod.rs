//! Outbound clients.

mod courier;
mod files;
mod http;
pub mod ldap;
mod mail;
pub mod radius;
mod sms;
pub mod syslog;
pub mod upstream;
mod webhook;

pub use courier::{DeliveryError, OutboundClients, OutboundMessage, Recipient};
pub use files::{host_key_fingerprint, upload};
pub use http::download;
pub use sms::validate_sms_gateway;
pub use webhook::validate_webhook;

use crate::crypto::trust;
use crate::model::{Id, TrustedCa};
use crate::store::Snapshot;

/// For one whole exchange with a mail server or a gateway.
const PATIENCE: std::time::Duration = std::time::Duration::from_secs(15);

fn roots(
    view: &Snapshot,
    authority: Option<Id<TrustedCa>>,
) -> Vec<rustls::pki_types::CertificateDer<'static>> {
    trust::root_certificates(
        authority.and_then(|id| view.get(id)).map(|own| own.certificate.as_str()),
    )
}

/// What a server made of a password.
#[derive(Clone)]
pub enum RemoteAuthResult {
    Accepted,
    Rejected,
    /// It is right, and must be changed first.
    PasswordExpired,
    Challenge(upstream::UpstreamChallenge),
}

/// Remembers for a while that a pair's first server has failed.
#[derive(Default)]
struct Failover(parking_lot::Mutex<Option<std::time::Instant>>);

impl Failover {
    /// For each try, whether it goes to the second server.
    fn order(&self, has_second: bool) -> &'static [bool] {
        match self.0.lock().is_some_and(|failed| failed.elapsed().as_secs() < 30) {
            _ if !has_second => &[false],
            true => &[true, false],
            false => &[false, true],
        }
    }

    fn note(&self, second: bool, worked: bool) {
        if !second {
            *self.0.lock() = (!worked).then(std::time::Instant::now);
        }
    }
}
