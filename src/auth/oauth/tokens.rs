//! Gives out codes and tokens, and takes them back.
//!
//! Each is its authorization's handle and then random text. All of one authorization's refresh
//! tokens also share the first part of that text.

use std::sync::Arc;

use super::access::verified_login;
use super::{OauthProvider, OauthRefusal, SignedInBrowser, TokenAudience, sign_ins};
use crate::auth::Grant;
use crate::auth::directory::Freshness;
use crate::crypto::{KeyDigest, constant_time_eq, jwt, random};
use crate::model::{
    Account, CodeBinding, GrantType, HashedToken, IamUser, Id, OauthAuthorization, OauthClient,
    Reason, Timestamp,
};
use crate::provision::oauth::delete_user_records;
use crate::store::{Snapshot, Transaction};

const HANDLE: usize = 16;
const RANDOM: usize = 32;
const CODE_SECONDS: u32 = 60;
/// Of one user for one client, with tokens and again with only a code. The oldest makes way.
const MAX_AUTHORIZATIONS: usize = 50;

/// What a good access token stands for.
pub struct TokenHolder {
    pub account: Arc<Account>,
    pub party: TokenAudience,
    pub(super) record: OauthAuthorization,
}

pub struct IssuedTokens {
    pub bearer: TokenHolder,
    pub access_token: String,
    pub refresh_token: Option<String>,
    pub(super) nonce: Option<String>,
}

/// What a client shows to spend a code.
pub struct CodeRedemption {
    pub code: String,
    pub redirect_uri: Option<String>,
    pub verifier: Option<String>,
}

impl TokenHolder {
    /// Less any that the client has since lost.
    pub fn scopes(&self) -> Vec<&str> {
        let is_kept = |scope: &&String| match &self.party {
            TokenAudience::Client(client) => client.scopes.contains(scope),
            TokenAudience::Fabric(_) => true,
        };
        self.record.scopes.iter().filter(is_kept).map(String::as_str).collect()
    }

    /// 0 if it never expires.
    pub fn expires_in(&self, now: Timestamp) -> u64 {
        let expires = self.record.access_token.as_ref().and_then(|access| access.expires);
        expires.map_or(0, |expires| expires.seconds().saturating_sub(now.seconds()).max(1))
    }
}

impl OauthProvider {
    /// With `consents`, the user has just allowed these scopes.
    pub async fn issue_code(
        &self,
        signed_in: &SignedInBrowser,
        client: Arc<OauthClient>,
        (scopes, consents): (Vec<String>, bool),
        binding: CodeBinding,
        now: Timestamp,
    ) -> Result<String, OauthRefusal> {
        let (sign_in, proved) = (signed_in.record.id, signed_in.record.login);
        self.auth.recheck_directory_user(proved.user, Freshness::Recent, now).await?;
        let written = self.store.write_async(move |transaction| {
            transaction.get(sign_in).ok_or(Reason::InvalidToken)?;
            TokenAudience::Client(client.clone()).admit(transaction, &proved, now)?;
            if consents {
                sign_ins::remember(transaction, proved.user, &client, &scopes)?;
            }
            let handle = random::alphanumeric(HANDLE);
            let (code, lease) = draw(&handle, after(now, CODE_SECONDS));
            let record = OauthAuthorization {
                handle,
                login: proved,
                client: Some(client.id),
                session: Some(sign_in),
                scopes,
                code: Some(lease),
                code_binding: Some(binding.into()),
                ..OauthAuthorization::default()
            };
            store(transaction, record).map(|()| code)
        });
        written.await
    }

    pub async fn redeem_code(
        &self,
        client: Arc<OauthClient>,
        shown: CodeRedemption,
        now: Timestamp,
    ) -> Result<IssuedTokens, OauthRefusal> {
        let (party, code) = (TokenAudience::Client(client.clone()), shown.code.clone());
        let is_code =
            |record: &OauthAuthorization| record.code.iter().any(|own| own.matches(&code));
        let id = self.find(&party, &code, is_code).await.ok_or(Reason::InvalidGrant)?.id;
        self.spend(id, move |transaction, mut record| {
            // First, or a code out of a browser's history could end its tokens.
            let binding = record.code_binding.as_mut().filter(|own| shown.fits(own, &client));
            let nonce = binding.ok_or(Reason::InvalidGrant)?.nonce.take();
            if record.access_token.is_some() {
                return Err(Reason::GrantReused.into());
            } else if record.has_expired(now) {
                return Err(Reason::InvalidGrant.into());
            }
            Ok(IssuedTokens { nonce, ..issue(transaction, party, record, None, now)? })
        })
        .await
    }

    /// Tokens for a login with no browser.
    pub async fn issue(
        &self,
        grant: &Grant,
        party: TokenAudience,
        scopes: Vec<String>,
        iam_user: Option<Id<IamUser>>,
        now: Timestamp,
    ) -> Result<IssuedTokens, OauthRefusal> {
        let proved = verified_login(grant, now);
        let (handle, client) = (random::alphanumeric(HANDLE), party.id());
        let record = OauthAuthorization {
            handle,
            login: proved,
            client,
            iam_user,
            scopes,
            ..OauthAuthorization::default()
        };
        self.store
            .write_async(move |transaction| issue(transaction, party, record, None, now))
            .await
    }

    /// Replaces both tokens.
    pub async fn refresh(
        &self,
        party: TokenAudience,
        token: &str,
        now: Timestamp,
    ) -> Result<IssuedTokens, OauthRefusal> {
        let found = self.find(&party, token, |record| is_of_lineage(record, token)).await;
        let (found, token) = (found.ok_or(Reason::InvalidGrant)?, token.to_owned());
        self.auth.recheck_directory_user(found.login.user, Freshness::Now, now).await?;
        self.spend(found.id, move |transaction, record| {
            let lease = record.refresh_token.as_ref().filter(|lease| lease.matches(&token));
            if lease.ok_or(Reason::GrantReused)?.has_expired(now) {
                return Err(Reason::InvalidGrant.into());
            }
            issue(transaction, party, record, stem(&token), now)
        })
        .await
    }

    /// Either token ends both. One that is unknown or another's is no error (RFC 7009, 2.2).
    pub async fn revoke(&self, party: &TokenAudience, token: &str) -> Result<(), OauthRefusal> {
        let is_own =
            |record: &OauthAuthorization| is_access(record, token) || is_of_lineage(record, token);
        // Only the latest records can show that a token is unknown.
        self.store.catch_up_with_cluster().await;
        self.store.check_health()?;
        let Some(record) = self.find(party, token, is_own).await else { return Ok(()) };
        self.store.write_async(move |transaction| Ok(transaction.delete(record.id)?)).await
    }

    /// With `fabric`, only a Fabric token is taken, and without it only a client's.
    pub async fn verify_access_token(
        &self,
        token: &str,
        fabric: Option<std::net::IpAddr>,
        now: Timestamp,
    ) -> Result<TokenHolder, OauthRefusal> {
        if self.store.is_stale() {
            return Err(Reason::StoreUnavailable.into());
        }
        let found = self.look(|view| by_handle(view, token).filter(|one| is_access(one, token)));
        let is_live = |one: &Arc<OauthAuthorization>| {
            one.access_token.iter().all(|own| !own.has_expired(now))
        };
        let record = found.await.filter(is_live).ok_or(Reason::InvalidToken)?;
        self.auth.recheck_directory_user(record.login.user, Freshness::Recent, now).await?;
        let view = self.store.view();
        let party = match (record.client, fabric) {
            (Some(id), None) => {
                TokenAudience::Client(view.get(id).ok_or(Reason::InvalidToken)?.clone())
            }
            (None, Some(address)) => TokenAudience::Fabric(address),
            _ => return Err(Reason::InvalidToken.into()),
        };
        let account = party.admit(&view, &record.login, now)?.account;
        Ok(TokenHolder { account, party, record: OauthAuthorization::clone(&record) })
    }

    async fn find(
        &self,
        party: &TokenAudience,
        token: &str,
        is_right: impl Fn(&OauthAuthorization) -> bool,
    ) -> Option<Arc<OauthAuthorization>> {
        let is_it =
            |record: &Arc<OauthAuthorization>| record.client == party.id() && is_right(record);
        self.look(|view| by_handle(view, token).filter(is_it)).await
    }

    /// Uses something that works once. A second use means that it was stolen, and either user may
    /// be the thief, so all that came of it is revoked (RFC 9700, 4.14.2).
    async fn spend(
        &self,
        id: Id<OauthAuthorization>,
        edit: impl FnOnce(&mut Transaction, OauthAuthorization) -> Result<IssuedTokens, OauthRefusal>
        + Send
        + 'static,
    ) -> Result<IssuedTokens, OauthRefusal> {
        let written = self.store.write_async(move |transaction| {
            let record =
                OauthAuthorization::clone(transaction.get(id).ok_or(Reason::InvalidGrant)?);
            match edit(transaction, record) {
                Err(OauthRefusal(Reason::GrantReused)) => {
                    Ok(transaction.delete(id).map(|()| None)?)
                }
                other => other.map(Some),
            }
        });
        written.await?.ok_or(Reason::GrantReused.into())
    }
}

impl CodeRedemption {
    fn fits(&self, binding: &CodeBinding, client: &OauthClient) -> bool {
        let is_verified = match (&binding.pkce_challenge, &self.verifier) {
            (Some(challenge), Some(verifier)) => {
                (43..=128).contains(&verifier.len())
                    && constant_time_eq(
                        jwt::sha256_base64url(verifier).as_bytes(),
                        challenge.as_bytes(),
                    )
            }
            // A verifier with no challenge is a downgrade (RFC 9700, 4.8).
            (challenge, verifier) => challenge.is_none() && verifier.is_none(),
        };
        // It may be left out where the code cannot have been meant for another address.
        let is_unmistakable = binding.pkce_challenge.is_some() || client.redirect_uris.len() == 1;
        is_verified
            && self
                .redirect_uri
                .as_ref()
                .map_or(is_unmistakable, |uri| *uri == binding.redirect_uri)
    }
}

/// `stem` is that of the refresh token being replaced.
fn issue(
    transaction: &mut Transaction,
    party: TokenAudience,
    mut record: OauthAuthorization,
    stem: Option<&str>,
    now: Timestamp,
) -> Result<IssuedTokens, OauthRefusal> {
    let account = party.admit(transaction, &record.login, now)?.account;
    let (access_seconds, refresh_seconds) = match &party {
        TokenAudience::Client(client) => (
            client.access_token_seconds,
            client
                .grant_types
                .contains(&GrantType::Refresh)
                .then_some(client.refresh_token_seconds),
        ),
        TokenAudience::Fabric(_) => (0, Some(0)),
    };
    let (access_token, access) = draw(&record.handle, after(now, access_seconds));
    let stem =
        stem.map_or_else(|| record.handle.clone() + &random::alphanumeric(RANDOM), String::from);
    let until =
        |seconds| record.refresh_token.as_ref().map_or(after(now, seconds), |old| old.expires);
    let (refresh_token, refresh) =
        refresh_seconds.map(|seconds| draw(&stem, until(seconds))).unzip();
    (record.access_token, record.refresh_token) = (Some(access), refresh);
    record.refresh_family_digest = KeyDigest::from_key(stem.as_bytes());
    store(transaction, record.clone())?;
    let bearer = TokenHolder { account, party, record };
    Ok(IssuedTokens { bearer, access_token, refresh_token, nonce: None })
}

fn store(transaction: &mut Transaction, record: OauthAuthorization) -> Result<(), OauthRefusal> {
    let user = record.login.user;
    let kind = |one: &OauthAuthorization| (one.client, one.access_token.is_some());
    let is_rival = |one: &OauthAuthorization| one.id != record.id && kind(one) == kind(&record);
    let own = transaction.table::<OauthAuthorization>().linking_to(user.link());
    let mut surplus = MAX_AUTHORIZATIONS..=own.filter(|one| is_rival(one)).count();
    delete_user_records(transaction, user, |one| is_rival(one) && surplus.next().is_some())?;
    transaction.put(record)?;
    Ok(())
}

fn draw(start: &str, expires: Option<Timestamp>) -> (String, HashedToken) {
    let token = format!("{start}{}", random::alphanumeric(RANDOM));
    let digest = KeyDigest::from_key(token.as_bytes());
    (token, HashedToken { digest, expires })
}

fn after(now: Timestamp, seconds: u32) -> Option<Timestamp> {
    (seconds > 0).then(|| now.plus_seconds(seconds.into()))
}

fn by_handle(view: &Snapshot, token: &str) -> Option<Arc<OauthAuthorization>> {
    view.table().find_by_key(token.get(..HANDLE)?).cloned()
}

fn stem(refresh_token: &str) -> Option<&str> {
    refresh_token.get(..HANDLE + RANDOM)
}

fn is_access(record: &OauthAuthorization, token: &str) -> bool {
    record.access_token.iter().any(|own| own.matches(token))
}

fn is_of_lineage(record: &OauthAuthorization, token: &str) -> bool {
    stem(token).is_some_and(|stem| {
        record.refresh_family_digest.matches(&KeyDigest::from_key(stem.as_bytes()))
    })
}
