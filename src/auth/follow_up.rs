//! The work that an evaluated login leaves to be done before its answer may be sent.
//!
//! A login is evaluated while its account's state is locked, so it cannot write records or send
//! messages itself. It lists that work in a [`FollowUp`].

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::OwnedSemaphorePermit;

use super::scheduler::Claim;
use super::spray::BlockCandidate;
use super::{Auth, Decision};
use crate::model::{Id, LoginState, Reason, SecurityKey, SharedState, Timestamp, TokenState, User};
use crate::provision::ProvisionContext;
use crate::provision::users::passwords::{PasswordError, PasswordUpdate};
use crate::remote::{DeliveryError, OutboundMessage};
use crate::store::StoreUnavailable;

/// A login waits this long for its password to move to other storage, and then goes on without.
const PASSWORD_MIGRATION_TIMEOUT: Duration = Duration::from_secs(1);
/// The most migrations under way at once. A login that finds no room leaves its own to a later one.
pub(super) const MAX_PASSWORD_MIGRATIONS: usize = 16;

#[derive(Default)]
pub(super) struct FollowUp {
    pub used_code: Option<UsedCode>,
    pub used_key: Option<UsedSecurityKey>,
    pub password_update: Option<Box<PendingPasswordUpdate>>,
    /// The messages that carry an OTP or a push to the user. One that arrives is enough.
    pub messages: Vec<OutboundMessage>,
    /// The user, if this login's wrong code has raised the alert that someone is guessing.
    pub guessed_user: Option<Arc<User>>,
    pub source_to_block: Option<Box<BlockCandidate>>,
}

/// An OTP or a push approval that this login has used.
///
/// Two nodes of a cluster can use the same code at the same moment. The one that commits second
/// finds that out as it merges the state, and adds one to the state's `lost_races`. So each variant
/// keeps that count as it was before the commit.
pub(super) enum UsedCode {
    Token { state: SharedState<TokenState>, lost_races: u32 },
    SentCodeOrPush { state: SharedState<LoginState>, lost_races: u32 },
}

/// A security key that has signed for this login.
pub(super) struct UsedSecurityKey {
    pub key: Id<SecurityKey>,
    pub sign_count: u32,
    /// When the challenge that it signed was issued.
    pub challenged_at: Timestamp,
}

pub(super) struct PendingPasswordUpdate {
    /// The user as the login saw them.
    pub user: Arc<User>,
    pub update: PasswordUpdate,
    /// What to answer if the new password turns out to be in the user's history.
    pub if_reused: Decision,
}

impl FollowUp {
    /// Returns true if there is a record to write or a message to send.
    pub fn takes_time(&self) -> bool {
        self.used_key.is_some()
            || self.password_update.is_some()
            || !self.messages.is_empty()
            || self.guessed_user.is_some()
            || self.source_to_block.is_some()
    }
}

impl UsedCode {
    /// Returns true if another node used the same code first, or if the token was deleted or its
    /// state restored meanwhile. Call this after the sync.
    fn was_used_elsewhere_first(&self) -> bool {
        match self {
            Self::Token { state, lost_races } => {
                state.is_orphaned() || state.lock().lost_races != *lost_races
            }
            Self::SentCodeOrPush { state, lost_races } => {
                state.is_orphaned() || state.lock().lost_races != *lost_races
            }
        }
    }
}

impl Auth {
    /// Carries out a verdict's follow-up. An error is the decision to give in the verdict's place.
    pub(super) async fn follow_up(
        &self,
        follow_up: FollowUp,
        now: Timestamp,
    ) -> Result<(), Decision> {
        let FollowUp {
            used_code,
            used_key,
            password_update,
            messages,
            guessed_user,
            source_to_block,
        } = follow_up;
        if let Some(user) = guessed_user {
            self.report_guessed_codes(&user, now);
        }
        if let Some(candidate) = source_to_block {
            Box::pin(self.block_source(*candidate, now)).await;
        }
        if let Some(used_key) = used_key {
            Box::pin(self.record_security_key_use(used_key, now)).await?;
        }
        if used_code.is_some_and(|code| code.was_used_elsewhere_first()) {
            return Err(Decision::reject(Reason::CodeReused));
        }
        if let Some(pending) = password_update {
            match pending.update {
                PasswordUpdate::Change(_) => {
                    Box::pin(self.update_password(*pending, None, now)).await?;
                }
                PasswordUpdate::MigrateStorage(_) => {
                    Box::pin(self.migrate_password(*pending, now)).await;
                }
            }
        }
        if messages.is_empty() {
            return Ok(());
        }
        match Box::pin(self.deliver_any(&messages)).await {
            Ok(()) => Ok(()),
            Err(DeliveryError::Refused(_)) => Err(Decision::reject(Reason::PushRefused)),
            Err(_) => Err(Decision::reject(Reason::DeliveryFailed)),
        }
    }

    /// Stores a key's new signature count. The check is repeated under the writer's lock, so that
    /// one assertion works once across nodes.
    async fn record_security_key_use(
        &self,
        used: UsedSecurityKey,
        now: Timestamp,
    ) -> Result<(), Reason> {
        let write = self.store.write_async(move |transaction| {
            let key = transaction.get(used.key).ok_or(Reason::WrongKey)?;
            // Many keys keep no count, so a challenge from before the key's last use is void too.
            let is_replay = !key.credential.is_valid_sign_count(used.sign_count)
                || key.last_used >= Some(used.challenged_at);
            if is_replay {
                return Err(Reason::WrongKey);
            }
            let mut key = SecurityKey::clone(key);
            key.credential.counter = used.sign_count;
            key.last_used = Some(now.max(used.challenged_at));
            transaction.put(key).map_err(|_| Reason::WrongKey)?;
            Ok(())
        });
        write.await
    }

    /// Moves a password to the storage that its policy asks for. If that fails or is slow, the
    /// login goes on, and the next one tries again.
    async fn migrate_password(&self, pending: PendingPasswordUpdate, now: Timestamp) {
        let Ok(permit) = self.password_migrations.clone().try_acquire_owned() else {
            return;
        };
        let migration = self.update_password(pending, Some(permit), now);
        tokio::time::timeout(PASSWORD_MIGRATION_TIMEOUT, migration).await.ok();
    }

    /// Stores a password update. `permit` is held until the write ends, even if the login has
    /// stopped waiting for it.
    async fn update_password(
        &self,
        pending: PendingPasswordUpdate,
        permit: Option<OwnedSemaphorePermit>,
        now: Timestamp,
    ) -> Result<(), Decision> {
        let PendingPasswordUpdate { user, update, if_reused } = pending;
        let turn = self.hasher.take_turn(Claim::trusted(), user.id).await?;
        let keeps_previous_password = self.provision_context(now).keeps_previous_password;
        let store = self.store.clone();
        let password_cache = self.password_cache.clone();
        // The dry run does the Argon2 work, so it takes one of the hasher's CPUs.
        let dry_run = turn.run(move || {
            store.prepare_write(move |transaction, _pass| {
                let _held = &permit;
                let context = ProvisionContext {
                    now,
                    password_cache: Some(&password_cache),
                    keeps_previous_password,
                };
                update.apply(transaction, context, &user).map_err(UpdateError::Password)
            })
        });
        let dry_run = dry_run.await?;
        // The commit needs no CPU, and other logins should not wait for the disk.
        drop(turn);
        let written = match dry_run {
            Ok(prepared) => prepared.commit_async(&self.store).await,
            Err(error) => Err(error),
        };
        written.map_err(|error| match error {
            UpdateError::Password(PasswordError::Reused) => if_reused,
            UpdateError::Password(_) => Decision::reject(Reason::StaleChallenge),
            UpdateError::Store => Reason::StoreUnavailable.into(),
        })
    }
}

enum UpdateError {
    Password(PasswordError),
    Store,
}

impl From<StoreUnavailable> for UpdateError {
    fn from(_: StoreUnavailable) -> Self {
        Self::Store
    }
}
