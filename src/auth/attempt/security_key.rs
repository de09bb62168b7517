//! Asks for a WebAuthn security key, and verifies its signature.

use data_encoding::BASE64URL_NOPAD;

use super::{Interruption, LoginAttempt};
use crate::auth::challenge::SecurityKeyRequest;
use crate::auth::factors::Factor;
use crate::auth::follow_up::UsedSecurityKey;
use crate::crypto::random;
use crate::crypto::webauthn::AssertionResponse;
use crate::model::{FailureKind, Reason};

impl LoginAttempt<'_> {
    /// Makes a new WebAuthn challenge, if the user has a key that this requester can use.
    pub(super) fn security_key_request(&self) -> Option<SecurityKeyRequest> {
        if !self.required.second.contains(Factor::SecurityKey) {
            return None;
        }
        let keys = self.check.usable_security_keys();
        Some(SecurityKeyRequest {
            challenge: BASE64URL_NOPAD.encode(&random::bytes::<32>()),
            credentials: keys.map(|key| key.credential.id.clone()).collect(),
            takes_code: self.account.user.has_second_factor(),
            issued_at: self.now,
        })
    }

    /// Verifies the browser's answer to `request`, or counts a failure. `assertion` is JSON.
    pub(super) fn verify_security_key(
        &mut self,
        request: &SecurityKeyRequest,
        assertion: &str,
    ) -> Result<(), Interruption> {
        let Some(used_key) = self.find_signing_key(request, assertion) else {
            return Err(self.fail(FailureKind::Otp, Reason::WrongKey));
        };
        self.follow_up.used_key = Some(used_key);
        self.prove(Factor::SecurityKey);
        Ok(())
    }

    /// Returns the user's key that made `assertion`, if the signature is valid.
    fn find_signing_key(
        &self,
        request: &SecurityKeyRequest,
        assertion: &str,
    ) -> Option<UsedSecurityKey> {
        let assertion: AssertionResponse = serde_json::from_str(assertion).ok()?;
        let key =
            self.check.usable_security_keys().find(|key| key.credential.id == assertion.id)?;
        let challenge = BASE64URL_NOPAD.decode(request.challenge.as_bytes()).ok()?;
        let other_ports = self.auth.security_key_ports(self.view);
        let sign_count = key.credential.verify(&assertion, &challenge, &other_ports)?;
        Some(UsedSecurityKey { key: key.id, sign_count, challenged_at: request.issued_at })
    }
}
