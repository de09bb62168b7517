//! `/pushsettings/`, `/pushauth/`, `/pushauthresp/` and `/pushpoll/`.

use std::sync::Arc;

use hyper::StatusCode;
use serde_json::json;

use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::endpoint::parse_methods;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::api::resource::{
    ActionEndpoint, ChoiceField, Nullable, NumberField, OutboundSecrets, Resource, SecretField,
    TextRules, UriReference, at,
};
use crate::audit::{Event, EventOutcome, Protocol};
use crate::auth::{Channel, Credentials, Decision, LoginRequest};
use crate::http::HttpError;
use crate::model::{PermissionArea, PushMethod, PushSettings, PushStatus, Reason};
use crate::provision::system::messaging;
use crate::store::ValidationError;

pub fn settings() -> Resource<PushSettings> {
    let mut r = Resource::<PushSettings>::singleton(
        "pushsettings",
        PermissionArea::Push,
        "How users with a soft token are sent a push.",
    );
    let choices = ChoiceField::new(&[
        ("off", PushMethod::Off),
        ("webhook", PushMethod::Webhook),
        ("email", PushMethod::Email),
    ]);
    r.field("method", choices, "What carries the link.").stored_at(at!(method));
    r.field("url", TextRules::with_max_chars(2048), "The webhook, with {topic} or {username}.")
        .stored_at(at!(url));
    r.field(
        "authorization",
        SecretField(TextRules::with_max_chars(4096)),
        "Its Authorization header.",
    )
    .setter(|d, header| d.record.authorization = header);
    r.field(
        "certificate_authority",
        Nullable(UriReference::to("trustedcas")),
        "In place of the system's.",
    )
    .stored_at(at!(trusted_ca));
    r.field("timeout_seconds", NumberField(1, 110), "How long a user has to answer.")
        .stored_at(at!(timeout_seconds));
    r.outbound_secrets = Some(OutboundSecrets {
        destination_fields: &["url", "certificate_authority"],
        secrets: |settings| vec![("authorization", &settings.authorization)],
    });
    r.save = |w, draft| messaging::save_push_settings(w.transaction, draft.record);
    r
}

#[derive(Default)]
pub struct Asked {
    username: String,
    realm: String,
    origin: String,
    account: String,
    agent: String,
    note: String,
}

pub fn ask() -> ActionEndpoint<Asked> {
    let statuses = &[
        (200, "The user approved."),
        (401, "They denied it or did not answer, or the account is disabled."),
        (404, "There is no such user with a soft token."),
        (429, "Too many pushes went unapproved."),
        (500, "The webhook refused it."),
        (503, "It could not be sent."),
    ];
    let about = "Sends a push, and answers when the user does.";
    let mut action = ActionEndpoint::new(
        "pushauth",
        PermissionArea::Authenticate,
        about,
        statuses,
        |api, call, asked| Box::pin(push(api, call, asked)),
    );
    let f = &mut action.fields;
    f.field("username", TextRules::with_max_chars(253), "Matched in any case.")
        .stored_at(at!(username))
        .required();
    f.field("realm", TextRules::with_max_chars(253), "Needed if several servers have the name.")
        .stored_at(at!(realm));
    f.field("user_ip", TextRules::with_max_chars(128), "Shown to the user.").stored_at(at!(origin));
    f.field("account", TextRules::with_max_chars(1024), "Shown to the user.")
        .stored_at(at!(account));
    f.field("user_agent", TextRules::with_max_chars(1024), "Shown to the user.")
        .stored_at(at!(agent));
    f.field("log_message", TextRules::with_max_chars(1024).multiline(), "For the event.")
        .stored_at(at!(note));
    action
}

async fn push(api: Arc<ApiContext>, call: ApiCall, asked: Asked) -> Result<ApiReply, HttpError> {
    let Asked { username, realm, origin, account, agent, note } = asked;
    let realm = crate::api::resources::logins::auth::realm_choice(
        &api,
        Some(&realm).filter(|name| !name.is_empty()),
    );
    let request = LoginRequest {
        context: crate::api::resources::logins::auth::application_context(&call, realm, &origin),
        username: username.as_str().into(),
        credentials: Credentials::Push { account, user_agent: agent },
        channel: Channel::Validation,
    };
    let decision = api.auth.login(&request).await.decision;
    let event = decision.event(call.now, Protocol::Api);
    let status = match (decision, event.reason) {
        (Decision::Accept(_), _) => StatusCode::OK,
        (Decision::Unavailable(_), _) | (_, Reason::DeliveryFailed | Reason::NoPush) => {
            StatusCode::SERVICE_UNAVAILABLE
        }
        (_, Reason::UnknownUser | Reason::UnknownRealm | Reason::NoToken) => StatusCode::NOT_FOUND,
        (_, Reason::TooManyPushes) => StatusCode::TOO_MANY_REQUESTS,
        (_, Reason::PushRefused) => StatusCode::INTERNAL_SERVER_ERROR,
        _ => StatusCode::UNAUTHORIZED,
    };
    let mut reply =
        ApiReply::new(status, ApiReplyBody::Empty).with_login_event(&event, username.clone());
    (reply.audit_note.origin, reply.audit_note.detail) = (origin.clone(), note);
    Ok(reply)
}

#[derive(Default)]
pub struct Response {
    session: String,
    approves: bool,
    code: String,
    message: String,
    mac: String,
}

pub fn respond() -> ActionEndpoint<Response> {
    let about = "Answers a push with something that only the user's token can make.";
    let statuses = &[(200, "It is answered."), (401, "The session or the proof is wrong.")];
    let mut action = ActionEndpoint::new(
        "pushauthresp",
        PermissionArea::Authenticate,
        about,
        statuses,
        |api, call, given| Box::pin(answer(api, call, given)),
    );
    action.spec.is_public = true;
    let f = &mut action.fields;
    f.field(
        "session_id",
        TextRules::with_max_chars(128),
        "The end of the link, or the asker's session.",
    )
    .stored_at(at!(session))
    .required();
    f.field(
        "action",
        ChoiceField::new(&[("validate", true), ("alert", false)]),
        "To approve, or to deny.",
    )
    .stored_at(at!(approves))
    .required();
    f.field("token_code", TextRules::with_max_chars(64), "For validate.")
        .setter(|d, code| d.record.code = code);
    f.field(
        "message",
        TextRules::with_max_chars(1024).multiline(),
        "For alert. It goes to the event.",
    )
    .stored_at(at!(message));
    f.field("hmac", TextRules::with_max_chars(128), "For alert: HMAC-SHA-256 of session_id and message, joined, under the seed, in hexadecimal.")
        .setter(|d, mac| d.record.mac = mac);
    action
}

async fn answer(
    api: Arc<ApiContext>,
    call: ApiCall,
    given: Response,
) -> Result<ApiReply, HttpError> {
    let Response { session, approves, code, message, mac } = given;
    if approves && code.is_empty() {
        return Err(ValidationError::for_field(
            "token_code",
            "This is required when action is validate.",
        )
        .into());
    }
    let Some(prompt) = api.auth.find_push(&session) else {
        return Ok(ApiReply::new(StatusCode::UNAUTHORIZED, ApiReplyBody::Empty)
            .with_reason(Reason::StaleLink));
    };
    let answered = match approves {
        true => {
            api.auth.approve_by_code(&prompt, &code, call.now).await.map(|()| Reason::PushApproved)
        }
        false => api
            .auth
            .deny_by_seed(&prompt, &format!("{session}{message}"), &mac, call.now)
            .await
            .map(|()| Reason::PushDenied),
    };
    let (status, outcome, reason) = match answered {
        Ok(reason) => (StatusCode::OK, EventOutcome::Accept, reason),
        Err(reason @ Reason::StoreUnavailable) => {
            (StatusCode::SERVICE_UNAVAILABLE, EventOutcome::Error, reason)
        }
        Err(reason) => (StatusCode::UNAUTHORIZED, EventOutcome::Reject, reason),
    };
    let event = Event::new(call.now, Protocol::Api, outcome, reason);
    let mut reply = ApiReply::new(status, ApiReplyBody::Empty)
        .with_login_event(&event, prompt.account.user.name.clone());
    reply.audit_note.detail = message;
    Ok(reply)
}

pub fn poll() -> ActionEndpoint<()> {
    let statuses =
        &[(200, "Its status is pending, success or denied."), (400, "There is no such session.")];
    let mut action = ActionEndpoint::new(
        "pushpoll",
        PermissionArea::Authenticate,
        "Tells how the push in the query key s stands.",
        statuses,
        |api, call, ()| Box::pin(std::future::ready(status(&api, &call))),
    );
    (action.spec.list_methods, action.spec.is_public) = (parse_methods("GET"), true);
    action
}

fn status(api: &ApiContext, call: &ApiCall) -> Result<ApiReply, HttpError> {
    let (session, invalid) =
        (call.query.get("s").unwrap_or(""), || HttpError::bad_request("The session is not valid."));
    let push =
        api.auth.find_push(session).filter(|prompt| !prompt.may_approve).ok_or_else(invalid)?.push;
    let (status, response) = match push.status {
        PushStatus::Pending if push.is_pending(call.now) => ("pending", None),
        PushStatus::Approved => ("success", Some(push.response_code(api.store.master_key()))),
        PushStatus::Denied => ("denied", None),
        _ => return Err(invalid()),
    };
    let fields =
        [("challenge", "otp"), ("method", "ftm-push"), ("session", session), ("status", status)];
    let fields =
        fields.into_iter().chain(response.as_deref().map(|text| ("challenge_response", text)));
    Ok(ApiReply::ok(ApiReplyBody::Object(fields.map(|(name, text)| (name, json!(text))).collect())))
}
