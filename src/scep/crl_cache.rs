//! Keeps signed certificate revocation lists (CRLs).
//!
//! Anyone may download a CRL, and making one takes a private-key operation and a scan of the issued
//! certificates. So each is made once, and served until a certificate changes or an hour has passed.

use std::collections::BTreeMap;
use std::sync::Arc;

use hyper::body::Bytes;
use tokio::sync::Mutex;

use crate::model::{Certificate, Id, Timestamp, UserCertificate};
use crate::pki::ca;
use crate::store::Snapshot;

const MAX_AGE_SECONDS: u64 = 3600;

#[derive(Default)]
pub struct CrlCache {
    /// The lock is held while a list is made, so that concurrent requests do not each make one.
    cached: Mutex<Option<CachedCrls>>,
}

struct CachedCrls {
    /// The records that the lists were made from.
    snapshot: Arc<Snapshot>,
    created_at: Timestamp,
    by_ca: BTreeMap<Id<Certificate>, Bytes>,
}

impl CachedCrls {
    fn is_current(&self, view: &Snapshot, now: Timestamp) -> bool {
        view.is_table_unchanged::<UserCertificate>(&self.snapshot)
            && view.is_table_unchanged::<Certificate>(&self.snapshot)
            && now.is_within(self.created_at, MAX_AGE_SECONDS)
    }
}

impl CrlCache {
    /// Returns a CA's revocation list in DER, or `None` if `ca_id` is not a CA that can sign one.
    pub async fn get_or_build(
        &self,
        view: Arc<Snapshot>,
        ca_id: Id<Certificate>,
        now: Timestamp,
    ) -> Option<Bytes> {
        let mut guard = self.cached.lock().await;
        if guard.as_ref().is_some_and(|cached| !cached.is_current(&view, now)) {
            *guard = None;
        }
        let cached = guard.get_or_insert_with(|| CachedCrls {
            snapshot: view.clone(),
            created_at: now,
            by_ca: BTreeMap::new(),
        });
        if let Some(crl) = cached.by_ca.get(&ca_id) {
            return Some(crl.clone());
        }
        let build = tokio::task::spawn_blocking(move || ca::build_crl(&view, ca_id, now));
        let crl = Bytes::from(build.await.ok()??);
        cached.by_ca.insert(ca_id, crl.clone());
        Some(crl)
    }
}
