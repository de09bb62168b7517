//! What has to happen to accounts that nobody logs in to.

use super::Auth;
use crate::model::{StoredPassword, Timestamp, User};

impl Auth {
    /// Disables inactive accounts, telling `retired` of each, and wipes stale warm digests.
    pub fn sweep(&self, now: Timestamp, mut retired: impl FnMut(&User)) {
        let (view, leads) = (self.store.snapshot(), self.store.is_leader());
        for account in view.non_admin_accounts() {
            let user = &account.user;
            if let Some(StoredPassword::Hashed(hash)) = &user.password {
                self.warm.evict_if_expired(hash, now.seconds());
            }
            let mut state = account.lock_state();
            if leads && account.disable_if_inactive(&mut state, view.lockout_policy(), now) {
                // Logins that meet this lock wait for the ticket; the sweep need not.
                let _ticket = self.store.save_state(user.id.number(), &user.state);
                drop(state);
                retired(user);
            }
        }
    }
}
