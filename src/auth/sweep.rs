//! The periodic pass over all accounts, for what no login would trigger.

use super::Auth;
use crate::model::{PreviousPassword, StoredPassword, Timestamp, User};

impl Auth {
    /// Wipes the expired digests of right and wrong passwords, and disables accounts that have been
    /// inactive for too long. `on_disabled` is called for each of those.
    pub fn sweep(&self, now: Timestamp, mut on_disabled: impl FnMut(&User)) {
        let view = self.store.snapshot();
        // Each node has a cache of its own, but only one node disables accounts.
        let is_leader = self.store.is_leader();
        for account in view.non_admin_accounts().chain(view.admin_accounts()) {
            let user = &account.user;
            if let Some(StoredPassword::Hashed(hash)) = &user.password {
                self.password_cache.evict_if_expired(hash, now.seconds());
            }
            if let Some(PreviousPassword::Hashed { hash: Some(hash) }) =
                user.previous_password.as_deref()
            {
                self.password_cache.evict_if_expired(hash, now.seconds());
            }
            let mut state = account.lock_state();
            state.forget_stale_wrong_passwords(user, now);
            let may_disable = is_leader && user.admin.is_none();
            if may_disable && account.disable_if_inactive(&mut state, view.lockout_policy(), now) {
                // A login that meets this lock waits for the sync, so the sweep need not.
                let _ticket = self.store.save_state(user.id.number(), &user.state);
                drop(state);
                on_disabled(user);
            }
        }
    }
}
