//! Creating tokens, and choosing one for a user.

use std::sync::Arc;

use crate::crypto::Secret;
use crate::model::{Id, Token, TokenType, User, fold_name};
use crate::store::{Invalid, Snapshot, Transaction};

/// `seed` is Base32 text.
pub fn create(
    transaction: &mut Transaction,
    token: Token,
    seed: &Secret,
    period: Option<u32>,
) -> Result<Id<Token>, Invalid> {
    let seed = str::from_utf8(seed.expose()).ok().and_then(Token::parse_seed);
    let seed = seed.ok_or_else(|| {
        Invalid::field("seed", "This must be Base32: the letters A to Z and the digits 2 to 7.")
    })?;
    // RFC 4226 asks for 16 bytes, but many tokens in use have 10.
    if !(10..=128).contains(&seed.expose().len()) {
        return Err(Invalid::field("seed", "This must hold from 10 to 128 bytes."));
    }
    let period = period.unwrap_or(token.form.default_period());
    transaction.put(Token { seed, period, ..token })
}

pub fn holder(view: &Snapshot, token: Id<Token>) -> Option<&Arc<User>> {
    view.table::<User>().linked(token.link()).next()
}

pub(super) fn by_serial(
    view: &Snapshot,
    user: Id<User>,
    serial: &str,
    form: Option<TokenType>,
) -> Result<Id<Token>, Invalid> {
    let token = view.table::<Token>().find(&fold_name(serial));
    let token = token
        .filter(|token| holder(view, token.id).map_or(!token.locked, |holder| holder.id == user));
    let token =
        token.ok_or_else(|| Invalid::new("This serial number is not available for use."))?;
    if form.is_some_and(|form| form != token.form) {
        return Err(Invalid::field("token_serial", "This token is not of the type in token_type."));
    }
    Ok(token.id)
}

pub(super) fn next_available(view: &Snapshot, form: TokenType) -> Result<Id<Token>, Invalid> {
    let mut tokens = view.table::<Token>().iter();
    let free = tokens
        .find(|token| token.form == form && !token.locked && holder(view, token.id).is_none());
    free.map(|token| token.id).ok_or_else(|| {
        Invalid::field("token_type", "No token of this type is available. Add one to fortitokens.")
    })
}
