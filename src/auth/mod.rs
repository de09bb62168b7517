//! The one decision that every login goes through, on every protocol.
//!
//! [`Auth::decide`] answers at once when it can, without allocating. A login that must wait for
//! Argon2 or a sync comes back as a [`Pending`], for [`Auth::finish`].

mod admission;
mod authorize;
mod bypass;
mod certificate;
mod decision;
mod explain;
mod hasher;
mod login;
mod logon;
mod names;
pub mod oauth;
mod push;
mod recovery;
mod remote;
mod sealed;
mod sending;
mod session;
mod sweep;
mod trial;

use std::sync::Arc;
use std::time::Duration;

pub use authorize::{Denial, Permit, Rights, choose_policy};
pub use bypass::Bypass;
pub use decision::{Challenge, Decision, Grant, Refusal, SecurityKeyRequest};
pub use explain::Explanation;
use hasher::Hasher;
pub use login::{Asker, Channel, Keys, Login, Proof, RealmChoice};
pub use names::ResolvedUser;
pub use remote::Refresh;
pub use sending::SendCodeError;
pub use session::ActiveWebSession;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use trial::{Evaluation, FollowUp, Outside, Rewriting, Subject, Verdict};

use crate::audit::Metrics;
use crate::crypto::PasswordCache;
use crate::model::{Id, Reason, Timestamp, User};
use crate::provision;
use crate::provision::users::passwords::{self, PasswordUpdate};
use crate::remote::{DeliveryError, OutboundClients};
use crate::store::{Snapshot, Store, Transaction};

/// A login waits this long for its password to move to other storage, and then goes on without.
const MOVE_PATIENCE: Duration = Duration::from_secs(1);
const MOVES_AT_ONCE: usize = 16;

pub struct Auth {
    store: Arc<Store>,
    warm: Arc<PasswordCache>,
    hasher: Hasher,
    moves: Arc<Semaphore>,
    session_notes: Arc<Semaphore>,
    courier: Arc<OutboundClients>,
    remote: remote::Turns,
}

pub enum Step {
    Done(Decision),
    Wait(PendingLogin),
}

/// A login whose answer may not leave yet.
pub struct PendingLogin(Box<Work>);

enum Work {
    Hash(Id<User>, Login<'static>, Timestamp),
    Remote(Login<'static>, Timestamp),
    Settle(Verdict, Timestamp),
}

impl PendingLogin {
    /// Whether the store's next commit is all that it waits for.
    pub fn waits_only_for_sync(&self) -> bool {
        matches!(&*self.0, Work::Settle(verdict, _) if verdict.follow_up.is_empty())
    }
}

impl Auth {
    /// `warm_for` is how long a proved password skips Argon2.
    pub fn new(store: Arc<Store>, courier: Arc<OutboundClients>, warm_for: Duration) -> Self {
        Self {
            store,
            warm: Arc::new(PasswordCache::new(warm_for)),
            hasher: Hasher::new(),
            moves: Arc::new(Semaphore::new(MOVES_AT_ONCE)),
            session_notes: Arc::new(Semaphore::new(session::NOTES_AT_ONCE)),
            courier,
            remote: Default::default(),
        }
    }

    pub fn register_metrics(&self, metrics: &Metrics) {
        metrics.register_semaphore_gauge("password_hashing", &self.hasher.waiting);
    }

    pub fn provision_context(&self, now: Timestamp) -> provision::ProvisionContext<'_> {
        provision::ProvisionContext { now, password_cache: Some(&self.warm) }
    }

    pub fn decide(&self, view: &Snapshot, login: &Login<'_>, now: Timestamp) -> Step {
        if self.store.is_stale() {
            return Step::Done(Decision::Unavailable(Reason::StoreUnavailable));
        }
        let subject = match Subject::of(view, login) {
            Ok(Some(subject)) => subject,
            Ok(None) => {
                return Step::Wait(PendingLogin(Box::new(Work::Remote(login.to_static(), now))));
            }
            Err(reason) => return Step::Done(Decision::reject(reason)),
        };
        let work = match trial::evaluate(self, view, login, subject, None, now) {
            Evaluation::NeedsServer(_) => {
                return Step::Done(Decision::reject(Reason::PasswordNotLocal));
            }
            Evaluation::Done(verdict) if verdict.is_final() => return Step::Done(verdict.decision),
            Evaluation::Done(verdict) => Work::Settle(verdict, now),
            Evaluation::NeedsHash(request) => Work::Hash(request.user, login.to_static(), now),
        };
        Step::Wait(PendingLogin(Box::new(work)))
    }

    /// Run it to its end: dropping it half way could evaluate a guess without counting it.
    // What few logins need is boxed, to keep the future small.
    pub async fn finish(&self, pending: PendingLogin) -> Decision {
        let (verdict, now) = match *pending.0 {
            Work::Settle(verdict, now) => (verdict, now),
            Work::Hash(user, login, now) => {
                match Box::pin(self.evaluate_cold(user, &login, now)).await {
                    Some(verdict) => (verdict, now),
                    None => return Decision::Unavailable(Reason::Overloaded),
                }
            }
            Work::Remote(login, now) => match Box::pin(self.evaluate_remote(&login, now)).await {
                Ok(verdict) => (verdict, now),
                Err(instead) => return instead,
            },
        };
        if let Some(ticket) = verdict.sync
            && self.store.wait_for_sync(ticket).await.is_err()
        {
            return match verdict.decision {
                // A node that has lost its database locks accounts on its own.
                refusal @ Decision::Reject(_) if self.store.cluster().is_some() => refusal,
                _ => Decision::Unavailable(Reason::StoreUnavailable),
            };
        }
        let FollowUp { rewrite, messages, awaiting, claim, key } = verdict.follow_up;
        if let Some(used) = key
            && let Err(instead) = Box::pin(self.note_key_use(used, now)).await
        {
            return instead;
        }
        if claim.is_some_and(|claim| claim.is_lost()) {
            return Decision::reject(Reason::CodeReused);
        }
        if let Some(rewriting) = rewrite {
            if !matches!(rewriting.rewrite, PasswordUpdate::Change(_)) {
                // If moving a password to other storage fails, the next login tries again.
                if let Ok(place) = self.moves.clone().try_acquire_owned() {
                    let moving = self.rewrite(*rewriting, Some(place), now);
                    Box::pin(tokio::time::timeout(MOVE_PATIENCE, moving)).await.ok();
                }
            } else if let Err(instead) = Box::pin(self.rewrite(*rewriting, None, now)).await {
                return instead;
            }
        }
        if messages.is_empty() && awaiting.is_none() {
            return verdict.decision;
        }
        match (Box::pin(self.deliver_code(&messages)).await, verdict.decision, awaiting) {
            (Ok(()), Decision::Challenge(sent), Some(login)) => {
                Box::pin(self.await_push(*login, sent)).await
            }
            (Ok(()), decision, _) => decision,
            (Err(DeliveryError::Refused(_)), ..) => Decision::reject(Reason::PushRefused),
            (Err(_), ..) => Decision::reject(Reason::DeliveryFailed),
        }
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
        let mut computed = None;
        loop {
            let view = self.store.snapshot();
            let evaluation = match Subject::of(&view, login) {
                Ok(Some(subject)) => {
                    trial::evaluate(self, &view, login, subject, computed.as_ref(), now)
                }
                other => return Some(Verdict::refusal(other.err().unwrap_or(Reason::UnknownUser))),
            };
            match evaluation {
                Evaluation::Done(verdict) => return Some(verdict),
                // Comes round again only if the password was replaced meanwhile.
                Evaluation::NeedsHash(request) => {
                    computed = Some(Outside::Hash(turn.run(|| request.compute()).await?))
                }
                Evaluation::NeedsServer(_) => {
                    return Some(Verdict::refusal(Reason::PasswordNotLocal));
                }
            }
        }
    }

    /// `place` is held until the write ends, even if nobody waits for that.
    async fn rewrite(
        &self,
        rewriting: Rewriting,
        place: Option<OwnedSemaphorePermit>,
        now: Timestamp,
    ) -> Result<(), Decision> {
        let Rewriting { user, rewrite, if_reused } = rewriting;
        let (overloaded, stale) =
            (|| Decision::Unavailable(Reason::Overloaded), Reason::StaleChallenge);
        let turn = self.hasher.turn(user.id).await.ok_or_else(overloaded)?;
        let (store, warm) = (self.store.clone(), self.warm.clone());
        let apply = Arc::new(move |transaction: &mut Transaction| {
            let _held = &place;
            rewrite.apply(
                transaction,
                provision::ProvisionContext { now, password_cache: Some(&warm) },
                &user,
            )
        });
        let (theirs, rehearsed) = (store.clone(), apply.clone());
        match turn.run(move || theirs.dry_run(&*rehearsed)).await.ok_or_else(overloaded)? {
            Err(invalid) if invalid.message == passwords::PASSWORD_REUSED_MESSAGE => {
                return Err(if_reused);
            }
            other => other.map_err(|_| Decision::reject(stale))?,
        }
        // Not in the hasher's turn: this may wait for an administrator's long write.
        store
            .write_async(move |transaction| apply(transaction).map_err(|_| Decision::reject(stale)))
            .await
    }
}

#[cfg(test)]
mod tests;
