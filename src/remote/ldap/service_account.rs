//! Keeps Postern from locking its own service account with a password that is no longer right.

use std::time::{Duration, Instant};

use ldap3::LdapResult;
use parking_lot::Mutex;

use super::LdapError;
use super::account_state::bind_verdict;
use super::connection::LdapConnection;
use crate::model::LdapServer;
use crate::remote::RemoteAuthResult;

/// The first refusal may come from a replica that has not yet heard of a new password.
const FIRST_PAUSE: Duration = Duration::from_secs(120);
/// By default, Active Directory forgets an account's wrong passwords after 30 minutes without one.
const LONG_PAUSE: Duration = Duration::from_secs(35 * 60);
/// For this long after a success, binds may run side by side. Otherwise they take turns, so that a
/// burst of logins tries a wrong password only once.
const TRUSTED_FOR: Duration = Duration::from_secs(10);

/// What one of a directory's servers has lately said about the service account's password.
#[derive(Default)]
pub(super) struct ServiceAccountGuard {
    history: Mutex<BindHistory>,
    turn: tokio::sync::Mutex<()>,
}

#[derive(Clone, Copy, Default)]
enum BindHistory {
    #[default]
    Untried,
    AcceptedAt(Instant),
    RefusedUntil(Instant),
}

impl BindHistory {
    fn after_wrong_password(self, now: Instant) -> Self {
        match self {
            Self::Untried | Self::AcceptedAt(_) => Self::RefusedUntil(now + FIRST_PAUSE),
            // This bind was already under way, or was an operator's test.
            Self::RefusedUntil(until) if now < until => self,
            Self::RefusedUntil(_) => Self::RefusedUntil(now + LONG_PAUSE),
        }
    }
}

impl ServiceAccountGuard {
    pub fn is_refused(&self) -> bool {
        matches!(*self.history.lock(), BindHistory::RefusedUntil(_))
    }

    /// Fails during the pause that follows a wrong password.
    pub fn check_not_paused(&self) -> Result<(), LdapError> {
        match *self.history.lock() {
            BindHistory::RefusedUntil(until) if Instant::now() < until => {
                Err(LdapError::ServiceBindPaused(until.saturating_duration_since(Instant::now())))
            }
            _ => Ok(()),
        }
    }

    /// Binds as the service account, unless that must wait.
    pub async fn bind(
        &self,
        connection: &mut LdapConnection,
        server: &LdapServer,
    ) -> Result<(), LdapError> {
        let mut turn = None;
        if !self.is_trusted() {
            turn = Some(self.turn.lock().await);
        }
        // The bind that had the turn before may have succeeded.
        if self.is_trusted() {
            drop(turn.take());
        }
        self.check_not_paused()?;
        self.bind_now(connection, server).await
    }

    /// Binds even during a pause. An operator's test does this, and a success ends the pause.
    pub async fn bind_now(
        &self,
        connection: &mut LdapConnection,
        server: &LdapServer,
    ) -> Result<(), LdapError> {
        let response = connection.bind_as_service(server).await?;
        self.record(&response);
        response.success().map_err(LdapError::ServiceBind)?;
        Ok(())
    }

    fn is_trusted(&self) -> bool {
        matches!(*self.history.lock(), BindHistory::AcceptedAt(time) if time.elapsed() < TRUSTED_FOR)
    }

    fn record(&self, response: &LdapResult) {
        let mut history = self.history.lock();
        match bind_verdict(response) {
            Some(RemoteAuthResult::Accepted) => *history = BindHistory::AcceptedAt(Instant::now()),
            Some(RemoteAuthResult::Rejected) => {
                *history = history.after_wrong_password(Instant::now());
            }
            // A directory counts no other refusal against the account.
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn constant_logins_try_a_wrong_password_twice_before_the_directory_forgets() {
        let start = Instant::now();
        let mut history = BindHistory::Untried;
        let mut tried_at_minutes = Vec::new();
        for minute in 0..80 {
            let now = start + Duration::from_secs(60 * minute);
            if !matches!(history, BindHistory::RefusedUntil(until) if now < until) {
                tried_at_minutes.push(minute);
            }
            history = history.after_wrong_password(now);
        }
        assert_eq!(tried_at_minutes, [0, 2, 37, 72]);
    }
}
