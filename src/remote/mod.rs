//! Clients for the servers that Postern calls: LDAP directories, other RADIUS servers, mail
//! servers, SMS gateways, push webhooks, syslog collectors, and FTP and SFTP servers.
//!
//! Error messages here are clauses such as "it did not answer in time". The caller puts the name of
//! the server in front.

mod call_trace;
mod failover;
mod http;
pub mod ldap;
mod mail;
mod message;
mod notices;
mod outbound_clients;
pub mod radius;
mod sms;
mod smtp_stream;
pub mod syslog;
mod template;
mod upload;
pub mod upstream;
mod webhook;

use std::time::Duration;

pub use http::download;
pub use message::{DeliveryError, OutboundMessage, Recipient};
pub use outbound_clients::OutboundClients;
use rustls::pki_types::CertificateDer;
pub use sms::validate_sms_gateway;
pub use upload::{host_key_fingerprint, upload_file};
pub use webhook::validate_webhook;

use crate::crypto::trust;
use crate::model::{Id, Reason, TrustedCa};
use crate::store::Snapshot;

/// The time allowed for one whole exchange with a mail server or a gateway.
const EXCHANGE_TIMEOUT: Duration = Duration::from_secs(15);

/// Another server's verdict on a user's password.
#[derive(Clone)]
pub enum RemoteAuthResult {
    Accepted,
    Rejected,
    /// The server refuses the account for now, so the password may have been right or wrong.
    AccountRefused,
    /// The account's state keeps it out for this reason, whatever password is tried next.
    Unusable(Reason),
    Challenge(upstream::UpstreamChallenge),
}

impl RemoteAuthResult {
    /// Describes the verdict for a trace, without the text of a challenge.
    fn summary(&self) -> &'static str {
        match self {
            Self::Accepted => "accepted",
            Self::Rejected => "rejected",
            Self::AccountRefused => "account refused",
            Self::Unusable(reason) => reason.code(),
            Self::Challenge(_) => "challenged",
        }
    }
}

/// Returns the CAs to trust for a server whose settings may name one.
fn root_certificates(
    snapshot: &Snapshot,
    trusted_ca: Option<Id<TrustedCa>>,
) -> Vec<CertificateDer<'static>> {
    let trusted_ca = trusted_ca.and_then(|id| snapshot.get(id));
    trust::root_certificates(trusted_ca.map(|ca| ca.certificate.as_str()))
}
