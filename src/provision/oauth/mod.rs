//! Changes to OAuth clients, their signing keys and IAM accounts.

use crate::crypto::{jwt, random};
use crate::model::{
    ClientType, GrantType, IamAccount, Id, OauthAuthorization, OauthClient, OidcSigningKey,
    Timestamp, normalize_username,
};
use crate::provision::admins::generate_api_key;
use crate::provision::policies::access::AccessRulesChange;
use crate::provision::users::ChangeWriter;
use crate::store::{Transaction, ValidationError};

const CLIENT_ID_LENGTH: usize = 40;

/// Creates or changes an OAuth client. A confidential one without a secret gets one, which the
/// reply shows once.
pub fn save_client(
    writer: &mut ChangeWriter<'_>,
    mut client: OauthClient,
    rules_change: AccessRulesChange,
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
    rules_change.apply(&mut client.access_rules);
    if client.id.is_new() {
        client.client_id = random::alphanumeric(CLIENT_ID_LENGTH);
    }
    // A confidential client's tokens rely on its secret, and a public client's on PKCE. So those
    // that were issued under one type are revoked when the client changes to the other.
    if writer.transaction.get(client.id).is_some_and(|old| old.client_type != client.client_type) {
        let tokens = writer.transaction.table::<OauthAuthorization>().clone();
        for authorization in tokens.linking_to(client.id.link()) {
            writer.transaction.delete(authorization.id)?;
        }
    }
    if client.client_type == ClientType::Public {
        client.secret = None;
    } else if client.secret.is_none() {
        let (secret, digest) = generate_api_key();
        client.secret = Some(digest);
        writer.side_effects.one_time_fields.push(("client_secret", secret));
    }
    writer.transaction.put(client)
}

/// Replaces a confidential client's secret, and returns the new one.
pub fn rotate_secret(
    transaction: &mut Transaction,
    client: &OauthClient,
) -> Result<String, ValidationError> {
    if client.client_type == ClientType::Public {
        return Err(ValidationError::new("A public client has no secret."));
    }
    let (secret, digest) = generate_api_key();
    transaction.put(OauthClient { secret: Some(digest), ..client.clone() })?;
    Ok(secret)
}

pub fn new_signing_key(now: Timestamp) -> Result<OidcSigningKey, ValidationError> {
    let pair =
        jwt::JwtKeyPair::generate().ok_or_else(|| ValidationError::new("No key could be made."))?;
    Ok(OidcSigningKey { id: Id::default(), created: now, pair })
}

/// Stores an IAM account. A login may give its name or its alias, so no two accounts share either.
pub fn save_iam_account(
    transaction: &mut Transaction,
    account: IamAccount,
) -> Result<Id<IamAccount>, ValidationError> {
    for (field, name) in
        [("name", normalize_username(&account.name)), ("alias", normalize_username(&account.alias))]
    {
        let mut accounts = transaction.table::<IamAccount>().iter();
        if accounts.any(|other| other.id != account.id && other.has_name_or_alias(&name)) {
            return Err(ValidationError::for_field(
                field,
                "Another IAM account has that name or alias.",
            ));
        }
    }
    transaction.put(account)
}
