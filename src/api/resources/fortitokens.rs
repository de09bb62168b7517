//! `/fortitokens/`: hardware and soft tokens.

use crate::api::resource::{
    ANY_CASE, Choice, EXACT, Flag, Nullable, Number, Resource, SecretText, Text, Time, at,
};
use crate::crypto::Secret;
use crate::model::Area;
use crate::model::{Algorithm, Token, TokenKind, TokenType};
use crate::provision::tokens;

const TYPES: &[(&str, TokenType)] = &[("ftk", TokenType::Hardware), ("ftm", TokenType::Soft)];

pub const KINDS: Choice<TokenKind> =
    Choice::of(&[("totp", TokenKind::Totp), ("hotp", TokenKind::Hotp)]);

/// The seed as text, and the period if one was given.
type Extra = (Secret, Option<u32>);

pub fn declare() -> Resource<Token, Extra> {
    let algorithms = Choice::of(&[
        ("sha1", Algorithm::Sha1),
        ("sha256", Algorithm::Sha256),
        ("sha512", Algorithm::Sha512),
    ]);
    let statuses =
        Choice::of(&[("available", None), ("pending", Some(false)), ("assigned", Some(true))]);

    let mut r = Resource::<Token, Extra>::new(
        "fortitokens",
        Area::Tokens,
        "GET POST",
        "GET PATCH DELETE",
        "One-time-code tokens.",
    );
    r.field("serial", Text::SERIAL, "Unique in any case.")
        .stored(at!(serial))
        .key()
        .create_only()
        .filter(ANY_CASE);
    r.field("type", Choice::of(TYPES), "ftk is hardware, and ftm an app.")
        .stored(at!(form))
        .create_only()
        .filter(EXACT);
    r.field("seed", SecretText(Text::max(256)), "Base32, of 10 to 128 bytes.")
        .set(|d, seed| d.extra.0 = seed)
        .required()
        .create_only();
    r.field("kind", KINDS, "By time or by counter.").stored(at!(kind)).create_only();
    r.field("algorithm", algorithms, "The HMAC's hash.").stored(at!(algorithm)).create_only();
    r.field("digits", Number(6, 8), "The length of a code.").stored(at!(digits)).create_only();
    r.field("period", Number(10, 300), "Seconds in a step: by default 60 for ftk and 30 for ftm.")
        .get(|token| token.period)
        .set(|d, period| d.extra.1 = Some(period))
        .create_only();
    r.field("counter", Number(0, i64::MAX.cast_unsigned()), "The first HOTP counter.")
        .set(|d, counter| d.record.counter = counter)
        .create_only();
    r.field("status", statuses, "Pending until its holder has opened the activation link.")
        .join(|scope, token| scope.view.holder(token.id).map(|_| token.pending_until.is_none()))
        .filter(EXACT);
    r.field("locked", Flag, "A locked token can be neither used nor assigned.").stored(at!(locked));
    r.field("license", Text::max(255), "A label for a batch of tokens.")
        .stored(at!(license))
        .filter(EXACT);
    r.field("last_used_at", Nullable(Time), "When a code was last accepted.")
        .get(|token| token.state.lock().last_used);
    r.field("sub_type", Text::max(20), "For ftm only: default.").get(|_| "default".into());
    r.hide = |_, token, name| name == "sub_type" && token.form != TokenType::Soft;
    r.save = |w, draft| match draft.record.id.is_new() {
        true => {
            let token = Token { seed: tokens::parse_seed(&draft.extra.0)?, ..draft.record };
            tokens::create(w.transaction, token, draft.extra.1)
        }
        false => w.transaction.put(draft.record),
    };
    r.delete = |w, token| tokens::delete(w.transaction, token.id);
    r
}
