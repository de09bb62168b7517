//! Takes one request through credentials and routing to its reply and event.

use std::net::IpAddr;
use std::sync::Arc;

use hyper::body::Incoming;
use hyper::header::ORIGIN;
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};

use super::format::ResponseFormat;
use super::{body, credentials};
use crate::api::call::{ApiCall, PathTarget, QueryParams};
use crate::api::reply::{ApiError, ApiReply, ApiReplyBody};
use crate::api::resources::{ENDPOINTS, PUBLIC};
use crate::api::{Api, openapi, schema, zitadel};
use crate::audit::{Event, Protocol};
use crate::model::{PermissionArea, Permissions, Reason, Timestamp};
use crate::net::https::{ConnectionAddresses, HttpRequest, HttpResponse};
use crate::provision::admins::AuthenticatedAdmin;

/// A request from a known administrator, before it is routed.
struct UnroutedRequest<'a> {
    head: &'a Parts,
    query: QueryParams,
    origin: &'a str,
    caller: &'a AuthenticatedAdmin,
    peer: IpAddr,
}

impl Api {
    pub async fn respond(
        self: &Arc<Self>,
        request: HttpRequest,
        ends: ConnectionAddresses,
    ) -> HttpResponse {
        let ((head, body), start) = (request.into_parts(), std::time::Instant::now());
        let segments: Vec<_> =
            head.uri.path().split('/').filter(|segment| !segment.is_empty()).collect();
        if let Some(route) = zitadel::Route::find(&segments) {
            return zitadel::respond(self, route, &head, body, ends.peer).await;
        }
        let query = QueryParams::parse(head.uri.query().unwrap_or(""));
        let asked = ResponseFormat::asked(&head, &query);
        let format = *asked.as_ref().unwrap_or(&ResponseFormat::Json);
        let (origin, peer) = (&crate::net::request::origin(&head, ends), ends.peer);

        if let Some(reply) = self.health_probe(&segments) {
            return format.response(reply, origin);
        }
        if let ["api", "v1", rest @ ..] = segments.as_slice()
            && PUBLIC
                .iter()
                .any(|spec| matches!(spec.match_path(rest), Some((_, PathTarget::List))))
        {
            let caller =
                &AuthenticatedAdmin { user: Arc::default(), permissions: Permissions::default() };
            let reply = route(
                self,
                UnroutedRequest { head: &head, query, origin, caller, peer },
                rest,
                body,
            )
            .await;
            record_audit_event(self, &head, &reply, peer, None);
            return format.response(reply, origin);
        }
        let (caller, refusal) = match credentials::authenticate(self, &head, peer) {
            Ok(caller) => (Some(caller), None),
            Err(refusal) => (None, Some(*refusal)),
        };
        let reply = match (segments.as_slice(), &caller, refusal, asked) {
            (["api", "v1"], .., Ok(_)) => {
                read_only(&head, || ApiReplyBody::Document(schema::index()))
            }
            (.., Some(refusal), _) => refusal,
            (.., Err(error)) => error.into_reply(""),
            // A browser resends Basic credentials on its own, even for another site's form.
            _ if head.headers.get(ORIGIN).is_some_and(|from| from != origin) => {
                let message = "Requests from other sites' pages are refused.";
                ApiError::Status(StatusCode::FORBIDDEN, message.into()).into_reply("")
            }
            (["api", "v1", "openapi.json"], ..) => {
                read_only(&head, || ApiReplyBody::Json(openapi::document()))
            }
            (["metrics"], Some(caller), ..) => {
                match credentials::require_permissions(
                    caller,
                    Permissions::view(PermissionArea::Status),
                ) {
                    Ok(()) => read_only(&head, || self.render_metrics()),
                    Err(error) => error.into_reply(""),
                }
            }
            (["api", "v1", rest @ ..], Some(caller), ..) => {
                route(
                    self,
                    UnroutedRequest { head: &head, query, origin, caller, peer },
                    rest,
                    body,
                )
                .await
            }
            _ => ApiError::NotFound.into_reply(""),
        };
        record_audit_event(self, &head, &reply, peer, caller.as_ref());
        self.audit.metrics.observe_latency(Protocol::Api, start.elapsed(), 1);
        format.response(reply, origin)
    }
}

fn read_only(head: &Parts, body: impl FnOnce() -> ApiReplyBody) -> ApiReply {
    match method(head) {
        Method::GET => ApiReply::ok(body()),
        _ => ApiError::MethodNotAllowed(vec![Method::GET]).into_reply(""),
    }
}

async fn route(
    api: &Arc<Api>,
    asked: UnroutedRequest<'_>,
    segments: &[&str],
    body: Incoming,
) -> ApiReply {
    let UnroutedRequest { head, query, origin, caller, peer } = asked;
    let found = ENDPOINTS
        .iter()
        .find_map(|endpoint| Some((endpoint, endpoint.spec().match_path(segments)?)));
    let Some((endpoint, (parent, target))) = found else {
        return ApiError::NotFound.into_reply("");
    };
    let (spec, method) = (endpoint.spec(), method(head));
    let answer = async {
        let needs = if method == Method::GET { Permissions::view } else { Permissions::change };
        if !spec.is_public {
            credentials::require_permissions(caller, needs(spec.area))?;
        }
        if !spec.allowed_methods(&target).contains(&method) {
            return Err(ApiError::MethodNotAllowed(spec.allowed_methods(&target).to_vec()));
        }
        // What a script sends when the variable that should hold an id is empty.
        let lacks_id = matches!(target, PathTarget::List) && head.uri.path().ends_with("//");
        if lacks_id && method == Method::DELETE && query.pairs().all(|(key, _)| key == "format") {
            return Err(ApiError::bad_request(
                "The id in the path is empty, so nothing was deleted.",
            ));
        }
        if let PathTarget::Schema = target {
            return Ok(ApiReply::ok(ApiReplyBody::Document(schema::schema(endpoint.as_ref()))));
        }
        let (body, files) = match method {
            Method::GET | Method::DELETE if !spec.reads_get_body => Default::default(),
            _ => body::read(head, body, spec).await?,
        };
        let (caller, origin, now) = (caller.clone(), origin.into(), Timestamp::now());
        let call = ApiCall {
            method,
            parent_id: parent,
            target,
            query,
            body,
            files,
            caller,
            peer,
            origin,
            now,
        };
        endpoint.handle(api.clone(), call).await
    };
    answer.await.unwrap_or_else(|error| error.into_reply(spec.name()))
}

fn method(head: &Parts) -> Method {
    // For clients that cannot send PATCH, such as Java's HttpURLConnection.
    let asked =
        header(head, "x-http-method-override").and_then(|name| name.to_uppercase().parse().ok());
    match (&head.method, asked) {
        (&Method::POST, Some(asked)) => asked,
        (&Method::HEAD, _) => Method::GET,
        (method, _) => method.clone(),
    }
}

pub fn record_audit_event(
    api: &Api,
    head: &Parts,
    reply: &ApiReply,
    peer: IpAddr,
    admin: Option<&AuthenticatedAdmin>,
) {
    let note = &reply.audit_note;
    // Not the query: a script might put a secret there.
    let path = head.uri.path();
    let path = path.get(..path.floor_char_boundary(256)).unwrap_or("");
    let detail = format!("{} {path} {} {}", method(head), reply.status.as_u16(), note.detail);
    let event = Event {
        username: &note.username,
        client: admin.map_or("", |admin| &admin.user.name),
        address: Some(peer),
        origin: &note.origin,
        detail: detail.trim_end(),
        caused_lockout: note.locked,
        ..Event::new(Timestamp::now(), Protocol::Api, note.outcome, note.reason)
    };
    // What the console reads by itself to stay current would bury the rest of the log.
    let is_refresh = note.reason == Reason::Served
        && note.outcome == crate::audit::EventOutcome::Read
        && crate::page::session::is_background(&head.headers)
        && ["statistics", "systeminfo", "warnings", "lockedusers", "radiussessions"]
            .contains(&path.trim_matches('/').trim_start_matches("api/v1/"));
    match admin {
        Some(_) if is_refresh => api.audit.record_aggregated(&event),
        Some(_) if note.reason != Reason::EventsFollowed => api.audit.record(&event),
        // It proved something of a user's, so it is no stranger.
        None if note.outcome == crate::audit::EventOutcome::Accept => api.audit.record(&event),
        _ => api.audit.record_aggregated(&event),
    }
}

pub fn header<'a>(head: &'a Parts, name: &str) -> Option<&'a str> {
    head.headers.get(name)?.to_str().ok()
}
