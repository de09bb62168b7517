//! OAuth clients and keys, IAM names, and ending what users have been given.

use crate::crypto::{jwt, random};
use crate::model::{
    AccountStatus, ClientType, GrantType, IamAccount, Id, OauthAuthorization, OauthClient,
    OauthSession, OidcSigningKey, Record, Timestamp, User, normalize_username,
};
use crate::provision::admins::generate_api_key;
use crate::provision::policies::devices::AccessRulesChange;
use crate::provision::users::{ChangeWriter, UserChange};
use crate::store::{Transaction, ValidationError};

pub fn save_client(
    saving: &mut ChangeWriter<'_>,
    mut client: OauthClient,
    audience: AccessRulesChange,
) -> Result<Id<OauthClient>, ValidationError> {
    if client.grant_types.contains(&GrantType::Code) && client.redirect_uris.is_empty() {
        return Err(ValidationError::for_field(
            "redirect_uris",
            "The grant authorization_code needs one.",
        ));
    }
    if client.redirect_uris.iter().chain(&client.logout_uris).any(String::is_empty) {
        return Err(ValidationError::new("A redirect URI may not be empty."));
    }
    client.scopes.retain(|scope| !scope.is_empty());
    audience.apply(&mut client.access_rules);
    if client.id.is_new() {
        client.client_id = random::alphanumeric(40);
    }
    // Its tokens were guarded by its secret, or by PKCE, and no longer would be.
    if saving.transaction.get(client.id).is_some_and(|old| old.client_type != client.client_type) {
        let tokens = saving.transaction.table::<OauthAuthorization>().clone();
        tokens
            .linking_to(client.id.link())
            .try_for_each(|one| saving.transaction.delete(one.id))?;
    }
    if client.client_type == ClientType::Public {
        client.secret = None;
    } else if client.secret.is_none() {
        let (secret, digest) = generate_api_key();
        client.secret = Some(digest);
        saving.side_effects.one_time_fields.push(("client_secret", secret));
    }
    saving.transaction.put(client)
}

/// Returns the new secret.
pub fn rotate_secret(
    transaction: &mut Transaction,
    client: &OauthClient,
) -> Result<String, ValidationError> {
    if client.client_type == ClientType::Public {
        return Err(ValidationError::new("A public client has no secret."));
    }
    let (secret, digest) = generate_api_key();
    transaction.put(OauthClient { secret: Some(digest), ..client.clone() }).map(|_| secret)
}

pub fn new_signing_key(now: Timestamp) -> Result<OidcSigningKey, ValidationError> {
    let pair =
        jwt::JwtKeyPair::generate().ok_or_else(|| ValidationError::new("No key could be made."))?;
    Ok(OidcSigningKey { id: Id::default(), created: now, pair })
}

/// A login names an account by either, so names and aliases are unique together.
pub fn save_iam_account(
    transaction: &mut Transaction,
    account: IamAccount,
) -> Result<Id<IamAccount>, ValidationError> {
    for (field, name) in
        [("name", normalize_username(&account.name)), ("alias", normalize_username(&account.alias))]
    {
        let mut all = transaction.table::<IamAccount>().iter();
        if all.any(|other| other.id != account.id && other.has_name_or_alias(&name)) {
            return Err(ValidationError::for_field(
                field,
                "Another IAM account has that name or alias.",
            ));
        }
    }
    transaction.put(account)
}

/// Before `user` is stored: ends their tokens and sessions for the changes that
/// [`Proved::is_of`](crate::model::Proved::is_of) cannot see afterwards, which are a lock or an
/// expiry that is lifted again, another second factor, and a password that goes to their directory.
pub(in crate::provision) fn end_if_due(
    transaction: &mut Transaction,
    user: &User,
    change: &UserChange,
    now: Timestamp,
) -> Result<(), ValidationError> {
    let Some(account) = transaction.account_by_id(user.id) else { return Ok(()) };
    let factors = |user: &User| (user.token, user.code_delivery.is_some(), user.fido);
    let is_other_factor = change.reissue_token || factors(&account.user) != factors(user);
    let was_open = matches!(
        transaction.account_status(account, now),
        AccountStatus::Active | AccountStatus::LockedUntil(_)
    );
    let sets_password = change.password.as_ref().is_some_and(|new| !new.expose().is_empty());
    let is_shut = !was_open || !user.is_enabled(now);
    if is_shut {
        delete_user_records::<crate::model::WebSession>(transaction, user.id, |_| true)?;
    }
    if sets_password || is_other_factor || is_shut {
        revoke_user_tokens_and_sign_ins(transaction, user.id)?;
    }
    Ok(())
}

pub fn revoke_user_tokens_and_sign_ins(
    transaction: &mut Transaction,
    user: Id<User>,
) -> Result<(), ValidationError> {
    delete_user_records::<OauthAuthorization>(transaction, user, |_| true)?;
    delete_user_records::<OauthSession>(transaction, user, |_| true)
}

/// Deletes those of a user's records that `chosen` takes, which sees the oldest first.
pub fn delete_user_records<R: Record>(
    transaction: &mut Transaction,
    user: Id<User>,
    mut chosen: impl FnMut(&R) -> bool,
) -> Result<(), ValidationError> {
    let own = transaction.table::<R>().linking_to(user.link());
    let ids: Vec<_> = own.filter(|record| chosen(record)).map(|record| record.id()).collect();
    ids.into_iter().try_for_each(|id| transaction.delete(id))
}

/// Ends every code, token and sign-in.
pub fn revoke_all_tokens_and_sign_ins(
    transaction: &mut Transaction,
) -> Result<(), ValidationError> {
    let tokens = transaction.table::<OauthAuthorization>().clone();
    tokens.iter().try_for_each(|one| transaction.delete(one.id))?;
    transaction
        .table::<OauthSession>()
        .clone()
        .iter()
        .try_for_each(|one| transaction.delete(one.id))
}
