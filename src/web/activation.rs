//! The pages behind an activation link, which shows a soft token's QR code once.
//!
//! A GET only offers a button, since mail filters and chat previews open links on their own. The
//! button's POST uses up the link.

use askama::Template;
use hyper::{Method, StatusCode};

use super::Web;
use crate::audit::{Event, EventOutcome};
use crate::http::HttpCall;
use crate::model::{ActivationLink, Reason, Timestamp};
use crate::net::https::HttpResponse;
use crate::page::{self, NoticePage, QrSvg};
use crate::provision::mfa::soft_tokens::RedeemableActivation;
use crate::store::StoreUnavailable;

#[derive(Template)]
#[template(path = "activation_offer.html")]
struct ActivationOfferPage<'a> {
    username: &'a str,
}

#[derive(Template)]
#[template(path = "activation_seed.html")]
struct ActivationSeedPage<'a> {
    username: &'a str,
    otpauth_uri: &'a str,
    base32_seed: &'a str,
    qr: Option<QrSvg>,
}

const STALE_PAGE: NoticePage = NoticePage {
    title: "This link no longer works",
    text: "It has been used, or has expired. If you did not use it, tell your administrator.",
};

impl Web {
    pub(super) async fn serve_activation_link(&self, call: &HttpCall) -> HttpResponse {
        let link_code = call.path_after(ActivationLink::PATH).trim_end_matches('/');
        let found = RedeemableActivation::find(&self.store.view(), link_code, call.now);
        let Some(activation) = found else {
            return self.show_stale_activation(call);
        };
        if call.method != Method::POST {
            return self.show_activation_offer(call, &activation.user.name);
        }
        match self.redeem_activation_link(link_code, call.now).await {
            Ok(Some(activation)) => self.show_seed(call, &activation),
            Ok(None) => self.show_stale_activation(call),
            Err(_) => {
                let event = call.event(EventOutcome::Error, Reason::StoreUnavailable);
                self.audit.record_aggregated(&event);
                page::render(StatusCode::SERVICE_UNAVAILABLE, &page::UNAVAILABLE_PAGE)
            }
        }
    }

    /// Uses up an activation link, and returns its token and user. Returns `None` if the link no
    /// longer works. It is looked up under the writer's lock, so only one request gets the seed.
    pub(super) async fn redeem_activation_link(
        &self,
        link_code: &str,
        now: Timestamp,
    ) -> Result<Option<RedeemableActivation>, StoreUnavailable> {
        let link_code = link_code.to_owned();
        let write = self.store.write_async(move |transaction| {
            let Some(activation) = RedeemableActivation::find(transaction, &link_code, now) else {
                return Ok(None);
            };
            match activation.redeem(transaction) {
                Ok(()) => Ok(Some(activation)),
                Err(_) => Ok(None),
            }
        });
        write.await
    }

    fn show_activation_offer(&self, call: &HttpCall, username: &str) -> HttpResponse {
        let event = call.event(EventOutcome::Read, Reason::Served);
        self.audit.record_aggregated(&Event { username, ..event });
        page::render(StatusCode::OK, &ActivationOfferPage { username })
    }

    fn show_seed(&self, call: &HttpCall, activation: &RedeemableActivation) -> HttpResponse {
        let username = &activation.user.name;
        let token = &activation.token;
        let event = call.event(EventOutcome::Change, Reason::Activated);
        self.audit.record(&Event { username, detail: &token.serial, ..event });

        let otpauth_uri = token.otpauth_uri(username);
        let template = ActivationSeedPage {
            username,
            otpauth_uri: &otpauth_uri,
            base32_seed: &token.base32_seed(),
            qr: QrSvg::encode(&otpauth_uri),
        };
        page::render(StatusCode::OK, &template)
    }

    fn show_stale_activation(&self, call: &HttpCall) -> HttpResponse {
        self.audit.record_aggregated(&call.event(EventOutcome::Reject, Reason::StaleLink));
        page::render(StatusCode::NOT_FOUND, &STALE_PAGE)
    }
}
