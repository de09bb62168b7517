//! HTTPS and plain HTTP connections, within their bounds, for whatever [`Site`] answers the requests.

use std::convert::Infallible;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use http_body_util::combinators::BoxBody;
use http_body_util::{BodyExt, Full};
use hyper::StatusCode;
use hyper::body::{Bytes, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::server::conn::{http1, http2};
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::{ConnectionLimiter, ConnectionPermit, throttle};

const MAX_CONNECTIONS: usize = 2048;
const MAX_PER_PEER: usize = 512;
const MAX_HEAD: u32 = 64 << 10;
/// Requests under way on one HTTP/2 connection.
const MAX_STREAMS: u32 = 16;
const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
/// For a request's head to arrive, which also bounds an idle connection.
const HEAD_TIME: Duration = Duration::from_secs(30);
/// Then a connection is asked to close, which bounds a peer that never reads its reply.
const LIFETIME: Duration = Duration::from_secs(600);
const CLOSING_TIME: Duration = Duration::from_secs(120);

pub type HttpRequest = hyper::Request<Incoming>;
pub type HttpResponse = hyper::Response<BoxBody<Bytes, Infallible>>;

#[derive(Clone, Copy)]
pub struct ConnectionAddresses {
    pub peer: IpAddr,
    pub local: SocketAddr,
}

/// Why a connection ended with no request.
pub enum ConnectionDropReason {
    TooManyConnections,
    TlsHandshakeFailed(String),
    MalformedRequest(String),
}

pub trait HttpHandler: Send + Sync + 'static {
    /// It is run to its end even if the peer hangs up, so a login or a write is never cut short.
    fn respond(
        &self,
        request: HttpRequest,
        ends: ConnectionAddresses,
    ) -> impl Future<Output = HttpResponse> + Send;
    fn on_connection_dropped(&self, peer: IpAddr, why: ConnectionDropReason);
}

/// Never cached, and never taken for another type.
pub fn response(
    status: StatusCode,
    media: Option<&'static str>,
    body: impl Into<Bytes>,
) -> HttpResponse {
    let mut response = HttpResponse::new(Full::new(body.into()).boxed());
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.extend(media.map(|media| (header::CONTENT_TYPE, HeaderValue::from_static(media))));
    response
}

pub struct HttpServer<S> {
    site: S,
    tls: Option<TlsAcceptor>,
    connections: Arc<ConnectionLimiter>,
}

impl<S: HttpHandler> HttpServer<S> {
    /// With no `tls` it serves plain HTTP.
    pub fn new(site: S, tls: Option<Arc<rustls::ServerConfig>>) -> Arc<Self> {
        let connections = ConnectionLimiter::new(MAX_CONNECTIONS, MAX_PER_PEER);
        Arc::new(Self { site, tls: tls.map(Into::into), connections })
    }

    pub fn serve(self: &Arc<Self>, listener: TcpListener) {
        let this = self.clone();
        tokio::spawn(async move {
            let serve = |stream, peer| match this.connections.try_acquire(throttle::network(peer)) {
                Some(place) => drop(tokio::spawn(this.clone().connection(stream, peer, place))),
                None => {
                    this.site.on_connection_dropped(peer, ConnectionDropReason::TooManyConnections)
                }
            };
            this.connections.accept_loop(listener, serve).await;
        });
    }

    /// Stops accepting, and finishes the requests under way.
    pub async fn drain(&self) {
        self.connections.drain().await;
    }

    async fn connection(self: Arc<Self>, stream: TcpStream, peer: IpAddr, place: ConnectionPermit) {
        let Ok(local) = stream.local_addr() else { return };
        let ends = ConnectionAddresses { peer, local };
        let Some(tls) = &self.tls else { return self.requests(stream, false, ends, place).await };
        match place.accept_tls(tls, stream, HANDSHAKE_TIME).await {
            Ok(stream) => {
                let is_h2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
                self.requests(stream, is_h2, ends, place).await;
            }
            Err(error) => self.site.on_connection_dropped(
                peer,
                ConnectionDropReason::TlsHandshakeFailed(error.to_string()),
            ),
        }
    }

    async fn requests<T>(
        self: Arc<Self>,
        stream: T,
        is_h2: bool,
        ends: ConnectionAddresses,
        place: ConnectionPermit,
    ) where
        T: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        let held = Arc::new((self.clone(), place, Arc::new(Semaphore::new(MAX_STREAMS as usize))));
        let has_asked = AtomicBool::new(false);
        let service = service_fn(|request| {
            has_asked.store(true, Ordering::Relaxed);
            let held = held.clone();
            async move {
                // A stream that is reset still has its task, so hyper's own count is not enough.
                let stream = held.2.clone().acquire_owned().await;
                let task = tokio::spawn(async move {
                    let _stream = stream;
                    held.0.site.respond(request, ends).await
                });
                let failed = |_| response(StatusCode::INTERNAL_SERVER_ERROR, None, "");
                Ok::<_, Infallible>(task.await.unwrap_or_else(failed))
            }
        });
        // hyper's two kinds of connection share no trait.
        macro_rules! run {
            ($connection:expr) => {{
                let mut connection = pin!($connection);
                tokio::select! {
                    ended = connection.as_mut() => ended,
                    _ = async { tokio::select! { () = held.1.wait_for_shutdown() => {}, () = sleep(LIFETIME) => {} } } => {
                        connection.as_mut().graceful_shutdown();
                        timeout(CLOSING_TIME, connection).await.unwrap_or(Ok(()))
                    }
                }
            }};
        }
        let ended = if is_h2 {
            let mut http = http2::Builder::new(TokioExecutor::new());
            http.timer(TokioTimer::new()).keep_alive_interval(HEAD_TIME);
            http.max_concurrent_streams(MAX_STREAMS).max_header_list_size(MAX_HEAD);
            // hyper sets no limit on the wait for the preface, or for the first request.
            let silent = async {
                sleep(HEAD_TIME).await;
                Some(()).filter(|()| !has_asked.load(Ordering::Relaxed))
            };
            tokio::select! {
                ended = async { run!(http.serve_connection(TokioIo::new(stream), service)) } => ended,
                Some(()) = silent => Ok(()),
            }
        } else {
            let mut http = http1::Builder::new();
            http.timer(TokioTimer::new()).header_read_timeout(HEAD_TIME);
            http.max_buf_size(MAX_HEAD as usize).title_case_headers(true);
            run!(http.serve_connection(TokioIo::new(stream), service))
        };
        if let Some(error) = ended.err().filter(hyper::Error::is_parse) {
            self.site.on_connection_dropped(
                ends.peer,
                ConnectionDropReason::MalformedRequest(error.to_string()),
            );
        }
    }
}
