//! `/pushauthresp/`: a user's app approves or denies a push.
//!
//! The call needs no API key. The app proves that it holds the user's token instead, with a
//! one-time code to approve or an HMAC to deny.

use std::sync::Arc;

use hyper::StatusCode;

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, ChoiceField, TextRules, at};
use crate::audit::{Event, EventOutcome, Protocol};
use crate::http::HttpError;
use crate::model::{PermissionArea, Reason};
use crate::store::ValidationError;

const STATUSES: &[(u16, &str)] =
    &[(200, "The answer was accepted."), (401, "The session, the code or the HMAC is wrong.")];

const ACTIONS: ChoiceField<PushResponseAction> = ChoiceField::new(&[
    ("validate", PushResponseAction::Approve),
    ("alert", PushResponseAction::Deny),
]);

#[derive(Clone, Copy, Default, PartialEq)]
enum PushResponseAction {
    Approve,
    #[default]
    Deny,
}

#[derive(Default)]
pub struct PushResponseInput {
    session_id: String,
    action: PushResponseAction,
    otp: String,
    message: String,
    hmac: String,
}

pub fn respond() -> ActionEndpoint<PushResponseInput> {
    let mut action = ActionEndpoint::new(
        "pushauthresp",
        PermissionArea::Authenticate,
        "Approves or denies a push, with proof that only the user's token can give.",
        STATUSES,
        |api, call, input| Box::pin(answer_push(api, call, input)),
    );
    action.spec.is_public = true;
    let fields = &mut action.fields;
    fields
        .field(
            "session_id",
            TextRules::with_max_chars(128),
            "The last part of the push's link, or the session that was given to the application \
            that asked for the push.",
        )
        .stored_at(at!(session_id))
        .required();
    fields
        .field("action", ACTIONS, "Send validate to approve the push, or alert to deny it.")
        .stored_at(at!(action))
        .required();
    fields
        .field(
            "token_code",
            TextRules::with_max_chars(64),
            "To approve, send the token's current one-time code.",
        )
        .setter(|draft, otp| draft.record.otp = otp);
    fields
        .field(
            "message",
            TextRules::with_max_chars(1024).multiline(),
            "When denying, you may send a note to record in the event.",
        )
        .stored_at(at!(message));
    fields
        .field(
            "hmac",
            TextRules::with_max_chars(128),
            "To deny, send the HMAC-SHA-256 of session_id followed by message, in hexadecimal. \
            Its key is the token's seed.",
        )
        .setter(|draft, hmac| draft.record.hmac = hmac);
    action
}

async fn answer_push(
    api: Arc<ApiContext>,
    call: ApiCall,
    input: PushResponseInput,
) -> Result<ApiReply, HttpError> {
    if input.action == PushResponseAction::Approve && input.otp.is_empty() {
        let message = "This is required when action is validate.";
        return Err(ValidationError::for_field("token_code", message).into());
    }
    let Some(push) = api.auth.find_push(&input.session_id) else {
        let reply = ApiReply::new(StatusCode::UNAUTHORIZED, ApiReplyBody::Empty);
        return Ok(reply.with_reason(Reason::StaleLink));
    };
    let result = match input.action {
        PushResponseAction::Approve => {
            let result = api.auth.approve_by_code(&push, &input.otp, call.now).await;
            result.map(|()| Reason::PushApproved)
        }
        PushResponseAction::Deny => {
            let signed_text = format!("{}{}", input.session_id, input.message);
            let result = api.auth.deny_by_seed(&push, &signed_text, &input.hmac, call.now).await;
            result.map(|()| Reason::PushDenied)
        }
    };
    let (status, outcome) = match result {
        Ok(_) => (StatusCode::OK, EventOutcome::Accept),
        Err(Reason::StoreUnavailable) => (StatusCode::SERVICE_UNAVAILABLE, EventOutcome::Error),
        Err(_) => (StatusCode::UNAUTHORIZED, EventOutcome::Reject),
    };
    let (Ok(reason) | Err(reason)) = result;
    let event = Event::new(call.now, Protocol::Api, outcome, reason);
    let mut reply = ApiReply::new(status, ApiReplyBody::Empty)
        .with_login_event(&event, push.account.user.name.clone());
    reply.audit_note.detail = input.message;
    Ok(reply)
}
