//! A request, read, and what its event will say.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use hyper::body::Incoming;
use hyper::header::HeaderValue;
use hyper::http::request::Parts;
use hyper::{Method, StatusCode};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Failure, ROOT};
use crate::audit::EventOutcome;
use crate::model::{ExternalAddress, Reason, Timestamp, WebSettings};
use crate::net::https::ConnectionAddresses;
use crate::net::request::{self, BodyReadError};
use crate::store::Snapshot;

const MAX_BODY: usize = 64 << 10;
const MAX_QUERY: usize = 16 << 10;
const BODY_TIME: Duration = Duration::from_secs(10);

pub struct Call {
    pub head: Parts,
    /// From the body of a POST, and otherwise from the query.
    pub params: Params,
    pub source: IpAddr,
    pub issuer: String,
    pub now: Timestamp,
    pub arrived: Instant,
    pub note: Note,
    /// To be set by the response.
    pub cookies: Vec<HeaderValue>,
}

pub struct Note {
    pub outcome: EventOutcome,
    pub reason: Reason,
    pub username: String,
    pub client: String,
    pub origin: String,
    pub locked: bool,
    /// It gets a line of its own, and is not summed with others.
    pub is_own: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Params(BTreeMap<String, String>);

impl Call {
    pub fn new(head: Parts, ends: ConnectionAddresses, view: &Snapshot) -> Self {
        let origin = view.singleton::<ExternalAddress>().origin();
        let origin = origin.unwrap_or_else(|| request::origin(&head, ends));
        let settings = view.singleton::<WebSettings>();
        let (username, client, from) = Default::default();
        let (outcome, reason) = (EventOutcome::Read, Reason::Served);
        Self {
            source: request::client_address(&head.headers, ends.peer, |hop| {
                settings.is_trusted_proxy(hop)
            }),
            head,
            params: Params::default(),
            issuer: origin + ROOT,
            now: Timestamp::now(),
            arrived: Instant::now(),
            note: Note {
                outcome,
                reason,
                username,
                client,
                origin: from,
                locked: false,
                is_own: false,
            },
            cookies: Vec::new(),
        }
    }

    pub async fn read(&mut self, body: Incoming) -> Result<(), Failure> {
        let too_long = |status| Failure::malformed("The request is too long.").with_status(status);
        if self.head.method != Method::POST {
            let query = Some(self.head.uri.query().unwrap_or("")).filter(|q| q.len() <= MAX_QUERY);
            self.params =
                Params::form(query.ok_or(too_long(StatusCode::URI_TOO_LONG))?.as_bytes())?;
            return Ok(());
        }
        let bytes =
            request::read_body(body, MAX_BODY, BODY_TIME).await.map_err(|fault| match fault {
                BodyReadError::TooLarge => too_long(StatusCode::PAYLOAD_TOO_LARGE),
                BodyReadError::Truncated => Failure::malformed("The body was cut short."),
                BodyReadError::TimedOut => Failure::malformed("The body came too slowly.")
                    .with_status(StatusCode::REQUEST_TIMEOUT),
            })?;
        // Or a slow body would use up the delay that hides why a login failed.
        (self.now, self.arrived) = (Timestamp::now(), Instant::now());
        // By its looks, since curl calls JSON a form unless it is told otherwise.
        self.params = match bytes.trim_ascii_start().starts_with(b"{") {
            true => Params::json(&bytes)?,
            false => Params::form(&bytes)?,
        };
        Ok(())
    }

    /// What follows `scheme` in the Authorization header.
    pub fn authorization(&self, scheme: &str) -> Option<&str> {
        let (given, rest) =
            self.head.headers.get("authorization")?.to_str().ok()?.split_once(' ')?;
        given.eq_ignore_ascii_case(scheme).then(|| rest.trim())
    }
}

impl Note {
    pub fn name(&mut self, username: &str) {
        self.username = username.chars().take(512).collect();
    }

    /// If the request was a login, that keeps its own reason, here and in [`Self::fail`].
    pub fn succeed(&mut self, reason: Reason) {
        if self.outcome != EventOutcome::Accept {
            (self.outcome, self.reason) = (EventOutcome::Accept, reason);
        }
    }

    pub fn fail(&mut self, reason: Reason) {
        if !(self.is_own && self.outcome == EventOutcome::Reject) {
            let outcome =
                if Failure::is_outage(reason) { EventOutcome::Error } else { EventOutcome::Reject };
            (self.outcome, self.reason) = (outcome, reason);
        }
    }
}

impl Params {
    /// RFC 6749, 3.1: one that is empty counts as left out.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    pub fn require(&self, name: &str) -> Result<&str, Failure> {
        self.get(name).ok_or_else(|| Failure::malformed(format!("{name} is required.")))
    }

    pub fn to_query(&self) -> String {
        form_urlencoded::Serializer::new(String::new()).extend_pairs(&self.0).finish()
    }

    fn form(bytes: &[u8]) -> Result<Self, Failure> {
        let mut all = BTreeMap::new();
        for (name, value) in form_urlencoded::parse(bytes).into_owned() {
            if all.insert(name, value).is_some() {
                return Err(Failure::malformed("A parameter is given twice."));
            }
        }
        Ok(Self(all))
    }

    fn json(bytes: &[u8]) -> Result<Self, Failure> {
        let all: BTreeMap<String, Value> = serde_json::from_slice(bytes)
            .map_err(|_| Failure::malformed("The JSON is not valid."))?;
        let texts = all.into_iter().filter_map(|(name, value)| match value {
            Value::String(text) => Some((name, text)),
            Value::Number(number) => Some((name, number.to_string())),
            _ => None,
        });
        Ok(Self(texts.collect()))
    }
}
