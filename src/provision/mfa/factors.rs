//! Which second factor a user ends up with.

use crate::model::{Id, SecondFactorKind, Token, TokenFormFactor, User, normalize_username};
use crate::provision::mfa::soft_tokens;
use crate::provision::users::{ChangeWriter, UserChange};
use crate::store::{Snapshot, ValidationError};

pub(in crate::provision) fn set(
    saving: &mut ChangeWriter<'_>,
    user: &mut User,
    change: &UserChange,
) -> Result<(), ValidationError> {
    let view: &Snapshot = saving.transaction;
    let (kind, before) = (change.token_type.flatten(), user.token);
    let current = before.and_then(|id| view.get(id)).cloned();
    let current_kind = current
        .as_ref()
        .map(|token| SecondFactorKind::Token(token.form_factor))
        .or(user.code_delivery.map(SecondFactorKind::SentCode));
    let serial = change.token_serial.as_deref().filter(|serial| !serial.is_empty());
    let is_other_serial =
        serial.is_some_and(|serial| current.as_ref().is_none_or(|token| token.serial != serial));
    let is_other_kind = kind.is_some() && kind != current_kind;
    // A user who is read, changed and written back still says what they had before.
    if change.token_auth == Some(false) && (is_other_serial || is_other_kind) {
        let message = "This must be true, or left out, when token_type or token_serial is set.";
        return Err(ValidationError::for_field("token_auth", message));
    }
    if change.token_from_analyzer {
        let message =
            "Postern takes no tokens from FortiAnalyzer. Use a soft token: token_type ftm.";
        return Err(ValidationError::for_field("token_fas", message));
    }

    (user.token, user.code_delivery) = match (change.token_auth, serial, kind) {
        (Some(false), ..) => (None, None),
        (_, _, Some(SecondFactorKind::SentCode(by))) if !is_other_serial => (None, Some(by)),
        (_, Some(serial), _) => (Some(by_serial(view, user.id, serial, kind)?), None),
        (_, None, Some(SecondFactorKind::Token(form))) if is_other_kind => {
            (Some(next_available(saving, form)?), None)
        }
        (_, None, None) if change.token_type.is_some() => (None, None),
        (_, None, None) if change.token_serial.is_some() => (None, user.code_delivery),
        _ => (user.token, user.code_delivery),
    };
    if change.token_auth == Some(true) && !user.has_second_factor() {
        return Err(ValidationError::for_field(
            "token_type",
            "This field is required when token_auth is true.",
        ));
    }

    let went_unclaimed =
        current.is_some_and(|token| token.has_activation_expired(saving.context.now));
    let again = change.reissue_token || went_unclaimed && change.active == Some(true);
    match user
        .token
        .and_then(|id| saving.transaction.get(id))
        .filter(|token| token.form_factor == TokenFormFactor::Soft)
    {
        Some(token) if again || user.token != before => {
            soft_tokens::hand_over(saving, user, &token.clone(), again || serial.is_none())
        }
        None if change.reissue_token => {
            Err(ValidationError::for_field("reissue_token", "This needs a token of type ftm."))
        }
        _ => Ok(()),
    }
}

fn by_serial(
    view: &Snapshot,
    user: Id<User>,
    serial: &str,
    kind: Option<SecondFactorKind>,
) -> Result<Id<Token>, ValidationError> {
    let token = view.table::<Token>().find_by_key(&normalize_username(serial));
    let token = token.filter(|token| {
        view.token_holder(token.id).map_or(!token.locked, |holder| holder.id == user)
    });
    let token = token
        .ok_or_else(|| ValidationError::new("This serial number is not available for use."))?;
    if kind.is_some_and(|kind| kind != SecondFactorKind::Token(token.form_factor)) {
        return Err(ValidationError::for_field(
            "token_serial",
            "This token is not of the type in token_type.",
        ));
    }
    Ok(token.id)
}

fn next_available(
    saving: &mut ChangeWriter<'_>,
    form: TokenFormFactor,
) -> Result<Id<Token>, ValidationError> {
    let free = saving
        .transaction
        .available_tokens()
        .find(|token| token.form_factor == form)
        .map(|token| token.id);
    match (free, form) {
        (Some(id), _) => Ok(id),
        (None, TokenFormFactor::Soft) => soft_tokens::create(saving.transaction, ""),
        (None, TokenFormFactor::Hardware) => Err(ValidationError::for_field(
            "token_type",
            "No token of this type is available. Add one to fortitokens.",
        )),
    }
}
