//! Challenges that the asker carries, so that any node can take the answer.
//!
//! Unlike one that a door keeps, it can be handed back again until it expires. That gains nothing:
//! each answer is counted, and a code, a push or a change of password works once.

use data_encoding::BASE64URL_NOPAD;
use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use super::decision::Stage;
use super::{Auth, Challenge};
use crate::model::{PushDetails, Reason, Timestamp};

impl Auth {
    /// Text that only [`Self::unseal`] can read, and only for the same `place`.
    pub fn encrypt_state(&self, place: &str, value: &impl Serialize) -> Option<String> {
        let clear = Zeroizing::new(rmp_serde::to_vec_named(value).ok()?);
        Some(BASE64URL_NOPAD.encode(&self.store.master_key().encrypt(place.as_bytes(), &clear)?))
    }

    pub fn decrypt_state<T: DeserializeOwned>(&self, place: &str, text: &str) -> Option<T> {
        let sealed = BASE64URL_NOPAD.decode(text.as_bytes()).ok()?;
        rmp_serde::from_slice(&self.store.master_key().decrypt(place.as_bytes(), &sealed)?).ok()
    }

    /// What answers a challenge once its push is approved. It is not for the user's eyes.
    pub fn push_response(&self, challenge: &Challenge) -> Option<String> {
        Some(self.find_push(challenge.push_session()?)?.push.response_code(self.store.master_key()))
    }

    /// Turns a request for a code into the wait for a push that `client` had sent earlier.
    pub fn rejoin_push(
        &self,
        challenge: &mut Challenge,
        client: &str,
        session: &str,
        now: Timestamp,
    ) -> Option<()> {
        let Stage::Code { change, offers_push: true } = challenge.stage.clone() else {
            return None;
        };
        let prompt = self.find_push(session).filter(|prompt| {
            prompt.account.user.id == challenge.user
                && prompt.push.details.client == PushDetails::truncate(client)
                && now < prompt.push.expires.plus_seconds(Challenge::LIFETIME_SECONDS)
        })?;
        let (nonce, session) = (prompt.push.nonce, session.into());
        challenge.stage = Stage::Push { change, nonce, session, reason: after_password() };
        Some(())
    }
}

/// Only a push that follows a password is ever sealed.
pub(super) fn after_password() -> Reason {
    Reason::PasswordAndPush
}

impl Challenge {
    /// What `pushpoll` takes, if a push has been sent.
    pub fn push_session(&self) -> Option<&str> {
        match &self.stage {
            Stage::Push { session, .. } => Some(session),
            _ => None,
        }
    }

    /// Whether another RADIUS server asks.
    pub fn is_upstream(&self) -> bool {
        matches!(self.stage, Stage::Upstream(_))
    }

    /// The name to answer it under.
    pub fn username(&self) -> &str {
        &self.username
    }
}
