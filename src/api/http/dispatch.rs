//! Takes one request through credentials and routing to its reply and event.

use std::net::IpAddr;
use std::sync::Arc;

use hyper::body::Incoming;
use hyper::header::ORIGIN;
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};

use super::format::Format;
use super::{body, credentials};
use crate::api::call::{Call, Query, Target};
use crate::api::reply::{Body, Error, Reply};
use crate::api::resources::{ENDPOINTS, PUBLIC};
use crate::api::{Api, openapi, schema, zitadel};
use crate::audit::{Event, Protocol};
use crate::model::{Area, Permissions, Reason, Timestamp};
use crate::net::https::{Ends, Request, Response};
use crate::provision::admins::Caller;

/// A request from a known administrator, before it is routed.
struct Asked<'a> {
    head: &'a Parts,
    query: Query,
    origin: &'a str,
    caller: &'a Caller,
    peer: IpAddr,
}

impl Api {
    pub async fn respond(self: &Arc<Self>, request: Request, ends: Ends) -> Response {
        let ((head, body), start) = (request.into_parts(), std::time::Instant::now());
        let segments: Vec<_> =
            head.uri.path().split('/').filter(|segment| !segment.is_empty()).collect();
        if let Some(route) = zitadel::Route::find(&segments) {
            return zitadel::respond(self, route, &head, body, ends.peer).await;
        }
        let query = Query::parse(head.uri.query().unwrap_or(""));
        let asked = Format::asked(&head, &query);
        let format = *asked.as_ref().unwrap_or(&Format::Json);
        let (origin, peer) = (&crate::net::request::origin(&head, ends), ends.peer);

        if let Some(reply) = self.probe(&segments) {
            return format.response(reply, origin);
        }
        if let ["api", "v1", rest @ ..] = segments.as_slice()
            && PUBLIC.iter().any(|spec| matches!(spec.route(rest), Some((_, Target::List))))
        {
            let caller = &Caller { user: Arc::default(), permissions: Permissions::default() };
            let reply =
                route(self, Asked { head: &head, query, origin, caller, peer }, rest, body).await;
            record(self, &head, &reply, peer, None);
            return format.response(reply, origin);
        }
        let (caller, refusal) = match credentials::identify(self, &head, peer) {
            Ok(caller) => (Some(caller), None),
            Err(refusal) => (None, Some(*refusal)),
        };
        let reply = match (segments.as_slice(), &caller, refusal, asked) {
            (["api", "v1"], .., Ok(_)) => read_only(&head, || Body::Document(schema::index())),
            (.., Some(refusal), _) => refusal,
            (.., Err(error)) => error.into_reply(""),
            // A browser resends Basic credentials on its own, even for another site's form.
            _ if head.headers.get(ORIGIN).is_some_and(|from| from != origin) => {
                let message = "Requests from other sites' pages are refused.";
                Error::Status(StatusCode::FORBIDDEN, message.into()).into_reply("")
            }
            (["api", "v1", "openapi.json"], ..) => {
                read_only(&head, || Body::Json(openapi::document()))
            }
            (["metrics"], Some(caller), ..) => {
                match credentials::require(caller, Permissions::view(Area::Status)) {
                    Ok(()) => read_only(&head, || self.metrics()),
                    Err(error) => error.into_reply(""),
                }
            }
            (["api", "v1", rest @ ..], Some(caller), ..) => {
                route(self, Asked { head: &head, query, origin, caller, peer }, rest, body).await
            }
            _ => Error::NotFound.into_reply(""),
        };
        record(self, &head, &reply, peer, caller.as_ref());
        self.audit.metrics.observe(Protocol::Api, start.elapsed(), 1);
        format.response(reply, origin)
    }
}

fn read_only(head: &Parts, body: impl FnOnce() -> Body) -> Reply {
    match method(head) {
        Method::GET => Reply::ok(body()),
        _ => Error::NotAllowed(vec![Method::GET]).into_reply(""),
    }
}

async fn route(api: &Arc<Api>, asked: Asked<'_>, segments: &[&str], body: Incoming) -> Reply {
    let Asked { head, query, origin, caller, peer } = asked;
    let found =
        ENDPOINTS.iter().find_map(|endpoint| Some((endpoint, endpoint.spec().route(segments)?)));
    let Some((endpoint, (parent, target))) = found else { return Error::NotFound.into_reply("") };
    let (spec, method) = (endpoint.spec(), method(head));
    let answer = async {
        let needs = if method == Method::GET { Permissions::view } else { Permissions::change };
        if !spec.public {
            credentials::require(caller, needs(spec.area))?;
        }
        if !spec.methods(&target).contains(&method) {
            return Err(Error::NotAllowed(spec.methods(&target).to_vec()));
        }
        // What a script sends when the variable that should hold an id is empty.
        let lacks_id = matches!(target, Target::List) && head.uri.path().ends_with("//");
        if lacks_id && method == Method::DELETE && query.pairs().all(|(key, _)| key == "format") {
            return Err(Error::bad_request("The id in the path is empty, so nothing was deleted."));
        }
        if let Target::Schema = target {
            return Ok(Reply::ok(Body::Document(schema::schema(endpoint.as_ref()))));
        }
        let (body, files) = match method {
            Method::GET | Method::DELETE if !spec.reads_get_body => Default::default(),
            _ => body::read(head, body, spec).await?,
        };
        let (caller, origin, now) = (caller.clone(), origin.into(), Timestamp::now());
        let call = Call { method, parent, target, query, body, files, caller, peer, origin, now };
        endpoint.call(api.clone(), call).await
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

pub fn record(api: &Api, head: &Parts, reply: &Reply, peer: IpAddr, admin: Option<&Caller>) {
    let note = &reply.note;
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
        locked: note.locked,
        ..Event::new(Timestamp::now(), Protocol::Api, note.outcome, note.reason)
    };
    // What the console reads by itself to stay current would bury the rest of the log.
    let is_refresh = note.reason == Reason::Served
        && note.outcome == crate::audit::Outcome::Read
        && crate::page::session::is_background(&head.headers)
        && ["statistics", "systeminfo", "warnings", "lockedusers", "radiussessions"]
            .contains(&path.trim_matches('/').trim_start_matches("api/v1/"));
    match admin {
        Some(_) if is_refresh => api.audit.record_summed(&event),
        Some(_) if note.reason != Reason::EventsFollowed => api.audit.record(&event),
        // It proved something of a user's, so it is no stranger.
        None if note.outcome == crate::audit::Outcome::Accept => api.audit.record(&event),
        _ => api.audit.record_summed(&event),
    }
}

pub fn header<'a>(head: &'a Parts, name: &str) -> Option<&'a str> {
    head.headers.get(name)?.to_str().ok()
}
