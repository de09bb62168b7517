//! Checks a local user's password against its stored hash, when the password cache cannot.

use std::sync::Arc;

use super::{PasswordBackend, PasswordQuery, PasswordVerdict};
use crate::auth::Auth;
use crate::auth::hasher::HashingTurn;
use crate::auth::scheduler::{Claim, Slot};
use crate::crypto::SecretText;
use crate::model::{Account, Id, Reason, User};
use crate::store::Snapshot;

pub(in crate::auth) struct LocalBackend<'a> {
    user: Id<User>,
    turn: HashingTurn<'a>,
    has_hashed: bool,
}

impl<'a> LocalBackend<'a> {
    /// Waits for the account's turn. If an earlier login in the queue had the right password, it is
    /// in the cache by then, and this login needs no Argon2.
    pub async fn open(auth: &'a Auth, claim: Claim<'_>, user: Id<User>) -> Result<Self, Reason> {
        Ok(Self { user, turn: auth.hasher.take_turn(claim, user).await?, has_hashed: false })
    }

    /// Ends the account's turn. Returns the CPU if the login has not used it.
    pub fn into_unused_slot(self) -> Option<Arc<Slot>> {
        if self.has_hashed { None } else { Some(self.turn.into_slot()) }
    }
}

impl PasswordBackend for LocalBackend<'_> {
    fn account(&self, view: &Snapshot) -> Option<Arc<Account>> {
        view.account_by_id(self.user).cloned()
    }

    async fn verify(&mut self, query: &PasswordQuery) -> Result<PasswordVerdict, Reason> {
        let hash = query.hash().ok_or(Reason::PasswordNotLocal)?.clone();
        let candidates: Vec<_> = query.candidates.iter().map(SecretText::to_static).collect();
        let find_right = move || candidates.into_iter().find(|text| hash.verify(text.expose()));
        self.has_hashed = true;
        let right = self.turn.run_check(find_right).await?;
        Ok(right.map_or(PasswordVerdict::Wrong, PasswordVerdict::Right))
    }
}
