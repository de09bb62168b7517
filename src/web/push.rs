//! The page on which a user approves or denies a login, after following the link in a push.
//!
//! Only a POST answers the push, so a program that previews the link cannot.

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
struct PushApprovalPage<'a> {
    username: &'a str,
    details: &'a PushDetails,
    sent_at: String,
    /// The page's own path, to which its buttons add `/approve` or `/deny`.
    path: String,
}

const STALE_PAGE: NoticePage = NoticePage {
    title: "This request is over",
    text: "It has been answered, or has expired. Log in again.",
};
const APPROVED_PAGE: NoticePage =
    NoticePage { title: "Approved", text: "You can close this page." };
const DENIED_PAGE: NoticePage = NoticePage {
    title: "Denied",
    text: "If that was not you, someone may know your password. \
           Change it, and tell your administrator.",
};

impl Web {
    /// Serves a push's link, which ends in its code, and the `/approve` and `/deny` below that.
    pub(super) async fn serve_push_link(&self, call: &HttpCall) -> HttpResponse {
        let path = call.path_after(PushPrompt::PATH);
        let (link_code, action) = path.split_once('/').unwrap_or((path, ""));
        let Some(found) = self.auth.find_push(link_code) else {
            return self.show_stale_push(call);
        };
        if !found.may_approve || !found.push.is_pending(call.now) {
            return self.show_stale_push(call);
        }
        let username = &found.account.user.name;

        let is_answer = call.method == Method::POST && matches!(action, "approve" | "deny");
        if !is_answer {
            return self.show_push(call, username, &found.push, link_code);
        }
        let is_approved = action == "approve";
        match self.auth.answer_push(&found, is_approved, call.now).await {
            Ok(()) => {
                let reason = if is_approved { Reason::PushApproved } else { Reason::PushDenied };
                self.audit.record(&Event {
                    username,
                    client: &found.push.details.client,
                    origin: &found.push.details.origin,
                    ..call.event(EventOutcome::Read, reason)
                });
                let notice = if is_approved { APPROVED_PAGE } else { DENIED_PAGE };
                page::render(StatusCode::OK, &notice)
            }
            Err(Reason::StaleLink) => self.show_stale_push(call),
            Err(reason) => {
                self.audit.record_aggregated(&call.event(EventOutcome::Error, reason));
                page::render(StatusCode::SERVICE_UNAVAILABLE, &page::UNAVAILABLE_PAGE)
            }
        }
    }

    fn show_push(
        &self,
        call: &HttpCall,
        username: &str,
        push: &PushPrompt,
        link_code: &str,
    ) -> HttpResponse {
        let event = call.event(EventOutcome::Read, Reason::Served);
        self.audit.record_aggregated(&Event { username, ..event });
        let template = PushApprovalPage {
            username,
            details: &push.details,
            // `2030-01-02T03:04:05+00:00` becomes `2030-01-02 03:04:05 UTC`.
            sent_at: push.sent_at.to_string().replace('T', " ").replace("+00:00", " UTC"),
            path: format!("{}{link_code}", PushPrompt::PATH),
        };
        page::render(StatusCode::OK, &template)
    }

    fn show_stale_push(&self, call: &HttpCall) -> HttpResponse {
        self.audit.record_aggregated(&call.event(EventOutcome::Reject, Reason::StaleLink));
        page::render(StatusCode::NOT_FOUND, &STALE_PAGE)
    }
}
