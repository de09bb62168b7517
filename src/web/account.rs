//! What someone who is signed in can see and change of their own account.

use serde_json::{Value, json};

use super::call::{CallReply, CallResult, WebCall, temporary_failure};
use super::{Web, links};
use crate::audit::{Event, EventOutcome};
use crate::auth::{ActiveWebSession, Credentials};
use crate::http::HttpError;
use crate::model::{Reason, SecurityKey, User, WebSettings};
use crate::provision::ProvisionContext;
use crate::provision::admins::AuthenticatedAdmin;
use crate::provision::users::passwords::{NewPassword, PasswordUpdate};
use crate::provision::users::self_service;
use crate::store::{Transaction, ValidationError};

/// For this long after signing in, a second factor can be added with no further proof.
const FRESH_SECONDS: u64 = 600;

impl Web {
    /// Describes the session of the call's cookie, or says that there is none.
    pub(super) async fn current_session(&self, call: &WebCall) -> CallResult {
        let Some(cookie) = call.session_headers().cookie else {
            return Ok(self.describe(call, None).into());
        };
        match self.auth.find_session(call.app, cookie, call.client_address, call.now).await {
            Ok(_) => Ok(self.describe(call, Some(cookie)).into()),
            Err(reason) if reason.is_outage() => Err(super::call::temporary_failure()),
            Err(_) => Ok(self.describe(call, None).into()),
        }
    }

    /// All that a page needs to start from. Only the site's own pages can read it.
    pub(super) fn describe(&self, call: &WebCall, cookie: Option<&str>) -> Value {
        let view = self.store.view();
        let found = cookie.map(|cookie| {
            ActiveWebSession::validate(&view, call.app, cookie, call.client_address, call.now)
        });
        let Some(Ok(ActiveWebSession { account, csrf, .. })) = found else {
            return json!({ "recovery": links::recovery_origin(&view).is_some() });
        };
        let (user, settings) = (&account.user, view.singleton::<WebSettings>());
        let keys = view.table::<SecurityKey>().linking_to(user.id.link()).map(|key| {
            let (added, used) = (key.created.to_string(), key.last_used.map(|at| at.to_string()));
            json!({ "id": key.id, "name": key.name, "added": added, "used": used })
        });
        json!({
            "username": user.name,
            "csrf": csrf,
            "permissions": Vec::from(AuthenticatedAdmin::new(&view, user.clone()).permissions),
            "has_password": user.password.is_some(),
            "token": account.token.as_ref().map(|token| &token.serial),
            "sent_codes": user.code_delivery.is_some(),
            "may_enrol": self.may_enrol(user, &settings),
            "fido": user.fido,
            "keys": keys.collect::<Value>(),
        })
    }

    pub(super) async fn sign_out(&self, call: &WebCall, active: &ActiveWebSession) -> CallResult {
        let session_id = active.session.id;
        self.change(call.now, move |transaction, _| transaction.delete(session_id)).await?;
        let event = call.event(EventOutcome::Read, Reason::SignedOut);
        self.audit.record(&Event { username: &active.account.user.name, ..event });
        Ok(CallReply { body: self.describe(call, None), cookie: Some(String::new()) })
    }

    /// Sends the user a one-time code by mail or text message.
    pub(super) async fn send_code(&self, call: &WebCall, active: &ActiveWebSession) -> CallResult {
        match self.auth.send_code(&active.account, call.now).await {
            Ok(()) => Ok(json!({}).into()),
            Err(_) => Err(temporary_failure()),
        }
    }

    pub(super) async fn change_password(
        &self,
        call: &WebCall,
        own: &ActiveWebSession,
    ) -> CallResult {
        let (user, input) = (&own.account.user, &call.input);
        if user.password.is_none() {
            return Err(ValidationError::forbidden(
                "Postern does not keep this account's password.",
            )
            .into());
        }
        let password = Some(input.current_password.as_str().into());
        if !self.confirm(call, user, Credentials::PasswordAndOtp { password, otp: None }).await {
            return Err(
                ValidationError::for_field("current_password", "That was not accepted.").into()
            );
        }
        let rewrite = PasswordUpdate::Change(NewPassword::new(&input.password));
        self.change_own(call, own, "password", move |transaction, context, user| {
            Ok(rewrite.try_apply(transaction, context, user)?)
        })
        .await
    }

    fn may_enrol(&self, user: &User, settings: &WebSettings) -> bool {
        let has_key =
            || self.store.view().table::<SecurityKey>().linking_to(user.id.link()).count() > 0;
        settings.allow_self_enrolment || user.has_second_factor() || user.fido && has_key()
    }

    pub(super) fn check_may_enrol(
        &self,
        call: &WebCall,
        own: &ActiveWebSession,
    ) -> Result<(), HttpError> {
        let user = &own.account.user;
        if !self.may_enrol(user, &self.store.view().singleton()) {
            return Err(
                ValidationError::forbidden("Ask your administrator for a first token.").into()
            );
        }
        if user.has_second_factor() { Ok(()) } else { check_fresh(call, own) }
    }

    pub(super) async fn change_own(
        &self,
        call: &WebCall,
        own: &ActiveWebSession,
        what: &str,
        edit: impl Fn(&mut Transaction, ProvisionContext<'_>, &User) -> Result<(), ValidationError>
        + Send
        + 'static,
    ) -> CallResult {
        let session = own.session.id;
        self.change(call.now, move |transaction, context| {
            self_service::change_own_account(transaction, session, |inner, user| {
                edit(inner, context, user)
            })
        })
        .await?;
        Ok(self.changed(call, &own.account.user, what))
    }

    pub(super) fn changed(&self, call: &WebCall, user: &User, detail: &str) -> CallReply {
        let event = call.event(EventOutcome::Change, Reason::SelfService);
        self.audit.record(&Event { username: &user.name, detail, ..event });
        self.describe(call, call.session_headers().cookie).into()
    }
}

pub(super) fn check_fresh(call: &WebCall, own: &ActiveWebSession) -> Result<(), HttpError> {
    let message = "Sign out and in again first. This works for 10 minutes after signing in.";
    let is_fresh = call.now.is_within(own.session.created_at, FRESH_SECONDS);
    is_fresh.then_some(()).ok_or_else(|| ValidationError::forbidden(message).into())
}
