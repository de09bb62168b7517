//! Which second factor a user ends up with.

use super::soft_tokens;
use super::users::{Saving, UserChange};
use crate::model::{Id, SecondKind, Token, TokenType, User, fold_name};
use crate::store::{Invalid, Snapshot};

pub(super) fn set(
    saving: &mut Saving<'_>,
    user: &mut User,
    change: &UserChange,
) -> Result<(), Invalid> {
    let view: &Snapshot = saving.transaction;
    let (kind, before) = (change.token_type.flatten(), user.token);
    let current = before.and_then(|id| view.get(id)).cloned();
    let current_kind = current
        .as_ref()
        .map(|token| SecondKind::Token(token.form))
        .or(user.code_by.map(SecondKind::Sent));
    let serial = change.token_serial.as_deref().filter(|serial| !serial.is_empty());
    let is_other_serial =
        serial.is_some_and(|serial| current.as_ref().is_none_or(|token| token.serial != serial));
    let is_other_kind = kind.is_some() && kind != current_kind;
    // A user who is read, changed and written back still says what they had before.
    if change.token_auth == Some(false) && (is_other_serial || is_other_kind) {
        let message = "This must be true, or left out, when token_type or token_serial is set.";
        return Err(Invalid::field("token_auth", message));
    }
    if change.token_from_analyzer {
        let message =
            "Postern takes no tokens from FortiAnalyzer. Use a soft token: token_type ftm.";
        return Err(Invalid::field("token_fas", message));
    }

    (user.token, user.code_by) = match (change.token_auth, serial, kind) {
        (Some(false), ..) => (None, None),
        (_, _, Some(SecondKind::Sent(by))) if !is_other_serial => (None, Some(by)),
        (_, Some(serial), _) => (Some(by_serial(view, user.id, serial, kind)?), None),
        (_, None, Some(SecondKind::Token(form))) if is_other_kind => {
            (Some(next_available(saving, form)?), None)
        }
        (_, None, None) if change.token_type.is_some() => (None, None),
        (_, None, None) if change.token_serial.is_some() => (None, user.code_by),
        _ => (user.token, user.code_by),
    };
    if change.token_auth == Some(true) && !user.has_second_factor() {
        return Err(Invalid::field(
            "token_type",
            "This field is required when token_auth is true.",
        ));
    }

    let went_unclaimed = current.is_some_and(|token| token.went_unclaimed(saving.context.now));
    let again = change.reissue_token || went_unclaimed && change.active == Some(true);
    match user
        .token
        .and_then(|id| saving.transaction.get(id))
        .filter(|token| token.form == TokenType::Soft)
    {
        Some(token) if again || user.token != before => {
            soft_tokens::hand_over(saving, user, &token.clone(), again || serial.is_none())
        }
        None if change.reissue_token => {
            Err(Invalid::field("reissue_token", "This needs a token of type ftm."))
        }
        _ => Ok(()),
    }
}

fn by_serial(
    view: &Snapshot,
    user: Id<User>,
    serial: &str,
    kind: Option<SecondKind>,
) -> Result<Id<Token>, Invalid> {
    let token = view.table::<Token>().find(&fold_name(serial));
    let token = token
        .filter(|token| view.holder(token.id).map_or(!token.locked, |holder| holder.id == user));
    let token =
        token.ok_or_else(|| Invalid::new("This serial number is not available for use."))?;
    if kind.is_some_and(|kind| kind != SecondKind::Token(token.form)) {
        return Err(Invalid::field("token_serial", "This token is not of the type in token_type."));
    }
    Ok(token.id)
}

fn next_available(saving: &mut Saving<'_>, form: TokenType) -> Result<Id<Token>, Invalid> {
    let free =
        saving.transaction.free_tokens().find(|token| token.form == form).map(|token| token.id);
    match (free, form) {
        (Some(id), _) => Ok(id),
        (None, TokenType::Soft) => soft_tokens::create(saving.transaction, ""),
        (None, TokenType::Hardware) => Err(Invalid::field(
            "token_type",
            "No token of this type is available. Add one to fortitokens.",
        )),
    }
}
