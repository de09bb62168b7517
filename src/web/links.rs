//! Links that set a password: an administrator's set-up, and a user's recovery by mail.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::json;

use super::Web;
use super::call::{Answer, Call, Fault};
use crate::audit::{Event, Outcome};
use crate::auth::{Channel, Proof};
use crate::model::{Detail, ExternalAddress, Reason, User, WebSettings};
use crate::page::session::Side;
use crate::provision::passwords::NewPassword;
use crate::provision::self_service::{self, RECOVERY_MINUTES};
use crate::remote::Message;
use crate::store::{Invalid, Snapshot, Transaction, Unavailable};

/// Where a mailed link points. Never the request's own Host, or the asker could catch the link.
pub(super) fn recovery_origin(view: &Snapshot) -> Option<String> {
    view.default_smtp_server().filter(|_| view.setting::<WebSettings>().password_recovery)?;
    view.setting::<ExternalAddress>().origin()
}

impl Web {
    /// It answers at once and alike, so it tells nobody which names exist.
    pub(super) fn recover(&self, call: &Call) -> Answer {
        let (view, now) = (self.store.view(), call.now);
        let origin = recovery_origin(&view).filter(|_| call.side == Side::Portal);
        let origin = origin
            .ok_or_else(|| Invalid::forbidden("Ask your administrator for a new password."))?;
        let user = view.account(&call.input.username).map(|account| account.user.clone());
        let user = user.filter(|user| self_service::may_recover(user, now));
        let refused = call.event(Outcome::Reject, Reason::NoRecovery);
        let Some((user, place)) = user.zip(self.mailing.clone().try_acquire_owned().ok()) else {
            self.audit.record(&Event { username: &call.input.username, ..refused });
            return Ok(json!({}).into());
        };
        let sent = call.event(Outcome::Read, Reason::LinkSent);
        let (store, courier, audit) =
            (self.store.clone(), self.courier.clone(), self.audit.clone());
        tokio::spawn(async move {
            let (_place, theirs) = (place, user.clone());
            let issue = move |transaction: &mut Transaction| {
                Ok::<_, Unavailable>(self_service::issue_recovery(transaction, &theirs, now))
            };
            let username = &user.name;
            let Ok(Some(path)) = store.write_async(issue).await else {
                return audit.record(&Event { username, ..refused });
            };
            let text = format!(
                "Someone asked to reset the password of {username}. If it was not you, ignore this.\n\
                 This link works once, within {RECOVERY_MINUTES} minutes:\n\n{origin}{path}\n"
            );
            let message = Message::new(&user, Detail::Email, "Reset your password", text);
            if courier.deliver(&message).await.is_ok() {
                audit.record(&Event { username, ..sent });
            }
        });
        Ok(json!({}).into())
    }

    pub(super) fn show_link(&self, call: &Call) -> Answer {
        let user = self.holder(call)?;
        let question = user.recovery.as_ref().filter(|_| user.admin.is_none());
        let token = user.admin.as_ref().map(|_| self.offer_token(&user)).transpose()?;
        let question = question.map(|recovery| &recovery.question);
        Ok(json!({ "username": user.name, "question": question, "token": token }).into())
    }

    pub(super) async fn use_link(&self, call: &Call) -> Answer {
        let (user, input) = (self.holder(call)?, &call.input);
        let token = user.admin.as_ref().map(|_| self.proved_token(call, &user)).transpose()?;
        if user.admin.is_none() && user.recovery.is_some() {
            self.check_answer(call, &user).await?;
        }
        let (code, password) = (input.link.clone(), NewPassword::new(&input.password));
        self.change(call.now, move |transaction, context| {
            self_service::use_link(transaction, context, &code, &password, token.as_ref())
        })
        .await?;
        if user.admin.is_none() {
            return Ok(self.changed(call, &user, "password, by a mailed link"));
        }
        self.changed(call, &user, "password and token, by a set-up link");
        let proof = Proof::Typed(format!("{}{}", input.password, input.code.trim()).into());
        self.conclude(call, self.log_in(call, &user.name, proof, Channel::OneShot).await).await
    }

    fn holder(&self, call: &Call) -> Result<Arc<User>, Fault> {
        let view = self.store.view();
        let user = self_service::find_link(&view, &call.input.link, call.now);
        let user = user.filter(|user| match &user.admin {
            Some(admin) => call.side == Side::Console && admin.trusts(call.peer),
            None => call.side == Side::Portal && view.setting::<WebSettings>().password_recovery,
        });
        user.ok_or_else(|| {
            self.audit.record_summed(&call.event(Outcome::Reject, Reason::StaleLink));
            Fault::new(StatusCode::NOT_FOUND, "This link has been used, or has expired.")
        })
    }

    async fn check_answer(&self, call: &Call, user: &User) -> Result<(), Fault> {
        let account = self.store.view().account_of(user).cloned().ok_or_else(Fault::unavailable)?;
        let checked = self.auth.check_recovery_answer(&account, &call.input.answer, call.now).await;
        checked.map_err(|reason| {
            self.audit
                .record(&Event { username: &user.name, ..call.event(Outcome::Reject, reason) });
            match reason {
                Reason::WrongAnswer => Invalid::field("answer", "That is not the answer.").into(),
                Reason::AnswersThrottled => Invalid::field("answer", reason.hint()).into(),
                _ => Fault::unavailable(),
            }
        })
    }
}
