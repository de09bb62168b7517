//! Adds OTP tokens to the pool, and deletes them.

use std::ops::RangeInclusive;

use super::soft_tokens;
use crate::crypto::Secret;
use crate::model::{DeletedTokenCounter, Id, Timestamp, Token};
use crate::provision::system::licence::{LabelKind, claim_label};
use crate::store::{Snapshot, Transaction, ValidationError};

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
    let record = DeletedTokenCounter {
        id: Id::default(),
        digest: token.seed_digest(),
        next_counter: token.next_counter(),
        expires: token.used_codes_expire_at(),
    };
    raise_used_counter(transaction, record)
}

/// Merges `record` with any stored one for the same seed, ignoring its id. The counter never goes
/// down, and the expiry never comes forward.
pub fn raise_used_counter(
    transaction: &mut Transaction,
    mut record: DeletedTokenCounter,
) -> Result<(), ValidationError> {
    record.id = Id::default();
    if let Some(existing) = transaction.table::<DeletedTokenCounter>().find_by_key(&record.digest) {
        record.id = existing.id;
        record.next_counter = record.next_counter.max(existing.next_counter);
        record.expires = match (record.expires, existing.expires) {
            (Some(new), Some(old)) => Some(new.max(old)),
            _ => None,
        };
    }
    transaction.put(record)?;
    Ok(())
}

/// Returns true if [`delete_expired_counters`] has anything to delete.
pub fn has_expired_counters(view: &Snapshot, now: Timestamp) -> bool {
    view.table::<DeletedTokenCounter>().iter().any(|record| record.has_expired(now))
}

/// Forgets the deleted tokens whose used codes are too old to work again.
pub fn delete_expired_counters(
    transaction: &mut Transaction,
    now: Timestamp,
) -> Result<(), ValidationError> {
    let records = transaction.table::<DeletedTokenCounter>().clone();
    for record in records.iter().filter(|record| record.has_expired(now)) {
        transaction.delete(record.id)?;
    }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{CodeCheck, OtpKind};
    use crate::provision::test_support::{NOW, run_case};

    fn new_token(kind: OtpKind) -> Token {
        Token { serial: "A".into(), kind, seed: Secret::new([7; 20]), ..Token::default() }
    }

    /// Stores a token, uses the code of `step`, and deletes the token. Returns the code.
    fn use_and_delete(transaction: &mut Transaction, kind: OtpKind, step: u64) -> String {
        let token = new_token(kind);
        let code = token.code_at_step(step);
        assert_eq!(token.verify_code(&mut token.state.lock(), &code, NOW), CodeCheck::Valid);
        let id = transaction.put(token).unwrap();
        delete(transaction, id).unwrap();
        code
    }

    fn count_after_sweep(transaction: &mut Transaction, now: Timestamp) -> usize {
        delete_expired_counters(transaction, now).unwrap();
        transaction.table::<DeletedTokenCounter>().len()
    }

    #[test]
    fn a_deleted_totp_token_is_forgotten_once_its_codes_have_left_every_window() {
        run_case("TOTP", |installation| {
            let transaction = &mut *installation.transaction;
            let twin = new_token(OtpKind::Totp);
            let code = use_and_delete(transaction, OtpKind::Totp, twin.step_at(NOW) + 1);
            let check_at = |now| twin.verify_code(&mut twin.state.lock(), &code, now);

            let within_resync = NOW.plus_seconds(3689);
            assert_eq!(check_at(within_resync), CodeCheck::OutOfSync);
            assert_eq!(count_after_sweep(transaction, within_resync.plus_seconds(600)), 1);
            let later = within_resync.plus_seconds(601);
            assert_eq!(check_at(later), CodeCheck::Wrong);
            assert_eq!(count_after_sweep(transaction, later), 0);
        });
    }

    #[test]
    fn a_seed_that_was_used_for_hotp_is_never_forgotten() {
        run_case("HOTP", |installation| {
            let transaction = &mut *installation.transaction;
            use_and_delete(transaction, OtpKind::Hotp, 0);
            use_and_delete(transaction, OtpKind::Totp, Token::default().step_at(NOW));
            assert_eq!(count_after_sweep(transaction, NOW.plus_days(10_000)), 1);
        });
    }
}
