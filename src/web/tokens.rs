//! Gives someone who is signed in, or who follows a link, a token for their app.

use serde_json::{Value, json};

use super::Web;
use super::call::{CallResult, WebCall, temporary_failure};
use crate::audit::{Event, EventOutcome};
use crate::auth::{ActiveWebSession, Credentials};
use crate::http::HttpError;
use crate::model::{CodeCheck, Reason, Token, TokenState, User};
use crate::page::QrSvg;
use crate::provision::ProvisionContext;
use crate::provision::users::self_service;
use crate::store::{Transaction, ValidationError};

impl Web {
    /// Starts an enrolment, by showing the seed of a token that is not yet stored.
    pub(super) fn new_token(&self, call: &WebCall, active: &ActiveWebSession) -> CallResult {
        self.check_may_enrol(call, active)?;
        Ok(self.offer_token(&active.account.user)?.into())
    }

    pub(super) async fn enrol(&self, call: &WebCall, own: &ActiveWebSession) -> CallResult {
        let user = &own.account.user;
        self.check_may_enrol(call, own)?;
        let token = self.proved_token(call, user)?;
        let code = |text: &String| Credentials::PasswordAndOtp {
            password: None,
            otp: Some(text.clone().into()),
        };
        if user.has_second_factor()
            && !self.confirm(call, user, code(&call.input.current_code)).await
        {
            let message = "That was not accepted. A code works once, so you may need the next.";
            return Err(ValidationError::for_field("current_code", message).into());
        }
        let enrol = move |transaction: &mut Transaction, _: ProvisionContext<'_>, user: &User| {
            self_service::enrol_token(transaction, user.clone(), &token)
        };
        let done = self.change_own(call, own, "token", enrol).await?;
        // This spends the code that proved the new token.
        self.confirm(call, user, code(&call.input.code)).await;
        Ok(done)
    }

    /// Nothing is stored yet: the token travels sealed in the ticket.
    pub(super) fn offer_token(&self, user: &User) -> Result<Value, HttpError> {
        let token = self_service::generate_soft_token(&self.store.view());
        let ticket =
            self.auth.encrypt_state(&token_place(user), &token).ok_or_else(temporary_failure)?;
        Ok(json!({ "ticket": ticket, "seed": seed(&token, user) }))
    }

    /// The token in the call's ticket, if the call's code is one of its own.
    pub(super) fn proved_token(&self, call: &WebCall, user: &User) -> Result<Token, HttpError> {
        let token = self.auth.decrypt_state::<Token>(&token_place(user), &call.input.ticket);
        let token = token
            .ok_or_else(|| ValidationError::new("This QR code is out of date. Start again."))?;
        match token.verify_code(&mut TokenState::default(), call.input.code.trim(), call.now) {
            CodeCheck::Valid => Ok(token),
            _ => Err(ValidationError::for_field(
                "code",
                "That is not the app's code. Check the phone's clock.",
            )
            .into()),
        }
    }

    /// Uses an activation link up, for a user who is at the administrator's screen.
    pub(super) async fn activate_in_person(&self, call: &WebCall) -> CallResult {
        let claim = self.redeem(call.input.link.clone(), call.now).await?;
        let claim = claim
            .ok_or_else(|| ValidationError::new("This link has been used, or has expired."))?;
        let event = call.event(EventOutcome::Change, Reason::Activated);
        self.audit.record(&Event {
            username: &claim.user.name,
            detail: &claim.token.serial,
            ..event
        });
        Ok(seed(&claim.token, &claim.user).into())
    }
}

fn seed(token: &Token, user: &User) -> Value {
    let uri = token.otpauth_uri(&user.name);
    let qr = QrSvg::encode(&uri).map(|qr| json!({ "size": qr.size, "path": qr.path }));
    json!({ "uri": *uri, "key": *token.base32_seed(), "qr": qr })
}

fn token_place(user: &User) -> String {
    format!("token for {} in place of {}", user.id, user.token.unwrap_or_default())
}
