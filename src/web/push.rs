//! The page that approves or denies a login. Only a POST answers, so a link preview cannot.

use askama::Template;
use hyper::{Method, StatusCode};

use super::Web;
use crate::audit::{Event, EventOutcome};
use crate::http::HttpCall;
use crate::model::{PushDetails, PushPrompt, Reason};
use crate::net::https::HttpResponse;
use crate::page::{self, NoticePage};

#[derive(Template)]
#[template(path = "push.html")]
struct Question<'a> {
    username: &'a str,
    details: &'a PushDetails,
    time: String,
    path: String,
}

const STALE: NoticePage = NoticePage {
    title: "This request is over",
    text: "It has been answered, or has expired. Log in again.",
};
const APPROVED: NoticePage = NoticePage { title: "Approved", text: "You can close this page." };
const DENIED: NoticePage = NoticePage {
    title: "Denied",
    text: "If that was not you, someone may know your password. Change it, and tell your administrator.",
};

impl Web {
    pub(super) async fn push(&self, call: &HttpCall) -> HttpResponse {
        let path = call.path_after(PushPrompt::PATH);
        let (code, answer) = path.split_once('/').unwrap_or((path, ""));
        let now = call.now;
        let stale = || {
            self.audit.record_aggregated(&call.event(EventOutcome::Reject, Reason::StaleLink));
            page::render(StatusCode::NOT_FOUND, &STALE)
        };
        let prompt = self
            .auth
            .find_push(code)
            .filter(|prompt| prompt.may_approve && prompt.push.is_pending(now));
        let Some(prompt) = prompt else { return stale() };
        let (username, PushPrompt { details, sent_at, .. }) =
            (&prompt.account.user.name, &prompt.push);
        let (reason, notice) = match (&call.method, answer) {
            (&Method::POST, "approve") => (Reason::PushApproved, APPROVED),
            (&Method::POST, "deny") => (Reason::PushDenied, DENIED),
            _ => {
                self.audit.record_aggregated(&Event {
                    username,
                    ..call.event(EventOutcome::Read, Reason::Served)
                });
                let time = sent_at.to_string().replace('T', " ").replace("+00:00", " UTC");
                let path = format!("{}{code}", PushPrompt::PATH);
                return page::render(StatusCode::OK, &Question { username, details, time, path });
            }
        };
        match self.auth.answer_push(&prompt, reason == Reason::PushApproved, now).await {
            Ok(()) => {
                self.audit.record(&Event {
                    username,
                    client: &details.client,
                    origin: &details.origin,
                    ..call.event(EventOutcome::Read, reason)
                });
                page::render(StatusCode::OK, &notice)
            }
            Err(Reason::StaleLink) => stale(),
            Err(reason) => {
                self.audit.record_aggregated(&call.event(EventOutcome::Error, reason));
                page::render(StatusCode::SERVICE_UNAVAILABLE, &page::UNAVAILABLE_PAGE)
            }
        }
    }
}
