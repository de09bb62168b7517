//! The link that shows a soft token's QR code once.
//!
//! A GET only offers a button, since mail filters and chat previews open links on their own.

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
struct Offer<'a> {
    username: &'a str,
}

#[derive(Template)]
#[template(path = "activation_seed.html")]
struct Seed<'a> {
    username: &'a str,
    uri: &'a str,
    key: &'a str,
    qr: Option<QrSvg>,
}

const STALE: NoticePage = NoticePage {
    title: "This link no longer works",
    text: "It has been used, or has expired. If you did not use it, tell your administrator.",
};

impl Web {
    pub(super) async fn activate(&self, call: &HttpCall) -> HttpResponse {
        let code = call.path_after(ActivationLink::PATH).trim_end_matches('/');
        let now = call.now;
        let found = RedeemableActivation::find(&self.store.view(), code, now);
        let claim = match found {
            Some(claim) if call.method != Method::POST => {
                let username = &claim.user.name;
                self.audit.record_aggregated(&Event {
                    username,
                    ..call.event(EventOutcome::Read, Reason::Served)
                });
                return page::render(StatusCode::OK, &Offer { username });
            }
            Some(_) => self.redeem(code.into(), now).await,
            None => Ok(None),
        };
        match claim {
            Ok(Some(RedeemableActivation { token, user, .. })) => {
                let (username, detail) = (&user.name, &token.serial);
                self.audit.record(&Event {
                    username,
                    detail,
                    ..call.event(EventOutcome::Change, Reason::Activated)
                });
                let (uri, key) = (&token.otpauth_uri(username), &token.base32_seed());
                page::render(StatusCode::OK, &Seed { username, uri, key, qr: QrSvg::encode(uri) })
            }
            Ok(None) => {
                self.audit.record_aggregated(&call.event(EventOutcome::Reject, Reason::StaleLink));
                page::render(StatusCode::NOT_FOUND, &STALE)
            }
            Err(_) => {
                self.audit
                    .record_aggregated(&call.event(EventOutcome::Error, Reason::StoreUnavailable));
                page::render(StatusCode::SERVICE_UNAVAILABLE, &page::UNAVAILABLE_PAGE)
            }
        }
    }

    /// The link is looked up again under the writer's lock, so only one request gets the seed.
    pub(super) async fn redeem(
        &self,
        code: String,
        now: Timestamp,
    ) -> Result<Option<RedeemableActivation>, StoreUnavailable> {
        let written = self.store.write_async(move |transaction| {
            Ok::<_, StoreUnavailable>(
                RedeemableActivation::find(transaction, &code, now)
                    .filter(|claim| claim.redeem(transaction).is_ok()),
            )
        });
        written.await
    }
}
