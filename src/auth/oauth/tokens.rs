//! Issues, refreshes, revokes and verifies access tokens and refresh tokens.
//!
//! One [`OauthAuthorization`] holds the digests of everything that came of one login, so deleting
//! that record revokes all of it.

use std::net::IpAddr;
use std::sync::Arc;

use super::access::verified_login;
use super::cleanup::keep_newest;
use super::token_format::{self, GeneratedToken};
use super::{OauthProvider, OauthRefusal, TokenAudience};
use crate::auth::Grant;
use crate::auth::directory::Freshness;
use crate::crypto::KeyDigest;
use crate::model::{Account, GrantType, IamUser, Id, OauthAuthorization, Reason, Timestamp};
use crate::store::Transaction;

/// One user may have this many authorizations with tokens for one client, and as many again whose
/// codes are not yet redeemed. A further one replaces the oldest of its kind.
const MAX_AUTHORIZATIONS: usize = 50;
/// The lifetime, in seconds, of a token that never expires.
const UNLIMITED_LIFETIME: u32 = 0;

/// The user and the audience that a valid access token stands for.
pub struct TokenHolder {
    pub account: Arc<Account>,
    pub audience: TokenAudience,
    pub(super) authorization: OauthAuthorization,
}

/// New tokens, whose text is known only until the response has been sent.
pub struct IssuedTokens {
    pub holder: TokenHolder,
    pub access_token: String,
    /// This is `None` if the client may not use the refresh token grant.
    pub refresh_token: Option<String>,
    /// The nonce for the ID token, if the tokens are in exchange for a code that had one.
    pub(super) nonce: Option<String>,
}

/// The kind of endpoint that an access token is presented to. Each refuses the other's tokens.
#[derive(Clone, Copy)]
pub enum ProtectedResource {
    /// `userinfo` or `verify_token`, which take the tokens of OAuth clients.
    UserInfo,
    /// A Fabric endpoint, which was called from this address.
    Fabric(IpAddr),
}

struct TokenLifetimes {
    access_seconds: u32,
    /// This is `None` if no refresh token is issued.
    refresh_seconds: Option<u32>,
}

impl TokenHolder {
    /// Returns the scopes that were granted, without any that the client has since lost.
    pub fn scopes(&self) -> Vec<&str> {
        let client = self.audience.client();
        let granted = self.authorization.scopes.iter();
        granted
            .filter(|scope| client.is_none_or(|client| client.scopes.contains(scope)))
            .map(String::as_str)
            .collect()
    }

    pub fn has_scope(&self, scope: &str) -> bool {
        self.scopes().contains(&scope)
    }

    /// Returns the seconds that the access token has left. Zero means that it never expires, so a
    /// token that does expire always has at least one.
    pub fn expires_in(&self, now: Timestamp) -> u64 {
        match self.authorization.access_token.as_ref().and_then(|token| token.expires) {
            Some(expires) => expires.seconds().saturating_sub(now.seconds()).max(1),
            None => 0,
        }
    }
}

impl OauthProvider {
    /// Issues tokens for a login that had no browser: the password grant, or a Fabric device's.
    pub async fn issue_tokens(
        &self,
        grant: &Grant,
        audience: TokenAudience,
        scopes: Vec<String>,
        iam_user: Option<Id<IamUser>>,
        now: Timestamp,
    ) -> Result<IssuedTokens, OauthRefusal> {
        let authorization = OauthAuthorization {
            handle: token_format::new_handle(),
            login: verified_login(grant, now),
            client: audience.client_record_id(),
            iam_user,
            scopes,
            ..OauthAuthorization::default()
        };
        let write = self.store.write_async(move |transaction| {
            issue_and_store_tokens(transaction, audience, authorization, None, now)
        });
        write.await
    }

    /// Exchanges a refresh token for a new pair of tokens (RFC 6749, 6), and ends the old pair.
    /// Presenting a refresh token that has been replaced revokes the authorization.
    pub async fn refresh(
        &self,
        audience: TokenAudience,
        refresh_token: &str,
        now: Timestamp,
    ) -> Result<IssuedTokens, OauthRefusal> {
        let found = self
            .find_authorization(&audience, refresh_token, token_format::is_in_refresh_family_of)
            .await
            .ok_or(Reason::InvalidGrant)?;
        self.auth.recheck_directory_user(found.login.user, Freshness::Now, now).await?;

        let presented = refresh_token.to_owned();
        self.exchange_once(found.id, move |transaction, authorization| {
            // A token of the family that is not the current one has been used before.
            let current = authorization.refresh_token.as_ref();
            let Some(current) = current.filter(|current| current.matches(&presented)) else {
                return Err(Reason::GrantReused.into());
            };
            if current.has_expired(now) {
                return Err(Reason::InvalidGrant.into());
            }
            let family_prefix = token_format::family_prefix(&presented);
            issue_and_store_tokens(transaction, audience, authorization, family_prefix, now)
        })
        .await
    }

    /// Revokes both tokens of an authorization, given either of them. A token that is unknown, or
    /// that belongs to another client, is not an error (RFC 7009, 2.2).
    pub async fn revoke(&self, audience: &TokenAudience, token: &str) -> Result<(), OauthRefusal> {
        // Only the latest records can show that a token is unknown.
        self.store.catch_up_with_cluster().await;
        self.store.check_health()?;

        let is_either_token = |authorization: &OauthAuthorization, token: &str| {
            token_format::is_access_token_of(authorization, token)
                || token_format::is_in_refresh_family_of(authorization, token)
        };
        let Some(found) = self.find_authorization(audience, token, is_either_token).await else {
            return Ok(());
        };
        self.store.write_async(move |transaction| Ok(transaction.delete(found.id)?)).await
    }

    /// Checks that an access token is current, that it is meant for `resource`, and that its user
    /// still has access.
    pub async fn verify_access_token(
        &self,
        token: &str,
        resource: ProtectedResource,
        now: Timestamp,
    ) -> Result<TokenHolder, OauthRefusal> {
        if self.store.is_stale() {
            return Err(Reason::StoreUnavailable.into());
        }
        let found = self.find_in_cluster(|view| {
            token_format::find_by_handle(view, token)
                .filter(|authorization| token_format::is_access_token_of(authorization, token))
                .cloned()
        });
        let authorization = found.await.ok_or(Reason::InvalidToken)?;
        if authorization.access_token.as_ref().is_some_and(|hashed| hashed.has_expired(now)) {
            return Err(Reason::InvalidToken.into());
        }
        self.auth.recheck_directory_user(authorization.login.user, Freshness::Recent, now).await?;

        let view = self.store.view();
        let audience = match (authorization.client, resource) {
            (Some(client), ProtectedResource::UserInfo) => {
                TokenAudience::Client(view.get(client).ok_or(Reason::InvalidToken)?.clone())
            }
            (None, ProtectedResource::Fabric(address)) => TokenAudience::Fabric(address),
            (Some(_), ProtectedResource::Fabric(_)) | (None, ProtectedResource::UserInfo) => {
                return Err(Reason::InvalidToken.into());
            }
        };
        let account = audience.admit(&view, &authorization.login, now)?.account;
        Ok(TokenHolder { account, audience, authorization: Arc::unwrap_or_clone(authorization) })
    }

    /// Finds the authorization of `audience` that a code or a token belongs to. `is_match` checks
    /// the text against the digests in the record that its handle leads to.
    pub(super) async fn find_authorization(
        &self,
        audience: &TokenAudience,
        token: &str,
        is_match: fn(&OauthAuthorization, &str) -> bool,
    ) -> Option<Arc<OauthAuthorization>> {
        self.find_in_cluster(|view| {
            let authorization = token_format::find_by_handle(view, token)?;
            if authorization.client != audience.client_record_id() {
                return None;
            }
            is_match(authorization, token).then(|| authorization.clone())
        })
        .await
    }

    /// Exchanges a code or a refresh token, each of which works once, under the writer's lock.
    ///
    /// If `exchange` fails with [`Reason::GrantReused`], the code or token has been stolen, and
    /// either of its two users may be the thief. So the authorization is deleted, with all the
    /// tokens that came of it (RFC 9700, 4.14.2).
    pub(super) async fn exchange_once<F>(
        &self,
        id: Id<OauthAuthorization>,
        exchange: F,
    ) -> Result<IssuedTokens, OauthRefusal>
    where
        F: FnOnce(&mut Transaction, OauthAuthorization) -> Result<IssuedTokens, OauthRefusal>,
        F: Send + 'static,
    {
        let write = self.store.write_async(move |transaction| {
            let stored = transaction.get(id).ok_or(Reason::InvalidGrant)?;
            let authorization = OauthAuthorization::clone(stored);
            match exchange(transaction, authorization) {
                Ok(issued) => Ok(Some(issued)),
                // Returning the error from here would roll the deletion back.
                Err(OauthRefusal(Reason::GrantReused)) => {
                    transaction.delete(id)?;
                    Ok(None)
                }
                Err(refusal) => Err(refusal),
            }
        });
        write.await?.ok_or(Reason::GrantReused.into())
    }
}

impl TokenAudience {
    fn token_lifetimes(&self) -> TokenLifetimes {
        match self {
            Self::Client(client) => {
                let may_refresh = client.grant_types.contains(&GrantType::Refresh);
                TokenLifetimes {
                    access_seconds: client.access_token_seconds,
                    refresh_seconds: may_refresh.then_some(client.refresh_token_seconds),
                }
            }
            Self::Fabric(_) => TokenLifetimes {
                access_seconds: UNLIMITED_LIFETIME,
                refresh_seconds: Some(UNLIMITED_LIFETIME),
            },
        }
    }
}

/// Gives an authorization new tokens in place of any that it had, if its user still has access.
///
/// `family_prefix` comes from the refresh token that is being replaced. Without one, a new family
/// of refresh tokens begins.
pub(super) fn issue_and_store_tokens(
    transaction: &mut Transaction,
    audience: TokenAudience,
    mut authorization: OauthAuthorization,
    family_prefix: Option<&str>,
    now: Timestamp,
) -> Result<IssuedTokens, OauthRefusal> {
    let account = audience.admit(transaction, &authorization.login, now)?.account;
    let lifetimes = audience.token_lifetimes();

    let access = GeneratedToken::new(&authorization.handle, expiry(now, lifetimes.access_seconds));
    authorization.access_token = Some(access.hashed);

    let family_prefix = match family_prefix {
        Some(prefix) => prefix.to_owned(),
        None => token_format::new_family_prefix(&authorization.handle),
    };
    authorization.refresh_family_digest = KeyDigest::from_key(family_prefix.as_bytes());

    let replaced = authorization.refresh_token.take();
    let mut refresh_token = None;
    if let Some(lifetime_seconds) = lifetimes.refresh_seconds {
        // Refreshing does not put off the end: each token expires when the first would have.
        let expires = match replaced {
            Some(replaced) => replaced.expires,
            None => expiry(now, lifetime_seconds),
        };
        let refresh = GeneratedToken::new(&family_prefix, expires);
        authorization.refresh_token = Some(refresh.hashed);
        refresh_token = Some(refresh.text);
    }

    store_authorization(transaction, authorization.clone())?;
    Ok(IssuedTokens {
        holder: TokenHolder { account, audience, authorization },
        access_token: access.text,
        refresh_token,
        nonce: None,
    })
}

/// Stores an authorization, after making room for it within [`MAX_AUTHORIZATIONS`].
pub(super) fn store_authorization(
    transaction: &mut Transaction,
    authorization: OauthAuthorization,
) -> Result<(), OauthRefusal> {
    let shares_the_limit = |other: &OauthAuthorization| {
        other.id != authorization.id
            && other.client == authorization.client
            && other.access_token.is_some() == authorization.access_token.is_some()
    };
    keep_newest(transaction, authorization.login.user, MAX_AUTHORIZATIONS - 1, shares_the_limit)?;
    transaction.put(authorization)?;
    Ok(())
}

fn expiry(now: Timestamp, lifetime_seconds: u32) -> Option<Timestamp> {
    if lifetime_seconds == UNLIMITED_LIFETIME {
        return None;
    }
    Some(now.plus_seconds(lifetime_seconds.into()))
}
