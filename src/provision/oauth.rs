//! OAuth clients and keys, IAM names, and ending what users have been given.

use super::admins::new_key;
use super::devices::Audience;
use super::users::{Saving, UserChange};
use crate::crypto::{jwt, random};
use crate::model::{
    Authorization, ClientType, GrantType, IamAccount, Id, OauthClient, Record, SignIn, SigningKey,
    Standing, Timestamp, User, fold_name,
};
use crate::store::{Invalid, Transaction};

pub fn save_client(
    saving: &mut Saving<'_>,
    mut client: OauthClient,
    audience: Audience,
) -> Result<Id<OauthClient>, Invalid> {
    if client.grant_types.contains(&GrantType::Code) && client.redirect_uris.is_empty() {
        return Err(Invalid::field("redirect_uris", "The grant authorization_code needs one."));
    }
    if client.redirect_uris.iter().chain(&client.logout_uris).any(String::is_empty) {
        return Err(Invalid::new("A redirect URI may not be empty."));
    }
    client.scopes.retain(|scope| !scope.is_empty());
    audience.apply(&mut client.admission);
    if client.id.is_new() {
        client.client_id = random::text(40);
    }
    // Its tokens were guarded by its secret, or by PKCE, and no longer would be.
    if saving.transaction.get(client.id).is_some_and(|old| old.client_type != client.client_type) {
        let tokens = saving.transaction.table::<Authorization>().clone();
        tokens.linked(client.id.link()).try_for_each(|one| saving.transaction.delete(one.id))?;
    }
    if client.client_type == ClientType::Public {
        client.secret = None;
    } else if client.secret.is_none() {
        let (secret, digest) = new_key();
        client.secret = Some(digest);
        saving.handover.shown.push(("client_secret", secret));
    }
    saving.transaction.put(client)
}

/// Returns the new secret.
pub fn rotate_secret(
    transaction: &mut Transaction,
    client: &OauthClient,
) -> Result<String, Invalid> {
    if client.client_type == ClientType::Public {
        return Err(Invalid::new("A public client has no secret."));
    }
    let (secret, digest) = new_key();
    transaction.put(OauthClient { secret: Some(digest), ..client.clone() }).map(|_| secret)
}

pub fn new_signing_key(now: Timestamp) -> Result<SigningKey, Invalid> {
    let pair = jwt::KeyPair::generate().ok_or_else(|| Invalid::new("No key could be made."))?;
    Ok(SigningKey { id: Id::default(), created: now, pair })
}

/// A login names an account by either, so names and aliases are unique together.
pub fn save_iam_account(
    transaction: &mut Transaction,
    account: IamAccount,
) -> Result<Id<IamAccount>, Invalid> {
    for (field, name) in [("name", fold_name(&account.name)), ("alias", fold_name(&account.alias))]
    {
        let mut all = transaction.table::<IamAccount>().iter();
        if all.any(|other| other.id != account.id && other.is_called(&name)) {
            return Err(Invalid::field(field, "Another IAM account has that name or alias."));
        }
    }
    transaction.put(account)
}

/// Before `user` is stored: ends their tokens and sessions for the changes that
/// [`Proved::is_of`](crate::model::Proved::is_of) cannot see afterwards, which are a lock or an
/// expiry that is lifted again, another second factor, and a password that goes to their directory.
pub(super) fn end_if_due(
    transaction: &mut Transaction,
    user: &User,
    change: &UserChange,
    now: Timestamp,
) -> Result<(), Invalid> {
    let Some(account) = transaction.account_by_id(user.id) else { return Ok(()) };
    let factors = |user: &User| (user.token, user.code_by.is_some(), user.fido);
    let is_other_factor = change.reissue_token || factors(&account.user) != factors(user);
    let was_open =
        matches!(transaction.standing(account, now), Standing::Open | Standing::LockedUntil(_));
    let sets_password = change.password.as_ref().is_some_and(|new| !new.expose().is_empty());
    let is_shut = !was_open || !user.is_enabled(now);
    if is_shut {
        delete_own::<crate::model::WebSession>(transaction, user.id, |_| true)?;
    }
    if sets_password || is_other_factor || is_shut {
        end_own(transaction, user.id)?;
    }
    Ok(())
}

pub fn end_own(transaction: &mut Transaction, user: Id<User>) -> Result<(), Invalid> {
    delete_own::<Authorization>(transaction, user, |_| true)?;
    delete_own::<SignIn>(transaction, user, |_| true)
}

/// Deletes those of a user's records that `chosen` takes, which sees the oldest first.
pub fn delete_own<R: Record>(
    transaction: &mut Transaction,
    user: Id<User>,
    mut chosen: impl FnMut(&R) -> bool,
) -> Result<(), Invalid> {
    let own = transaction.table::<R>().linked(user.link());
    let ids: Vec<_> = own.filter(|record| chosen(record)).map(|record| record.id()).collect();
    ids.into_iter().try_for_each(|id| transaction.delete(id))
}

/// Ends every code, token and sign-in.
pub fn end_all(transaction: &mut Transaction) -> Result<(), Invalid> {
    let tokens = transaction.table::<Authorization>().clone();
    tokens.iter().try_for_each(|one| transaction.delete(one.id))?;
    transaction.table::<SignIn>().clone().iter().try_for_each(|one| transaction.delete(one.id))
}
