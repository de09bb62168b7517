//! The frontend for certificate enrolment (SCEP, RFC 8894), and for the CA's public files.
//!
//! This is the only frontend that is also served over plain HTTP. A SCEP message is signed and
//! encrypted by itself, and a device that is enrolling does not yet trust any certificate of ours.

mod crl_cache;
mod operation;

use std::future::ready;
use std::sync::Arc;
use std::time::Duration;

use crl_cache::CrlCache;
use hyper::body::Bytes;
use hyper::{Method, StatusCode};
use tokio::sync::Semaphore;

use crate::audit::{Audit, Event, EventOutcome, Protocol};
use crate::http::PathPattern::{self, Exact, Prefix};
use crate::http::{BodyLimits, HandlerFuture, HttpCall, HttpError, Methods, Route, RouteTable};
use crate::model::{Id, Reason, Timestamp};
use crate::net::FailureThrottle;
use crate::net::https::{self, ConnectionAddresses, HttpRequest, HttpResponse};
use crate::pki::{self, ca, enrol};
use crate::store::Store;
use crate::wire::scep;

/// The reply to GetCACaps. Without SHA-384 here, strongSwan 5.9.8 concludes that AES is missing.
const CAPABILITIES: &str =
    "AES\nDES3\nPOSTPKIOperation\nRenewal\nSCEPStandard\nSHA-256\nSHA-384\nSHA-512\n";

const BODY_LIMITS: BodyLimits =
    BodyLimits { max_bytes: 32 << 10, timeout: Duration::from_secs(10) };

/// How many failures one address may have within [`FAILURE_WINDOW`]. A new request that has to wait
/// for approval counts as one, so that a single client cannot fill the queue.
const MAX_FAILURES: u32 = 20;
const FAILURE_WINDOW: Duration = Duration::from_secs(60);

const PUBLIC_FILES_PATH: &str = "/pki/";

type ScepResult = Result<HttpResponse, HttpError>;
type ScepHandler = for<'a> fn(&'a Arc<Scep>, &'a mut HttpCall) -> HandlerFuture<'a, ScepResult>;

/// SCEP is served at each path that common clients use by default, and at anything below those.
static ROUTES: RouteTable<ScepHandler> = RouteTable(&[
    route(Exact("/pki/ca.pem"), |scep, call| Box::pin(ready(scep.serve_ca_certificate(call)))),
    route(Prefix(PUBLIC_FILES_PATH), |scep, call| Box::pin(scep.serve_crl(call))),
    route(Exact("/scep"), SERVE_OPERATION),
    route(Prefix("/scep/"), SERVE_OPERATION),
    route(Exact("/app/cert/scep"), SERVE_OPERATION),
    route(Prefix("/app/cert/scep/"), SERVE_OPERATION),
    route(Exact("/cgi-bin/pkiclient.exe"), SERVE_OPERATION),
    route(Prefix("/cgi-bin/pkiclient.exe/"), SERVE_OPERATION),
]);

const SERVE_OPERATION: ScepHandler = |scep, call| Box::pin(scep.serve_operation(call));

const fn route(path: PathPattern, handler: ScepHandler) -> Route<ScepHandler> {
    Route::new(path, Methods::Any, handler)
}

pub struct Scep {
    store: Arc<Store>,
    audit: Arc<Audit>,
    failure_throttle: FailureThrottle,
    /// Lets one message be processed at a time, since each costs two private-key operations.
    message_permit: Arc<Semaphore>,
    crl_cache: CrlCache,
}

impl Scep {
    pub fn new(store: Arc<Store>, audit: Arc<Audit>) -> Self {
        Self {
            store,
            audit,
            failure_throttle: FailureThrottle::new(MAX_FAILURES, FAILURE_WINDOW),
            message_permit: Arc::new(Semaphore::new(1)),
            crl_cache: CrlCache::default(),
        }
    }

    pub fn serves(path: &str) -> bool {
        ROUTES.serves(path)
    }

    /// Returns true for the CA's certificate and revocation lists. Users' certificates point to
    /// those lists at the external address.
    pub fn serves_publicly(path: &str) -> bool {
        path.starts_with(PUBLIC_FILES_PATH)
    }

    /// Answers a request. A handler that succeeds records its own event, and errors get theirs here.
    pub async fn respond(
        self: &Arc<Self>,
        request: HttpRequest,
        addresses: ConnectionAddresses,
    ) -> HttpResponse {
        let mut call = HttpCall::new(request, addresses, Protocol::Scep);
        let result = match ROUTES.find(call.path()) {
            Some(route) => (route.handler)(self, &mut call).await,
            None => Err(not_found()),
        };
        result.unwrap_or_else(|error| {
            let event = call.event(EventOutcome::Reject, error.reason);
            self.audit.record_aggregated(&Event { time: Timestamp::now(), ..event });
            https::response(error.status, Some("text/plain"), format!("{}\n", error.message()))
        })
    }

    fn serve_ca_certificate(&self, call: &HttpCall) -> ScepResult {
        let view = self.store.snapshot();
        let ca = ca::current_ca(&view).map_err(|_| not_found())?;
        Ok(self.send_file(call, "application/x-pem-file", pki::to_pem(&ca.der)))
    }

    /// Serves `/pki/<id>.crl`, the revocation list of the CA that has that id.
    async fn serve_crl(&self, call: &HttpCall) -> ScepResult {
        let file_name = call.path_after(PUBLIC_FILES_PATH);
        let number = file_name.strip_suffix(".crl").and_then(|digits| digits.parse().ok());
        let ca_id = Id::new(number.ok_or_else(not_found)?);
        let crl = self.crl_cache.get_or_build(self.store.snapshot(), ca_id, call.now).await;
        Ok(self.send_file(call, "application/pkix-crl", crl.ok_or_else(not_found)?))
    }

    /// Serves the SCEP operation that the query names (RFC 8894, 4.1).
    async fn serve_operation(self: &Arc<Self>, call: &mut HttpCall) -> ScepResult {
        let view = self.store.snapshot();
        // Devices encrypt their requests to the certificate of the registration authority (RA).
        // That certificate exists only while SCEP is turned on.
        let ra = enrol::ra_certificate(&view).ok_or_else(not_found)?;
        let ca = ca::current_ca(&view).map_err(|_| not_found())?;
        match raw_query_value(call, "operation") {
            Some("GetCACaps") => Ok(self.send_file(call, "text/plain", CAPABILITIES)),
            Some("GetCACert") => {
                let chain = scep::encode_certs_only(&[&ra.der, &ca.der]);
                Ok(self.send_file(call, "application/x-x509-ca-ra-cert", chain))
            }
            Some("PKIOperation") => {
                // A message that cannot be read is passed on as an empty one, so that it is refused
                // and counted like any other that is malformed.
                let message = read_message(call).await.unwrap_or_default();
                let reply = self.pki_operation(message, call.client_address).await?;
                Ok(https::response(StatusCode::OK, Some("application/x-pki-message"), reply))
            }
            _ => Err(not_found()),
        }
    }

    /// Makes the response for a public file, and records the event.
    fn send_file(
        &self,
        call: &HttpCall,
        media_type: &'static str,
        content: impl Into<Bytes>,
    ) -> HttpResponse {
        self.audit.record_aggregated(&call.event(EventOutcome::Read, Reason::Served));
        https::response(StatusCode::OK, Some(media_type), content)
    }
}

fn not_found() -> HttpError {
    HttpError::new(StatusCode::NOT_FOUND, "There is no such file or operation, or SCEP is off.")
}

/// Returns the first value for `key` in the query, still percent-encoded.
fn raw_query_value<'a>(call: &'a HttpCall, key: &str) -> Option<&'a str> {
    call.raw_query().split('&').find_map(|pair| pair.strip_prefix(key)?.strip_prefix('='))
}

/// Reads a PKIOperation's message from the body of a POST, or else from the query, in Base64.
async fn read_message(call: &mut HttpCall) -> Option<Bytes> {
    if call.method == Method::POST {
        return call.read_body(BODY_LIMITS).await.ok();
    }
    // This is not decoded as a form. That would turn `+` into a space, and not every client escapes
    // the plus signs in its Base64.
    let decoded = percent_encoding::percent_decode_str(raw_query_value(call, "message")?);
    let base64: Vec<_> = decoded.filter(|byte| !matches!(byte, b'\r' | b'\n')).collect();
    data_encoding::BASE64.decode(&base64).ok().map(Bytes::from)
}
