//! Which installation this is, and how full.

use crate::audit::Utilization;
use crate::crypto::KeyDigest;
use crate::model::{Certificate, Id, Licence, Record, Token, TokenFormFactor};
use crate::store::Snapshot;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// It follows from the first certificate authority, so a restore brings it along.
pub fn installation_serial(view: &Snapshot) -> String {
    let digest = KeyDigest::from_key(&view.singleton::<Certificate>().der).to_hex();
    format!("POSTERN{}", digest.get(..9).unwrap_or("").to_uppercase())
}

/// Against the licence, or else the store's own limit.
pub fn record_usage<R: Record>(view: &Snapshot) -> Utilization {
    let licensed =
        view.get::<Licence>(Id::FIRST).and_then(|licence| licence.record_limit::<R>()?);
    Utilization {
        used: view.table::<R>().partition_len(0) as u64,
        total: licensed.unwrap_or(R::MAX_RECORDS).min(R::MAX_RECORDS) as u64,
    }
}

/// How many have a holder.
pub fn token_usage(view: &Snapshot, form: TokenFormFactor) -> Utilization {
    let tokens = || view.table::<Token>().iter().filter(|token| token.form_factor == form);
    Utilization {
        used: tokens().filter(|token| view.token_holder(token.id).is_some()).count() as u64,
        total: tokens().count() as u64,
    }
}
