//! Encrypts state that a browser or an OAuth client carries from one request to the next, so that
//! any node of a cluster can take the next request.
//!
//! Unlike a challenge that a frontend keeps, one that is carried can be handed back again until it
//! expires. That gains nothing: each answer is counted, and an OTP, a push or a change of password
//! works only once.

use data_encoding::BASE64URL_NOPAD;
use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use super::Auth;

impl Auth {
    /// Returns text that only [`Self::decrypt_state`] can read, and only for the same `purpose`.
    pub fn encrypt_state(&self, purpose: &str, value: &impl Serialize) -> Option<String> {
        let plaintext = Zeroizing::new(rmp_serde::to_vec_named(value).ok()?);
        let ciphertext = self.store.master_key().encrypt(purpose.as_bytes(), &plaintext)?;
        Some(BASE64URL_NOPAD.encode(&ciphertext))
    }

    /// Returns `None` if the text was not made by [`Self::encrypt_state`] for this `purpose`.
    pub fn decrypt_state<T: DeserializeOwned>(&self, purpose: &str, text: &str) -> Option<T> {
        let ciphertext = BASE64URL_NOPAD.decode(text.as_bytes()).ok()?;
        let plaintext = self.store.master_key().decrypt(purpose.as_bytes(), &ciphertext)?;
        rmp_serde::from_slice(&plaintext).ok()
    }
}
