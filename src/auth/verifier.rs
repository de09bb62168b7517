//! Decides where a login's credentials can be verified, and refuses those that need not be.

use std::sync::Arc;

use super::access::{self, ResolvedUser};
use super::context::RealmChoice;
use super::{ChallengeAnswer, Channel, Credentials, LoginRequest};
use crate::model::{Account, Reason, RemoteServer};
use crate::store::Snapshot;
use crate::wire::radius::MAX_VALUE_LEN;

/// Where a login's credentials can be verified.
pub(super) enum Verifier<'v> {
    /// Postern has all that it needs, though a password hash may take Argon2.
    Here(&'v Arc<Account>),
    /// The password must go to this server.
    Remote(RemoteServer),
}

pub(super) fn choose_verifier<'v>(
    view: &Snapshot,
    request: &LoginRequest<'_>,
    user: &ResolvedUser<'v, '_>,
) -> Result<Verifier<'v>, Reason> {
    // An application is told first if a local user is unknown or disabled, so its login goes on to
    // step 4, which makes the same check.
    if request.channel != Channel::Validation || user.server.is_some() {
        request.credentials.check_has_password()?;
    }
    if request.credentials.can_be_guessed() {
        access::check_source(view, &request.context, user.account.map(Arc::as_ref))?;
    }

    let here = || user.account.map(Verifier::Here).ok_or(Reason::UnknownUser);
    let Some(server) = user.server else {
        return here();
    };
    if user.account.is_some_and(|account| request.context.enable_secret(&account.user).is_some()) {
        return here();
    }
    match &request.credentials {
        // A remote user's OTP, push and certificate are Postern's own to check.
        Credentials::PasswordAndOtp { password: None, .. }
        | Credentials::Push { .. }
        | Credentials::Certificate(_) => return here(),
        Credentials::Answer { challenge, .. } if !challenge.is_upstream() => return here(),
        // A remote server needs the text of the password, which CHAP does not reveal.
        Credentials::Chap(_) | Credentials::Answer { answer: ChallengeAnswer::Chap(_), .. } => {
            return Err(Reason::PasswordNotLocal);
        }
        Credentials::Password(_)
        | Credentials::PasswordAndOtp { password: Some(_), .. }
        | Credentials::Answer { .. } => {}
    }
    let names_no_realm = request.context.requester.realm_choice() == RealmChoice::Any;
    if names_no_realm || request.channel == Channel::PasswordChange {
        return Err(Reason::PasswordNotLocal);
    }
    // The name must fit in a RADIUS User-Name. A directory's names get the same limit.
    if !(1..=MAX_VALUE_LEN).contains(&user.name.len()) {
        return Err(Reason::UnknownUser);
    }
    Ok(Verifier::Remote(server))
}
