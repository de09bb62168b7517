//! Works out which second factor a user has after a change.
//!
//! The API describes one setting with three fields: `token_auth`, `token_type` and `token_serial`.
//! A client that reads a user, edits one of them and writes the user back still sends the old
//! values of the others. So a value that differs from what is stored wins over one that does not.

use super::soft_tokens::{self, ActivationLinkNeed};
use crate::model::{
    CodeDelivery, Id, SecondFactorKind, SecurityKey, Token, TokenFormFactor, User,
    normalize_username,
};
use crate::provision::users::{ChangeWriter, UserChange};
use crate::store::{Snapshot, Transaction, ValidationError};

/// A token that is generated on demand belongs to no licence's batch.
const NO_LICENCE_LABEL: &str = "";

/// What a request asks to be done to a user's second factor.
enum FactorRequest<'a> {
    Keep,
    Remove,
    /// Removes a token, but leaves email or SMS codes alone.
    RemoveToken,
    SendCodes(CodeDelivery),
    TokenBySerial(&'a str),
    /// Gives the user the next free token of this form factor.
    AnyToken(TokenFormFactor),
}

/// Applies the second factor fields of `change` to `user`. The caller stores the user.
pub(in crate::provision) fn update_second_factor(
    writer: &mut ChangeWriter<'_>,
    user: &mut User,
    change: &UserChange,
) -> Result<(), ValidationError> {
    let previous_token_id = user.token;
    let previous_token = previous_token_id.and_then(|id| writer.transaction.get(id)).cloned();

    let request = interpret_change(change, user, previous_token.as_deref())?;
    apply_request(writer.transaction, user, request, change)?;
    if change.token_auth == Some(true) && !user.has_second_factor() {
        return Err(ValidationError::for_field(
            "token_type",
            "This field is required when token_auth is true.",
        ));
    }

    let soft_token = (user.token.and_then(|id| writer.transaction.get(id)))
        .filter(|token| token.form_factor == TokenFormFactor::Soft)
        .cloned();
    let Some(soft_token) = soft_token else {
        if change.reissue_token {
            return Err(ValidationError::for_field(
                "reissue_token",
                "This needs a token of type ftm.",
            ));
        }
        return Ok(());
    };

    // Enabling a user who let their activation link expire gives them a new link.
    let missed_activation =
        previous_token.is_some_and(|token| token.has_activation_expired(writer.context.now));
    let is_reissue = change.reissue_token || (missed_activation && change.active == Some(true));
    if !is_reissue && user.token == previous_token_id {
        return Ok(());
    }
    // Only a user whose token was chosen by its serial number may have its seed already.
    let link_need = if is_reissue || requested_serial(change).is_none() {
        ActivationLinkNeed::Required
    } else {
        ActivationLinkNeed::Optional
    };
    soft_tokens::issue_to_user(writer, user, &soft_token, link_need)
}

fn requested_serial(change: &UserChange) -> Option<&str> {
    change.token_serial.as_deref().filter(|serial| !serial.is_empty())
}

/// Reduces the request's fields to one action, or refuses them if they contradict each other.
fn interpret_change<'a>(
    change: &'a UserChange,
    user: &User,
    current_token: Option<&Token>,
) -> Result<FactorRequest<'a>, ValidationError> {
    let current_kind = match current_token {
        Some(token) => Some(SecondFactorKind::Token(token.form_factor)),
        None => user.code_delivery.map(SecondFactorKind::SentCode),
    };
    let kind = change.token_type.flatten();
    let serial = requested_serial(change);
    let is_new_kind = kind.is_some() && kind != current_kind;
    let is_new_serial =
        serial.is_some() && serial != current_token.map(|token| token.serial.as_str());

    if change.token_auth == Some(false) && (is_new_serial || is_new_kind) {
        return Err(ValidationError::for_field(
            "token_auth",
            "This must be true, or left out, when token_type or token_serial is set.",
        ));
    }
    if change.token_from_analyzer {
        return Err(ValidationError::for_field(
            "token_fas",
            "Postern takes no tokens from FortiAnalyzer. Use a soft token: token_type ftm.",
        ));
    }

    if change.token_auth == Some(false) {
        return Ok(FactorRequest::Remove);
    }
    if let Some(SecondFactorKind::SentCode(delivery)) = kind
        && !is_new_serial
    {
        return Ok(FactorRequest::SendCodes(delivery));
    }
    if let Some(serial) = serial {
        return Ok(FactorRequest::TokenBySerial(serial));
    }
    if let Some(SecondFactorKind::Token(form_factor)) = kind
        && is_new_kind
    {
        return Ok(FactorRequest::AnyToken(form_factor));
    }
    let is_type_cleared = matches!(change.token_type, Some(None));
    if is_type_cleared {
        return Ok(FactorRequest::Remove);
    }
    // A serial number that is not empty was dealt with above.
    let is_serial_cleared = change.token_serial.is_some();
    if is_serial_cleared && kind.is_none() {
        return Ok(FactorRequest::RemoveToken);
    }
    Ok(FactorRequest::Keep)
}

fn apply_request(
    transaction: &mut Transaction,
    user: &mut User,
    request: FactorRequest<'_>,
    change: &UserChange,
) -> Result<(), ValidationError> {
    match request {
        FactorRequest::Keep => {}
        FactorRequest::Remove => {
            user.token = None;
            user.code_delivery = None;
        }
        FactorRequest::RemoveToken => user.token = None,
        FactorRequest::SendCodes(delivery) => {
            user.token = None;
            user.code_delivery = Some(delivery);
        }
        FactorRequest::TokenBySerial(serial) => {
            let expected_kind = change.token_type.flatten();
            user.token = Some(find_token_by_serial(transaction, user.id, serial, expected_kind)?);
            user.code_delivery = None;
        }
        FactorRequest::AnyToken(form_factor) => {
            user.token = Some(next_available_token(transaction, form_factor)?);
            user.code_delivery = None;
        }
    }
    Ok(())
}

/// Finds a token that `user` already holds, or that is neither held nor locked.
fn find_token_by_serial(
    view: &Snapshot,
    user: Id<User>,
    serial: &str,
    expected_kind: Option<SecondFactorKind>,
) -> Result<Id<Token>, ValidationError> {
    let token = (view.table::<Token>().find_by_key(&normalize_username(serial)))
        .filter(|token| match view.token_holder(token.id) {
            Some(holder) => holder.id == user,
            None => !token.locked,
        })
        .ok_or_else(|| ValidationError::new("This serial number is not available for use."))?;
    if expected_kind.is_some_and(|kind| kind != SecondFactorKind::Token(token.form_factor)) {
        return Err(ValidationError::for_field(
            "token_serial",
            "This token is not of the type in token_type.",
        ));
    }
    Ok(token.id)
}

/// Takes a token from the pool. If the pool has no soft token, one is generated.
fn next_available_token(
    transaction: &mut Transaction,
    form_factor: TokenFormFactor,
) -> Result<Id<Token>, ValidationError> {
    if let Some(token) =
        transaction.available_tokens().find(|token| token.form_factor == form_factor)
    {
        return Ok(token.id);
    }
    match form_factor {
        TokenFormFactor::Soft => soft_tokens::create(transaction, NO_LICENCE_LABEL),
        TokenFormFactor::Hardware => Err(ValidationError::for_field(
            "token_type",
            "No token of this type is available. Add one to fortitokens.",
        )),
    }
}

/// Returns true if the user has a token, is sent codes, or has `fido` on and a registered key.
pub fn has_enrolled_factor(view: &Snapshot, user: &User) -> bool {
    let mut keys = view.table::<SecurityKey>().linking_to(user.id.link());
    user.has_second_factor() || (user.fido && keys.next().is_some())
}
