//! Brings a batch of accounts into the CPU's cache together.
//!
//! A login follows a chain of pointers, and with many users each step misses the cache. Taken one
//! login at a time, the misses come one after another. Taken one step at a time, they overlap.

use std::hint::black_box;

use super::Snapshot;
use crate::model::{Account, StoredPassword, with_normalized_username};

impl Snapshot {
    pub fn prefetch_accounts<const N: usize>(&self, names: [Option<&str>; N]) {
        let index = &self.views.accounts;
        let hashes =
            names.map(|name| Some(with_normalized_username(name?, |name| index.hash(name))));
        let accounts = index.first_of_each(hashes).map(|entry| Some(&entry?.1));
        let each = |touch: fn(&Account) -> usize| {
            black_box(accounts.iter().flatten().fold(0, |sum, account| sum ^ touch(account)));
        };
        each(|account| account.groups.len() ^ account.reply_attributes.len());
        each(|Account { user, token, .. }| {
            user.id.number() as usize
                ^ usize::from(user.password.is_some())
                ^ usize::from(user.expires_at.is_some())
                ^ user.name.len()
                ^ token
                    .as_ref()
                    .map_or(0, |token| token.seed.expose().len() ^ usize::from(token.digits))
        });
        each(|Account { user, token, last_login_page: login_times, .. }| {
            let password = match &user.password {
                Some(StoredPassword::Reversible(secret)) => {
                    secret.expose().first().is_some_and(u8::is_ascii)
                }
                Some(StoredPassword::Hashed(hash)) => hash.imported_text().is_some(),
                None => false,
            };
            let token = token.as_ref().is_some_and(|token| {
                token.state.prefetch() ^ token.seed.expose().first().is_some_and(u8::is_ascii)
            });
            usize::from(password ^ token ^ user.state.prefetch() ^ login_times.prefetch())
        });
    }
}
