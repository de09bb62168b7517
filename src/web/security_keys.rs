//! Lets a user who is signed in register a WebAuthn security key, or remove one.
//!
//! Registering takes two calls: one for the challenge that the key signs, and one with the result.

use data_encoding::BASE64URL_NOPAD;
use serde_json::{Value, json};

use super::Web;
use super::account::require_recent_sign_in;
use super::call::{CallResult, WebCall, temporary_failure};
use crate::auth::ActiveWebSession;
use crate::http::HttpError;
use crate::model::{Id, SecurityKey};
use crate::provision::users::self_service;

impl Web {
    /// Returns what the browser needs in order to have a key make a new credential.
    pub(super) fn start_key_registration(
        &self,
        call: &WebCall,
        active: &ActiveWebSession,
    ) -> CallResult {
        self.require_enrolment_allowed(call, active)?;
        require_recent_sign_in(call, active)?;

        // The challenge is an empty message, encrypted for this session. It can be recognised when
        // it comes back, so it need not be stored.
        let label = challenge_label(active);
        let challenge =
            self.store.master_key().encrypt(label.as_bytes(), &[]).ok_or_else(temporary_failure)?;

        let user = &active.account.user;
        let view = self.store.view();
        let existing_keys = view.table::<SecurityKey>().linking_to(user.id.link());
        let credential_ids: Value = existing_keys.map(|key| key.credential.id.as_str()).collect();
        let options = json!({
            "challenge": BASE64URL_NOPAD.encode(&challenge),
            "user": user.id.to_string(),
            "username": user.name,
            "credentials": credential_ids,
        });
        Ok(options.into())
    }

    /// Verifies a key's response to the challenge, and stores its credential.
    pub(super) async fn finish_key_registration(
        &self,
        call: &WebCall,
        active: &ActiveWebSession,
    ) -> CallResult {
        self.require_enrolment_allowed(call, active)?;
        require_recent_sign_in(call, active)?;

        let label = challenge_label(active);
        let is_our_challenge = |challenge: &[u8]| {
            self.store.master_key().decrypt(label.as_bytes(), challenge).is_some()
        };
        let response = call.input.key.as_ref();
        let credential = response
            .and_then(|response| response.verify(&call.origin, is_our_challenge))
            .ok_or_else(|| HttpError::bad_request("The key's answer is not valid."))?;

        let name = call.input.name.clone();
        let detail = "security key added";
        self.change_own_account(call, active, detail, move |transaction, context, user| {
            self_service::register_security_key(transaction, user, &name, &credential, context.now)
        })
        .await
    }

    pub(super) async fn remove_key(&self, call: &WebCall, active: &ActiveWebSession) -> CallResult {
        require_recent_sign_in(call, active)?;
        let key_id = Id::new(call.input.id);
        self.change_own_account(
            call,
            active,
            "security key removed",
            move |transaction, _, user| {
                self_service::remove_security_key(transaction, user, key_id)
            },
        )
        .await
    }
}

/// Returns the label under which a challenge is encrypted, which binds it to one session.
fn challenge_label(active: &ActiveWebSession) -> String {
    format!("key for {}", active.session.digest)
}
