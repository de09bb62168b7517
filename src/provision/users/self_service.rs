//! What people change about their own accounts, and the links that let them.

use std::sync::Arc;

use crate::crypto::webauthn::WebAuthnCredential;
use crate::crypto::{KeyDigest, random};
use crate::model::contact::TextRules;
use crate::model::{
    CredentialVersion, Id, PasswordLink, ProfileField, SecurityKey, Timestamp, Token, User,
    WebSession,
};
use crate::provision::mfa::soft_tokens;
use crate::provision::mfa::tokens;
use crate::provision::users::passwords::{NewPassword, PasswordUpdate};
use crate::provision::{ProvisionContext, oauth};
use crate::store::{Snapshot, Transaction, ValidationError};

pub const SETUP_LINK_HOURS: u64 = 24;
pub const RECOVERY_LINK_MINUTES: u64 = 30;
/// Between two recovery links for one user.
const PAUSE_SECONDS: u64 = 300;
const MAX_KEYS: usize = 10;
/// How many of the oldest links each new one looks at, to delete those that have expired.
const SWEPT: usize = 64;

pub fn can_recover_password(user: &User, now: Timestamp) -> bool {
    user.password.is_some()
        && user.is_enabled(now)
        && !user.profile_field(ProfileField::Email).is_empty()
}

/// As [`issue_link`], unless the last was only just made.
pub fn issue_recovery_link(
    transaction: &mut Transaction,
    user: &User,
    now: Timestamp,
) -> Option<String> {
    let last = transaction.table::<PasswordLink>().linking_to(user.id.link()).next();
    last.is_none_or(|last| !now.is_within(last.issued, PAUSE_SECONDS)).then_some(())?;
    issue_password_link(transaction, user, now).ok()
}

/// Voids the user's last link. Returns the new one from its path on. The code is in the fragment,
/// which browsers never send.
pub fn issue_password_link(
    transaction: &mut Transaction,
    user: &User,
    now: Timestamp,
) -> Result<String, ValidationError> {
    let table = transaction.table::<PasswordLink>();
    let expired = table.iter().take(SWEPT).filter(|old| holder(transaction, old, now).is_none());
    let gone: Vec<_> = expired.chain(table.linking_to(user.id.link())).map(|old| old.id).collect();
    gone.into_iter().try_for_each(|id| transaction.delete(id))?;
    let code = random::alphanumeric(32);
    transaction.put(PasswordLink {
        id: Id::default(),
        digest: KeyDigest::from_key(code.as_bytes()).to_hex(),
        user: user.id,
        password_serial: user.password_serial,
        email: user.profile_field(ProfileField::Email).into(),
        issued: now,
    })?;
    Ok(format!("/{}/#/link/{code}", if user.admin.is_some() { "console" } else { "portal" }))
}

/// Whose link it is, if it still works.
pub fn find_user_by_link(view: &Snapshot, code: &str, now: Timestamp) -> Option<Arc<User>> {
    holder(
        view,
        view.table::<PasswordLink>().find_by_key(&KeyDigest::from_key(code.as_bytes()).to_hex())?,
        now,
    )
}

fn holder(view: &Snapshot, link: &PasswordLink, now: Timestamp) -> Option<Arc<User>> {
    let user = view.get(link.user)?;
    let lifetime =
        if user.admin.is_some() { SETUP_LINK_HOURS * 3600 } else { RECOVERY_LINK_MINUTES * 60 };
    let is_same = user.password_serial == link.password_serial
        && user.profile_field(ProfileField::Email) == link.email;
    (is_same && user.is_enabled(now) && now.is_within(link.issued, lifetime)).then(|| user.clone())
}

/// It uses the link up. Only an administrator's link comes with a `token`, and no other touches a
/// second factor.
pub fn redeem_password_link(
    transaction: &mut Transaction,
    context: ProvisionContext<'_>,
    code: &str,
    password: &NewPassword,
    token: Option<&Token>,
) -> Result<(), ValidationError> {
    let user = find_user_by_link(transaction, code, context.now);
    let user = user.filter(|user| user.admin.is_some() == token.is_some());
    let user = user.ok_or_else(|| ValidationError::new("This link no longer works."))?;
    PasswordUpdate::Change(password.clone()).try_apply(transaction, context, &user)?;
    let Some(token) = token else { return Ok(()) };
    let mut user = transaction.get(user.id).map(|user| User::clone(user)).unwrap_or_default();
    // Whoever needs a new link may well have locked themselves out first.
    user.activate(context.now);
    enrol_token(transaction, user, token)
}

/// A token that nobody has yet. It is stored once its first code has been seen.
pub fn generate_soft_token(view: &Snapshot) -> Token {
    Token { issued: true, ..soft_tokens::generate(view, soft_tokens::new_serial(), String::new()) }
}

/// `token` takes the place of any second factor but a key.
pub fn enrol_token(
    transaction: &mut Transaction,
    mut user: User,
    token: &Token,
) -> Result<(), ValidationError> {
    let old = user.token.and_then(|id| transaction.get(id)).cloned();
    (user.token, user.code_delivery) = (Some(transaction.put(token.clone())?), None);
    let id = transaction.put(user)?;
    oauth::revoke_user_tokens_and_sign_ins(transaction, id)?;
    // A token that an administrator supplied goes back to the pool.
    old.filter(|old| old.generated).map_or(Ok(()), |old| tokens::delete(transaction, old.id))
}

pub fn add_security_key(
    transaction: &mut Transaction,
    user: &User,
    (name, credential): (&str, &WebAuthnCredential),
    now: Timestamp,
) -> Result<(), ValidationError> {
    TextRules::with_max_chars(64)
        .validate(name)
        .map_err(|fault| ValidationError::for_field("name", fault))?;
    if !user.fido {
        return Err(ValidationError::forbidden(
            "Security keys are not turned on for this account.",
        ));
    }
    if transaction.table::<SecurityKey>().linking_to(user.id.link()).count() >= MAX_KEYS {
        return Err(ValidationError::new(format!(
            "An account may have {MAX_KEYS} keys. Remove one first."
        )));
    }
    let name = if name.trim().is_empty() { "Security key" } else { name.trim() }.into();
    let (user, credential) = (user.id, credential.clone());
    let key = SecurityKey { user, name, credential, created: now, ..SecurityKey::default() };
    transaction.put(key).map(drop)
}

pub fn remove_security_key(
    transaction: &mut Transaction,
    user: &User,
    id: Id<SecurityKey>,
) -> Result<(), ValidationError> {
    let own = || transaction.table::<SecurityKey>().linking_to(user.id.link());
    if own().all(|key| key.id != id) {
        return Err(ValidationError::new("There is no such key."));
    }
    if own().count() == 1 && !user.has_second_factor() {
        return Err(ValidationError::new("This is your only second factor. Add another first."));
    }
    oauth::revoke_user_tokens_and_sign_ins(transaction, user.id)?;
    transaction.delete(id)
}

/// Applies `change` to the session's user, who stays signed in here and nowhere else.
pub fn change_own_account(
    transaction: &mut Transaction,
    session: Id<WebSession>,
    change: impl FnOnce(&mut Transaction, &User) -> Result<(), ValidationError>,
) -> Result<(), ValidationError> {
    let ended = || ValidationError::forbidden("Your session has ended. Sign in again.");
    let session = transaction.get(session).ok_or_else(ended)?.clone();
    let user = transaction
        .get(session.user)
        .filter(|user| CredentialVersion::for_user(user) == session.credential_version);
    let user = user.ok_or_else(ended)?.clone();
    change(transaction, &user)?;
    let all = transaction.table::<WebSession>().linking_to(user.id.link());
    let others: Vec<_> = all.map(|other| other.id).filter(|id| *id != session.id).collect();
    others.into_iter().try_for_each(|id| transaction.delete(id))?;
    let stamp = CredentialVersion::for_user(transaction.get(user.id).ok_or_else(ended)?);
    transaction
        .put(WebSession { credential_version: stamp, ..WebSession::clone(&session) })
        .map(drop)
}
