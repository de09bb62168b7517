//! Records that outlive tokens, so that a batch is not added twice and a used code is not accepted
//! again.

use serde::{Deserialize, Serialize};

use crate::model::{Id, Record, Token, UniqueKey};

/// Remembers that a batch of tokens or SMS messages was added, so that it is not added again.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct UsedLicenceLabel {
    pub id: Id<Self>,
    /// The kind of batch, followed by its label.
    pub label: String,
}

impl Record for UsedLicenceLabel {
    const NOUN: &'static str = "licence";

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "license", value: self.label.as_str().into() })
    }
}

/// Remembers the first unused step of a deleted token, so that neither a restore nor a new token
/// with the same seed makes its used codes valid again.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct DeletedTokenCounter {
    pub id: Id<Self>,
    /// The token's [`Token::seed_digest`].
    pub digest: String,
    #[serde(rename = "next")]
    pub next_counter: u64,
}

impl Record for DeletedTokenCounter {
    const NOUN: &'static str = "deleted token";
    const MAX_RECORDS: usize = Token::MAX_RECORDS;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "seed", value: self.digest.as_str().into() })
    }
}
