//! `verifyrecoveryanswer/`, below a user.

use std::sync::Arc;

use hyper::StatusCode;

use crate::api::Api;
use crate::api::call::Call;
use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::{Action, Typed};
use crate::audit::{Event, Outcome, Protocol};
use crate::model::Area;
use crate::model::Reason;
use crate::provision::passwords::NewPassword;

pub fn declare<const PART: u8>(path: &'static str, area: Area) -> Action<Option<NewPassword>> {
    let mut action = Action::new(
        path,
        area,
        "Checks the answer to a user's recovery question.",
        &[(202, "It is right."), (404, "It is wrong."), (429, "Too many were wrong.")],
        |api, call, answer| Box::pin(verify(api, call, PART, answer)),
    );
    let field =
        action.fields.field("recovery_answer", Typed::AS_IS, "Case and spacing do not matter.");
    field.required().set(|d, answer| d.record = Some(answer));
    action
}

async fn verify(
    api: Arc<Api>,
    call: Call,
    part: u8,
    answer: Option<NewPassword>,
) -> Result<Reply, Error> {
    let view = api.store.snapshot();
    let account = call.parent.and_then(|id| view.account_in(part, id)).ok_or(Error::NotFound)?;
    let answer = answer.as_ref().map_or("", NewPassword::expose);
    let (status, outcome, reason) =
        match api.auth.check_recovery_answer(account, answer, call.now).await {
            Ok(()) => (StatusCode::ACCEPTED, Outcome::Accept, Reason::RecoveryAnswer),
            Err(reason @ Reason::WrongAnswer) => (StatusCode::NOT_FOUND, Outcome::Reject, reason),
            Err(reason @ Reason::AnswersThrottled) => {
                (StatusCode::TOO_MANY_REQUESTS, Outcome::Reject, reason)
            }
            Err(reason) => (StatusCode::SERVICE_UNAVAILABLE, Outcome::Error, reason),
        };
    let event = Event::new(call.now, Protocol::Api, outcome, reason);
    Ok(Reply::new(status, Body::Empty).of_login(&event, account.user.name.clone()))
}
