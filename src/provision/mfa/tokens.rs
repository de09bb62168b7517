//! Adds OTP tokens to the pool, and deletes them.

use std::ops::RangeInclusive;

use super::soft_tokens;
use crate::crypto::Secret;
use crate::model::{DeletedTokenCounter, Id, Token};
use crate::provision::system::licence::{LabelKind, claim_label};
use crate::store::{Transaction, ValidationError};

/// RFC 4226 asks for at least 16 bytes, but many tokens in use have 10.
const SEED_BYTES_RANGE: RangeInclusive<usize> = 10..=128;

/// Decodes a seed from Base32.
pub fn parse_seed(base32: &Secret) -> Result<Secret, ValidationError> {
    let seed = str::from_utf8(base32.expose()).ok().and_then(Token::parse_seed);
    seed.ok_or_else(|| {
        ValidationError::for_field(
            "seed",
            "This must be Base32: the letters A to Z and the digits 2 to 7.",
        )
    })
}

/// Stores a token whose seed an administrator supplied. Without a `period`, the token gets the
/// default of its form factor.
pub fn create(
    transaction: &mut Transaction,
    mut token: Token,
    period: Option<u32>,
) -> Result<Id<Token>, ValidationError> {
    if !SEED_BYTES_RANGE.contains(&token.seed.expose().len()) {
        return Err(ValidationError::for_field("seed", "This must hold from 10 to 128 bytes."));
    }
    token.period = period.unwrap_or(token.form_factor.default_period());
    put_new(transaction, token)
}

/// Stores a new token. If a deleted token had the same seed, this one starts after its used codes.
pub(in crate::provision) fn put_new(
    transaction: &mut Transaction,
    mut token: Token,
) -> Result<Id<Token>, ValidationError> {
    if let Some(deleted) =
        transaction.table::<DeletedTokenCounter>().find_by_key(&token.seed_digest())
    {
        token.initial_counter = token.initial_counter.max(deleted.next_counter);
    }
    transaction.put(token)
}

/// Deletes a token, which disables its holder. Fails if the holder is an administrator, because the
/// permission to change tokens must not be enough to disable one.
pub fn delete(transaction: &mut Transaction, id: Id<Token>) -> Result<(), ValidationError> {
    if transaction.token_holder(id).is_some_and(|holder| holder.admin.is_some()) {
        return Err(ValidationError::new(
            "An administrator has this token. Take it from them first.",
        ));
    }
    if let Some(token) = transaction.get(id).cloned() {
        record_used_counter(transaction, &token)?;
    }
    transaction.delete(id)
}

/// Remembers which of a token's codes are used. Call this before deleting the token, so that they
/// do not work again if its seed comes back, by an import or in a backup.
pub fn record_used_counter(
    transaction: &mut Transaction,
    token: &Token,
) -> Result<(), ValidationError> {
    if token.state.lock().last_used.is_none() {
        return Ok(());
    }
    raise_used_counter(transaction, token.seed_digest(), token.next_counter())
}

/// Records that a seed's codes before `next_counter` are used. The counter never goes down.
pub fn raise_used_counter(
    transaction: &mut Transaction,
    seed_digest: String,
    next_counter: u64,
) -> Result<(), ValidationError> {
    let mut record = DeletedTokenCounter { id: Id::default(), digest: seed_digest, next_counter };
    if let Some(existing) = transaction.table::<DeletedTokenCounter>().find_by_key(&record.digest) {
        record.id = existing.id;
        record.next_counter = next_counter.max(existing.next_counter);
    }
    transaction.put(record)?;
    Ok(())
}

/// Adds `count` soft tokens under a licence label. Returns how many were added, which is 0 if the
/// label was used before.
pub fn add_soft_token_batch(
    transaction: &mut Transaction,
    label: &str,
    count: u32,
) -> Result<u32, ValidationError> {
    let is_first_use = claim_label(transaction, LabelKind::Tokens, label)?;
    if !is_first_use {
        return Ok(0);
    }
    for _ in 0..count {
        soft_tokens::create(transaction, label)?;
    }
    Ok(count)
}
