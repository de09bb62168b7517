//! `/auth/` and `/realmauth/`: applications check a user's credentials.

use std::sync::Arc;

use hyper::StatusCode;

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{ActionEndpoint, PasswordField, TextRules, at};
use crate::audit::Protocol;
use crate::auth::{Channel, Credentials, Decision, LoginRequest, RequestContext, Requester};
use crate::crypto::SecretText;
use crate::http::HttpError;
use crate::model::PermissionArea;
use crate::model::{AuthMethod, Id, Realm, Reason, normalize_username};
use crate::provision::users::passwords::NewPassword;

#[derive(Default)]
pub struct AuthInput {
    username: String,
    realm: Option<String>,
    password: Option<NewPassword>,
    code: Option<NewPassword>,
    user_ip: String,
}

pub fn auth() -> ActionEndpoint<AuthInput> {
    declare("auth", "Checks a user's password, code or both.", &STATUSES[..3])
}

pub fn realmauth() -> ActionEndpoint<AuthInput> {
    let mut action = declare("realmauth", "Checks a user's credentials in a realm.", &STATUSES);
    action
        .fields
        .field("realm", TextRules::with_max_chars(255), "The user's realm.")
        .required()
        .setter(|d, realm| d.record.realm = Some(realm));
    action
}

static STATUSES: [(u16, &str); 4] = [
    (200, "The credentials are right."),
    (401, "They are not, or the account is disabled; the text says which."),
    (404, "The user does not exist."),
    (202, "They are right, and the user must change their password."),
];

fn declare(
    path: &'static str,
    about: &'static str,
    statuses: &'static [(u16, &str)],
) -> ActionEndpoint<AuthInput> {
    let mut action = ActionEndpoint::new(
        path,
        PermissionArea::Authenticate,
        about,
        statuses,
        |api, call, input| Box::pin(check(api, call, input)),
    );
    let fields = &mut action.fields;
    fields
        .field("username", TextRules::with_max_chars(512), "Matched in any case.")
        .required()
        .stored_at(at!(username));
    fields
        .field(
            "password",
            PasswordField::VERBATIM,
            "With an empty token_code, the code is appended to it.",
        )
        .setter(|d, password| d.record.password = Some(password));
    fields
        .field("token_code", PasswordField::VERBATIM, "The one-time code.")
        .setter(|d, code| d.record.code = Some(code));
    fields
        .field("user_ip", TextRules::with_max_chars(128), "Where the user is, for the event.")
        .stored_at(at!(user_ip));
    action
}

async fn check(
    api: Arc<ApiContext>,
    call: ApiCall,
    input: AuthInput,
) -> Result<ApiReply, HttpError> {
    let realm = realm_choice(&api, input.realm.as_ref());
    let request = LoginRequest {
        context: application_context(&call, realm, &input.user_ip),
        username: input.username.as_str().into(),
        credentials: proof(&api, &input, realm)?,
        channel: Channel::Validation,
    };
    let decision = api.auth.login(&request).await.decision;
    let event = decision.event(call.now, Protocol::Api);
    let (status, text) = match decision {
        Decision::Accept(grant) if input.realm.is_some() && grant.must_change_password() => {
            (StatusCode::ACCEPTED, "")
        }
        Decision::Accept(_) => (StatusCode::OK, ""),
        Decision::Unavailable(_) => (StatusCode::SERVICE_UNAVAILABLE, "Service unavailable"),
        Decision::Reject(_) | Decision::Challenge(_) => refusal(event.reason),
    };
    let mut reply = ApiReply::new(status, ApiReplyBody::Text(text.into()))
        .with_login_event(&event, input.username.clone());
    reply.audit_note.origin.clone_from(&input.user_ip);
    Ok(reply)
}

/// Describes a call by an application that checks a user's credentials.
pub fn application_context<'a>(
    call: &'a ApiCall,
    realm: Option<Id<Realm>>,
    user_ip: &'a str,
) -> RequestContext<'a> {
    let requester = Requester::Application { name: call.caller.user.name.as_str().into(), realm };
    RequestContext { time: call.now, requester, source: user_ip.into(), method: AuthMethod::Pap }
}

pub fn realm_choice(api: &ApiContext, name: Option<&String>) -> Option<Id<Realm>> {
    let id = |name: &String| {
        api.store
            .view()
            .table::<Realm>()
            .find_by_key(&normalize_username(name))
            .map(|realm| realm.id)
    };
    // No realm has id 0.
    name.map(|name| id(name).unwrap_or_default())
}

/// A part that is sent empty is never skipped: a login form with one box left blank must not pass
/// on the other alone.
fn proof<'a>(
    api: &ApiContext,
    input: &'a AuthInput,
    realm: Option<Id<Realm>>,
) -> Result<Credentials<'a>, HttpError> {
    let text = |part: &'a Option<NewPassword>| part.as_ref().map(NewPassword::expose);
    let has_no_password = || {
        let view = api.store.view();
        let is_remote =
            matches!(realm, Some(id) if view.get(id).is_some_and(|realm| realm.server.is_some()));
        !is_remote
            && view
                .local_account_by_name(&input.username)
                .is_some_and(|found| found.user.password.is_none())
    };
    Ok(match (text(&input.password), text(&input.code)) {
        (None | Some(""), None | Some("")) => {
            return Err(HttpError::bad_request("Either password or token_code is required."));
        }
        (Some(joined), Some("")) => Credentials::Password(joined.into()),
        (Some(""), Some(code)) if has_no_password() => {
            Credentials::PasswordAndOtp { password: None, otp: Some(code.into()) }
        }
        (password, code) => Credentials::PasswordAndOtp {
            password: password.map(SecretText::from),
            otp: code.map(SecretText::from),
        },
    })
}

fn refusal(reason: Reason) -> (StatusCode, &'static str) {
    let text = match reason {
        Reason::UnknownUser | Reason::UnknownRealm | Reason::NotImported => {
            return (StatusCode::NOT_FOUND, "User does not exist");
        }
        Reason::Locked
        | Reason::LockedPermanently
        | Reason::LockedByAdmin
        | Reason::Inactive
        | Reason::Expired
        | Reason::PasswordExpired
        | Reason::ActivationExpired
        | Reason::UsageLimit
        | Reason::Disabled => "Account is disabled",
        Reason::NoToken => "No token configured",
        Reason::TokenOutOfSync => "Token is out of sync",
        _ => "User authentication failed",
    };
    (StatusCode::UNAUTHORIZED, text)
}
