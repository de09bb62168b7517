//! The frontend for OAuth 2, OpenID Connect and Fabric. It needs no administrator's credentials.
//!
//! Start reading at `routes`, which lists every endpoint.

mod authorize;
mod browser;
mod call;
mod discovery;
mod errors;
mod fabric;
mod login;
mod logout;
mod routes;
mod token;
mod userinfo;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use call::OauthCall;

use crate::audit::{Audit, EventOutcome, Protocol};
use crate::auth::oauth::OauthProvider;
use crate::auth::{Auth, Decision};
use crate::http::HttpError;
use crate::model::Reason;
use crate::net::FailureThrottle;
use crate::store::Store;

const ROOT: &str = "/api/v1/oauth";

/// From one source in a minute: logins that failed or are under way, and other refusals.
const MAX_GUESSES: u32 = 30;
const MAX_REFUSALS: u32 = 120;

pub struct Oauth {
    store: Arc<Store>,
    auth: Arc<Auth>,
    audit: Arc<Audit>,
    provider: OauthProvider,
    reject_delay: Duration,
    guesses: FailureThrottle,
    /// By the addresses that clients give for their users.
    relayed: FailureThrottle,
    refusals: FailureThrottle,
}

impl Oauth {
    pub fn new(
        store: Arc<Store>,
        auth: Arc<Auth>,
        audit: Arc<Audit>,
        reject_delay: Duration,
    ) -> Self {
        let [guesses, relayed, refusals] = [MAX_GUESSES, MAX_GUESSES, MAX_REFUSALS]
            .map(|limit| FailureThrottle::new(limit, Duration::from_secs(60)));
        let provider = OauthProvider::new(auth.clone());
        Self { store, auth, audit, provider, reject_delay, guesses, relayed, refusals }
    }

    /// Runs a login, if its source has guesses left. Every rejection leaves at the same time after
    /// arrival, so none tells whether the user exists.
    async fn guess(
        &self,
        call: &mut OauthCall,
        user_ip: Option<IpAddr>,
        login: impl Future<Output = Decision>,
    ) -> Result<Decision, HttpError> {
        let (guesses, source) =
            user_ip.map_or((&self.guesses, call.client_address), |ip| (&self.relayed, ip));
        let guess = guesses.begin_attempt(source, Instant::now()).map_err(errors::throttled)?;
        let mut decision = login.await;
        let event = decision.event(call.now, Protocol::Oauth);
        call.note.set_login_result(&event);
        call.has_own_event = true;
        // Only a name that exists has a queue to fill.
        if let Decision::Unavailable(Reason::Overloaded) = decision {
            decision = Decision::reject(Reason::Throttled);
            call.note.outcome = EventOutcome::Reject;
        }
        match decision {
            Decision::Reject(_) => call.wait_for_reject_delay(self.reject_delay).await,
            _ => guess.cancel(),
        }
        Ok(decision)
    }
}
