//! Asks for a security key, and checks its signature.

use data_encoding::BASE64URL_NOPAD;

use super::{KeyUse, Stop, Trial};
use crate::auth::{Auth, Decision, Keys, SecurityKeyRequest};
use crate::crypto::random;
use crate::crypto::webauthn::AssertionResponse;
use crate::model::{FailureKind, Reason, SecurityKey, Timestamp};

impl Trial<'_> {
    fn keys(&self) -> impl Iterator<Item = &SecurityKey> {
        let user = &self.account.user;
        let is_usable = user.fido && self.login.asker.keys != Keys::Unusable;
        let own = is_usable.then(|| self.view.table::<SecurityKey>().linking_to(user.id.link()));
        own.into_iter().flatten().map(|key| &**key)
    }

    pub(super) fn has_key(&self) -> bool {
        self.keys().next().is_some()
    }

    /// Whether a key makes up for the token whose lack is `reason`.
    pub(super) fn key_excuses(&self, reason: Reason) -> bool {
        match reason {
            Reason::FidoOnly if self.login.asker.keys == Keys::Enrolling => true,
            Reason::FidoOnly | Reason::SecondFactorRequired => {
                self.has_key()
                    && self.account.user.has_password()
                    && self.login.channel.can_prompt()
            }
            _ => false,
        }
    }

    pub(super) fn key_request(&self) -> Option<SecurityKeyRequest> {
        self.has_key().then(|| SecurityKeyRequest {
            challenge: BASE64URL_NOPAD.encode(&random::bytes::<32>()),
            credentials: self.keys().map(|key| key.credential.id.clone()).collect(),
            asked: self.now,
            takes_code: self.account.user.has_second_factor(),
        })
    }

    pub(super) fn check_key(
        &mut self,
        request: &SecurityKeyRequest,
        answer: &str,
    ) -> Result<(), Stop> {
        let used = serde_json::from_str::<AssertionResponse>(answer).ok().and_then(|assertion| {
            let key = self.keys().find(|key| key.credential.id == assertion.id)?;
            let challenge = BASE64URL_NOPAD.decode(request.challenge.as_bytes()).ok()?;
            let counter = key.credential.verify(&assertion, &challenge)?;
            Some(KeyUse { key: key.id, counter, asked: request.asked })
        });
        if used.is_none() {
            return Err(self.fail(FailureKind::Otp, Reason::WrongKey));
        }
        self.follow_up.key = used;
        self.pass(FailureKind::Otp);
        Ok(())
    }
}

impl Auth {
    /// Under the writer's lock, so that an answer works once across nodes. Many keys keep no
    /// count, so a question from before the key's last use is void too.
    pub(in crate::auth) async fn note_key_use(
        &self,
        KeyUse { key, counter, asked }: KeyUse,
        now: Timestamp,
    ) -> Result<(), Decision> {
        let refusal = || Decision::reject(Reason::WrongKey);
        let written = self.store.write_async(move |transaction| {
            let key = transaction.get(key).filter(|key| {
                key.credential.is_valid_sign_count(counter) && key.last_used < Some(asked)
            });
            let mut key = SecurityKey::clone(key.ok_or_else(refusal)?);
            (key.credential.counter, key.last_used) = (counter, Some(now.max(asked)));
            transaction.put(key).map(drop).map_err(|_| refusal())
        });
        written.await
    }
}
