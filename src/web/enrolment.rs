//! Enrols a soft token in a user's authenticator app.
//!
//! The user is first shown the seed of a new token as a QR code. That token is not stored: the page
//! carries it, encrypted, as a ticket. It is stored once the user sends the ticket back with one of
//! the token's OTPs, which shows that the app has the seed.

use serde_json::{Value, json};

use super::Web;
use super::call::{CallResult, WebCall, temporary_failure};
use crate::audit::{Event, EventOutcome};
use crate::auth::{ActiveWebSession, Credentials};
use crate::http::HttpError;
use crate::model::{CodeCheck, Reason, Token, TokenState, User};
use crate::page::QrSvg;
use crate::provision::users::self_service;
use crate::store::ValidationError;

impl Web {
    pub(super) fn start_enrolment(&self, call: &WebCall, active: &ActiveWebSession) -> CallResult {
        self.require_enrolment_allowed(call, active)?;
        Ok(self.offer_token(&active.account.user)?.into())
    }

    /// Gives the user the token that they were offered. A user who already has a second factor must
    /// also send one of its OTPs, as `current_code`.
    pub(super) async fn finish_enrolment(
        &self,
        call: &WebCall,
        active: &ActiveWebSession,
    ) -> CallResult {
        let user = &active.account.user;
        self.require_enrolment_allowed(call, active)?;
        let token = self.verify_offered_token(call, user)?;

        if user.has_second_factor()
            && !self.reauthenticate(call, user, otp_alone(&call.input.current_code)).await
        {
            let message = "That was not accepted. A code works once, so you may need the next.";
            return Err(ValidationError::for_field("current_code", message).into());
        }
        let reply = self
            .change_own_account(call, active, "token", move |transaction, _, user| {
                self_service::enrol_token(transaction, user.clone(), &token)
            })
            .await?;
        // This marks the new token's OTP as used, so that it cannot also serve for a login.
        self.reauthenticate(call, user, otp_alone(&call.input.code)).await;
        Ok(reply)
    }

    /// Generates a token for `user`, and returns its seed and its ticket. Nothing is stored.
    pub(super) fn offer_token(&self, user: &User) -> Result<Value, HttpError> {
        let token = self_service::generate_soft_token(&self.store.view());
        let ticket =
            self.auth.encrypt_state(&ticket_label(user), &token).ok_or_else(temporary_failure)?;
        Ok(json!({ "ticket": ticket, "seed": describe_seed(&token, user) }))
    }

    /// Returns the token in the call's `ticket`, if the call's `code` is an OTP of that token.
    pub(super) fn verify_offered_token(
        &self,
        call: &WebCall,
        user: &User,
    ) -> Result<Token, HttpError> {
        let token: Token = self
            .auth
            .decrypt_state(&ticket_label(user), &call.input.ticket)
            .ok_or_else(|| HttpError::bad_request("This QR code is out of date. Start again."))?;
        let check = token.verify_code(&mut TokenState::default(), call.input.code.trim(), call.now);
        if !matches!(check, CodeCheck::Valid) {
            let message = "That is not the app's code. Check the phone's clock.";
            return Err(ValidationError::for_field("code", message).into());
        }
        Ok(token)
    }

    /// Redeems an activation link in the console, and returns the seed. This is for a user who is
    /// at the administrator's screen, and scans the QR code from there.
    pub(super) async fn activate_in_person(&self, call: &WebCall) -> CallResult {
        let redeemed = self.redeem_activation_link(&call.input.link, call.now).await?;
        let Some(activation) = redeemed else {
            return Err(HttpError::bad_request("This link has been used, or has expired."));
        };
        self.audit.record(&Event {
            username: &activation.user.name,
            detail: &activation.token.serial,
            ..call.event(EventOutcome::Change, Reason::Activated)
        });
        Ok(describe_seed(&activation.token, &activation.user).into())
    }
}

fn otp_alone(otp: &str) -> Credentials<'_> {
    Credentials::PasswordAndOtp { password: None, otp: Some(otp.into()) }
}

/// Returns a token's seed in the three forms that an app can take: a URI, text and a QR code.
fn describe_seed(token: &Token, user: &User) -> Value {
    let uri = token.otpauth_uri(&user.name);
    let qr = QrSvg::encode(&uri).map(|qr| json!({ "size": qr.size, "path": qr.path }));
    json!({ "uri": *uri, "key": *token.base32_seed(), "qr": qr })
}

/// Returns the label under which an offered token is encrypted. It names the user's present token,
/// so a ticket stops working once the user has another.
fn ticket_label(user: &User) -> String {
    format!("token for {} in place of {}", user.id, user.token.unwrap_or_default())
}
