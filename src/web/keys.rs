//! Registers a security key for someone who is signed in.

use data_encoding::BASE64URL_NOPAD;
use serde_json::{Value, json};

use super::Web;
use super::account::check_fresh;
use super::call::{CallResult, WebCall, temporary_failure};
use crate::auth::ActiveWebSession;
use crate::model::{Id, SecurityKey};
use crate::provision::users::self_service;
use crate::store::ValidationError;

impl Web {
    /// The challenge is sealed to the session, so it needs no table.
    pub(super) fn offer_key(&self, call: &WebCall, own: &ActiveWebSession) -> CallResult {
        self.check_may_enrol(call, own).and_then(|()| check_fresh(call, own))?;
        let (user, view) = (&own.account.user, self.store.view());
        let challenge = self.store.master_key().encrypt(key_place(own).as_bytes(), &[]);
        let known = view.table::<SecurityKey>().linking_to(user.id.link());
        let request = json!({
            "challenge": BASE64URL_NOPAD.encode(&challenge.ok_or_else(temporary_failure)?),
            "user": user.id.to_string(),
            "username": user.name,
            "credentials": known.map(|key| key.credential.id.as_str()).collect::<Value>(),
        });
        Ok(request.into())
    }

    pub(super) async fn add_key(&self, call: &WebCall, own: &ActiveWebSession) -> CallResult {
        self.check_may_enrol(call, own).and_then(|()| check_fresh(call, own))?;
        let is_ours = |sealed: &[u8]| {
            self.store.master_key().decrypt(key_place(own).as_bytes(), sealed).is_some()
        };
        let credential = call.input.key.as_ref().and_then(|key| key.verify(&call.origin, is_ours));
        let credential =
            credential.ok_or_else(|| ValidationError::new("The key's answer is not valid."))?;
        let name = call.input.name.clone();
        self.change_own(call, own, "security key added", move |transaction, context, user| {
            self_service::add_security_key(transaction, user, (&name, &credential), context.now)
        })
        .await
    }

    pub(super) async fn remove_key(&self, call: &WebCall, active: &ActiveWebSession) -> CallResult {
        check_fresh(call, active)?;
        let key_id = Id::new(call.input.id);
        self.change_own(call, active, "security key removed", move |transaction, _, user| {
            self_service::remove_security_key(transaction, user, key_id)
        })
        .await
    }
}

fn key_place(own: &ActiveWebSession) -> String {
    format!("key for {}", own.session.digest)
}
