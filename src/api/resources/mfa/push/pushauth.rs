//! `/pushauth/`: an application has a push sent to a user, and waits for their answer.

use std::sync::Arc;

use hyper::StatusCode;

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, TextRules, at};
use crate::api::resources::logins::auth::{application_context, realm_id};
use crate::audit::Protocol;
use crate::auth::{Channel, Credentials, Decision, LoginRequest};
use crate::http::HttpError;
use crate::model::{PermissionArea, Reason};

const STATUSES: &[(u16, &str)] = &[
    (200, "The user approved the push."),
    (401, "The user denied the push or did not answer, or the account is disabled."),
    (404, "There is no such user with a soft token."),
    (429, "Too many pushes to this user went unapproved."),
    (500, "The webhook refused the push."),
    (503, "The push could not be sent."),
];

#[derive(Default)]
pub struct PushAuthInput {
    username: String,
    realm: String,
    user_ip: String,
    account: String,
    user_agent: String,
    log_message: String,
}

pub fn ask() -> ActionEndpoint<PushAuthInput> {
    let mut action = ActionEndpoint::new(
        "pushauth",
        PermissionArea::Authenticate,
        "Sends a user a push, and replies when the user answers it.",
        STATUSES,
        |api, call, input| Box::pin(send_push_and_wait(api, call, input)),
    );
    let fields = &mut action.fields;
    fields
        .field("username", TextRules::with_max_chars(253), "The user's name. Case is ignored.")
        .stored_at(at!(username))
        .required();
    fields
        .field(
            "realm",
            TextRules::with_max_chars(253),
            "The user's realm. Give it if several servers have a user of that name.",
        )
        .stored_at(at!(realm));
    fields
        .field(
            "user_ip",
            TextRules::with_max_chars(128),
            "The IP address that the login comes from. The user is shown it.",
        )
        .stored_at(at!(user_ip));
    fields
        .field(
            "account",
            TextRules::with_max_chars(1024),
            "The account that the login is for. The user is shown it.",
        )
        .stored_at(at!(account));
    fields
        .field(
            "user_agent",
            TextRules::with_max_chars(1024),
            "The browser or program that is logging in. The user is shown it.",
        )
        .stored_at(at!(user_agent));
    fields
        .field(
            "log_message",
            TextRules::with_max_chars(1024).multiline(),
            "A note to record in the event.",
        )
        .stored_at(at!(log_message));
    action
}

async fn send_push_and_wait(
    api: Arc<ApiContext>,
    call: ApiCall,
    input: PushAuthInput,
) -> Result<ApiReply, HttpError> {
    let realm = match input.realm.as_str() {
        "" => None,
        name => Some(realm_id(&api.store.view(), name)),
    };
    let request = LoginRequest {
        context: application_context(&call, realm, &input.user_ip),
        username: input.username.as_str().into(),
        credentials: Credentials::Push { account: input.account, user_agent: input.user_agent },
        channel: Channel::Validation,
    };
    let decision = api.auth.login(&request).await.decision;
    let event = decision.event(call.now, Protocol::Api);
    let status = match decision {
        Decision::Accept(_) => StatusCode::OK,
        Decision::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
        Decision::Reject(_) | Decision::Challenge(_) => refusal_status(event.reason),
    };
    let mut reply =
        ApiReply::new(status, ApiReplyBody::Empty).with_login_event(&event, input.username.clone());
    reply.audit_note.origin.clone_from(&input.user_ip);
    reply.audit_note.detail = input.log_message;
    Ok(reply)
}

fn refusal_status(reason: Reason) -> StatusCode {
    match reason {
        Reason::DeliveryFailed | Reason::NoPush => StatusCode::SERVICE_UNAVAILABLE,
        Reason::UnknownUser | Reason::UnknownRealm | Reason::NoToken => StatusCode::NOT_FOUND,
        Reason::TooManyPushes => StatusCode::TOO_MANY_REQUESTS,
        Reason::PushRefused => StatusCode::INTERNAL_SERVER_ERROR,
        _ => StatusCode::UNAUTHORIZED,
    }
}
