//! The keys that sign ID tokens, and their rotation.

use std::sync::Arc;

use super::{OauthProvider, OauthRefusal};
use crate::model::{OauthSettings, OidcSigningKey, Reason, Timestamp};
use crate::provision::oauth::new_signing_key;
use crate::store::Snapshot;

/// How long a key stays published after the next has taken over.
const RETIRED_DAYS: u64 = 30;

impl OauthProvider {
    /// The first is made when it is first needed.
    pub async fn signing_key(&self, now: Timestamp) -> Result<Arc<OidcSigningKey>, OauthRefusal> {
        let current = || newest(&self.store.view());
        if let Some(key) = current() {
            return Ok(key);
        }
        self.replace_key(None, now).await?;
        current().ok_or(Reason::StoreUnavailable.into())
    }

    /// The newest first. A client asks for them when it meets a key that it does not know, which
    /// another node may have made a moment ago.
    pub async fn public_keys(
        &self,
        now: Timestamp,
    ) -> Result<Vec<serde_json::Value>, OauthRefusal> {
        self.store.catch_up_with_cluster().await;
        self.signing_key(now).await?;
        let view = self.store.view();
        Ok(view.table::<OidcSigningKey>().iter().rev().map(|key| key.pair.public_jwk()).collect())
    }

    pub(super) async fn rotate_keys(&self, now: Timestamp) -> Result<(), OauthRefusal> {
        let view = self.store.snapshot();
        let (keys, days) =
            (view.table::<OidcSigningKey>(), view.singleton::<OauthSettings>().key_rotation_days);
        for (old, next) in keys.iter().zip(keys.iter().skip(1)) {
            if now >= next.created.plus_days(RETIRED_DAYS) {
                let id = old.id;
                self.store
                    .write_async(move |all| all.delete(id).map_err(OauthRefusal::from))
                    .await?;
            }
        }
        match newest(&view).filter(|key| days > 0 && now >= key.created.plus_days(days.into())) {
            Some(due) => self.replace_key(Some(due), now).await,
            None => Ok(()),
        }
    }

    /// Unless another task or node has done so meanwhile.
    async fn replace_key(
        &self,
        old: Option<Arc<OidcSigningKey>>,
        now: Timestamp,
    ) -> Result<(), OauthRefusal> {
        let old = old.map(|key| key.id);
        let is_due = move |view: &Snapshot| newest(view).map(|key| key.id) == old;
        let _alone = self.keying.lock().await;
        if !is_due(&self.store.view()) {
            return Ok(());
        }
        self.store.check_health()?;
        let made = tokio::task::spawn_blocking(move || new_signing_key(now)).await;
        let key = made.map_err(|_| Reason::Overloaded)??;
        let written = self.store.write_async(move |transaction| {
            is_due(transaction).then(|| transaction.put(key)).transpose()?;
            Ok(())
        });
        written.await
    }
}

fn newest(view: &Snapshot) -> Option<Arc<OidcSigningKey>> {
    view.table().iter().next_back().cloned()
}
