//! Brings a batch of accounts into the CPU's cache together.
//!
//! A login follows a chain of pointers, and with many users each step misses the cache. If the
//! logins are taken one at a time, the misses come one after another. If each step is taken for all
//! the logins before the next, the misses overlap.
//!
//! Safe Rust has no prefetch instruction, so each step really reads a few fields. The numbers that
//! the steps return mean nothing. They only keep the compiler from removing the reads.

use std::hint::black_box;
use std::sync::Arc;

use super::Snapshot;
use crate::model::{Account, StoredPassword, with_normalized_username};

impl Snapshot {
    /// Reads what a login will need of the local accounts with these names.
    pub fn prefetch_accounts<const N: usize>(&self, usernames: [Option<&str>; N]) {
        let index = &self.views.local_accounts;
        let hashes = usernames
            .map(|username| Some(with_normalized_username(username?, |name| index.hash(name))));
        let accounts = index.find_first_of_each(hashes).map(|entry| Some(&entry?.account));
        touch_each(&accounts, touch_account);
        touch_each(&accounts, touch_user_and_token);
        touch_each(&accounts, touch_secrets_and_state);
    }
}

fn touch_each(accounts: &[Option<&Arc<Account>>], touch: impl Fn(&Account) -> usize) {
    black_box(accounts.iter().flatten().fold(0, |checksum, account| checksum ^ touch(account)));
}

/// Reads the account itself.
fn touch_account(account: &Account) -> usize {
    account.groups.periods().len() ^ account.reply_attributes.len()
}

/// Reads the records that the account points at.
fn touch_user_and_token(account: &Account) -> usize {
    let user = &account.user;
    let mut checksum = user.id.number() as usize
        ^ usize::from(user.password.is_some())
        ^ usize::from(user.expires_at.is_some())
        ^ user.name.len();
    if let Some(token) = &account.token {
        checksum ^= token.seed.expose().len() ^ usize::from(token.digits);
    }
    checksum
}

/// Reads what those records point at: the password, the token's seed, and the live state.
fn touch_secrets_and_state(account: &Account) -> usize {
    let mut checksum = match &account.user.password {
        Some(StoredPassword::Reversible(secret)) => touch_first_byte(secret.expose()),
        Some(StoredPassword::Hashed(hash)) => hash.imported_text().is_some(),
        None => false,
    };
    if let Some(token) = &account.token {
        checksum ^= token.state.prefetch() ^ touch_first_byte(token.seed.expose());
    }
    checksum ^= account.user.state.prefetch() ^ account.last_login_page.prefetch();
    usize::from(checksum)
}

fn touch_first_byte(bytes: &[u8]) -> bool {
    bytes.first().is_some_and(u8::is_ascii)
}
