//! Takes one request through credentials and routing to its response and its event.

use std::ops::Deref;
use std::sync::{Arc, LazyLock};

use hyper::header::ORIGIN;

use super::call::{ApiCall, PathTarget, QueryParams};
use super::context::{ApiContext, Services};
use super::endpoint::{Endpoint, EndpointMatch};
use super::http::body::{self, DecodedBody};
use super::http::format::ResponseFormat;
use super::http::{credentials, event, method};
use super::permissions::{check_endpoint_call, require_permissions};
use super::reply::{ApiReply, ApiReplyBody};
use super::{monitoring, openapi, schema, zitadel};
use crate::audit::Protocol;
use crate::http::PathPattern::Segments;
use crate::http::{HttpCall, HttpError, Methods, Route, RouteTable};
use crate::model::{PermissionArea, Permissions};
use crate::net::https::{ConnectionAddresses, HttpRequest, HttpResponse};
use crate::provision::admins::AuthenticatedAdmin;

type BuiltInHandler = fn(&Api) -> ApiReply;
type BuiltInRoute = Route<BuiltInHandler, RouteAccess>;

/// Who may call a built-in route.
#[derive(Clone, Copy, PartialEq)]
enum RouteAccess {
    /// Load balancers and supervisors. Credentials are not looked at, and no event is recorded.
    HealthProbe,
    Anyone,
    AnyAdmin,
    AdminWhoMayView(PermissionArea),
}

/// The paths that are neither REST resources nor Zitadel's.
static BUILT_IN_ROUTES: RouteTable<BuiltInHandler, RouteAccess> = RouteTable(&[
    BuiltInRoute::with_flags(Segments("/healthz"), Methods::Any, RouteAccess::HealthProbe, |_| {
        monitoring::liveness()
    }),
    BuiltInRoute::with_flags(Segments("/readyz"), Methods::Any, RouteAccess::HealthProbe, |api| {
        monitoring::readiness(&api.context)
    }),
    BuiltInRoute::with_flags(
        Segments("/metrics"),
        Methods::GET,
        RouteAccess::AdminWhoMayView(PermissionArea::Status),
        |api| monitoring::metrics(&api.context),
    ),
    BuiltInRoute::with_flags(Segments("/api/v1"), Methods::GET, RouteAccess::Anyone, |api| {
        ApiReply::ok(ApiReplyBody::Document(schema::index(api.endpoints)))
    }),
    BuiltInRoute::with_flags(
        Segments("/api/v1/openapi.json"),
        Methods::GET,
        RouteAccess::AnyAdmin,
        |api| ApiReply::ok(ApiReplyBody::Json(openapi::document(api.endpoints))),
    ),
]);

/// The REST API's frontend. It also answers every HTTPS path that no other frontend serves.
pub struct Api {
    context: Arc<ApiContext>,
    /// The endpoints are built when a request first needs them, which keeps start-up short.
    endpoints: &'static LazyLock<Vec<Box<dyn Endpoint>>>,
}

impl Deref for Api {
    type Target = Services;

    fn deref(&self) -> &Services {
        &self.context
    }
}

/// What a request's path leads to.
enum Destination {
    BuiltIn(&'static BuiltInRoute),
    Endpoint(EndpointMatch),
    Unknown,
}

/// A request that has its reply, but whose event and response are still to be written.
struct AnsweredCall {
    call: Arc<HttpCall>,
    reply: ApiReply,
}

impl AnsweredCall {
    fn new(call: HttpCall, reply: impl Into<ApiReply>) -> Self {
        Self { call: Arc::new(call), reply: reply.into() }
    }
}

impl Api {
    pub(super) fn with_endpoints(
        services: Services,
        endpoints: &'static LazyLock<Vec<Box<dyn Endpoint>>>,
    ) -> Self {
        Self { context: Arc::new(ApiContext::new(services)), endpoints }
    }

    pub async fn respond(
        &self,
        request: HttpRequest,
        addresses: ConnectionAddresses,
    ) -> HttpResponse {
        let mut call = HttpCall::new(request, addresses, Protocol::Api);
        if zitadel::serves(call.path()) {
            return zitadel::respond(&self.context, call).await;
        }
        call.method = method::effective_method(&call);
        let query = QueryParams::parse(call.raw_query());
        // An unknown `?format=` is reported only once the credentials are accepted. Health probes
        // and public endpoints ignore it, and answer as if JSON had been asked for.
        let (format, format_error) = match ResponseFormat::negotiate(&call, &query) {
            Ok(format) => (format, None),
            Err(error) => (ResponseFormat::Json, Some(error)),
        };
        let answered = match self.find_destination(call.path()) {
            Destination::BuiltIn(route) if route.flags == RouteAccess::HealthProbe => {
                return format.response((route.handler)(self), &call.origin);
            }
            Destination::Endpoint(found) if found.is_public() => {
                self.serve_public(call, query, found).await
            }
            destination => self.serve_admin(call, query, destination, format_error).await,
        };
        format.response(answered.reply, &answered.call.origin)
    }

    /// Answers a request on a public listener. That serves the health probes and the endpoints
    /// that need no credentials. It never looks at credentials, and gives any other path a 404.
    pub async fn respond_publicly(
        &self,
        request: HttpRequest,
        addresses: ConnectionAddresses,
    ) -> HttpResponse {
        let mut call = HttpCall::new(request, addresses, Protocol::Api);
        call.method = method::effective_method(&call);
        let query = QueryParams::parse(call.raw_query());
        let format = ResponseFormat::negotiate(&call, &query).unwrap_or(ResponseFormat::Json);
        let answered = match self.find_destination(call.path()) {
            Destination::BuiltIn(route) if route.flags == RouteAccess::HealthProbe => {
                let mut reply = (route.handler)(self);
                if !reply.status.is_success() {
                    // The cause may describe the server's disk or database.
                    reply.body = ApiReplyBody::Empty;
                }
                AnsweredCall::new(call, reply)
            }
            Destination::Endpoint(found) if found.is_public() => {
                self.serve_public(call, query, found).await
            }
            _ => {
                let answered = AnsweredCall::new(call, HttpError::not_found());
                event::record(&self.context, &answered.call, &answered.reply, None);
                answered
            }
        };
        format.response(answered.reply, &answered.call.origin)
    }

    fn find_destination(&self, path: &str) -> Destination {
        if let Some(route) = BUILT_IN_ROUTES.find(path) {
            return Destination::BuiltIn(route);
        }
        match EndpointMatch::find(self.endpoints, path) {
            Some(found) => Destination::Endpoint(found),
            None => Destination::Unknown,
        }
    }

    /// Serves an endpoint that needs no credentials, and records the event.
    async fn serve_public(
        &self,
        call: HttpCall,
        query: QueryParams,
        found: EndpointMatch,
    ) -> AnsweredCall {
        let nobody =
            AuthenticatedAdmin { user: Arc::default(), permissions: Permissions::default() };
        let answered = self.serve_endpoint(call, query, found, &nobody).await;
        event::record(&self.context, &answered.call, &answered.reply, None);
        answered
    }

    /// Checks the credentials, serves the destination, and records the event and the latency.
    async fn serve_admin(
        &self,
        call: HttpCall,
        query: QueryParams,
        destination: Destination,
        format_error: Option<HttpError>,
    ) -> AnsweredCall {
        let started = call.arrived;
        let is_open_to_anyone = matches!(destination, Destination::BuiltIn(route) if route.flags == RouteAccess::Anyone);
        let (caller, answered) = match credentials::authenticate(&self.context, &call).await {
            Ok(caller) => {
                let answered = if let Some(error) = format_error {
                    AnsweredCall::new(call, error)
                } else if is_cross_site(&call) && !is_open_to_anyone {
                    let message = "Requests from other sites' pages are refused.";
                    AnsweredCall::new(call, HttpError::forbidden(message))
                } else {
                    self.serve_destination(call, query, destination, &caller).await
                };
                (Some(caller), answered)
            }
            Err(refusal) => {
                let reply = match destination {
                    Destination::BuiltIn(route) if is_open_to_anyone && format_error.is_none() => {
                        self.run_built_in(route, &call)
                    }
                    _ => *refusal,
                };
                (None, AnsweredCall::new(call, reply))
            }
        };
        event::record(&self.context, &answered.call, &answered.reply, caller.as_ref());
        self.audit.metrics.observe_latency(Protocol::Api, started.elapsed(), 1);
        answered
    }

    async fn serve_destination(
        &self,
        call: HttpCall,
        query: QueryParams,
        destination: Destination,
        caller: &AuthenticatedAdmin,
    ) -> AnsweredCall {
        match destination {
            Destination::Endpoint(found) => self.serve_endpoint(call, query, found, caller).await,
            Destination::BuiltIn(route) => {
                if let RouteAccess::AdminWhoMayView(area) = route.flags
                    && let Err(error) = require_permissions(caller, Permissions::view(area))
                {
                    return AnsweredCall::new(call, error);
                }
                let reply = self.run_built_in(route, &call);
                AnsweredCall::new(call, reply)
            }
            Destination::Unknown => AnsweredCall::new(call, HttpError::not_found()),
        }
    }

    fn run_built_in(&self, route: &BuiltInRoute, call: &HttpCall) -> ApiReply {
        match route.methods.check(&call.method) {
            Ok(()) => (route.handler)(self),
            Err(error) => error.into(),
        }
    }

    async fn serve_endpoint(
        &self,
        mut call: HttpCall,
        query: QueryParams,
        found: EndpointMatch,
        caller: &AuthenticatedAdmin,
    ) -> AnsweredCall {
        if let Err(error) = check_endpoint_call(&call, &query, &found, caller) {
            return AnsweredCall::new(call, error);
        }
        let EndpointMatch { endpoint, parent_id, target } = found;
        if let PathTarget::Schema = target {
            let document = ApiReplyBody::Document(schema::describe_endpoint(endpoint));
            return AnsweredCall::new(call, ApiReply::ok(document));
        }
        let bytes = match body::read(&mut call, endpoint.spec()).await {
            Ok(bytes) => bytes,
            Err(error) => return AnsweredCall::new(call, error),
        };
        let _permit = self.context.admit_body(bytes.len()).await;
        let decoded = body::decode_for_endpoint(&call, endpoint.spec(), bytes).await;
        let DecodedBody { fields, files } = match decoded {
            Ok(body) => body,
            Err(error) => return AnsweredCall::new(call, error),
        };
        if let Err(error) = caller.check_rights_remain(&self.store.view(), call.now) {
            return AnsweredCall::new(call, HttpError::from(error));
        }
        let call = Arc::new(call);
        let api_call = ApiCall {
            http: call.clone(),
            caller: caller.clone(),
            parent_id,
            target,
            query,
            body: fields,
            files,
        };
        let reply = match endpoint.handle(self.context.clone(), api_call).await {
            Ok(reply) => reply,
            Err(error) => ApiReply::for_error(error, endpoint.spec().name()),
        };
        AnsweredCall { call, reply }
    }
}

/// Returns true if a page on another site sent the request. That is refused, because a browser
/// resends Basic credentials by itself, even for another site's form.
fn is_cross_site(call: &HttpCall) -> bool {
    call.headers.get(ORIGIN).is_some_and(|page_origin| *page_origin != call.origin)
}
