//! One HTTP request, in the form that every frontend's handlers see it.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use hyper::body::{Bytes, Incoming};
use hyper::header::AsHeaderName;
use hyper::{HeaderMap, Method, StatusCode, Uri};

use super::body::{self, BodyError, BodyLimits};
use super::note::AuditNote;
use crate::audit::{Event, EventOutcome, Protocol};
use crate::model::{Reason, Timestamp, WebSettings};
use crate::net::https::{ConnectionAddresses, HttpRequest};
use crate::net::request;

/// An event quotes at most this many bytes of the path.
const MAX_LOGGED_PATH_BYTES: usize = 256;

/// A request, together with who sent it and when.
///
/// A frontend that knows more about a request, such as its decoded body or its caller, wraps this
/// in a type of its own.
pub struct HttpCall {
    pub method: Method,
    pub headers: HeaderMap,
    /// The address at the other end of the connection, which may be a proxy's.
    pub peer: IpAddr,
    /// The address that throttles, host restrictions and events go by. This is [`Self::peer`],
    /// unless the frontend has called [`Self::trust_proxies`].
    pub client_address: IpAddr,
    /// The scheme and host that the request was sent to, such as `https://auth.example.com`.
    pub origin: String,
    /// The wall-clock time that all of this request's decisions are made at.
    pub now: Timestamp,
    /// When the request arrived, or when its body did once that has been read.
    pub arrived: Instant,
    /// What the handlers have learned so far for the event that ends this request.
    pub note: AuditNote,
    uri: Uri,
    protocol: Protocol,
    unread_body: Option<Incoming>,
}

impl HttpCall {
    /// Wraps a request whose body is still unread. Its events will be filed under `protocol`.
    pub fn new(request: HttpRequest, addresses: ConnectionAddresses, protocol: Protocol) -> Self {
        let (head, body) = request.into_parts();
        Self {
            origin: request::origin(&head, addresses),
            method: head.method,
            headers: head.headers,
            peer: addresses.peer,
            client_address: addresses.peer,
            now: Timestamp::now(),
            arrived: Instant::now(),
            note: AuditNote::new(EventOutcome::Read, Reason::Served),
            uri: head.uri,
            protocol,
            unread_body: Some(body),
        }
    }

    /// Returns a call from the same sender at the same time, with another method and URI and no body.
    pub fn with_target(&self, method: Method, uri: Uri) -> Self {
        Self {
            method,
            uri,
            headers: self.headers.clone(),
            origin: self.origin.clone(),
            note: AuditNote::new(EventOutcome::Read, Reason::Served),
            unread_body: None,
            ..*self
        }
    }

    /// Takes the client's address from `X-Forwarded-For`, as far as trusted proxies wrote it.
    pub fn trust_proxies(&mut self, settings: &WebSettings) {
        let is_proxy = |hop| settings.is_trusted_proxy(hop);
        self.client_address = request::client_address(&self.headers, self.peer, is_proxy);
    }

    pub fn path(&self) -> &str {
        self.uri.path()
    }

    /// Returns the part of the path that follows `prefix`, or `""` if it does not start with that.
    pub fn path_after(&self, prefix: &str) -> &str {
        self.path().strip_prefix(prefix).unwrap_or("")
    }

    /// Returns the query string, still percent-encoded.
    pub fn raw_query(&self) -> &str {
        self.uri.query().unwrap_or("")
    }

    /// Returns a header's first value, unless it is missing or is not ASCII text.
    pub fn header(&self, name: impl AsHeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    pub fn cookie(&self, name: &str) -> Option<&str> {
        request::cookie(&self.headers, name)
    }

    /// Reads the whole body. A second call finds it empty.
    ///
    /// This restarts [`Self::now`] and [`Self::arrived`]. Otherwise a client could send its body
    /// slowly to use up the delay of [`Self::wait_for_reject_delay`].
    pub async fn read_body(&mut self, limits: BodyLimits) -> Result<Bytes, BodyError> {
        let Some(unread_body) = self.unread_body.take() else {
            return Ok(Bytes::new());
        };
        let bytes = body::read(unread_body, limits).await?;
        self.now = Timestamp::now();
        self.arrived = Instant::now();
        Ok(bytes)
    }

    /// Waits until `delay` after the request arrived. Every rejected login then takes equally long,
    /// so its timing does not tell why it failed or whether the user exists.
    pub async fn wait_for_reject_delay(&self, delay: Duration) {
        tokio::time::sleep_until((self.arrived + delay).into()).await;
    }

    /// Starts an event about this request, with its time, protocol and client address.
    pub fn event(&self, outcome: EventOutcome, reason: Reason) -> Event<'static> {
        let event = Event::new(self.now, self.protocol, outcome, reason);
        Event { address: Some(self.client_address), ..event }
    }

    /// Builds the event that `note` describes.
    pub fn event_from_note<'a>(&self, note: &'a AuditNote) -> Event<'a> {
        Event {
            username: &note.username,
            client: &note.client,
            origin: &note.origin,
            detail: &note.detail,
            caused_lockout: note.caused_lockout,
            ..self.event(note.outcome, note.reason)
        }
    }

    /// Returns the path as events quote it. The query is left out, because it may hold a secret.
    pub fn logged_path(&self) -> &str {
        let path = self.path();
        path.get(..path.floor_char_boundary(MAX_LOGGED_PATH_BYTES)).unwrap_or("")
    }

    /// Describes the exchange for an event, as in `GET /metrics 200`, followed by any `detail`.
    pub fn summary(&self, status: StatusCode, detail: &str) -> String {
        let path = self.logged_path();
        let mut summary = format!("{} {path} {} {detail}", self.method, status.as_u16());
        summary.truncate(summary.trim_end().len());
        summary
    }
}
