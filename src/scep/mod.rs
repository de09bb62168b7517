//! The front door for enrolment (SCEP, RFC 8894), and for the authority's public files.

mod operation;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Bytes;
use hyper::{Method, StatusCode};
use tokio::sync::{Mutex, Semaphore};

use crate::audit::{Audit, Event, EventOutcome, Protocol};
use crate::model::{Certificate, Id, Reason, Timestamp, UserCertificate};
use crate::net::https::{ConnectionAddresses, HttpRequest, HttpResponse, response};
use crate::net::{FailureThrottle, request};
use crate::pki::{self, authority, enrol};
use crate::store::{Snapshot, Store};
use crate::wire::scep;

const PATHS: [&str; 3] = ["/scep", "/app/cert/scep", "/cgi-bin/pkiclient.exe"];
/// Without SHA-384 here, strongSwan 5.9.8 concludes that AES is missing.
const CAPABILITIES: &str =
    "AES\nDES3\nPOSTPKIOperation\nRenewal\nSCEPStandard\nSHA-256\nSHA-384\nSHA-512\n";
const MAX_MESSAGE: usize = 32 << 10;
const BODY_TIME: Duration = Duration::from_secs(10);
/// From one address in a minute: refusals, and new requests that wait for approval.
const MAX_FAILURES: u32 = 20;
const LIST_CACHED_SECONDS: u64 = 3600;

pub struct Scep {
    store: Arc<Store>,
    audit: Arc<Audit>,
    failures: FailureThrottle,
    /// Each message takes two private-key operations.
    working: Arc<Semaphore>,
    lists: Mutex<Lists>,
}

/// Revocation lists, with what they were made from, and when.
#[derive(Default)]
struct Lists(Option<(Arc<Snapshot>, Timestamp)>, BTreeMap<Id<Certificate>, Bytes>);

impl Scep {
    pub fn new(store: Arc<Store>, audit: Arc<Audit>) -> Self {
        let failures = FailureThrottle::new(MAX_FAILURES, Duration::from_secs(60));
        Self { store, audit, failures, working: Semaphore::new(1).into(), lists: Mutex::default() }
    }

    pub fn serves(path: &str) -> bool {
        path.starts_with("/pki/")
            || PATHS.iter().any(|own| {
                path.strip_prefix(own).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
            })
    }

    pub async fn respond(
        self: &Arc<Self>,
        request: HttpRequest,
        ends: ConnectionAddresses,
    ) -> HttpResponse {
        let ((head, body), view, now) =
            (request.into_parts(), self.store.snapshot(), Timestamp::now());
        let query = |key| head.uri.query()?.split('&').find_map(|pair| pair.strip_prefix(key));
        let file = match (
            head.uri.path().strip_prefix("/pki/"),
            enrol::ra_certificate(&view),
            authority::current_ca(&view),
        ) {
            (Some("ca.pem"), _, Ok(signer)) => {
                Some(("application/x-pem-file", pki::to_pem(&signer.der).into()))
            }
            (Some(name), ..) => {
                self.list(&view, name, now).await.map(|list| ("application/pkix-crl", list))
            }
            (None, Some(registrar), Ok(signer)) if Self::serves(head.uri.path()) => {
                match query("operation=") {
                    Some("GetCACaps") => Some(("text/plain", CAPABILITIES.into())),
                    Some("GetCACert") => Some((
                        "application/x-x509-ca-ra-cert",
                        scep::encode_certs_only(&[&registrar.der, &signer.der]).into(),
                    )),
                    Some("PKIOperation") => {
                        let message = match head.method {
                            Method::POST => {
                                request::read_body(body, MAX_MESSAGE, BODY_TIME).await.ok()
                            }
                            _ => query("message=").and_then(from_query),
                        };
                        return self.operate(message.unwrap_or_default(), ends.peer).await;
                    }
                    _ => None,
                }
            }
            _ => None,
        };
        let (outcome, reason) = if file.is_some() {
            (EventOutcome::Read, Reason::Served)
        } else {
            (EventOutcome::Reject, Reason::Refused)
        };
        self.audit.record_aggregated(&Event {
            address: Some(ends.peer),
            ..Event::new(now, Protocol::Scep, outcome, reason)
        });
        match file {
            Some((media, bytes)) => response(StatusCode::OK, Some(media), bytes),
            None => response(
                StatusCode::NOT_FOUND,
                Some("text/plain"),
                "There is no such file or operation, or SCEP is off.\n",
            ),
        }
    }

    async fn list(&self, view: &Arc<Snapshot>, name: &str, now: Timestamp) -> Option<Bytes> {
        let (id, mut lists) =
            (Id::new(name.strip_suffix(".crl")?.parse().ok()?), self.lists.lock().await);
        let is_fresh = |(seen, at): &(Arc<Snapshot>, Timestamp)| {
            view.is_table_unchanged::<UserCertificate>(seen)
                && view.is_table_unchanged::<Certificate>(seen)
                && now.is_within(*at, LIST_CACHED_SECONDS)
        };
        if !lists.0.as_ref().is_some_and(is_fresh) {
            *lists = Lists(Some((view.clone(), now)), BTreeMap::new());
        }
        if let Some(list) = lists.1.get(&id) {
            return Some(list.clone());
        }
        let view = view.clone();
        let made = tokio::task::spawn_blocking(move || authority::build_crl(&view, id, now));
        Some(lists.1.entry(id).or_insert(made.await.ok()??.into()).clone())
    }
}

/// Not every client escapes its plus signs.
fn from_query(text: &str) -> Option<Bytes> {
    let base64: Vec<_> =
        percent_encoding::percent_decode_str(text).filter(|byte| !b"\r\n".contains(byte)).collect();
    data_encoding::BASE64.decode(&base64).ok().map(Bytes::from)
}
