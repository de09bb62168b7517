//! What OAuth decides: who stays signed in, and which codes and tokens are given out and honoured.
//!
//! All of it starts from a [`Grant`], and is kept in records, so it holds on every node.

mod access;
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

use super::Auth;
use crate::model::{
    Id, OauthAuthorization, OauthClient, OauthSession, Reason, Record, Timestamp, VerifiedLogin,
};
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
