//! What a user who is signed in can see of their own account, and the steps that every change to it
//! shares. Second factors are added in `enrolment.rs` and `security_keys.rs`.

use serde_json::{Value, json};

use super::call::{CallReply, CallResult, WebCall, temporary_failure};
use super::{Web, recovery};
use crate::audit::{Event, EventOutcome};
use crate::auth::{ActiveWebSession, Credentials};
use crate::http::HttpError;
use crate::model::{Reason, SecurityKey, User, WebSettings};
use crate::provision::ProvisionContext;
use crate::provision::admins::AuthenticatedAdmin;
use crate::provision::mfa::factors::has_enrolled_factor;
use crate::provision::users::passwords::{NewPassword, PasswordUpdate};
use crate::provision::users::self_service;
use crate::store::{Snapshot, Transaction, ValidationError};

/// A second factor can be added with no further proof for this long after signing in.
const RECENT_SIGN_IN_SECONDS: u64 = 10 * 60;

impl Web {
    /// Describes the session of the call's cookie, or says that there is none.
    pub(super) async fn current_session(&self, call: &WebCall) -> CallResult {
        let Some(cookie) = call.session_headers().cookie else {
            return Ok(self.describe_session(call, None).into());
        };
        match self.auth.find_session(call.app, cookie, call.client_address, call.now).await {
            Ok(_) => Ok(self.describe_session(call, Some(cookie)).into()),
            Err(reason) if reason.is_outage() => Err(temporary_failure()),
            Err(_) => Ok(self.describe_session(call, None).into()),
        }
    }

    /// Returns all that a page needs to start from: the user's account if `cookie` has a session,
    /// and otherwise whether to offer password recovery.
    ///
    /// This includes the CSRF token, which is safe because only Postern's own pages can read it.
    pub(super) fn describe_session(&self, call: &WebCall, cookie: Option<&str>) -> Value {
        let view = self.store.view();
        if let Some(cookie) = cookie
            && let Ok(active) =
                ActiveWebSession::validate(&view, call.app, cookie, call.client_address, call.now)
        {
            return describe_account(&view, &active);
        }
        json!({ "recovery": recovery::link_origin(&view).is_some() })
    }

    pub(super) async fn sign_out(&self, call: &WebCall, active: &ActiveWebSession) -> CallResult {
        let session_id = active.session.id;
        self.write_change(call.now, move |transaction, _| transaction.delete(session_id)).await?;
        let event = call.event(EventOutcome::Read, Reason::SignedOut);
        self.audit.record(&Event { username: &active.account.user.name, ..event });
        Ok(CallReply { body: self.describe_session(call, None), cookie: Some(String::new()) })
    }

    /// Sends the user a one-time code by mail or text message.
    pub(super) async fn send_code(&self, call: &WebCall, active: &ActiveWebSession) -> CallResult {
        match self.auth.send_code(&active.account, call.now).await {
            Ok(()) => Ok(CallReply::empty()),
            Err(_) => Err(temporary_failure()),
        }
    }

    /// Sets a new password, after checking the current one.
    pub(super) async fn change_password(
        &self,
        call: &WebCall,
        active: &ActiveWebSession,
    ) -> CallResult {
        let user = &active.account.user;
        if user.password.is_none() {
            return Err(HttpError::forbidden("Postern does not keep this account's password."));
        }
        let current_password = Credentials::PasswordAndOtp {
            password: Some(call.input.current_password.as_str().into()),
            otp: None,
        };
        if !self.reauthenticate(call, user, current_password).await {
            let error = ValidationError::for_field("current_password", "That was not accepted.");
            return Err(error.into());
        }
        let update = PasswordUpdate::Change(NewPassword::new(&call.input.password));
        self.change_own_account(call, active, "password", move |transaction, context, user| {
            Ok(update.apply(transaction, context, user)?)
        })
        .await
    }

    /// Refuses unless the user may add a second factor now.
    ///
    /// A user who has no OTP to confirm the change with must have signed in recently, so that an
    /// unattended browser is not enough to take the account over.
    pub(super) fn require_enrolment_allowed(
        &self,
        call: &WebCall,
        active: &ActiveWebSession,
    ) -> Result<(), HttpError> {
        let user = &active.account.user;
        if !may_enrol(&self.store.view(), user) {
            return Err(HttpError::forbidden("Ask your administrator for a first token."));
        }
        if !user.has_second_factor() {
            require_recent_sign_in(call, active)?;
        }
        Ok(())
    }

    /// Applies `edit` to the session's user, and ends their other sessions. The event names the
    /// change by `detail`.
    pub(super) async fn change_own_account(
        &self,
        call: &WebCall,
        active: &ActiveWebSession,
        detail: &str,
        edit: impl Fn(&mut Transaction, ProvisionContext<'_>, &User) -> Result<(), ValidationError>
        + Send
        + 'static,
    ) -> CallResult {
        let session_id = active.session.id;
        self.write_change(call.now, move |transaction, context| {
            self_service::change_own_account(transaction, session_id, |transaction, user| {
                edit(transaction, context, user)
            })
        })
        .await?;
        self.record_self_service(call, &active.account.user, detail);
        Ok(self.describe_session(call, call.session_headers().cookie).into())
    }

    /// Records that a user has changed their own account.
    pub(super) fn record_self_service(&self, call: &WebCall, user: &User, detail: &str) {
        let event = call.event(EventOutcome::Change, Reason::SelfService);
        self.audit.record(&Event { username: &user.name, detail, ..event });
    }
}

pub(super) fn require_recent_sign_in(
    call: &WebCall,
    active: &ActiveWebSession,
) -> Result<(), HttpError> {
    if !call.now.is_within(active.session.created_at, RECENT_SIGN_IN_SECONDS) {
        let message = "Sign out and in again first. This works for 10 minutes after signing in.";
        return Err(HttpError::forbidden(message));
    }
    Ok(())
}

/// Returns true if the user may add a second factor. One who already has a second factor always
/// may, but a first one needs the setting `allow_self_enrolment`.
fn may_enrol(view: &Snapshot, user: &User) -> bool {
    view.singleton::<WebSettings>().allow_self_enrolment || has_enrolled_factor(view, user)
}

fn describe_account(view: &Snapshot, active: &ActiveWebSession) -> Value {
    let user = &active.account.user;
    let permissions = AuthenticatedAdmin::new(view, user.clone()).permissions;
    let keys = view.table::<SecurityKey>().linking_to(user.id.link());
    let keys: Value = keys.map(|key| describe_security_key(key)).collect();
    json!({
        "username": user.name,
        "csrf": active.csrf,
        "permissions": Vec::from(permissions),
        "has_password": user.password.is_some(),
        "token": active.account.token.as_ref().map(|token| &token.serial),
        "sent_codes": user.code_delivery.is_some(),
        "may_enrol": may_enrol(view, user),
        "fido": user.fido,
        "keys": keys,
    })
}

fn describe_security_key(key: &SecurityKey) -> Value {
    json!({
        "id": key.id,
        "name": key.name,
        "added": key.created.to_string(),
        "used": key.last_used.map(|time| time.to_string()),
    })
}
