//! Takes one request through credentials and routing to its reply and event.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use data_encoding::BASE64;
use hyper::body::Incoming;
use hyper::header::{AUTHORIZATION, HOST, HeaderValue, ORIGIN, WWW_AUTHENTICATE};
use hyper::http::request::Parts;
use hyper::http::uri::Authority;
use hyper::{Method, Request, StatusCode};
use zeroize::Zeroizing;

use super::body;
use super::format::{Format, Response};
use crate::api::call::{Call, Query, Target};
use crate::api::reply::{Body, Error, Reply};
use crate::api::resources::ENDPOINTS;
use crate::api::{Api, openapi, schema};
use crate::audit::{Event, Protocol};
use crate::model::{Admin, Reason, Timestamp};

pub(super) async fn respond(
    api: &Arc<Api>,
    request: Request<Incoming>,
    peer: IpAddr,
    local: SocketAddr,
) -> Response {
    let (head, body) = request.into_parts();
    let segments: Vec<_> =
        head.uri.path().split('/').filter(|segment| !segment.is_empty()).collect();
    let query = Query::parse(head.uri.query().unwrap_or(""));
    let asked = Format::asked(&head, &query);
    let format = *asked.as_ref().unwrap_or(&Format::Json);
    let host = header(&head, HOST.as_str())
        .filter(|host| !host.contains('@') && host.parse::<Authority>().is_ok());
    let origin = host.map_or_else(|| format!("https://{local}"), |host| format!("https://{host}"));

    if let Some(reply) = probe(api, &segments) {
        return format.response(reply, &origin);
    }
    let admin = administrator(api, &head);
    let reply = match (segments.as_slice(), &admin, asked) {
        (["api", "v1"], _, Ok(_)) => read_only(&head, || Body::Document(schema::index())),
        (_, None, _) => {
            Reply::new(StatusCode::UNAUTHORIZED, Body::Empty).because(Reason::BadCredentials)
        }
        (_, _, Err(error)) => error.into_reply(""),
        // A browser resends Basic credentials on its own, even for another site's form.
        _ if head.headers.get(ORIGIN).is_some_and(|from| *from != origin) => Error::Status(
            StatusCode::FORBIDDEN,
            "Requests from other sites' pages are refused.".into(),
        )
        .into_reply(""),
        (["api", "v1", "openapi.json"], ..) => read_only(&head, || Body::Json(openapi::document())),
        (["api", "v1", rest @ ..], ..) => route(api, &head, rest, query, body).await,
        _ => Error::NotFound.into_reply(""),
    };
    record(api, &head, &reply, peer, admin.as_deref());

    let challenge = reply.note.reason == Reason::BadCredentials;
    let mut response = format.response(reply, &origin);
    if challenge {
        response
            .headers_mut()
            .insert(WWW_AUTHENTICATE, HeaderValue::from_static("Basic realm=\"Postern\""));
    }
    response
}

/// For load balancers and supervisors: no credentials, and no event.
fn probe(api: &Api, segments: &[&str]) -> Option<Reply> {
    let health = match segments {
        ["healthz"] => Ok(()),
        ["readyz"] => api.store.health(),
        _ => return None,
    };
    Some(match health {
        Ok(()) => Reply::ok(Body::Text("ok\n".into())),
        Err(error) => Reply::new(StatusCode::SERVICE_UNAVAILABLE, Body::Text(format!("{error}\n"))),
    })
}

fn administrator(api: &Api, head: &Parts) -> Option<Arc<Admin>> {
    let (scheme, encoded) = header(head, AUTHORIZATION.as_str())?.split_once(' ')?;
    let decoded = Zeroizing::new(BASE64.decode(encoded.trim().as_bytes()).ok()?);
    let (name, key) = str::from_utf8(&decoded).ok()?.split_once(':')?;
    let admin = api.store.view().table::<Admin>().find(name)?.clone();
    // A key read from its file often brings the line end along.
    (scheme.eq_ignore_ascii_case("basic") && admin.key.matches(key.trim_end().as_bytes()))
        .then_some(admin)
}

fn read_only(head: &Parts, body: impl FnOnce() -> Body) -> Reply {
    match method(head) {
        Method::GET => Reply::ok(body()),
        _ => Error::NotAllowed(vec![Method::GET]).into_reply(""),
    }
}

async fn route(
    api: &Arc<Api>,
    head: &Parts,
    segments: &[&str],
    query: Query,
    body: Incoming,
) -> Reply {
    let found =
        ENDPOINTS.iter().find_map(|endpoint| Some((endpoint, endpoint.spec().route(segments)?)));
    let Some((endpoint, (parent, target))) = found else { return Error::NotFound.into_reply("") };
    let (spec, method) = (endpoint.spec(), method(head));
    let answer = async {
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
        let body = match method {
            Method::GET | Method::DELETE => serde_json::Value::Null,
            _ => body::read(head, body).await?,
        };
        endpoint
            .call(api.clone(), Call { method, parent, target, query, body, now: Timestamp::now() })
            .await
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

fn record(api: &Api, head: &Parts, reply: &Reply, peer: IpAddr, admin: Option<&Admin>) {
    let note = &reply.note;
    // Not the query: a script might put a secret there.
    let path = head.uri.path();
    let path = path.get(..path.floor_char_boundary(256)).unwrap_or("");
    let detail = format!("{} {path} {} {}", method(head), reply.status.as_u16(), note.detail);
    let event = Event {
        username: &note.username,
        client: admin.map_or("", |admin| &admin.name),
        address: Some(peer),
        origin: &note.origin,
        detail: detail.trim_end(),
        locked: note.locked,
        ..Event::new(Timestamp::now(), Protocol::Api, note.outcome, note.reason)
    };
    match admin {
        Some(_) if note.reason != Reason::EventsFollowed => api.audit.record(&event),
        _ => api.audit.record_summed(&event),
    }
}

pub(super) fn header<'a>(head: &'a Parts, name: &str) -> Option<&'a str> {
    head.headers.get(name)?.to_str().ok()
}
