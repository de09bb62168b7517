//! The keys that sign ID tokens, and their rotation.

use std::sync::Arc;

use serde_json::Value;

use super::{OauthProvider, OauthRefusal};
use crate::model::{Id, OauthSettings, OidcSigningKey, Reason, Timestamp};
use crate::provision::oauth::new_signing_key;
use crate::store::Snapshot;

/// A key stays published for this long after the next has taken over, so that the ID tokens which
/// it signed can still be verified.
const RETIRED_KEY_DAYS: u64 = 30;

impl OauthProvider {
    /// Returns the key that signs new ID tokens. The first key is generated when it is first
    /// needed.
    pub async fn signing_key(&self, now: Timestamp) -> Result<Arc<OidcSigningKey>, OauthRefusal> {
        if let Some(key) = newest_key(&self.store.view()) {
            return Ok(key.clone());
        }
        self.add_key_after(None, now).await?;
        newest_key(&self.store.view()).cloned().ok_or(Reason::StoreUnavailable.into())
    }

    /// Returns the public keys as JSON Web Keys, with the newest first.
    pub async fn public_keys(&self, now: Timestamp) -> Result<Vec<Value>, OauthRefusal> {
        // A client asks when it meets a key that it does not know, which another node may have
        // generated a moment ago.
        self.store.catch_up_with_cluster().await;
        // This makes sure that there is at least one.
        self.signing_key(now).await?;
        let view = self.store.view();
        Ok(view.table::<OidcSigningKey>().iter().rev().map(|key| key.pair.public_jwk()).collect())
    }

    /// Deletes the keys that have been retired for long enough, and adds a new key if one is due.
    pub(super) async fn rotate_keys(&self, now: Timestamp) -> Result<(), OauthRefusal> {
        let view = self.store.snapshot();
        let keys = view.table::<OidcSigningKey>();
        for (retired, successor) in keys.iter().zip(keys.iter().skip(1)) {
            if now >= successor.created.plus_days(RETIRED_KEY_DAYS) {
                self.delete_key(retired.id).await?;
            }
        }

        let rotation_days = view.singleton::<OauthSettings>().key_rotation_days;
        if rotation_days > 0
            && let Some(current) = newest_key(&view)
            && now >= current.created.plus_days(rotation_days.into())
        {
            self.add_key_after(Some(current.id), now).await?;
        }
        Ok(())
    }

    async fn delete_key(&self, id: Id<OidcSigningKey>) -> Result<(), OauthRefusal> {
        self.store.write_async(move |transaction| Ok(transaction.delete(id)?)).await
    }

    /// Generates the key that follows `predecessor`, unless another task or node does so first.
    async fn add_key_after(
        &self,
        predecessor: Option<Id<OidcSigningKey>>,
        now: Timestamp,
    ) -> Result<(), OauthRefusal> {
        let is_still_needed =
            move |view: &Snapshot| newest_key(view).map(|key| key.id) == predecessor;

        let _guard = self.key_generation.lock().await;
        if !is_still_needed(&self.store.view()) {
            return Ok(());
        }
        // Generating an RSA key is slow, so it is not begun if the key could not be stored.
        self.store.check_health()?;
        let generation = tokio::task::spawn_blocking(move || new_signing_key(now));
        let key = generation.await.map_err(|_| Reason::Overloaded)??;

        let write = self.store.write_async(move |transaction| {
            if is_still_needed(transaction) {
                transaction.put(key)?;
            }
            Ok(())
        });
        write.await
    }
}

fn newest_key(view: &Snapshot) -> Option<&Arc<OidcSigningKey>> {
    view.table().iter().next_back()
}
