//! What has to happen to accounts that nobody logs in to.

use super::Auth;
use crate::model::{Password, Timestamp, User};

impl Auth {
    /// Disables inactive accounts, telling `retired` of each, and wipes stale warm digests.
    pub fn sweep(&self, now: Timestamp, mut retired: impl FnMut(&User)) {
        let (view, leads) = (self.store.snapshot(), self.store.leads());
        for account in view.accounts() {
            let user = &account.user;
            if let Some(Password::Hashed(hash)) = &user.password {
                self.warm.forget_if_stale(hash, now.seconds());
            }
            let mut state = account.state();
            if leads && account.retire(&mut state, view.lockout(), now) {
                // Logins that meet this lock wait for the ticket; the sweep need not.
                let _ticket = self.store.save(user.id.number(), &user.state);
                drop(state);
                retired(user);
            }
        }
    }
}
