//! The decisions of the OAuth 2 and OpenID Connect provider: which browsers stay signed in, and
//! which codes and tokens are issued and honoured. The HTTP side is in [`crate::oauth`].
//!
//! Every sign-in and token starts from a [`Grant`](super::Grant), and is stored as a record, so it
//! holds on every node of a cluster.
//!
//! | Subject | Where |
//! |---|---|
//! | Finding and authenticating a client | `clients.rs` |
//! | A browser's sign-in, and its user's consent | `sign_ins.rs`, `consent.rs` |
//! | The authorization code grant, with PKCE | `codes.rs` |
//! | Logins that have no browser | `password_grant.rs`, `fabric.rs` |
//! | Access and refresh tokens | `tokens.rs`, `token_format.rs` |
//! | Whether the user of a sign-in or a token still has access | `access.rs` |
//! | OpenID Connect | `claims.rs`, `id_token.rs`, `keys.rs` |
//! | Deleting records that are no longer needed | `cleanup.rs` |

mod access;
mod claims;
mod cleanup;
mod clients;
mod codes;
mod consent;
mod fabric;
mod id_token;
mod keys;
mod password_grant;
mod sign_ins;
mod token_format;
mod tokens;

use std::net::IpAddr;
use std::sync::Arc;

pub use claims::{OPENID_SCOPE, STANDARD_SCOPES};
pub use clients::ClientAuthError;
pub use codes::{CodeRedemption, CodeRequest, ConsentStep};
pub use id_token::IdTokenHint;
pub use password_grant::{PasswordGrantLogin, PasswordGrantUser, SecondFactorReply};
pub use sign_ins::SignedInBrowser;
pub use tokens::{IssuedTokens, ProtectedResource, TokenHolder};

use super::Auth;
use crate::model::{Id, OauthClient, Reason};
use crate::store::{Snapshot, Store, StoreUnavailable, ValidationError};

/// The authorization server of RFC 6749, without its HTTP endpoints.
pub struct OauthProvider {
    store: Arc<Store>,
    auth: Arc<Auth>,
    /// Held while a signing key is generated, so that parallel requests do not each generate one.
    key_generation: tokio::sync::Mutex<()>,
}

/// Why the provider refused a request. The reason is for the event, and the client never sees it.
#[derive(Debug)]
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

/// The provider checks a record's links before it stores the record, so the store can refuse one
/// only because its table is full.
impl From<ValidationError> for OauthRefusal {
    fn from(_: ValidationError) -> Self {
        Self(Reason::Overloaded)
    }
}

/// The party that tokens are issued to.
#[derive(Clone)]
pub enum TokenAudience {
    Client(Arc<OauthClient>),
    /// A Security Fabric device, such as a firewall, at this address.
    Fabric(IpAddr),
}

impl TokenAudience {
    /// Returns the OAuth client, or `None` for a Fabric device.
    pub fn client(&self) -> Option<&OauthClient> {
        match self {
            Self::Client(client) => Some(client),
            Self::Fabric(_) => None,
        }
    }

    fn client_record_id(&self) -> Option<Id<OauthClient>> {
        self.client().map(|client| client.id)
    }
}

impl OauthProvider {
    pub fn new(auth: Arc<Auth>) -> Self {
        Self { store: auth.store.clone(), auth, key_generation: Default::default() }
    }

    /// Runs `find` on the current snapshot. If it finds nothing, this node catches up with its
    /// cluster and tries once more, since another node may have written the record a moment ago.
    async fn find_in_cluster<T>(&self, find: impl Fn(&Snapshot) -> Option<T>) -> Option<T> {
        let found = find(&self.store.view());
        if found.is_some() || self.store.cluster().is_none() {
            return found;
        }
        self.store.catch_up_with_cluster().await;
        find(&self.store.view())
    }
}

#[cfg(test)]
mod tests;
