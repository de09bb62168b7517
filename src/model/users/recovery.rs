//! The ways to get a new password without the old one: a recovery question, or a one-time link.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::crypto::PasswordHash;
use crate::model::{Id, Link, Record, Timestamp, UniqueKey, User};

/// A question with which a user who has forgotten their password can show who they are.
#[derive(Clone, Serialize, Deserialize)]
pub struct RecoveryQuestion {
    pub question: String,
    /// The hash of the answer, after [`Self::normalize_answer`].
    pub answer: Arc<PasswordHash>,
}

impl RecoveryQuestion {
    /// Puts an answer in lower case with single spaces, since people do not remember how they typed
    /// it.
    pub fn normalize_answer(answer: &str) -> String {
        answer.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase()
    }
}

/// A link that sets a password once. An administrator uses one to set up their password and token,
/// and a user is sent one when they have forgotten their password.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PasswordLink {
    pub id: Id<Self>,
    /// The digest of the code in the link, in hexadecimal.
    pub digest: String,
    pub user: Id<User>,
    /// The user's [`User::password_serial`] when the link was issued. A new password voids it.
    pub password_serial: u32,
    /// The user's e-mail address when the link was issued. A new address voids the link.
    pub email: String,
    pub issued: Timestamp,
    /// The administrator who made a set-up link through the API. The link ends with their rights.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub issuer: Option<Id<User>>,
}

impl Record for PasswordLink {
    const NOUN: &'static str = "password link";
    const MAX_RECORDS: usize = 100_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "code", value: self.digest.as_str().into() })
    }

    fn links(&self) -> Vec<Link> {
        let mut links = vec![self.user.link()];
        links.extend(self.issuer.filter(|issuer| *issuer != self.user).map(Id::link));
        links
    }
}
