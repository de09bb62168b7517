//! Gives out codes and tokens, and takes them back.
//!
//! Each is its authorization's handle and then random text. All of one authorization's refresh
//! tokens also share the first part of that text.

use std::sync::Arc;

use super::{Party, Provider, Refused, SignedIn, proved, sign_ins};
use crate::auth::Grant;
use crate::crypto::{KeyDigest, jwt, random, same};
use crate::model::{
    Account, Admission, Authorization, CodeBinding, GrantType, IamUser, Id, Lease, OauthClient,
    Reason, Timestamp,
};
use crate::provision::oauth::delete_own;
use crate::store::{Snapshot, Transaction};

const HANDLE: usize = 16;
const RANDOM: usize = 32;
const CODE_SECONDS: u32 = 60;
/// Of one user for one client, with tokens and again with only a code. The oldest makes way.
const MAX_AUTHORIZATIONS: usize = 50;

/// What a good access token stands for.
pub struct Bearer {
    pub account: Arc<Account>,
    pub party: Party,
    pub(super) record: Authorization,
}

pub struct Issued {
    pub bearer: Bearer,
    pub access_token: String,
    pub refresh_token: Option<String>,
    pub(super) nonce: Option<String>,
}

/// What a client shows to spend a code.
pub struct Redemption {
    pub code: String,
    pub redirect_uri: Option<String>,
    pub verifier: Option<String>,
}

impl Bearer {
    /// Less any that the client has since lost.
    pub fn scopes(&self) -> Vec<&str> {
        let is_kept = |scope: &&String| match &self.party {
            Party::Client(client) => client.scopes.contains(scope),
            Party::Fabric(_) => true,
        };
        self.record.scopes.iter().filter(is_kept).map(String::as_str).collect()
    }

    /// 0 if it never expires.
    pub fn expires_in(&self, now: Timestamp) -> u64 {
        let expires = self.record.access.as_ref().and_then(|access| access.expires);
        expires.map_or(0, |expires| expires.seconds().saturating_sub(now.seconds()).max(1))
    }
}

impl Provider {
    /// With `consents`, the user has just allowed these scopes.
    pub async fn issue_code(
        &self,
        signed_in: &SignedIn,
        client: Arc<OauthClient>,
        (scopes, consents): (Vec<String>, bool),
        binding: CodeBinding,
        now: Timestamp,
    ) -> Result<String, Refused> {
        let (sign_in, proved) = (signed_in.record.id, signed_in.record.proved);
        self.recheck(proved.user, now).await?;
        let written = self.store.write_async(move |transaction| {
            transaction.get(sign_in).ok_or(Reason::InvalidToken)?;
            Party::Client(client.clone()).admit(transaction, &proved, now)?;
            if consents {
                sign_ins::remember(transaction, proved.user, &client, &scopes)?;
            }
            let handle = random::text(HANDLE);
            let (code, lease) = draw(&handle, after(now, CODE_SECONDS));
            let record = Authorization {
                handle,
                proved,
                client: Some(client.id),
                sign_in: Some(sign_in),
                scopes,
                code: Some(lease),
                binding: Some(binding.into()),
                ..Authorization::default()
            };
            store(transaction, record).map(|()| code)
        });
        written.await
    }

    pub async fn redeem(
        &self,
        client: Arc<OauthClient>,
        shown: Redemption,
        now: Timestamp,
    ) -> Result<Issued, Refused> {
        let (party, code) = (Party::Client(client.clone()), shown.code.clone());
        let is_code = |record: &Authorization| record.code.iter().any(|own| own.is(&code));
        let id = self.find(&party, &code, is_code).await.ok_or(Reason::InvalidGrant)?.id;
        self.spend(id, move |transaction, mut record| {
            // First, or a code out of a browser's history could end its tokens.
            let binding = record.binding.as_mut().filter(|own| shown.fits(own, &client));
            let nonce = binding.ok_or(Reason::InvalidGrant)?.nonce.take();
            if record.access.is_some() {
                return Err(Reason::GrantReused.into());
            } else if record.has_expired(now) {
                return Err(Reason::InvalidGrant.into());
            }
            Ok(Issued { nonce, ..issue(transaction, party, record, None, now)? })
        })
        .await
    }

    /// Tokens for a login with no browser.
    pub async fn issue(
        &self,
        grant: &Grant,
        party: Party,
        scopes: Vec<String>,
        iam_user: Option<Id<IamUser>>,
        now: Timestamp,
    ) -> Result<Issued, Refused> {
        let proved = match &party {
            Party::Client(client) => proved(grant, &client.admission, now),
            Party::Fabric(_) => proved(grant, &Admission::EVERYONE, now),
        };
        let (handle, client) = (random::text(HANDLE), party.id());
        let record =
            Authorization { handle, proved, client, iam_user, scopes, ..Authorization::default() };
        self.store
            .write_async(move |transaction| issue(transaction, party, record, None, now))
            .await
    }

    /// Replaces both tokens.
    pub async fn refresh(
        &self,
        party: Party,
        token: &str,
        now: Timestamp,
    ) -> Result<Issued, Refused> {
        let found = self.find(&party, token, |record| is_of_lineage(record, token)).await;
        let (found, token) = (found.ok_or(Reason::InvalidGrant)?, token.to_owned());
        self.recheck(found.proved.user, now).await?;
        self.spend(found.id, move |transaction, record| {
            let lease = record.refresh.as_ref().filter(|lease| lease.is(&token));
            if lease.ok_or(Reason::GrantReused)?.has_expired(now) {
                return Err(Reason::InvalidGrant.into());
            }
            issue(transaction, party, record, stem(&token), now)
        })
        .await
    }

    /// Either token ends both. One that is unknown or another's is no error (RFC 7009, 2.2).
    pub async fn revoke(&self, party: &Party, token: &str) -> Result<(), Refused> {
        let is_own =
            |record: &Authorization| is_access(record, token) || is_of_lineage(record, token);
        // Only the latest records can show that a token is unknown.
        self.store.catch_up().await;
        self.store.health()?;
        let Some(record) = self.find(party, token, is_own).await else { return Ok(()) };
        self.store.write_async(move |transaction| Ok(transaction.delete(record.id)?)).await
    }

    /// With `fabric`, only a Fabric token is taken, and without it only a client's.
    pub async fn bearer(
        &self,
        token: &str,
        fabric: Option<std::net::IpAddr>,
        now: Timestamp,
    ) -> Result<Bearer, Refused> {
        if self.store.is_stale() {
            return Err(Reason::StoreUnavailable.into());
        }
        let found = self.look(|view| by_handle(view, token).filter(|one| is_access(one, token)));
        let is_live = |one: &Arc<Authorization>| one.access.iter().all(|own| !own.has_expired(now));
        let record = found.await.filter(is_live).ok_or(Reason::InvalidToken)?;
        self.recheck(record.proved.user, now).await?;
        let view = self.store.view();
        let party = match (record.client, fabric) {
            (Some(id), None) => Party::Client(view.get(id).ok_or(Reason::InvalidToken)?.clone()),
            (None, Some(address)) => Party::Fabric(address),
            _ => return Err(Reason::InvalidToken.into()),
        };
        let account = party.admit(&view, &record.proved, now)?;
        Ok(Bearer { account, party, record: Authorization::clone(&record) })
    }

    async fn find(
        &self,
        party: &Party,
        token: &str,
        is_right: impl Fn(&Authorization) -> bool,
    ) -> Option<Arc<Authorization>> {
        let is_it = |record: &Arc<Authorization>| record.client == party.id() && is_right(record);
        self.look(|view| by_handle(view, token).filter(is_it)).await
    }

    /// Uses something that works once. A second use means that it was stolen, and either user may
    /// be the thief, so all that came of it is revoked (RFC 9700, 4.14.2).
    async fn spend(
        &self,
        id: Id<Authorization>,
        edit: impl FnOnce(&mut Transaction, Authorization) -> Result<Issued, Refused> + Send + 'static,
    ) -> Result<Issued, Refused> {
        let written = self.store.write_async(move |transaction| {
            let record = Authorization::clone(transaction.get(id).ok_or(Reason::InvalidGrant)?);
            match edit(transaction, record) {
                Err(Refused(Reason::GrantReused)) => Ok(transaction.delete(id).map(|()| None)?),
                other => other.map(Some),
            }
        });
        written.await?.ok_or(Reason::GrantReused.into())
    }
}

impl Redemption {
    fn fits(&self, binding: &CodeBinding, client: &OauthClient) -> bool {
        let is_verified = match (&binding.challenge, &self.verifier) {
            (Some(challenge), Some(verifier)) => {
                (43..=128).contains(&verifier.len())
                    && same(jwt::s256(verifier).as_bytes(), challenge.as_bytes())
            }
            // A verifier with no challenge is a downgrade (RFC 9700, 4.8).
            (challenge, verifier) => challenge.is_none() && verifier.is_none(),
        };
        // It may be left out where the code cannot have been meant for another address.
        let is_unmistakable = binding.challenge.is_some() || client.redirect_uris.len() == 1;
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
    party: Party,
    mut record: Authorization,
    stem: Option<&str>,
    now: Timestamp,
) -> Result<Issued, Refused> {
    let account = party.admit(transaction, &record.proved, now)?;
    let (access_seconds, refresh_seconds) = match &party {
        Party::Client(client) => (
            client.access_seconds,
            client.grant_types.contains(&GrantType::Refresh).then_some(client.refresh_seconds),
        ),
        Party::Fabric(_) => (0, Some(0)),
    };
    let (access_token, access) = draw(&record.handle, after(now, access_seconds));
    let stem = stem.map_or_else(|| record.handle.clone() + &random::text(RANDOM), String::from);
    let until = |seconds| record.refresh.as_ref().map_or(after(now, seconds), |old| old.expires);
    let (refresh_token, refresh) =
        refresh_seconds.map(|seconds| draw(&stem, until(seconds))).unzip();
    (record.access, record.refresh) = (Some(access), refresh);
    record.lineage = KeyDigest::of(stem.as_bytes());
    store(transaction, record.clone())?;
    let bearer = Bearer { account, party, record };
    Ok(Issued { bearer, access_token, refresh_token, nonce: None })
}

fn store(transaction: &mut Transaction, record: Authorization) -> Result<(), Refused> {
    let user = record.proved.user;
    let kind = |one: &Authorization| (one.client, one.access.is_some());
    let is_rival = |one: &Authorization| one.id != record.id && kind(one) == kind(&record);
    let own = transaction.table::<Authorization>().linked(user.link());
    let mut surplus = MAX_AUTHORIZATIONS..=own.filter(|one| is_rival(one)).count();
    delete_own(transaction, user, |one| is_rival(one) && surplus.next().is_some())?;
    transaction.put(record)?;
    Ok(())
}

fn draw(start: &str, expires: Option<Timestamp>) -> (String, Lease) {
    let token = format!("{start}{}", random::text(RANDOM));
    let digest = KeyDigest::of(token.as_bytes());
    (token, Lease { digest, expires })
}

fn after(now: Timestamp, seconds: u32) -> Option<Timestamp> {
    (seconds > 0).then(|| now.plus_seconds(seconds.into()))
}

fn by_handle(view: &Snapshot, token: &str) -> Option<Arc<Authorization>> {
    view.table().find(token.get(..HANDLE)?).cloned()
}

fn stem(refresh_token: &str) -> Option<&str> {
    refresh_token.get(..HANDLE + RANDOM)
}

fn is_access(record: &Authorization, token: &str) -> bool {
    record.access.iter().any(|own| own.is(token))
}

fn is_of_lineage(record: &Authorization, token: &str) -> bool {
    stem(token).is_some_and(|stem| record.lineage.is(&KeyDigest::of(stem.as_bytes())))
}
