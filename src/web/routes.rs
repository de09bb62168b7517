//! Lists the pages and the JSON calls of the console and the portal, and routes requests to them.

use std::future::ready;
use std::time::Instant;

use hyper::header::ORIGIN;
use hyper::{Method, StatusCode};

use super::call::{CallInput, CallResult, WebCall, error_response, temporary_failure};
use super::{Web, assets};
use crate::audit::{Event, EventOutcome, Protocol};
use crate::auth::ActiveWebSession;
use crate::http::PathPattern::{self, Exact, Prefix};
use crate::http::{HandlerFuture, HttpCall, HttpError, Methods, Route, RouteTable};
use crate::model::{ActivationLink, PushPrompt, Reason, Timestamp, WebSettings};
use crate::net::https::{ConnectionAddresses, HttpRequest, HttpResponse};
use crate::page;
use crate::page::session::WebApp;

const CONSOLE_PATH: &str = "/console/";
const PORTAL_PATH: &str = "/portal/";

type PathHandler = for<'a> fn(&'a Web, HttpCall) -> HandlerFuture<'a, HttpResponse>;

/// The paths that only `listen.https` serves. The JSON calls have their own tables below.
static CONSOLE_PATHS: RouteTable<PathHandler> = RouteTable(&[
    path(Exact("/"), |_, _| Box::pin(ready(assets::redirect(CONSOLE_PATH)))),
    path(Exact("/console"), |_, _| Box::pin(ready(assets::redirect(CONSOLE_PATH)))),
    path(Exact(CONSOLE_PATH), |_, _| Box::pin(ready(assets::page(WebApp::Console)))),
    path(Prefix(CONSOLE_PATH), |web, call| Box::pin(web.serve_call(WebApp::Console, call))),
    path(Prefix(assets::PATH), |_, call| {
        Box::pin(ready(assets::file(call.path_after(assets::PATH))))
    }),
]);

/// The paths that `listen.public` serves. `listen.https` serves those that the console leaves.
static PUBLIC_PATHS: RouteTable<PathHandler> = RouteTable(&[
    path(Exact("/"), |_, _| Box::pin(ready(assets::redirect(PORTAL_PATH)))),
    path(Exact("/portal"), |_, _| Box::pin(ready(assets::redirect(PORTAL_PATH)))),
    path(Exact(PORTAL_PATH), |_, _| Box::pin(ready(assets::page(WebApp::Portal)))),
    path(Prefix(PORTAL_PATH), |web, call| Box::pin(web.serve_call(WebApp::Portal, call))),
    path(Prefix(PushPrompt::PATH), |web, call| {
        Box::pin(async move { web.serve_push_link(&call).await })
    }),
    path(Prefix(ActivationLink::PATH), |web, call| {
        Box::pin(async move { web.serve_activation_link(&call).await })
    }),
    path(Exact(page::STYLE_PATH), |_, _| Box::pin(ready(page::stylesheet_response()))),
    path(Prefix(assets::PATH), |_, call| {
        Box::pin(ready(assets::public_file(call.path_after(assets::PATH))))
    }),
]);

const fn path(pattern: PathPattern, handler: PathHandler) -> Route<PathHandler> {
    Route::new(pattern, Methods::Any, handler)
}

type OpenCallHandler = for<'a> fn(&'a Web, &'a WebCall) -> HandlerFuture<'a, CallResult>;

/// Which of a route's calls count towards the limit for the client's address.
#[derive(Clone, Copy, PartialEq)]
enum Throttled {
    Never,
    /// A call counts if it turns out to have a wrong password, code or link.
    WhenRefused,
    /// Every call counts, because the reply must not show whether it succeeded.
    Always,
}

/// The calls that need no session, by the name that follows `/console/` or `/portal/`.
static OPEN_CALLS: RouteTable<OpenCallHandler, Throttled> = RouteTable(&[
    open_call("session", Throttled::Never, |web, call| Box::pin(web.current_session(call))),
    open_call("sign-in", Throttled::WhenRefused, |web, call| Box::pin(web.sign_in(call))),
    open_call("answer", Throttled::WhenRefused, |web, call| Box::pin(web.answer_challenge(call))),
    open_call("resync", Throttled::WhenRefused, |web, call| Box::pin(web.resync_token(call))),
    open_call("recover", Throttled::Always, |web, call| {
        Box::pin(ready(web.request_recovery(call)))
    }),
    open_call("link", Throttled::WhenRefused, |web, call| Box::pin(ready(web.describe_link(call)))),
    open_call("use-link", Throttled::WhenRefused, |web, call| Box::pin(web.use_link(call))),
]);

const fn open_call(
    name: &'static str,
    throttled: Throttled,
    handler: OpenCallHandler,
) -> Route<OpenCallHandler, Throttled> {
    Route::with_flags(Exact(name), Methods::POST, throttled, handler)
}

const SIGN_OUT: &str = "sign-out";

type SessionCallHandler =
    for<'a> fn(&'a Web, &'a WebCall, &'a ActiveWebSession) -> HandlerFuture<'a, CallResult>;

/// The calls that need a session, which is checked before their handler runs.
static SESSION_CALLS: RouteTable<SessionCallHandler> = RouteTable(&[
    session_call(SIGN_OUT, |web, call, session| Box::pin(web.sign_out(call, session))),
    session_call("password", |web, call, session| Box::pin(web.change_password(call, session))),
    session_call("send-code", |web, call, session| Box::pin(web.send_code(call, session))),
    session_call("new-token", |web, call, session| {
        Box::pin(ready(web.start_enrolment(call, session)))
    }),
    session_call("enrol", |web, call, session| Box::pin(web.finish_enrolment(call, session))),
    session_call("activate", |web, call, _| Box::pin(web.activate_in_person(call))),
    session_call("new-key", |web, call, session| {
        Box::pin(ready(web.start_key_registration(call, session)))
    }),
    session_call("add-key", |web, call, session| {
        Box::pin(web.finish_key_registration(call, session))
    }),
    session_call("remove-key", |web, call, session| Box::pin(web.remove_key(call, session))),
]);

const fn session_call(
    name: &'static str,
    handler: SessionCallHandler,
) -> Route<SessionCallHandler> {
    Route::new(Exact(name), Methods::POST, handler)
}

impl Web {
    pub fn serves(path: &str) -> bool {
        CONSOLE_PATHS.serves(path) || PUBLIC_PATHS.serves(path)
    }

    pub fn serves_publicly(path: &str) -> bool {
        PUBLIC_PATHS.serves(path)
    }

    pub async fn respond(
        &self,
        request: HttpRequest,
        addresses: ConnectionAddresses,
    ) -> HttpResponse {
        let Some(route) = CONSOLE_PATHS.find(request.uri().path()) else {
            return self.respond_publicly(request, addresses).await;
        };
        (route.handler)(self, HttpCall::new(request, addresses, Protocol::Web)).await
    }

    /// Answers a request as if there were no console.
    pub async fn respond_publicly(
        &self,
        request: HttpRequest,
        addresses: ConnectionAddresses,
    ) -> HttpResponse {
        let call = HttpCall::new(request, addresses, Protocol::Web);
        match PUBLIC_PATHS.find(call.path()) {
            Some(route) => (route.handler)(self, call).await,
            None => error_response(no_such_call()),
        }
    }

    /// Takes a JSON call from its body to its response, and makes sure that it has an event.
    async fn serve_call(&self, app: WebApp, mut call: HttpCall) -> HttpResponse {
        // The console goes by the connection's own address, as `trusted_hosts` does in the API.
        if app == WebApp::Portal {
            call.trust_proxies(&self.store.view().singleton::<WebSettings>());
        }
        let call = match read_input(&mut call).await {
            Ok(input) => WebCall::new(call, app, input),
            Err(error) => {
                let event = call.event(EventOutcome::Reject, Reason::Refused);
                self.audit.record_aggregated(&Event { time: Timestamp::now(), ..event });
                return error_response(error);
            }
        };
        let result = self.route_call(&call).await;
        if !call.has_event() {
            let event = match result {
                Ok(_) => call.event(EventOutcome::Read, Reason::Served),
                Err(_) => call.event(EventOutcome::Reject, Reason::Refused),
            };
            self.audit.record_aggregated(&event);
        }
        match result {
            Ok(reply) => reply.into_response(app),
            Err(error) => error_response(error),
        }
    }

    async fn route_call(&self, call: &WebCall) -> CallResult {
        if call.app == WebApp::Portal && !self.store.view().singleton::<WebSettings>().portal {
            return Err(HttpError::forbidden("The portal is turned off."));
        }
        let name = match call.app {
            WebApp::Console => call.path_after(CONSOLE_PATH),
            WebApp::Portal => call.path_after(PORTAL_PATH),
        };
        if let Some(route) = OPEN_CALLS.find_for_method(&call.method, name) {
            return self.run_open_call(route, call).await;
        }
        let session = self.require_session(call, name).await?;
        let route = SESSION_CALLS.find_for_method(&call.method, name).ok_or_else(no_such_call)?;
        (route.handler)(self, call, &session).await
    }

    async fn run_open_call(
        &self,
        route: &Route<OpenCallHandler, Throttled>,
        call: &WebCall,
    ) -> CallResult {
        if route.flags == Throttled::Never {
            return (route.handler)(self, call).await;
        }
        let throttle = match call.app {
            WebApp::Console => &self.console_failures,
            WebApp::Portal => &self.portal_failures,
        };
        let Ok(provisional_failure) = throttle.begin_attempt(call.client_address, Instant::now())
        else {
            self.audit.record_aggregated(&call.event(EventOutcome::Reject, Reason::Throttled));
            let message = "Too many attempts came from this address. Wait a minute.";
            return Err(HttpError::throttled(message));
        };
        let result = (route.handler)(self, call).await;
        let was_refused = result.as_ref().is_err_and(|error| {
            matches!(error.status, StatusCode::FORBIDDEN | StatusCode::NOT_FOUND)
        });
        if route.flags == Throttled::WhenRefused && !was_refused {
            provisional_failure.cancel();
        }
        result
    }

    async fn require_session(
        &self,
        call: &WebCall,
        name: &str,
    ) -> Result<ActiveWebSession, HttpError> {
        let headers = call.session_headers();
        // Signing out must work in an outage, so it skips the check of the user in their directory.
        let session = if name == SIGN_OUT {
            self.auth.session_of_call(&headers, call.client_address, call.now)
        } else {
            self.auth.resume_session(headers, call.client_address, call.now).await
        };
        match session {
            Ok(session) => Ok(session),
            Err(reason) if reason.is_outage() => {
                self.audit.record_aggregated(&call.event(EventOutcome::Error, reason));
                Err(temporary_failure())
            }
            Err(reason) => {
                self.audit.record_aggregated(&call.event(EventOutcome::Reject, reason));
                let message = "Your session has ended. Sign in again.";
                Err(HttpError::new(StatusCode::UNAUTHORIZED, message))
            }
        }
    }
}

/// Reads the body of a call, provided that one of Postern's own pages sent it.
async fn read_input(call: &mut HttpCall) -> Result<CallInput, HttpError> {
    // Browsers put `Origin` on every POST. It guards against cross-site requests even in the calls
    // that come before there is a session, and so have no CSRF token.
    let is_same_origin = call.headers.get(ORIGIN).is_some_and(|origin| *origin == call.origin);
    if call.method != Method::POST || !is_same_origin {
        return Err(HttpError::forbidden("This takes a POST from Postern's own pages."));
    }
    CallInput::read(call).await
}

fn no_such_call() -> HttpError {
    HttpError::new(StatusCode::NOT_FOUND, "There is no such call.")
}
