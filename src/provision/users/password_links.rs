//! One-time links that set a password: a user's recovery link, and an administrator's set-up link.
//!
//! Only the digest of a link's code is stored. A link stops working when it expires, when the
//! user's password or email address changes, or when the user is disabled. A set-up link also ends
//! with the rights of the administrator who made it, as [`issued_links`] describes.

use std::sync::Arc;

use super::passwords::{NewPassword, PasswordUpdate};
use super::self_service::enrol_token;
use crate::crypto::{KeyDigest, random};
use crate::model::{Id, PasswordLink, ProfileField, Timestamp, Token, User};
use crate::provision::ProvisionContext;
use crate::provision::admins::issued_links;
use crate::store::{Snapshot, Transaction, ValidationError};

pub const SETUP_LINK_HOURS: u64 = 24;
pub const RECOVERY_LINK_MINUTES: u64 = 30;
/// The least time between two recovery links for one user, so that nobody can flood their mailbox.
const RECOVERY_PAUSE_SECONDS: u64 = 300;
/// Each new link checks this many of the oldest links, and deletes those that no longer work.
const LINKS_SWEPT_PER_ISSUE: usize = 64;
const CODE_CHARACTERS: usize = 32;

/// Returns true if the user has a password to recover, and an address to mail a link to.
pub fn can_recover_password(user: &User, now: Timestamp) -> bool {
    user.password.is_some()
        && user.is_enabled(now)
        && !user.profile_field(ProfileField::Email).is_empty()
}

/// Issues a link as [`issue_password_link`] does. Returns `None` if the user's last link was only
/// just issued, or if the link could not be stored.
pub fn issue_recovery_link(
    transaction: &mut Transaction,
    user: &User,
    now: Timestamp,
) -> Option<String> {
    let previous = transaction.table::<PasswordLink>().linking_to(user.id.link()).next();
    if previous.is_some_and(|link| now.is_within(link.issued, RECOVERY_PAUSE_SECONDS)) {
        return None;
    }
    issue_password_link(transaction, user, None, now).ok()
}

/// Issues a link in place of the user's last one, and returns it without a scheme or host.
///
/// The code is in the URL's fragment, which browsers never send. `issuer` is the administrator who
/// asks for the link through the API, if one does.
pub fn issue_password_link(
    transaction: &mut Transaction,
    user: &User,
    issuer: Option<Id<User>>,
    now: Timestamp,
) -> Result<String, ValidationError> {
    let links = transaction.table::<PasswordLink>();
    let dead_links = links
        .iter()
        .take(LINKS_SWEPT_PER_ISSUE)
        .filter(|link| user_of_valid_link(transaction, link, now).is_none());
    let earlier_links = links.linking_to(user.id.link()).filter(|link| link.user == user.id);
    let obsolete_ids: Vec<_> = dead_links.chain(earlier_links).map(|link| link.id).collect();
    for id in obsolete_ids {
        transaction.delete(id)?;
    }

    let code = random::alphanumeric(CODE_CHARACTERS);
    transaction.put(PasswordLink {
        id: Id::default(),
        digest: code_digest(&code),
        user: user.id,
        password_serial: user.password_serial,
        email: user.profile_field(ProfileField::Email).into(),
        issued: now,
        issuer,
    })?;
    let application = if user.admin.is_some() { "console" } else { "portal" };
    Ok(format!("/{application}/#/link/{code}"))
}

/// Finds the user whose link has this code, if the link still works.
pub fn find_user_by_link(view: &Snapshot, code: &str, now: Timestamp) -> Option<Arc<User>> {
    let link = view.table::<PasswordLink>().find_by_key(&code_digest(code))?;
    user_of_valid_link(view, link, now)
}

/// Sets the password of the link's user, which also ends the link.
///
/// An administrator's link must come with the `token` to enrol. Any other link must come without
/// one, and leaves the user's second factor alone.
pub fn redeem_password_link(
    transaction: &mut Transaction,
    context: ProvisionContext<'_>,
    code: &str,
    password: &NewPassword,
    token: Option<&Token>,
) -> Result<(), ValidationError> {
    let user = find_user_by_link(transaction, code, context.now)
        .filter(|user| user.admin.is_some() == token.is_some())
        .ok_or_else(|| ValidationError::new("This link no longer works."))?;
    PasswordUpdate::Change(password.clone()).apply(transaction, context, &user)?;
    let Some(token) = token else {
        return Ok(());
    };
    let mut admin = transaction.get(user.id).map(|stored| User::clone(stored)).unwrap_or_default();
    // Whoever needs a new link may well have locked themselves out first.
    admin.activate(context.now);
    enrol_token(transaction, admin, token)
}

fn code_digest(code: &str) -> String {
    KeyDigest::from_key(code.as_bytes()).to_hex()
}

/// Returns the link's user, if the link still works.
pub(in crate::provision) fn user_of_valid_link(
    view: &Snapshot,
    link: &PasswordLink,
    now: Timestamp,
) -> Option<Arc<User>> {
    let user = view.get(link.user)?;
    let lifetime_seconds =
        if user.admin.is_some() { SETUP_LINK_HOURS * 3600 } else { RECOVERY_LINK_MINUTES * 60 };
    let is_valid = user.password_serial == link.password_serial
        && user.profile_field(ProfileField::Email) == link.email
        && user.is_enabled(now)
        && now.is_within(link.issued, lifetime_seconds)
        && issued_links::is_backed_by_issuer(view, link.issuer, user, now);
    is_valid.then(|| user.clone())
}
