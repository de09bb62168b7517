//! Password back ends: whatever checks a password too slowly to do it under an account's lock.
//!
//! A login whose password needs a back end opens that of its user's realm. Opening finds the
//! account and waits for its turn, so that one account's guesses are checked one after another. The
//! login is then evaluated, and if it gets as far as the password, the back end is asked to verify
//! that.

mod ldap;
mod local;
mod queues;
mod upstream;

use std::sync::Arc;

pub(super) use ldap::{DirectorySchedulers, LdapBackend};
pub(super) use local::LocalBackend;
pub(super) use queues::AccountQueues;
pub(super) use upstream::{UnknownUpstreamUsers, UpstreamBackend};

use crate::crypto::{PasswordHash, SecretText};
use crate::model::{Account, Reason, StoredPassword, User};
use crate::remote::RemoteAuthResult;
use crate::remote::upstream::UpstreamChallenge;
use crate::store::Snapshot;

/// A back end that is open for one login. It holds the account's turn until it is dropped.
pub(super) trait PasswordBackend {
    /// Returns the login's account as it is in `view`, or `None` if it has been deleted.
    fn account(&self, view: &Snapshot) -> Option<Arc<Account>>;

    /// Checks a password. An error means that it was not checked, so no failure is counted.
    async fn verify(&mut self, query: &PasswordQuery) -> Result<PasswordVerdict, Reason>;
}

/// A password that a login needs checked.
pub(super) struct PasswordQuery {
    /// The user as the login saw them.
    pub user: Arc<User>,
    /// The enable secret, if the candidates are to be checked against that.
    pub enable_secret: Option<Arc<PasswordHash>>,
    /// The texts that could be the password: with and without what may be an appended OTP. A remote
    /// server is asked once, so a remote user's query has only one.
    pub candidates: Vec<SecretText<'static>>,
}

pub(super) enum PasswordVerdict {
    /// This candidate is the password.
    Right(SecretText<'static>),
    Wrong,
    /// The password is wrong, but for this reason it is not counted.
    NoNewGuess(Reason),
    /// The server refuses the account for this reason. That is not counted either.
    Unusable(Reason),
    /// The server has a further question for the user.
    Challenge(UpstreamChallenge),
}

/// A query with its back end's verdict.
pub(super) struct PasswordCheck {
    pub query: PasswordQuery,
    pub verdict: PasswordVerdict,
}

impl PasswordQuery {
    pub fn first_candidate(&self) -> &str {
        self.candidates.first().map_or("", SecretText::expose)
    }

    /// Returns the hash that a local user's candidates are checked against.
    pub fn hash(&self) -> Option<&Arc<PasswordHash>> {
        if self.enable_secret.is_some() {
            return self.enable_secret.as_ref();
        }
        match &self.user.password {
            Some(StoredPassword::Hashed(hash)) => Some(hash),
            Some(StoredPassword::Reversible(_)) | None => None,
        }
    }

    pub fn answered(self, verdict: PasswordVerdict) -> PasswordCheck {
        PasswordCheck { query: self, verdict }
    }

    /// Turns what a remote server said of the first candidate into a verdict.
    fn remote_verdict(&self, result: RemoteAuthResult) -> PasswordVerdict {
        match result {
            RemoteAuthResult::Accepted => {
                PasswordVerdict::Right(self.first_candidate().to_owned().into())
            }
            RemoteAuthResult::Rejected | RemoteAuthResult::AccountRefused => PasswordVerdict::Wrong,
            RemoteAuthResult::Unusable(reason) => PasswordVerdict::Unusable(reason),
            RemoteAuthResult::Challenge(challenge) => PasswordVerdict::Challenge(challenge),
        }
    }
}

impl PasswordVerdict {
    /// Names the verdict for a trace.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Right(_) => "right",
            Self::Wrong => "wrong",
            Self::NoNewGuess(_) => "wrong, and no new guess",
            Self::Unusable(reason) => reason.code(),
            Self::Challenge(_) => "challenge",
        }
    }
}
