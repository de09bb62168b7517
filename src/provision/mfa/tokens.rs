//! Adding and removing tokens.

use crate::crypto::Secret;
use crate::model::{DeletedHotpCounter, Id, OtpKind, Token, UsedLicenceLabel};
use crate::provision::mfa::soft_tokens;
use crate::store::{Transaction, ValidationError};

pub fn parse_seed(text: &Secret) -> Result<Secret, ValidationError> {
    let seed = str::from_utf8(text.expose()).ok().and_then(Token::parse_seed);
    seed.ok_or_else(|| {
        ValidationError::for_field(
            "seed",
            "This must be Base32: the letters A to Z and the digits 2 to 7.",
        )
    })
}

pub fn create(
    transaction: &mut Transaction,
    token: Token,
    period: Option<u32>,
) -> Result<Id<Token>, ValidationError> {
    // RFC 4226 asks for 16 bytes, but many tokens in use have 10.
    if !(10..=128).contains(&token.seed.expose().len()) {
        return Err(ValidationError::for_field("seed", "This must hold from 10 to 128 bytes."));
    }
    transaction.put(Token { period: period.unwrap_or(token.form_factor.default_period()), ..token })
}

/// That would disable its holder, which for an administrator takes another permission.
pub fn delete(transaction: &mut Transaction, id: Id<Token>) -> Result<(), ValidationError> {
    if transaction.token_holder(id).is_some_and(|user| user.admin.is_some()) {
        return Err(ValidationError::new(
            "An administrator has this token. Take it from them first.",
        ));
    }
    record_used_counter(transaction, &transaction.get(id).cloned().unwrap_or_default())?;
    transaction.delete(id)
}

/// Call it for a token that is about to go.
pub fn record_used_counter(
    transaction: &mut Transaction,
    token: &Token,
) -> Result<(), ValidationError> {
    if token.kind != OtpKind::Hotp || token.state.lock().last_used.is_none() {
        return Ok(());
    }
    raise_used_counter(transaction, token.seed_digest(), token.next_counter())
}

pub fn raise_used_counter(
    transaction: &mut Transaction,
    digest: String,
    next: u64,
) -> Result<(), ValidationError> {
    let (id, known) = transaction
        .table::<DeletedHotpCounter>()
        .find_by_key(&digest)
        .map(|old| (old.id, old.next_counter))
        .unwrap_or_default();
    transaction.put(DeletedHotpCounter { id, digest, next_counter: next.max(known) }).map(drop)
}

/// Returns how many were added: none if the label was used before.
pub fn add_soft_token_batch(
    transaction: &mut Transaction,
    label: &str,
    count: u32,
) -> Result<u32, ValidationError> {
    let count = if spend_label(transaction, "tokens", label)? { count } else { 0 };
    (0..count).try_for_each(|_| soft_tokens::create(transaction, label).map(drop))?;
    Ok(count)
}

/// Returns whether it was new.
pub(in crate::provision) fn spend_label(
    transaction: &mut Transaction,
    kind: &str,
    label: &str,
) -> Result<bool, ValidationError> {
    let label = format!("{kind} {label}");
    if transaction.table::<UsedLicenceLabel>().find_by_key(&label).is_some() {
        return Ok(false);
    }
    transaction.put(UsedLicenceLabel { id: Id::default(), label }).map(|_| true)
}
