//! Records that outlive tokens, so that a batch is not added twice and a used code is not accepted
//! again.

use serde::{Deserialize, Serialize};

use crate::model::{Id, Record, Timestamp, Token, UniqueKey};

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
    /// When the used codes of a TOTP token become too old to work anyway. This is `None` for an
    /// HOTP token, whose codes never grow old.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires: Option<Timestamp>,
}

impl DeletedTokenCounter {
    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires.is_some_and(|expiry| now >= expiry)
    }
}

impl Record for DeletedTokenCounter {
    const NOUN: &'static str = "deleted token";
    const MAX_RECORDS: usize = Token::MAX_RECORDS;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "seed", value: self.digest.as_str().into() })
    }
}
