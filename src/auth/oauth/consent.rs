//! Remembers which scopes a user has allowed each client, so that they are asked only once.

use std::sync::Arc;

use super::{OauthProvider, OauthRefusal};
use crate::model::{Id, OauthClient, OauthConsent, User};
use crate::store::{Snapshot, Transaction};

impl OauthProvider {
    /// Returns true if the user has allowed the client all of `scopes`, or need not be asked.
    pub fn has_consent(&self, user: &User, client: &OauthClient, scopes: &[String]) -> bool {
        if client.skip_consent {
            return true;
        }
        let view = self.store.view();
        let Some(consent) = find_consent(&view, user.id, client.id) else {
            return false;
        };
        scopes.iter().all(|scope| consent.scopes.contains(scope))
    }
}

/// Adds `new_scopes` to what the user has allowed the client, and forgets any earlier scopes that
/// the client may no longer have.
pub(super) fn remember(
    transaction: &mut Transaction,
    user: Id<User>,
    client: &OauthClient,
    new_scopes: &[String],
) -> Result<(), OauthRefusal> {
    let earlier = find_consent(transaction, user, client.id).cloned().unwrap_or_default();
    let is_allowed = |scope: &String| new_scopes.contains(scope) || earlier.scopes.contains(scope);
    let scopes = client.scopes.iter().filter(|scope| is_allowed(scope)).cloned().collect();
    transaction.put(OauthConsent { id: earlier.id, user, client: client.id, scopes })?;
    Ok(())
}

fn find_consent(
    view: &Snapshot,
    user: Id<User>,
    client: Id<OauthClient>,
) -> Option<&Arc<OauthConsent>> {
    view.table::<OauthConsent>().linking_to(user.link()).find(|consent| consent.client == client)
}
