//! The HTTP frontend for OAuth 2, OpenID Connect and the Security Fabric API. Unlike the REST API,
//! it needs no administrator's API key. Who gets a token is decided in [`crate::auth::oauth`].
//!
//! Start reading at `routes`, which lists every endpoint. A sign-in through a browser passes
//! through `authorization_request`, `authorize`, `login_pages` and `login`, and then the client
//! calls `token`.

mod authorization_request;
mod authorize;
mod call;
mod client_auth;
mod discovery;
mod errors;
mod fabric;
mod fabric_widgets;
mod forms;
mod login;
mod login_pages;
mod logout;
mod params;
mod password_grant;
mod redirect;
mod routes;
mod token;
mod userinfo;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use call::OauthCall;

use crate::audit::{Audit, EventOutcome, Protocol};
use crate::auth::oauth::{OauthProvider, SignedInBrowser};
use crate::auth::{Auth, Decision};
use crate::http::HttpError;
use crate::model::Reason;
use crate::net::FailureThrottle;
use crate::net::https::HttpResponse;
use crate::store::Store;

/// The path of the issuer's URL, under which the OAuth endpoints are.
const ISSUER_PATH: &str = "/api/v1/oauth";
/// The cookie of a browser that is signed in. Its prefix keeps other hosts in the same domain from
/// setting it.
const SIGN_IN_COOKIE: &str = "__Host-postern-sign-in";

const THROTTLE_WINDOW: Duration = Duration::from_secs(60);
/// One address may have this many logins that failed or are under way, in each window.
const MAX_FAILED_LOGINS: u32 = 30;
/// One address may have this many requests refused in each window.
const MAX_REFUSALS: u32 = 120;

type OauthResult = Result<HttpResponse, HttpError>;

/// The state that the OAuth and Fabric endpoints share.
pub struct Oauth {
    store: Arc<Store>,
    auth: Arc<Auth>,
    audit: Arc<Audit>,
    provider: OauthProvider,
    /// How long after its arrival a rejected login is answered.
    reject_delay: Duration,
    /// Counts failed logins by the address that the request came from.
    failed_logins: FailureThrottle,
    /// Counts failed logins by the `user_ip` that a confidential client reports, so that its users
    /// do not share one limit.
    failed_logins_by_user_ip: FailureThrottle,
    /// Counts refused requests of any kind by address, except those for a stale code or token.
    refusals: FailureThrottle,
}

impl Oauth {
    pub fn new(
        store: Arc<Store>,
        auth: Arc<Auth>,
        audit: Arc<Audit>,
        reject_delay: Duration,
    ) -> Self {
        Self {
            provider: OauthProvider::new(auth.clone()),
            store,
            auth,
            audit,
            reject_delay,
            failed_logins: FailureThrottle::new(MAX_FAILED_LOGINS, THROTTLE_WINDOW),
            failed_logins_by_user_ip: FailureThrottle::new(MAX_FAILED_LOGINS, THROTTLE_WINDOW),
            refusals: FailureThrottle::new(MAX_REFUSALS, THROTTLE_WINDOW),
        }
    }

    /// Runs `login` unless its address has failed too often, and notes the result for the event.
    /// The address is `user_ip` if a client has reported one, and otherwise the request's own.
    ///
    /// Every rejection is answered the same time after its arrival, so its timing does not tell
    /// whether the user exists.
    async fn run_throttled_login(
        &self,
        call: &mut OauthCall,
        user_ip: Option<IpAddr>,
        login: impl Future<Output = Decision>,
    ) -> Result<Decision, HttpError> {
        let attempt = match user_ip {
            Some(address) => self.failed_logins_by_user_ip.begin_attempt(address, Instant::now()),
            None => self.failed_logins.begin_attempt(call.client_address, Instant::now()),
        };
        let provisional_failure = attempt.map_err(errors::throttled)?;

        let mut decision = login.await;
        let event = decision.event(call.now, Protocol::Oauth);
        call.note.set_login_result(&event);
        call.has_own_event = true;

        // Only an account that exists has a queue of logins that can fill up. Reporting an overload
        // would reveal the account, so it is answered like any rejection.
        if let Decision::Unavailable(Reason::Overloaded) = decision {
            decision = Decision::reject(Reason::Throttled);
            call.note.outcome = EventOutcome::Reject;
        }
        if let Decision::Reject(_) = decision {
            call.wait_for_reject_delay(self.reject_delay).await;
        } else {
            provisional_failure.cancel();
        }
        Ok(decision)
    }

    /// Returns the sign-in of the browser that sent the request, if it has a valid one.
    async fn signed_in_browser(&self, call: &OauthCall) -> Option<SignedInBrowser> {
        let cookie = call.cookie(SIGN_IN_COOKIE)?;
        self.provider.find_signed_in_browser(cookie, call.now).await
    }
}

#[cfg(test)]
mod tests;
