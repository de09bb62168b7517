//! `/auth/` and `/realmauth/`: an application asks Postern to check a user's credentials.
//!
//! [`crate::auth`] makes the decision. This file only translates the request and the result.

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
use crate::model::{AuthMethod, Id, PermissionArea, Realm, Reason, normalize_username};
use crate::provision::users::passwords::NewPassword;
use crate::store::Snapshot;

const ACCEPTED: (u16, &str) = (200, "The credentials are correct.");
const REJECTED: (u16, &str) =
    (401, "The credentials are wrong, or the account is disabled. The text says which.");
const UNKNOWN_USER: (u16, &str) = (404, "The user does not exist.");
const MUST_CHANGE_PASSWORD: (u16, &str) =
    (202, "The credentials are correct, but the user must change their password.");

/// The body of a request. A secret that was sent empty is `Some`, unlike one that was left out.
#[derive(Default)]
pub struct AuthInput {
    username: String,
    /// This is `None` for `/auth/`, which has no such field.
    realm: Option<String>,
    password: Option<NewPassword>,
    otp: Option<NewPassword>,
    user_ip: String,
}

pub fn auth() -> ActionEndpoint<AuthInput> {
    declare(
        "auth",
        "Checks a user's password, one-time code or both.",
        &[ACCEPTED, REJECTED, UNKNOWN_USER],
    )
}

pub fn realmauth() -> ActionEndpoint<AuthInput> {
    let mut action = declare(
        "realmauth",
        "Checks the credentials of a user in a given realm.",
        &[ACCEPTED, REJECTED, UNKNOWN_USER, MUST_CHANGE_PASSWORD],
    );
    action
        .fields
        .field("realm", TextRules::with_max_chars(255), "The name of the user's realm.")
        .required()
        .setter(|draft, realm| draft.record.realm = Some(realm));
    action
}

fn declare(
    path: &'static str,
    description: &'static str,
    statuses: &'static [(u16, &str)],
) -> ActionEndpoint<AuthInput> {
    let mut action = ActionEndpoint::new(
        path,
        PermissionArea::Authenticate,
        description,
        statuses,
        |api, call, input| Box::pin(check_credentials(api, call, input)),
    );
    let fields = &mut action.fields;
    fields
        .field("username", TextRules::with_max_chars(512), "The user's name. Case is ignored.")
        .required()
        .stored_at(at!(username));
    fields
        .field(
            "password",
            PasswordField::VERBATIM,
            "The user's password. If token_code is sent empty, append the one-time code to the \
            password.",
        )
        .setter(|draft, password| draft.record.password = Some(password));
    fields
        .field("token_code", PasswordField::VERBATIM, "The user's one-time code (OTP).")
        .setter(|draft, otp| draft.record.otp = Some(otp));
    fields
        .field(
            "user_ip",
            TextRules::with_max_chars(128),
            "The user's IP address, which is recorded in the event and tells a familiar source \
            from a new one. Without it, the caller's own address is the source.",
        )
        .stored_at(at!(user_ip));
    action
}

async fn check_credentials(
    api: Arc<ApiContext>,
    call: ApiCall,
    input: AuthInput,
) -> Result<ApiReply, HttpError> {
    let realm = input.realm.as_deref().map(|name| realm_id(&api.store.view(), name));
    let request = LoginRequest {
        context: application_context(&call, realm, &input.user_ip),
        username: input.username.as_str().into(),
        credentials: credentials(&api, &input, realm)?,
        channel: Channel::Validation,
    };
    let decision = api.auth.login(&request).await.decision;
    let event = decision.event(call.now, Protocol::Api);

    let is_realmauth = input.realm.is_some();
    let reply = match decision {
        Decision::Accept(grant) if is_realmauth && grant.must_change_password() => {
            text_reply(StatusCode::ACCEPTED, "")
        }
        Decision::Accept(_) => text_reply(StatusCode::OK, ""),
        Decision::Unavailable(_) => {
            text_reply(StatusCode::SERVICE_UNAVAILABLE, "Service unavailable")
        }
        Decision::Reject(_) | Decision::Challenge(_) => refusal_reply(event.reason),
    };
    let mut reply = reply.with_login_event(&event, input.username.clone());
    reply.audit_note.origin.clone_from(&input.user_ip);
    Ok(reply)
}

/// Describes a call by an application that checks a user's credentials.
pub fn application_context<'a>(
    call: &'a ApiCall,
    realm: Option<Id<Realm>>,
    user_ip: &'a str,
) -> RequestContext<'a> {
    let name = call.caller.user.name.as_str().into();
    let requester = Requester::Application { name, realm, peer: Some(call.client_address) };
    RequestContext { time: call.now, requester, source: user_ip.into(), method: AuthMethod::Pap }
}

/// Returns the id of the realm with this name. An unknown name gives id 0, which no realm has, so
/// that the login goes ahead and is refused and recorded like any other.
pub fn realm_id(view: &Snapshot, name: &str) -> Id<Realm> {
    let realm = view.table::<Realm>().find_by_key(&normalize_username(name));
    realm.map(|realm| realm.id).unwrap_or_default()
}

/// Works out which credentials the application wants checked.
///
/// A field that is left out is not checked. A field that is sent empty is never skipped, because a
/// login form with one box left blank must not pass on the other box alone.
fn credentials<'a>(
    api: &ApiContext,
    input: &'a AuthInput,
    realm: Option<Id<Realm>>,
) -> Result<Credentials<'a>, HttpError> {
    let password = input.password.as_ref().map(NewPassword::expose);
    let otp = input.otp.as_ref().map(NewPassword::expose);
    match (password, otp) {
        (None | Some(""), None | Some("")) => {
            Err(HttpError::bad_request("Either password or token_code is required."))
        }
        // A user who has a token must have appended its code to the password.
        (Some(password), Some("")) => Ok(Credentials::Password(password.into())),
        (Some(""), Some(otp))
            if is_local_user_without_password(&api.store.view(), &input.username, realm) =>
        {
            Ok(Credentials::PasswordAndOtp { password: None, otp: Some(otp.into()) })
        }
        _ => Ok(Credentials::PasswordAndOtp {
            password: password.map(SecretText::from),
            otp: otp.map(SecretText::from),
        }),
    }
}

fn is_local_user_without_password(
    view: &Snapshot,
    username: &str,
    realm: Option<Id<Realm>>,
) -> bool {
    let realm = realm.and_then(|id| view.get(id));
    if realm.is_some_and(|realm| realm.server.is_some()) {
        return false;
    }
    view.local_account_by_name(username).is_some_and(|account| account.user.password.is_none())
}

/// Gives a refusal its status and its text. Applications compare these texts, so they are fixed.
fn refusal_reply(reason: Reason) -> ApiReply {
    let text = match reason {
        Reason::UnknownUser | Reason::UnknownRealm | Reason::NotImported => {
            return text_reply(StatusCode::NOT_FOUND, "User does not exist");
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
    text_reply(StatusCode::UNAUTHORIZED, text)
}

fn text_reply(status: StatusCode, text: &str) -> ApiReply {
    ApiReply::new(status, ApiReplyBody::Text(text.into()))
}
