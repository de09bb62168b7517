//! Reports the installation's version and serial number, and how much of its capacity is in use.

use super::licence::LICENSED_PARTITION;
use crate::audit::Utilization;
use crate::crypto::KeyDigest;
use crate::model::{Certificate, Id, Licence, Record, Token, TokenFormFactor};
use crate::store::Snapshot;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");

const SERIAL_HEX_DIGITS: usize = 9;

/// Returns the installation's serial number. It is derived from the first CA certificate, so a
/// restored backup has the same one.
pub fn installation_serial(view: &Snapshot) -> String {
    let digest = KeyDigest::from_key(&view.singleton::<Certificate>().der).to_hex();
    format!("POSTERN{}", digest.get(..SERIAL_HEX_DIGITS).unwrap_or("").to_uppercase())
}

/// Counts the records of a kind, against the licence's limit or else the store's.
pub fn record_usage<R: Record>(view: &Snapshot) -> Utilization {
    let licence = view.get::<Licence>(Id::FIRST);
    let licensed_limit = licence.and_then(|licence| licence.max_records::<R>());
    Utilization {
        used: view.table::<R>().partition_len(LICENSED_PARTITION) as u64,
        total: licensed_limit.unwrap_or(R::MAX_RECORDS).min(R::MAX_RECORDS) as u64,
    }
}

/// Counts the tokens of a form factor, and how many of them have a holder.
pub fn token_usage(view: &Snapshot, form_factor: TokenFormFactor) -> Utilization {
    let mut usage = Utilization { used: 0, total: 0 };
    for token in view.table::<Token>().iter().filter(|token| token.form_factor == form_factor) {
        usage.total += 1;
        if view.token_holder(token.id).is_some() {
            usage.used += 1;
        }
    }
    usage
}
