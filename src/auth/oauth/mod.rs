//! What OAuth decides: who stays signed in, and which codes and tokens are given out and honoured.
//!
//! All of it starts from a [`Grant`], and is kept in records, so it holds on every node.

mod claims;
mod fabric;
mod keys;
mod password;
mod sign_ins;
mod tokens;

use std::net::IpAddr;
use std::sync::Arc;

pub use claims::{IdTokenHint, SCOPES};
pub use password::SecondFactorReply;
pub use sign_ins::SignedInBrowser;
pub use tokens::{CodeRedemption, IssuedTokens, TokenHolder};

use super::{Auth, Decision, Grant, Refresh, ResolvedUser, admission};
use crate::model::{
    AccessRules, Account, AccountStatus, Id, OauthAuthorization, OauthClient, OauthSession, Realm,
    Reason, Record, SecondFactorMode, SecurityKey, Timestamp, User, VerifiedLogin,
};
use crate::provision::oauth::revoke_user_tokens_and_sign_ins;
use crate::store::{Snapshot, Store, StoreUnavailable, ValidationError};

/// Records deleted in one write, so that other writers get their turn.
const PRUNE_BATCH: usize = 2000;

pub struct OauthProvider {
    store: Arc<Store>,
    auth: Arc<Auth>,
    /// Held while a signing key is made.
    keying: tokio::sync::Mutex<()>,
}

pub struct OauthRefusal(pub Reason);

impl From<Reason> for OauthRefusal {
    fn from(reason: Reason) -> Self {
        Self(reason)
    }
}

impl From<StoreUnavailable> for OauthRefusal {
    fn from(_: StoreUnavailable) -> Self {
        Self(Reason::StoreUnavailable)
    }
}

/// Links are checked first, so only a full table refuses a record.
impl From<ValidationError> for OauthRefusal {
    fn from(_: ValidationError) -> Self {
        Self(Reason::Overloaded)
    }
}

/// Whom tokens are for.
#[derive(Clone)]
pub enum TokenAudience {
    Client(Arc<OauthClient>),
    /// A Fabric device, at this address.
    Fabric(IpAddr),
}

impl TokenAudience {
    fn id(&self) -> Option<Id<OauthClient>> {
        match self {
            Self::Client(client) => Some(client.id),
            Self::Fabric(_) => None,
        }
    }

    /// The account, if that login would still be let in here.
    fn admit(
        &self,
        view: &Snapshot,
        proved: &VerifiedLogin,
        now: Timestamp,
    ) -> Result<Arc<Account>, Reason> {
        let account = standing(view, proved, now)?;
        match self {
            Self::Client(client) => {
                let client = view.get(client.id).ok_or(Reason::UnknownApplication)?;
                admit(view, &client.access_rules, account, proved)?;
            }
            Self::Fabric(address) => fabric::admit(view, &account.user, *address)?,
        }
        Ok(account.clone())
    }
}

impl OauthProvider {
    pub fn new(auth: Arc<Auth>) -> Self {
        Self { store: auth.store.clone(), auth, keying: Default::default() }
    }

    pub async fn find_client(&self, client_id: &str) -> Option<Arc<OauthClient>> {
        let is_it = |client: &&Arc<OauthClient>| client.client_id == client_id;
        self.look(|view| view.table().iter().find(is_it).cloned()).await
    }

    /// What is not found may have been written on another node a moment ago.
    async fn look<T>(&self, find: impl Fn(&Snapshot) -> Option<T>) -> Option<T> {
        let found = find(&self.store.view());
        if found.is_some() || self.store.cluster().is_none() {
            return found;
        }
        self.store.catch_up_with_cluster().await;
        find(&self.store.view())
    }

    /// Asks a user's directory about them, if it has not been asked lately. Its refusal ends all
    /// that they hold.
    async fn recheck(&self, user: Id<User>, now: Timestamp) -> Result<(), OauthRefusal> {
        let view = self.store.snapshot();
        let Some((own, server)) = view.get(user).and_then(|own| Some((own, own.remote_server()?)))
        else {
            return Ok(());
        };
        let realm = view.realm_for_server(Some(server), None);
        let named = realm.and_then(|realm| ResolvedUser::in_realm(&view, realm.id, &own.name).ok());
        let Some(due) = named.and_then(|named| Refresh::if_due(&view, &named, now)) else {
            return Ok(());
        };
        let holder =
            || self.store.view().remote_account(server, &own.name).map(|found| found.user.id);
        let reason = match self.auth.refresh(due, now).await {
            Ok(()) if holder() == Some(user) => return Ok(()),
            Err(Decision::Unavailable(reason)) => return Err(reason.into()),
            Err(Decision::Reject(refusal)) => refusal.reason,
            _ => Reason::EntryChanged,
        };
        self.store
            .write_async(move |all| {
                revoke_user_tokens_and_sign_ins(all, user).map_err(OauthRefusal::from)
            })
            .await?;
        Err(reason.into())
    }

    /// Deletes what can never be used again, and replaces a key that is due.
    pub async fn sweep(&self, now: Timestamp) -> Result<(), OauthRefusal> {
        fn is_void(view: &Snapshot, proved: &VerifiedLogin) -> bool {
            view.get(proved.user).is_none_or(|user| !proved.is_valid_for(user))
        }
        self.prune(move |view, one: &OauthAuthorization| {
            one.has_expired(now) || is_void(view, &one.login)
        })
        .await?;
        self.prune(move |view, one: &OauthSession| now >= one.expires || is_void(view, &one.login))
            .await?;
        self.rotate_keys(now).await
    }

    async fn prune<R: Record>(
        &self,
        is_dead: impl Fn(&Snapshot, &R) -> bool + Copy + Send + 'static,
    ) -> Result<(), OauthRefusal> {
        let view = self.store.snapshot();
        let scan = move || -> Vec<Id<R>> {
            let dead = view.table::<R>().iter().filter(|one| is_dead(&view, one));
            dead.map(|one| one.id()).collect()
        };
        let dead = tokio::task::spawn_blocking(scan).await.unwrap_or_default();
        for batch in dead.chunks(PRUNE_BATCH).map(<[_]>::to_vec) {
            let written = self.store.write_async(move |transaction| {
                for id in batch {
                    if transaction.get(id).is_some_and(|one| is_dead(transaction, one)) {
                        transaction.delete(id)?;
                    }
                }
                Ok::<_, OauthRefusal>(())
            });
            written.await?;
        }
        Ok(())
    }
}

fn proved(grant: &Grant, admission: &AccessRules, now: Timestamp) -> VerifiedLogin {
    let user = &grant.account.user;
    let changed = grant.reason == Reason::PasswordChanged;
    VerifiedLogin {
        user: user.id,
        // A grant has the user as they were before the password that this login chose.
        password_serial: user.password_serial.wrapping_add(changed.into()),
        reactivation_serial: user.reactivation_serial,
        authenticated_at: now,
        used_second_factor: match changed {
            true => admission.requires_otp(user) || user.fido,
            false => grant.reason != Reason::Password,
        },
    }
}

/// A timed lock ends nothing, or a stranger's wrong guesses could sign a user out.
fn standing<'v>(
    view: &'v Snapshot,
    proved: &VerifiedLogin,
    now: Timestamp,
) -> Result<&'v Arc<Account>, Reason> {
    let account =
        view.account_by_id(proved.user).filter(|account| proved.is_valid_for(&account.user));
    let account = account.ok_or(Reason::InvalidToken)?;
    match view.account_status(account, now) {
        AccountStatus::LockedUntil(_) => Ok(account),
        other => admission::refusal(other).map_or(Ok(account), Err),
    }
}

fn admit(
    view: &Snapshot,
    rules: &AccessRules,
    account: &Account,
    proved: &VerifiedLogin,
) -> Result<(), Reason> {
    let user: &User = &account.user;
    // An application would be told the same name as that local user's.
    let is_shadowed = |realm: &Realm| {
        realm.server.is_some()
            && view.local_account_by_name(&format!("{}@{}", user.name, realm.name)).is_some()
    };
    let holds_user = |id| {
        view.get::<Realm>(id)
            .is_some_and(|realm| realm.server == user.remote_server() && !is_shadowed(realm))
            && admission::check_imported(view, id, user).is_ok()
    };
    if user.admin.is_some() || !rules.all_realms().any(holds_user) {
        return Err(Reason::UnknownRealm);
    }
    if rules.second_factor == SecondFactorMode::Required && !proved.used_second_factor {
        return Err(Reason::SecondFactorRequired);
    }
    let has_key = || view.table::<SecurityKey>().linking_to(user.id.link()).next().is_some();
    match admission::check(rules, account) {
        Err(Reason::FidoOnly | Reason::SecondFactorRequired)
            if proved.used_second_factor && user.fido && user.has_password() && has_key() =>
        {
            Ok(())
        }
        other => other,
    }
}
