//! The JSON calls that the pages make for signing in and for one's own account.

use std::net::IpAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use hyper::header::{HeaderValue, ORIGIN, SET_COOKIE};
use hyper::{HeaderMap, Method, StatusCode};
use serde::Deserialize;
use serde_json::{Value, json};
use zeroize::Zeroize;

use super::Web;
use crate::audit::{Event, EventOutcome, Protocol};
use crate::auth::ActiveWebSession;
use crate::crypto::webauthn::RegistrationResponse;
use crate::model::{Reason, Timestamp, WebSettings};
use crate::net::https::{self, ConnectionAddresses, HttpRequest, HttpResponse};
use crate::net::request;
use crate::page::session::WebApp;
use crate::provision::ProvisionContext;
use crate::store::{StoreUnavailable, Transaction, ValidationError};

const MAX_BODY: usize = 32 << 10;
const BODY_TIME: Duration = Duration::from_secs(10);

pub struct Call {
    pub side: WebApp,
    pub headers: HeaderMap,
    pub origin: String,
    pub peer: IpAddr,
    pub now: Timestamp,
    pub arrived: Instant,
    pub input: Input,
    has_event: AtomicBool,
}

/// Each call reads the fields that it needs.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Input {
    pub username: String,
    pub password: String,
    pub current_password: String,
    pub code: String,
    pub current_code: String,
    pub answer: String,
    /// What an earlier reply gave, to carry on from it.
    pub ticket: String,
    pub link: String,
    pub name: String,
    pub id: u32,
    pub key: Option<RegistrationResponse>,
}

impl Drop for Call {
    fn drop(&mut self) {
        let Input { password, current_password, answer, .. } = &mut self.input;
        [password, current_password, answer].into_iter().for_each(Zeroize::zeroize);
    }
}

pub struct Done {
    pub body: Value,
    /// A new value for the cookie; empty to remove it.
    pub cookie: Option<String>,
}

impl From<Value> for Done {
    fn from(body: Value) -> Self {
        Self { body, cookie: None }
    }
}

pub struct Fault {
    pub status: StatusCode,
    pub field: Option<&'static str>,
    pub message: String,
}

pub type Answer = Result<Done, Fault>;

impl Fault {
    pub fn new(status: StatusCode, message: &str) -> Self {
        Self { status, field: None, message: message.into() }
    }

    pub fn unavailable() -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "That did not work. Try again in a few minutes.")
    }
}

impl From<ValidationError> for Fault {
    fn from(ValidationError { field, message, is_forbidden: forbidden }: ValidationError) -> Self {
        let status = if forbidden { StatusCode::FORBIDDEN } else { StatusCode::BAD_REQUEST };
        Self { status, field, message }
    }
}

impl From<StoreUnavailable> for Fault {
    fn from(_: StoreUnavailable) -> Self {
        Self::unavailable()
    }
}

impl Call {
    pub fn event(&self, outcome: EventOutcome, reason: Reason) -> Event<'static> {
        self.locate(Event::new(self.now, Protocol::Web, outcome, reason))
    }

    pub fn locate<'a>(&self, event: Event<'a>) -> Event<'a> {
        self.has_event.store(true, Ordering::Relaxed);
        Event { client: self.client(), address: Some(self.peer), ..event }
    }

    pub fn client(&self) -> &'static str {
        if self.side == WebApp::Console { "console" } else { "portal" }
    }
}

impl Web {
    pub(super) async fn call(
        &self,
        side: WebApp,
        name: &str,
        request: HttpRequest,
        ends: ConnectionAddresses,
    ) -> HttpResponse {
        // The console goes by the connection, as `trusted_hosts` does in the API.
        let settings = self.store.view().singleton::<WebSettings>();
        let is_proxy = |hop| side == WebApp::Portal && settings.is_trusted_proxy(hop);
        let peer = request::client_address(request.headers(), ends.peer, is_proxy);
        let answer = match read(side, request, ends, peer).await {
            Ok(call) => {
                let answer = self.throttled(name, &call).await;
                if !call.has_event.load(Ordering::Relaxed) {
                    self.audit.record_aggregated(&match answer {
                        Ok(_) => call.event(EventOutcome::Read, Reason::Served),
                        Err(_) => call.event(EventOutcome::Reject, Reason::Refused),
                    });
                }
                answer
            }
            Err(fault) => {
                let event = Event::new(
                    Timestamp::now(),
                    Protocol::Web,
                    EventOutcome::Reject,
                    Reason::Refused,
                );
                self.audit.record_aggregated(&Event { address: Some(peer), ..event });
                Err(fault)
            }
        };
        let (status, Done { body, cookie }) = match answer {
            Ok(done) => (StatusCode::OK, done),
            Err(Fault { status, field: None, message }) => {
                (status, json!({ "error": message }).into())
            }
            Err(Fault { status, field: Some(field), message }) => {
                (status, json!({ "fields": { field: [message] } }).into())
            }
        };
        let mut response = https::response(status, Some("application/json"), body.to_string());
        let cookie = cookie.and_then(|value| {
            let (name, end) =
                (side.cookie_name(), if value.is_empty() { "; Max-Age=0" } else { "" });
            let line = format!("{name}={value}; Path=/; Secure; HttpOnly; SameSite=Strict{end}");
            HeaderValue::try_from(line).ok()
        });
        response.headers_mut().extend(cookie.map(|line| (SET_COOKIE, line)));
        response
    }

    async fn throttled(&self, name: &str, call: &Call) -> Answer {
        if call.side == WebApp::Portal && !self.store.view().singleton::<WebSettings>().portal {
            return Err(Fault::new(StatusCode::FORBIDDEN, "The portal is turned off."));
        }
        if !["sign-in", "answer", "resync", "recover", "link", "use-link"].contains(&name) {
            return self.route(name, call).await;
        }
        let failures = match call.side {
            WebApp::Console => &self.console_failures,
            WebApp::Portal => &self.portal_failures,
        };
        let Ok(guess) = failures.begin_attempt(call.peer, Instant::now()) else {
            self.audit.record_aggregated(&call.event(EventOutcome::Reject, Reason::Throttled));
            let message = "Too many attempts came from this address. Wait a minute.";
            return Err(Fault::new(StatusCode::TOO_MANY_REQUESTS, message));
        };
        let answer = self.route(name, call).await;
        let status = answer.as_ref().err().map(|fault| fault.status);
        if name != "recover"
            && !matches!(status, Some(StatusCode::FORBIDDEN | StatusCode::NOT_FOUND))
        {
            guess.cancel();
        }
        answer
    }

    async fn route(&self, name: &str, call: &Call) -> Answer {
        match name {
            "session" => {
                Ok(self.describe(call, call.side.session_headers(&call.headers).cookie).into())
            }
            "sign-in" => self.sign_in(call).await,
            "answer" => self.answer(call).await,
            "resync" => self.resync(call).await,
            "recover" => self.recover(call),
            "link" => self.show_link(call),
            "use-link" => self.use_link(call).await,
            _ => self.route_own(name, call, &self.signed_in(call)?).await,
        }
    }

    fn signed_in(&self, call: &Call) -> Result<ActiveWebSession, Fault> {
        self.auth
            .resume_session(call.side.session_headers(&call.headers), call.peer, call.now)
            .map_err(|reason| {
                self.audit.record_aggregated(&call.event(EventOutcome::Reject, reason));
                Fault::new(StatusCode::UNAUTHORIZED, "Your session has ended. Sign in again.")
            })
    }

    /// `edit` first runs on a copy, so that its Argon2 work holds up no other writer.
    pub(super) async fn change(
        &self,
        now: Timestamp,
        edit: impl Fn(&mut Transaction, ProvisionContext<'_>) -> Result<(), ValidationError>
        + Send
        + 'static,
    ) -> Result<(), Fault> {
        let _place = self.changing.acquire().await;
        let (store, auth) = (self.store.clone(), self.auth.clone());
        let written = tokio::task::spawn_blocking(move || {
            store.dry_run(|transaction| edit(transaction, auth.provision_context(now)))?;
            store.write(|transaction| {
                edit(transaction, auth.provision_context(now)).map_err(Fault::from)
            })
        });
        let ((), ticket) = written.await.map_err(|_| Fault::unavailable())??;
        Ok(self.store.wait_for_sync(ticket).await?)
    }
}

async fn read(
    side: WebApp,
    request: HttpRequest,
    ends: ConnectionAddresses,
    peer: IpAddr,
) -> Result<Call, Fault> {
    let (head, body) = request.into_parts();
    let origin = request::origin(&head, ends);
    // Browsers put it on every POST, so this also guards the calls that come before a session.
    if head.method != Method::POST || head.headers.get(ORIGIN).is_none_or(|from| *from != origin) {
        return Err(Fault::new(
            StatusCode::FORBIDDEN,
            "This takes a POST from Postern's own pages.",
        ));
    }
    let bytes = request::read_body(body, MAX_BODY, BODY_TIME).await;
    let input = bytes.ok().and_then(|bytes| serde_json::from_slice(&bytes).ok());
    let input =
        input.ok_or_else(|| ValidationError::new("The body must be JSON of at most 32 KiB."))?;
    // Only now, or a slow body would use up the delay that hides why a sign-in failed.
    let (now, arrived, has_event) = (Timestamp::now(), Instant::now(), AtomicBool::new(false));
    Ok(Call { side, headers: head.headers, origin, peer, now, arrived, input, has_event })
}
