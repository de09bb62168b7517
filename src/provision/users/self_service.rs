//! The changes that signed-in users make to their own accounts, such as enrolling a second factor.

use crate::crypto::webauthn::WebAuthnCredential;
use crate::model::contact::TextRules;
use crate::model::{CredentialVersion, Id, SecurityKey, Timestamp, Token, User, WebSession};
use crate::provision::logins::revocation;
use crate::provision::mfa::{soft_tokens, tokens};
use crate::store::{Snapshot, Transaction, ValidationError};

const MAX_KEYS_PER_USER: usize = 10;
const MAX_KEY_NAME_CHARS: usize = 64;

/// Generates a soft token for a user to enrol. The token is not stored until the user has entered
/// its first code.
pub fn generate_soft_token(view: &Snapshot) -> Token {
    let token = soft_tokens::generate(view, soft_tokens::new_serial(), String::new());
    Token { issued: true, ..token }
}

/// Stores `token` and gives it to the user, in place of their token or their email or SMS codes.
/// Their security keys stay.
pub fn enrol_token(
    transaction: &mut Transaction,
    mut user: User,
    token: &Token,
) -> Result<(), ValidationError> {
    let previous_token = user.token.and_then(|id| transaction.get(id)).cloned();
    user.token = Some(tokens::put_new(transaction, token.clone())?);
    user.code_delivery = None;
    let user_id = transaction.put(user)?;
    revocation::revoke_user_tokens_and_sign_ins(transaction, user_id)?;
    // A token that an administrator supplied goes back to the pool instead.
    if let Some(previous_token) = previous_token
        && previous_token.generated
    {
        tokens::delete(transaction, previous_token.id)?;
    }
    Ok(())
}

/// Adds a WebAuthn security key to the user's account.
pub fn register_security_key(
    transaction: &mut Transaction,
    user: &User,
    name: &str,
    credential: &WebAuthnCredential,
    now: Timestamp,
) -> Result<(), ValidationError> {
    TextRules::with_max_chars(MAX_KEY_NAME_CHARS)
        .check(name)
        .map_err(|error| ValidationError::for_field("name", error.to_string()))?;
    if !user.fido {
        return Err(ValidationError::forbidden(
            "Security keys are not turned on for this account.",
        ));
    }
    if security_key_ids(transaction, user).len() >= MAX_KEYS_PER_USER {
        return Err(ValidationError::new(format!(
            "An account may have {MAX_KEYS_PER_USER} keys. Remove one first."
        )));
    }
    let name = if name.trim().is_empty() { "Security key" } else { name.trim() };
    transaction.put(SecurityKey {
        user: user.id,
        name: name.into(),
        credential: credential.clone(),
        created: now,
        ..SecurityKey::default()
    })?;
    Ok(())
}

/// Removes one of the user's security keys, unless it is their only second factor.
pub fn remove_security_key(
    transaction: &mut Transaction,
    user: &User,
    id: Id<SecurityKey>,
) -> Result<(), ValidationError> {
    let key_ids = security_key_ids(transaction, user);
    if !key_ids.contains(&id) {
        return Err(ValidationError::new("There is no such key."));
    }
    if key_ids.len() == 1 && !user.has_second_factor() {
        return Err(ValidationError::new("This is your only second factor. Add another first."));
    }
    revocation::revoke_user_tokens_and_sign_ins(transaction, user.id)?;
    transaction.delete(id)
}

fn security_key_ids(view: &Snapshot, user: &User) -> Vec<Id<SecurityKey>> {
    view.table::<SecurityKey>().linking_to(user.id.link()).map(|key| key.id).collect()
}

/// Applies `change` to the session's user, who stays signed in to this session and no other.
pub fn change_own_account(
    transaction: &mut Transaction,
    session_id: Id<WebSession>,
    change: impl FnOnce(&mut Transaction, &User) -> Result<(), ValidationError>,
) -> Result<(), ValidationError> {
    let session = transaction.get(session_id).ok_or_else(session_ended)?.clone();
    let user = transaction.get(session.user).ok_or_else(session_ended)?.clone();
    if CredentialVersion::for_user(&user) != session.credential_version {
        return Err(session_ended());
    }

    change(transaction, &user)?;

    revocation::delete_user_records(transaction, user.id, |other: &WebSession| {
        other.id != session.id
    })?;
    // A session ends when its user's credentials change, so this one takes on the new version.
    let changed_user = transaction.get(user.id).ok_or_else(session_ended)?;
    let credential_version = CredentialVersion::for_user(changed_user);
    transaction.put(WebSession { credential_version, ..WebSession::clone(&session) })?;
    Ok(())
}

fn session_ended() -> ValidationError {
    ValidationError::forbidden("Your session has ended. Sign in again.")
}
