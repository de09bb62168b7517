//! `sendoobtoken/`, below a user.

use std::sync::Arc;

use hyper::StatusCode;

use crate::api::Api;
use crate::api::call::Call;
use crate::api::reply::{Body, Error, Reply};
use crate::api::resource::Action;
use crate::auth::Unsent;
use crate::model::{Area, Reason};

pub fn declare<const PART: u8>(path: &'static str, area: Area) -> Action<()> {
    let about = "Sends a user a one-time code by mail or SMS.";
    let statuses = &[(200, "It was sent."), (429, "Too many were sent and not used.")];
    Action::new(path, area, about, statuses, |api, call, ()| Box::pin(send(api, call, PART)))
}

async fn send(api: Arc<Api>, call: Call, part: u8) -> Result<Reply, Error> {
    let account = call.parent.and_then(|id| api.store.view().account_in(part, id).cloned());
    let account = account.ok_or(Error::NotFound)?;
    let refuse = |status, message: &str, reason| {
        Error::Status(status, message.into()).into_reply("").because(reason)
    };
    let mut reply = match api.auth.send_code(&account, call.now).await {
        Ok(()) => Reply::ok(Body::Empty).because(Reason::CodeSent),
        Err(Unsent::Undelivered(fault)) => Error::from(fault).into_reply(""),
        Err(Unsent::Refused(reason @ Reason::TooManyCodes)) => {
            refuse(StatusCode::TOO_MANY_REQUESTS, reason.hint(), reason)
        }
        Err(Unsent::Refused(reason @ Reason::NoToken)) => refuse(
            StatusCode::BAD_REQUEST,
            "This user's token_type is not email, sms or dual.",
            reason,
        ),
        Err(Unsent::Refused(reason)) => {
            refuse(StatusCode::BAD_REQUEST, "Account is disabled", reason)
        }
    };
    reply.note.username.clone_from(&account.user.name);
    Ok(reply)
}
