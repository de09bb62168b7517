//! Keeps the time of each user's last login, in pages that are cheap to write.

use serde::{Deserialize, Serialize};

use crate::model::{Id, LocalChanges, Mergeable, Timestamp, User};

/// The last login times of users with neighbouring ids, in Unix seconds. Zero means never.
///
/// Every accepted login changes a time, so the times are written a page at once. The disk then sees
/// at most one write a second for each page, however many of its users log in.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub struct LastLoginPage(Box<[u32]>);

impl LastLoginPage {
    const USERS_PER_PAGE: u32 = 128;

    /// Returns the number of the page that holds the time for `user`.
    pub fn page_number(user: Id<User>) -> u32 {
        user.number() / Self::USERS_PER_PAGE
    }

    fn index_in_page(user: Id<User>) -> usize {
        (user.number() % Self::USERS_PER_PAGE) as usize
    }

    pub(super) fn get(&self, user: Id<User>) -> Option<Timestamp> {
        let seconds = *self.0.get(Self::index_in_page(user))?;
        (seconds > 0).then(|| Timestamp::from_seconds(seconds.into()))
    }

    /// Records a login by `user`. Returns true if the page changed, and so needs to be saved.
    pub fn set(&mut self, user: Id<User>, now: Timestamp) -> bool {
        let Some(stored_seconds) = self.0.get_mut(Self::index_in_page(user)) else {
            return false;
        };
        let seconds = u32::try_from(now.seconds()).unwrap_or(u32::MAX);
        let has_changed = *stored_seconds != seconds;
        *stored_seconds = seconds;
        has_changed
    }
}

impl Default for LastLoginPage {
    fn default() -> Self {
        Self(vec![0; Self::USERS_PER_PAGE as usize].into())
    }
}

impl Mergeable for LastLoginPage {
    /// Keeps the later time for each user.
    fn merge(&mut self, committed: Self, _local_changes: LocalChanges) {
        for (local_seconds, committed_seconds) in self.0.iter_mut().zip(committed.0) {
            *local_seconds = committed_seconds.max(*local_seconds);
        }
    }
}
