//! The one decision that every login goes through, on every protocol.
//!
//! [`Auth::decide`] answers at once when it can, without allocating. A login that must wait for
//! Argon2 or a sync comes back as a [`Pending`], for [`Auth::finish`].

mod admission;
mod authorize;
mod decision;
mod hasher;
mod login;
mod recovery;
mod sweep;
mod trial;

use std::sync::Arc;
use std::time::Duration;

pub use authorize::{Denial, Permit, Rights, choose_policy};
pub use decision::{Challenge, Decision, Grant, Refusal};
use hasher::Hasher;
pub use login::{Channel, Login, Proof};
use trial::{Computed, Evaluation, Verdict};

use crate::crypto::WarmKey;
use crate::model::{Id, Reason, Timestamp, User};
use crate::provision;
use crate::provision::passwords::Rewrite;
use crate::store::{Snapshot, Store};

pub struct Auth {
    store: Arc<Store>,
    warm: Arc<WarmKey>,
    hasher: Hasher,
}

pub enum Step {
    Done(Decision),
    Wait(Pending),
}

/// A login whose answer may not leave yet.
pub struct Pending(Box<Work>);

enum Work {
    Hash(Id<User>, Login<'static>, Timestamp),
    Settle(Verdict, Timestamp),
}

impl Auth {
    /// `warm_for` is how long a proved password skips Argon2.
    pub fn new(store: Arc<Store>, warm_for: Duration) -> Self {
        Self { store, warm: Arc::new(WarmKey::new(warm_for)), hasher: Hasher::new() }
    }

    pub fn context(&self, now: Timestamp) -> provision::Context<'_> {
        provision::Context { now, warm: &self.warm }
    }

    pub fn decide(&self, view: &Snapshot, login: &Login<'_>, now: Timestamp) -> Step {
        let work = match trial::evaluate(self, view, login, None, now) {
            Evaluation::Done(Verdict { decision, sync: None, rewrite: None }) => {
                return Step::Done(decision);
            }
            Evaluation::Done(verdict) => Work::Settle(verdict, now),
            Evaluation::NeedsHash(request) => Work::Hash(request.user, login.to_static(), now),
        };
        Step::Wait(Pending(Box::new(work)))
    }

    /// Run it to its end: dropping it half way could evaluate a guess without counting it.
    pub async fn finish(&self, pending: Pending) -> Decision {
        let (verdict, now) = match *pending.0 {
            Work::Settle(verdict, now) => (verdict, now),
            Work::Hash(user, login, now) => match self.evaluate_cold(user, &login, now).await {
                Some(verdict) => (verdict, now),
                None => return Decision::Unavailable(Reason::Overloaded),
            },
        };
        if let Some(ticket) = verdict.sync
            && self.store.synced(ticket).await.is_err()
        {
            return Decision::Unavailable(Reason::StoreUnavailable);
        }
        if let Some((user, rewrite)) = verdict.rewrite {
            // If moving a password to other storage fails, the next login tries again.
            let needed = matches!(rewrite, Rewrite::Change(_));
            if let Some(failure) = self.rewrite(user, rewrite, now).await.err().filter(|_| needed) {
                return failure;
            }
        }
        verdict.decision
    }

    pub async fn login(&self, login: &Login<'_>, now: Timestamp) -> Decision {
        let step = self.decide(&self.store.view(), login, now);
        match step {
            Step::Done(decision) => decision,
            Step::Wait(pending) => self.finish(pending).await,
        }
    }

    /// One account's guesses take turns, and each sees the count that the last one left. So no
    /// more than the limit are evaluated, and a right password spares the rest their Argon2.
    async fn evaluate_cold(
        &self,
        user: Id<User>,
        login: &Login<'_>,
        now: Timestamp,
    ) -> Option<Verdict> {
        let turn = self.hasher.turn(user).await?;
        let mut computed: Option<Computed> = None;
        loop {
            let evaluation =
                trial::evaluate(self, &self.store.view(), login, computed.as_ref(), now);
            match evaluation {
                Evaluation::Done(verdict) => return Some(verdict),
                // Comes round again only if the password was replaced meanwhile.
                Evaluation::NeedsHash(request) => {
                    computed = Some(turn.run(|| request.compute()).await?)
                }
            }
        }
    }

    async fn rewrite(
        &self,
        user: Arc<User>,
        rewrite: Rewrite,
        now: Timestamp,
    ) -> Result<(), Decision> {
        let overloaded = || Decision::Unavailable(Reason::Overloaded);
        let turn = self.hasher.turn(user.id).await.ok_or_else(overloaded)?;
        let (store, warm) = (self.store.clone(), self.warm.clone());
        let written = turn.run(move || {
            let apply = |transaction: &mut _| {
                rewrite.apply(transaction, provision::Context { now, warm: &warm }, &user)
            };
            store.rehearse(apply).map_err(|_| Decision::reject(Reason::StaleChallenge))?;
            store.write(|transaction| {
                apply(transaction).map_err(|_| Decision::reject(Reason::StaleChallenge))
            })
        });
        let ((), ticket) = written.await.ok_or_else(overloaded)??;
        Ok(self.store.synced(ticket).await?)
    }
}

#[cfg(test)]
mod tests;
