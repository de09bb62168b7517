//! Lists the OAuth and Fabric endpoints, and takes a request to its response and its event.

use std::mem;
use std::time::Instant;

use hyper::header::{ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue};
use hyper::{Method, StatusCode};

use self::CalledBy::{AnySite, Application, Browser, FabricDevice};
use super::authorize::EntryPath;
use super::call::OauthCall;
use super::{Oauth, OauthResult, discovery, errors, redirect};
use crate::audit::{Event, EventOutcome, Protocol};
use crate::http::PathPattern::Segments;
use crate::http::{HandlerFuture, HttpCall, HttpError, Methods, Route, RouteTable, add_headers};
use crate::model::Reason;
use crate::net::https::{self, ConnectionAddresses, HttpRequest, HttpResponse};

type OauthHandler = for<'a> fn(&'a Oauth, &'a mut OauthCall) -> HandlerFuture<'a, OauthResult>;
type OauthRoute = Route<OauthHandler, CalledBy>;

/// Who calls an endpoint. This decides how its errors are written, and whether CORS is allowed.
#[derive(Clone, Copy, PartialEq)]
enum CalledBy {
    /// A person's browser, which is shown errors as pages.
    Browser,
    /// An application's server.
    Application,
    /// A firewall that logs in as an administrator. The public listeners do not serve it.
    FabricDevice,
    /// An application, which may be a script on any site. Such an endpoint must not read cookies.
    AnySite,
}

const GET: Methods = Methods::GET;
const POST: Methods = Methods::POST;
const GET_OR_POST: Methods = Methods::GET_OR_POST;

static ROUTES: RouteTable<OauthHandler, CalledBy> = RouteTable(&[
    route("/api/v1/oauth/authorize", GET_OR_POST, Browser, |oauth, call| {
        Box::pin(authorize(oauth, call))
    }),
    route("/api/v1/oauth/login", GET_OR_POST, Browser, |oauth, call| Box::pin(login(oauth, call))),
    route("/api/v1/oauth/logout", GET_OR_POST, Browser, |oauth, call| {
        Box::pin(logout(oauth, call))
    }),
    route("/api/v1/oauth/logout/confirm", POST, Browser, |oauth, call| {
        Box::pin(oauth.confirm_logout(call))
    }),
    route("/api/v1/oauth/token", POST, AnySite, |oauth, call| Box::pin(oauth.token(call))),
    route("/api/v1/oauth/revoke_token", POST, AnySite, |oauth, call| {
        Box::pin(oauth.revoke_token(call))
    }),
    route("/api/v1/oauth/verify_token", GET, Application, |oauth, call| {
        Box::pin(oauth.verify_token(call))
    }),
    route("/api/v1/oauth/userinfo", GET_OR_POST, AnySite, |oauth, call| {
        Box::pin(oauth.userinfo(call))
    }),
    route("/api/v1/oauth/.well-known/keys", GET, AnySite, |oauth, call| Box::pin(oauth.jwks(call))),
    route("/api/v1/oauth/.well-known/openid-configuration", GET, AnySite, DISCOVERY),
    route("/api/v1/oauth/.well-known/oauth-authorization-server", GET, AnySite, DISCOVERY),
    // RFC 8414, 3 puts the well-known part before the issuer's path.
    route("/.well-known/oauth-authorization-server/api/v1/oauth", GET, AnySite, DISCOVERY),
    // Fabric is served both with and without the `v1`.
    route("/api/v1/fabric/authenticate", POST, FabricDevice, FABRIC_LOGIN),
    route("/api/v1/fabric/device/status", GET, FabricDevice, FABRIC_STATUS),
    route("/api/v1/fabric/device/widget", GET, FabricDevice, FABRIC_WIDGET_LIST),
    route("/api/v1/fabric/widget", GET, FabricDevice, FABRIC_WIDGET_LIST),
    route("/api/v1/fabric/widget/*", GET, FabricDevice, FABRIC_WIDGET),
    route("/api/fabric/authenticate", POST, FabricDevice, FABRIC_LOGIN),
    route("/api/fabric/device/status", GET, FabricDevice, FABRIC_STATUS),
    route("/api/fabric/device/widget", GET, FabricDevice, FABRIC_WIDGET_LIST),
    route("/api/fabric/widget", GET, FabricDevice, FABRIC_WIDGET_LIST),
    route("/api/fabric/widget/*", GET, FabricDevice, FABRIC_WIDGET),
]);

// The handlers that have more than one path.
const DISCOVERY: OauthHandler = |_, call| Box::pin(async { Ok(discovery::metadata(call)) });
const FABRIC_LOGIN: OauthHandler = |oauth, call| Box::pin(oauth.fabric_authenticate(call));
const FABRIC_STATUS: OauthHandler = |oauth, call| Box::pin(oauth.fabric_status(call));
const FABRIC_WIDGET_LIST: OauthHandler = |oauth, call| Box::pin(oauth.list_widgets(call));
const FABRIC_WIDGET: OauthHandler = |oauth, call| Box::pin(oauth.show_widget(call));

const fn route(
    path: &'static str,
    methods: Methods,
    called_by: CalledBy,
    handler: OauthHandler,
) -> OauthRoute {
    Route::with_flags(Segments(path), methods, called_by, handler)
}

/// A POST from another site arrives without our cookies. It is redirected to a GET, which has them.
async fn authorize(oauth: &Oauth, call: &mut OauthCall) -> OauthResult {
    if call.method == Method::POST {
        return redirect::repeat_as_get(call, "authorize");
    }
    oauth.authorize(call, EntryPath::Authorize).await
}

/// A GET shows the sign-in page, and a POST submits its form.
async fn login(oauth: &Oauth, call: &mut OauthCall) -> OauthResult {
    if call.method == Method::POST {
        return oauth.submit_login_form(call).await;
    }
    oauth.authorize(call, EntryPath::Login).await
}

/// A POST is redirected to a GET, for the same reason as in [`authorize`].
async fn logout(oauth: &Oauth, call: &mut OauthCall) -> OauthResult {
    if call.method == Method::POST {
        return redirect::repeat_as_get(call, "logout");
    }
    oauth.logout(call).await
}

impl Oauth {
    pub fn serves(path: &str) -> bool {
        ROUTES.serves(path)
    }

    /// Returns true if the path leads to an endpoint that is not for administrators.
    pub fn serves_publicly(path: &str) -> bool {
        ROUTES.find(path).is_some_and(|route| route.flags != FabricDevice)
    }

    pub async fn respond(
        &self,
        request: HttpRequest,
        addresses: ConnectionAddresses,
    ) -> HttpResponse {
        let Some(route) = ROUTES.find(request.uri().path()) else {
            return https::response(StatusCode::NOT_FOUND, None, "");
        };
        let call = HttpCall::new(request, addresses, Protocol::Oauth);
        let mut call = OauthCall::new(call, &self.store.view());
        let mut response = match self.run_route(route, &mut call).await {
            Ok(response) => response,
            Err(error) => self.refuse(route, &mut call, error),
        };
        add_headers(&mut response, mem::take(&mut call.response_headers));
        if route.flags == AnySite {
            response
                .headers_mut()
                .insert(ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
        }
        self.record_event(&call, response.status());
        response
    }

    async fn run_route(&self, route: &OauthRoute, call: &mut OauthCall) -> OauthResult {
        call.read_params().await?;
        if call.method == Method::OPTIONS && route.flags == AnySite {
            return Ok(cors_preflight_response());
        }
        route.methods.check(&call.method).map_err(errors::wrong_method)?;
        (route.handler)(self, call).await
    }

    /// Counts a refusal against the client's address, and writes its response.
    fn refuse(
        &self,
        route: &OauthRoute,
        call: &mut OauthCall,
        mut error: HttpError,
    ) -> HttpResponse {
        // An application passes on its visitors' tokens. It must always learn that one is stale, so
        // those refusals are not throttled.
        let is_stale_token = matches!(
            error.reason,
            Reason::InvalidToken | Reason::InvalidGrant | Reason::GrantReused
        );
        if !is_stale_token
            && let Some(wait) =
                self.refusals.record_attempt(call.client_address, false, Instant::now())
        {
            error = errors::throttled(wait);
        }
        call.note_failure(error.reason);
        match route.flags {
            Browser => errors::to_page_response(error),
            Application | FabricDevice | AnySite => errors::to_json_response(error),
        }
    }

    fn record_event(&self, call: &OauthCall, status: StatusCode) {
        let note = &call.note;
        let detail = call.summary(status, &note.detail);
        let event = Event { detail: &detail, ..call.event_from_note(note) };
        // Logins, sign-outs, successes and the reuse of a code or refresh token each get a line of
        // their own. All other events are summed with similar ones.
        if call.has_own_event
            || note.outcome == EventOutcome::Accept
            || note.reason == Reason::GrantReused
        {
            self.audit.record(&event);
        } else {
            self.audit.record_aggregated(&event);
        }
        self.audit.metrics.observe_latency(Protocol::Oauth, call.arrived.elapsed(), 1);
    }
}

fn cors_preflight_response() -> HttpResponse {
    let mut response = https::response(StatusCode::NO_CONTENT, None, "");
    let allowed = HeaderValue::from_static("Authorization, Content-Type");
    response.headers_mut().insert(ACCESS_CONTROL_ALLOW_HEADERS, allowed);
    response
}
