//! Links that set a password: an administrator's set-up, and a user's recovery by mail.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::json;

use super::Web;
use super::call::{CallResult, WebCall, temporary_failure};
use crate::audit::{Event, EventOutcome};
use crate::auth::{Channel, Credentials};
use crate::http::HttpError;
use crate::model::{ExternalAddress, ProfileField, Reason, User, WebSettings};
use crate::page::session::WebApp;
use crate::provision::users::passwords::NewPassword;
use crate::provision::users::self_service::{self, RECOVERY_LINK_MINUTES};
use crate::remote::OutboundMessage;
use crate::store::{Snapshot, StoreUnavailable, Transaction, ValidationError};

/// Where a mailed link points. Never the request's own Host, or the asker could catch the link.
pub(super) fn recovery_origin(view: &Snapshot) -> Option<String> {
    view.default_smtp_server().filter(|_| view.singleton::<WebSettings>().password_recovery)?;
    view.singleton::<ExternalAddress>().origin()
}

impl Web {
    /// It answers at once and alike, so it tells nobody which names exist.
    pub(super) fn recover(&self, call: &WebCall) -> CallResult {
        let (view, now) = (self.store.view(), call.now);
        let origin = recovery_origin(&view).filter(|_| call.app == WebApp::Portal);
        let origin = origin.ok_or_else(|| {
            ValidationError::forbidden("Ask your administrator for a new password.")
        })?;
        let user =
            view.local_account_by_name(&call.input.username).map(|account| account.user.clone());
        let user = user.filter(|user| self_service::can_recover_password(user, now));
        let refused = call.event(EventOutcome::Reject, Reason::NoRecovery);
        let Some((user, place)) = user.zip(self.mailing.clone().try_acquire_owned().ok()) else {
            self.audit.record(&Event { username: &call.input.username, ..refused });
            return Ok(json!({}).into());
        };
        let sent = call.event(EventOutcome::Read, Reason::LinkSent);
        let (store, courier, audit) =
            (self.store.clone(), self.outbound.clone(), self.audit.clone());
        tokio::spawn(async move {
            let (_place, theirs) = (place, user.clone());
            let issue = move |transaction: &mut Transaction| {
                Ok::<_, StoreUnavailable>(self_service::issue_recovery_link(
                    transaction,
                    &theirs,
                    now,
                ))
            };
            let username = &user.name;
            let Ok(Some(path)) = store.write_async(issue).await else {
                return audit.record(&Event { username, ..refused });
            };
            let text = format!(
                "Someone asked to reset the password of {username}. If it was not you, ignore this.\n\
                 This link works once, within {RECOVERY_LINK_MINUTES} minutes:\n\n{origin}{path}\n"
            );
            let message =
                OutboundMessage::new(&user, ProfileField::Email, "Reset your password", text);
            if courier.deliver(&message).await.is_ok() {
                audit.record(&Event { username, ..sent });
            }
        });
        Ok(json!({}).into())
    }

    pub(super) fn show_link(&self, call: &WebCall) -> CallResult {
        let user = self.holder(call)?;
        let question = user.recovery.as_ref().filter(|_| user.admin.is_none());
        let token = user.admin.as_ref().map(|_| self.offer_token(&user)).transpose()?;
        let question = question.map(|recovery| &recovery.question);
        Ok(json!({ "username": user.name, "question": question, "token": token }).into())
    }

    pub(super) async fn use_link(&self, call: &WebCall) -> CallResult {
        let (user, input) = (self.holder(call)?, &call.input);
        let token = user.admin.as_ref().map(|_| self.proved_token(call, &user)).transpose()?;
        if user.admin.is_none() && user.recovery.is_some() {
            self.check_answer(call, &user).await?;
        }
        let (code, password) = (input.link.clone(), NewPassword::new(&input.password));
        self.change(call.now, move |transaction, context| {
            self_service::redeem_password_link(
                transaction,
                context,
                &code,
                &password,
                token.as_ref(),
            )
        })
        .await?;
        if user.admin.is_none() {
            return Ok(self.changed(call, &user, "password, by a mailed link"));
        }
        self.changed(call, &user, "password and token, by a set-up link");
        let proof =
            Credentials::Password(format!("{}{}", input.password, input.code.trim()).into());
        self.conclude(call, self.log_in(call, &user.name, proof, Channel::OneShot).await).await
    }

    fn holder(&self, call: &WebCall) -> Result<Arc<User>, HttpError> {
        let view = self.store.view();
        let user = self_service::find_user_by_link(&view, &call.input.link, call.now);
        let user = user.filter(|user| match &user.admin {
            Some(admin) => {
                call.app == WebApp::Console && admin.is_trusted_host(call.client_address)
            }
            None => call.app == WebApp::Portal && view.singleton::<WebSettings>().password_recovery,
        });
        user.ok_or_else(|| {
            self.audit.record_aggregated(&call.event(EventOutcome::Reject, Reason::StaleLink));
            HttpError::new(StatusCode::NOT_FOUND, "This link has been used, or has expired.")
        })
    }

    async fn check_answer(&self, call: &WebCall, user: &User) -> Result<(), HttpError> {
        let account =
            self.store.view().account_for_user(user).cloned().ok_or_else(temporary_failure)?;
        let checked = self.auth.check_recovery_answer(&account, &call.input.answer, call.now).await;
        checked.map_err(|reason| {
            self.audit.record(&Event {
                username: &user.name,
                ..call.event(EventOutcome::Reject, reason)
            });
            match reason {
                Reason::WrongAnswer => {
                    ValidationError::for_field("answer", "That is not the answer.").into()
                }
                Reason::AnswersThrottled => {
                    ValidationError::for_field("answer", reason.hint()).into()
                }
                _ => temporary_failure(),
            }
        })
    }
}
