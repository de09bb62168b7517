//! `/pushsettings/`, `/pushauth/`, `/pushauthresp/` and `/pushpoll/`.

use std::borrow::Cow;
use std::sync::Arc;

use hyper::StatusCode;
use serde_json::json;

use crate::api::Api;
use crate::api::call::Call;
use crate::api::endpoint::methods;
use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::{
    Action, Choice, Nullable, Number, Outbound, Resource, SecretText, Text, Uri, at,
};
use crate::audit::{Event, Outcome, Protocol};
use crate::auth::{Asker, Channel, Decision, Login, Proof};
use crate::model::{Admission, Area, PushMethod, PushSettings, PushStatus, Reason};
use crate::provision::messaging;
use crate::store::Invalid;

pub fn settings() -> Resource<PushSettings> {
    let mut r = Resource::<PushSettings>::singleton(
        "pushsettings",
        Area::Push,
        "How users with a soft token are sent a push.",
    );
    let choices = Choice::of(&[
        ("off", PushMethod::Off),
        ("webhook", PushMethod::Webhook),
        ("email", PushMethod::Email),
    ]);
    r.field("method", choices, "What carries the link.").stored(at!(method));
    r.field("url", Text::max(2048), "The webhook, with {topic} or {username}.").stored(at!(url));
    r.field("authorization", SecretText(Text::max(4096)), "Its Authorization header.")
        .set(|d, header| d.record.authorization = header);
    r.field("certificate_authority", Nullable(Uri::to("trustedcas")), "In place of the system's.")
        .stored(at!(authority));
    r.field("timeout_seconds", Number(1, 110), "How long a user has to answer.")
        .stored(at!(timeout_seconds));
    r.sends_secrets = Some(Outbound {
        destination: &["url", "certificate_authority"],
        secrets: |settings| vec![("authorization", &settings.authorization)],
    });
    r.save = |w, draft| messaging::save_push(w.transaction, draft.record);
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

pub fn ask() -> Action<Asked> {
    let statuses = &[
        (200, "The user approved."),
        (401, "They denied it or did not answer, or the account is disabled."),
        (404, "There is no such user with a soft token."),
        (429, "Too many pushes went unapproved."),
        (500, "The webhook refused it."),
        (503, "It could not be sent."),
    ];
    let about = "Sends a push, and answers when the user does.";
    let mut action =
        Action::new("pushauth", Area::Authenticate, about, statuses, |api, call, asked| {
            Box::pin(push(api, call, asked))
        });
    let f = &mut action.fields;
    f.field("username", Text::max(253), "Matched in any case.").stored(at!(username)).required();
    f.field("realm", Text::max(253), "Needed if several servers have the name.").stored(at!(realm));
    f.field("user_ip", Text::max(128), "Shown to the user.").stored(at!(origin));
    f.field("account", Text::max(1024), "Shown to the user.").stored(at!(account));
    f.field("user_agent", Text::max(1024), "Shown to the user.").stored(at!(agent));
    f.field("log_message", Text::max(1024).multiline(), "For the event.").stored(at!(note));
    action
}

async fn push(api: Arc<Api>, call: Call, asked: Asked) -> Result<Reply, Error> {
    let Asked { username, realm, origin, account, agent, note } = asked;
    let realm = super::auth::realm_choice(&api, Some(&realm).filter(|name| !name.is_empty()));
    let login = Login {
        username: username.as_str().into(),
        proof: Proof::Push { account, agent },
        channel: Channel::Validation,
        admission: Cow::Owned(Admission::EVERYONE),
        asker: Asker {
            client: call.caller.user.name.as_str().into(),
            origin: origin.as_str().into(),
            realm,
            ..Asker::default()
        },
    };
    let decision = api.auth.login(&login, call.now).await;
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
    let mut reply = Reply::new(status, Body::Empty).of_login(&event, username.clone());
    (reply.note.origin, reply.note.detail) = (origin.clone(), note);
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

pub fn respond() -> Action<Response> {
    let about = "Answers a push with something that only the user's token can make.";
    let statuses = &[(200, "It is answered."), (401, "The session or the proof is wrong.")];
    let mut action =
        Action::new("pushauthresp", Area::Authenticate, about, statuses, |api, call, given| {
            Box::pin(answer(api, call, given))
        });
    action.spec.public = true;
    let f = &mut action.fields;
    f.field("session_id", Text::max(128), "The end of the link, or the asker's session.")
        .stored(at!(session))
        .required();
    f.field(
        "action",
        Choice::of(&[("validate", true), ("alert", false)]),
        "To approve, or to deny.",
    )
    .stored(at!(approves))
    .required();
    f.field("token_code", Text::max(64), "For validate.").set(|d, code| d.record.code = code);
    f.field("message", Text::max(1024).multiline(), "For alert. It goes to the event.")
        .stored(at!(message));
    f.field("hmac", Text::max(128), "For alert: HMAC-SHA-256 of session_id and message, joined, under the seed, in hexadecimal.")
        .set(|d, mac| d.record.mac = mac);
    action
}

async fn answer(api: Arc<Api>, call: Call, given: Response) -> Result<Reply, Error> {
    let Response { session, approves, code, message, mac } = given;
    if approves && code.is_empty() {
        return Err(
            Invalid::field("token_code", "This is required when action is validate.").into()
        );
    }
    let Some(prompt) = api.auth.prompt(&session) else {
        return Ok(Reply::new(StatusCode::UNAUTHORIZED, Body::Empty).because(Reason::StaleLink));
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
        Ok(reason) => (StatusCode::OK, Outcome::Accept, reason),
        Err(reason @ Reason::StoreUnavailable) => {
            (StatusCode::SERVICE_UNAVAILABLE, Outcome::Error, reason)
        }
        Err(reason) => (StatusCode::UNAUTHORIZED, Outcome::Reject, reason),
    };
    let event = Event::new(call.now, Protocol::Api, outcome, reason);
    let mut reply =
        Reply::new(status, Body::Empty).of_login(&event, prompt.account.user.name.clone());
    reply.note.detail = message;
    Ok(reply)
}

pub fn poll() -> Action<()> {
    let statuses =
        &[(200, "Its status is pending, success or denied."), (400, "There is no such session.")];
    let mut action = Action::new(
        "pushpoll",
        Area::Authenticate,
        "Tells how the push in the query key s stands.",
        statuses,
        |api, call, ()| Box::pin(std::future::ready(status(&api, &call))),
    );
    (action.spec.list, action.spec.public) = (methods("GET"), true);
    action
}

fn status(api: &Api, call: &Call) -> Result<Reply, Error> {
    let (session, invalid) =
        (call.query.get("s").unwrap_or(""), || Error::bad_request("The session is not valid."));
    let push =
        api.auth.prompt(session).filter(|prompt| !prompt.may_approve).ok_or_else(invalid)?.push;
    let (status, response) = match push.status {
        PushStatus::Pending if push.is_open(call.now) => ("pending", None),
        PushStatus::Approved => ("success", Some(push.response(api.store.key()))),
        PushStatus::Denied => ("denied", None),
        _ => return Err(invalid()),
    };
    let fields =
        [("challenge", "otp"), ("method", "ftm-push"), ("session", session), ("status", status)];
    let fields =
        fields.into_iter().chain(response.as_deref().map(|text| ("challenge_response", text)));
    Ok(Reply::ok(Body::Object(fields.map(|(name, text)| (name, json!(text))).collect())))
}
