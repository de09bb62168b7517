//! The front door for OAuth 2, OpenID Connect and Fabric. Anyone may knock at it.

mod authorize;
mod browser;
mod call;
mod discovery;
mod fabric;
mod failure;
mod login;
mod logout;
mod token;
mod userinfo;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use call::Call;
use failure::Failure;
use hyper::header::{self, HeaderValue};
use hyper::{Method, StatusCode};

use crate::audit::{Audit, Event, EventOutcome, Protocol};
use crate::auth::oauth::OauthProvider;
use crate::auth::{Auth, Decision};
use crate::model::Reason;
use crate::net::FailureThrottle;
use crate::net::https::{self, ConnectionAddresses, HttpRequest, HttpResponse};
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

#[derive(Clone, Copy, PartialEq, Eq)]
enum Route {
    Authorize,
    Login,
    Logout,
    ConfirmLogout,
    Token,
    Revoke,
    Verify,
    Userinfo,
    Keys,
    Discovery,
    FabricLogin,
    FabricStatus,
    Widgets,
    Widget,
}

impl Route {
    fn find(path: &str) -> Option<Self> {
        let segments: Vec<_> = path.split('/').filter(|segment| !segment.is_empty()).collect();
        Some(match segments.as_slice() {
            ["api", "v1", "oauth", rest @ ..] => match rest {
                ["authorize"] => Self::Authorize,
                ["login"] => Self::Login,
                ["logout"] => Self::Logout,
                ["logout", "confirm"] => Self::ConfirmLogout,
                ["token"] => Self::Token,
                ["revoke_token"] => Self::Revoke,
                ["verify_token"] => Self::Verify,
                ["userinfo"] => Self::Userinfo,
                [".well-known", "keys"] => Self::Keys,
                [".well-known", "openid-configuration" | "oauth-authorization-server"] => {
                    Self::Discovery
                }
                _ => return None,
            },
            // RFC 8414, 3.
            [".well-known", "oauth-authorization-server", "api", "v1", "oauth"] => Self::Discovery,
            ["api", "v1", "fabric", rest @ ..] | ["api", "fabric", rest @ ..] => match rest {
                ["authenticate"] => Self::FabricLogin,
                ["device", "status"] => Self::FabricStatus,
                ["widget"] | ["device", "widget"] => Self::Widgets,
                ["widget", _] => Self::Widget,
                _ => return None,
            },
            _ => return None,
        })
    }

    fn methods(self) -> &'static str {
        match self {
            Self::Authorize | Self::Login | Self::Logout | Self::Userinfo => "GET, POST",
            Self::ConfirmLogout | Self::Token | Self::Revoke | Self::FabricLogin => "POST",
            _ => "GET",
        }
    }

    fn is_page(self) -> bool {
        matches!(self, Self::Authorize | Self::Login | Self::Logout | Self::ConfirmLogout)
    }

    /// Whether other sites' scripts may call it. None of these reads a cookie.
    fn is_shared(self) -> bool {
        matches!(self, Self::Token | Self::Revoke | Self::Userinfo | Self::Keys | Self::Discovery)
    }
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

    pub fn serves(path: &str) -> bool {
        Route::find(path).is_some()
    }

    pub async fn respond(&self, request: HttpRequest, ends: ConnectionAddresses) -> HttpResponse {
        let (head, body) = request.into_parts();
        let Some(route) = Route::find(head.uri.path()) else {
            return https::response(StatusCode::NOT_FOUND, None, "");
        };
        let mut call = Call::new(head, ends, &self.store.view());
        let answered = match call.read(body).await {
            Ok(()) => self.route(route, &mut call).await,
            Err(failure) => Err(failure),
        };
        let mut response = answered.unwrap_or_else(|failure| {
            // An application passes on its visitors' tokens, and must learn that they are stale.
            let is_stale = matches!(
                failure.reason,
                Reason::InvalidToken | Reason::InvalidGrant | Reason::GrantReused
            );
            let wait = (!is_stale)
                .then(|| self.refusals.record_attempt(call.source, false, Instant::now()))
                .flatten();
            let failure = wait.map_or(failure, Failure::throttled);
            call.note.fail(failure.reason);
            failure.response(route)
        });
        let headers = response.headers_mut();
        headers.extend(call.cookies.drain(..).map(|cookie| (header::SET_COOKIE, cookie)));
        if route.is_shared() {
            headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
        }
        self.record(&call, response.status());
        response
    }

    async fn route(&self, route: Route, call: &mut Call) -> Result<HttpResponse, Failure> {
        if call.head.method == Method::OPTIONS && route.is_shared() {
            let mut response = https::response(StatusCode::NO_CONTENT, None, "");
            let allowed = HeaderValue::from_static("Authorization, Content-Type");
            response.headers_mut().insert(header::ACCESS_CONTROL_ALLOW_HEADERS, allowed);
            return Ok(response);
        }
        if !route.methods().split(", ").any(|method| call.head.method == method) {
            let failure = Failure::malformed("That method is not served here.");
            return Err(failure.with_status(StatusCode::METHOD_NOT_ALLOWED));
        }
        let is_post = call.head.method == Method::POST;
        match route {
            // Another site's POST comes without our cookies, and the GET that follows has them.
            Route::Authorize if is_post => browser::again(call, "authorize"),
            Route::Logout if is_post => browser::again(call, "logout"),
            Route::Authorize => self.authorize(call, false).await,
            Route::Login if is_post => self.submit(call).await,
            Route::Login => self.authorize(call, true).await,
            Route::Logout => self.logout(call).await,
            Route::ConfirmLogout => self.confirm_logout(call).await,
            Route::Token => self.token(call).await,
            Route::Revoke => self.revoke(call).await,
            Route::Verify => self.verify(call).await,
            Route::Userinfo => self.userinfo(call).await,
            Route::Keys => self.keys(call).await,
            Route::Discovery => Ok(discovery::document(call)),
            Route::FabricLogin => self.fabric_login(call).await,
            Route::FabricStatus => self.fabric_status(call).await,
            Route::Widgets => self.widgets(call).await,
            Route::Widget => self.widget(call).await,
        }
    }

    /// Runs a login, if its source has guesses left. Every rejection leaves at the same time after
    /// arrival, so none tells whether the user exists.
    async fn guess(
        &self,
        call: &mut Call,
        user_ip: Option<IpAddr>,
        login: impl Future<Output = Decision>,
    ) -> Result<Decision, Failure> {
        let (guesses, source) =
            user_ip.map_or((&self.guesses, call.source), |ip| (&self.relayed, ip));
        let guess = guesses.begin_attempt(source, Instant::now()).map_err(Failure::throttled)?;
        let mut decision = login.await;
        let event = decision.event(call.now, Protocol::Oauth);
        let note = &mut call.note;
        (note.outcome, note.reason, note.locked) =
            (event.outcome, event.reason, event.caused_lockout);
        note.is_own = true;
        // Only a name that exists has a queue to fill.
        if let Decision::Unavailable(Reason::Overloaded) = decision {
            (decision, note.outcome) = (Decision::reject(Reason::Throttled), EventOutcome::Reject);
        }
        match decision {
            Decision::Reject(_) => {
                tokio::time::sleep_until((call.arrived + self.reject_delay).into()).await;
            }
            _ => guess.cancel(),
        }
        Ok(decision)
    }

    fn record(&self, call: &Call, status: StatusCode) {
        let (note, path) = (&call.note, call.head.uri.path());
        let path = path.get(..path.floor_char_boundary(256)).unwrap_or("");
        let detail = format!("{} {path} {}", call.head.method, status.as_u16());
        let event = Event {
            username: &note.username,
            client: &note.client,
            address: Some(call.source),
            origin: &note.origin,
            detail: &detail,
            caused_lockout: note.locked,
            ..Event::new(call.now, Protocol::Oauth, note.outcome, note.reason)
        };
        match note.is_own
            || note.outcome == EventOutcome::Accept
            || note.reason == Reason::GrantReused
        {
            true => self.audit.record(&event),
            false => self.audit.record_aggregated(&event),
        }
        self.audit.metrics.observe_latency(Protocol::Oauth, call.arrived.elapsed(), 1);
    }
}

fn json(status: StatusCode, body: &serde_json::Value) -> HttpResponse {
    https::response(status, Some("application/json"), body.to_string())
}
