//! Which installation this is, and how full.

use crate::audit::Fill;
use crate::crypto::KeyDigest;
use crate::model::{Certificate, Id, Licence, Record, Token, TokenType};
use crate::store::Snapshot;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");

/// It follows from the first certificate authority, so a restore brings it along.
pub fn serial(view: &Snapshot) -> String {
    let digest = KeyDigest::of(&view.setting::<Certificate>().der).to_hex();
    format!("POSTERN{}", digest.get(..9).unwrap_or("").to_uppercase())
}

/// Against the licence, or else the store's own limit.
pub fn of<R: Record>(view: &Snapshot) -> Fill {
    let licensed = view.get::<Licence>(Id::FIRST).and_then(|licence| licence.maximum::<R>()?);
    Fill {
        used: view.table::<R>().len_of(0) as u64,
        total: licensed.unwrap_or(R::LIMIT).min(R::LIMIT) as u64,
    }
}

/// How many have a holder.
pub fn of_tokens(view: &Snapshot, form: TokenType) -> Fill {
    let tokens = || view.table::<Token>().iter().filter(|token| token.form == form);
    Fill {
        used: tokens().filter(|token| view.holder(token.id).is_some()).count() as u64,
        total: tokens().count() as u64,
    }
}
