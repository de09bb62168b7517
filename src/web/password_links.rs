//! The calls behind a link that sets a password. There are two kinds of link:
//!
//! - An administrator's set-up link opens in the console. It sets a password, enrols a token, and
//!   signs the administrator in.
//! - A user's recovery link opens in the portal. It sets a password, after the answer to the user's
//!   recovery question if they have one.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::json;

use super::Web;
use super::call::{CallResult, WebCall, temporary_failure};
use crate::audit::{Event, EventOutcome};
use crate::auth::{Channel, Credentials};
use crate::http::HttpError;
use crate::model::{Reason, Token, User, WebSettings};
use crate::page::session::WebApp;
use crate::provision::users::password_links;
use crate::provision::users::passwords::NewPassword;
use crate::store::{Snapshot, ValidationError};

impl Web {
    /// Tells the page whose link this is, and what it must ask for beside a new password.
    pub(super) fn describe_link(&self, call: &WebCall) -> CallResult {
        let user = self.require_link_owner(call)?;
        let body = if user.admin.is_some() {
            json!({ "username": user.name, "question": null, "token": self.offer_token(&user)? })
        } else {
            let question = user.recovery.as_ref().map(|recovery| &recovery.question);
            json!({ "username": user.name, "question": question, "token": null })
        };
        Ok(body.into())
    }

    pub(super) async fn use_link(&self, call: &WebCall) -> CallResult {
        let user = self.require_link_owner(call)?;
        if user.admin.is_some() {
            self.use_setup_link(call, &user).await
        } else {
            self.use_recovery_link(call, &user).await
        }
    }

    async fn use_setup_link(&self, call: &WebCall, admin: &User) -> CallResult {
        let token = self.verify_offered_token(call, admin)?;
        self.redeem_password_link(call, Some(token)).await?;
        self.record_self_service(call, admin, "password and token, by a set-up link");

        // The session comes from an ordinary login, with the OTP appended to the new password.
        let password_and_otp = format!("{}{}", call.input.password, call.input.code.trim());
        let credentials = Credentials::Password(password_and_otp.into());
        let decision = self.log_in(call, &admin.name, credentials, Channel::OneShot).await;
        self.reply_to_login(call, decision).await
    }

    async fn use_recovery_link(&self, call: &WebCall, user: &User) -> CallResult {
        if user.recovery.is_some() {
            self.check_recovery_answer(call, user).await?;
        }
        self.redeem_password_link(call, None).await?;
        self.record_self_service(call, user, "password, by a mailed link");
        Ok(self.describe_session(call, call.session_headers().cookie).into())
    }

    /// Uses up the call's link, and gives its user the call's password and any `token`.
    async fn redeem_password_link(
        &self,
        call: &WebCall,
        token: Option<Token>,
    ) -> Result<(), HttpError> {
        let link_code = call.input.link.clone();
        let password = NewPassword::new(&call.input.password);
        self.write_change(call.now, move |transaction, context| {
            let token = token.as_ref();
            password_links::redeem_password_link(transaction, context, &link_code, &password, token)
        })
        .await
    }

    /// Returns the user whose link the call has. A link that may not be used from here gets the
    /// same error as one that does not exist.
    fn require_link_owner(&self, call: &WebCall) -> Result<Arc<User>, HttpError> {
        let view = self.store.view();
        if let Some(user) = password_links::find_user_by_link(&view, &call.input.link, call.now)
            && may_use_link_here(&view, call, &user)
        {
            return Ok(user);
        }
        self.audit.record_aggregated(&call.event(EventOutcome::Reject, Reason::StaleLink));
        Err(HttpError::new(StatusCode::NOT_FOUND, "This link has been used, or has expired."))
    }

    async fn check_recovery_answer(&self, call: &WebCall, user: &User) -> Result<(), HttpError> {
        let account =
            self.store.view().account_for_user(user).cloned().ok_or_else(temporary_failure)?;
        let result = self.auth.check_recovery_answer(&account, &call.input.answer, call.now).await;
        let Err(reason) = result else {
            return Ok(());
        };
        let event = call.event(EventOutcome::Reject, reason);
        self.audit.record(&Event { username: &user.name, ..event });
        let message = match reason {
            Reason::WrongAnswer => "That is not the answer.",
            Reason::AnswersThrottled => reason.hint(),
            _ => return Err(temporary_failure()),
        };
        Err(ValidationError::for_field("answer", message).into())
    }
}

/// Returns true if the call is an administrator's in the console from a trusted host, or a user's
/// in the portal while password recovery is on.
fn may_use_link_here(view: &Snapshot, call: &WebCall, user: &User) -> bool {
    match &user.admin {
        Some(admin) => call.app == WebApp::Console && admin.is_trusted_host(call.client_address),
        None => call.app == WebApp::Portal && view.singleton::<WebSettings>().password_recovery,
    }
}
