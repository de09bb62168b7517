//! Adding and removing tokens.

use super::soft_tokens;
use crate::crypto::Secret;
use crate::model::{Id, SpentLabel, Token};
use crate::store::{Invalid, Transaction};

pub fn parse_seed(text: &Secret) -> Result<Secret, Invalid> {
    let seed = str::from_utf8(text.expose()).ok().and_then(Token::parse_seed);
    seed.ok_or_else(|| {
        Invalid::field("seed", "This must be Base32: the letters A to Z and the digits 2 to 7.")
    })
}

pub fn create(
    transaction: &mut Transaction,
    token: Token,
    period: Option<u32>,
) -> Result<Id<Token>, Invalid> {
    // RFC 4226 asks for 16 bytes, but many tokens in use have 10.
    if !(10..=128).contains(&token.seed.expose().len()) {
        return Err(Invalid::field("seed", "This must hold from 10 to 128 bytes."));
    }
    transaction.put(Token { period: period.unwrap_or(token.form.default_period()), ..token })
}

/// That would disable its holder, which for an administrator takes another permission.
pub fn delete(transaction: &mut Transaction, id: Id<Token>) -> Result<(), Invalid> {
    if transaction.holder(id).is_some_and(|user| user.admin.is_some()) {
        return Err(Invalid::new("An administrator has this token. Take it from them first."));
    }
    transaction.delete(id)
}

/// Returns how many were added: none if the label was used before.
pub fn add_batch(transaction: &mut Transaction, label: &str, count: u32) -> Result<u32, Invalid> {
    let count = if spend_label(transaction, "tokens", label)? { count } else { 0 };
    (0..count).try_for_each(|_| soft_tokens::create(transaction, label).map(drop))?;
    Ok(count)
}

/// Returns whether it was new.
pub(super) fn spend_label(
    transaction: &mut Transaction,
    kind: &str,
    label: &str,
) -> Result<bool, Invalid> {
    let label = format!("{kind} {label}");
    if transaction.table::<SpentLabel>().find(&label).is_some() {
        return Ok(false);
    }
    transaction.put(SpentLabel { id: Id::default(), label }).map(|_| true)
}
