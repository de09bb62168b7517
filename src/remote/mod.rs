//! Outbound clients.

mod courier;
mod files;
mod http;
mod mail;
pub mod radius;
mod sms;
pub mod syslog;

pub use courier::{Courier, Message, Recipient, Undelivered};
pub use files::{fingerprint, upload};
pub use http::download;
pub use sms::check_gateway;

use crate::crypto::trust;
use crate::model::{Id, TrustedCa};
use crate::store::Snapshot;

/// For one whole exchange with a mail server or a gateway.
const PATIENCE: std::time::Duration = std::time::Duration::from_secs(15);

fn roots(
    view: &Snapshot,
    authority: Option<Id<TrustedCa>>,
) -> Vec<rustls::pki_types::CertificateDer<'static>> {
    trust::roots(authority.and_then(|id| view.get(id)).map(|own| own.certificate.as_str()))
}
