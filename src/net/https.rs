//! Serves HTTP/1.1 and HTTP/2 connections, with or without TLS, and passes each request to an
//! [`HttpHandler`]. The limits here bound what a slow or hostile peer can hold on to.

use std::convert::Infallible;
use std::net::{IpAddr, SocketAddr};
use std::pin::{Pin, pin};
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

use super::hangup::WaitingPeer;
use super::tcp::{ConnectionLimiter, ConnectionPermit};
use super::throttle::source_network;

const MAX_CONNECTIONS: usize = 2048;
const MAX_CONNECTIONS_PER_PEER: usize = 512;
/// The limit on a request's line and headers together.
const MAX_HEAD_BYTES: u32 = 64 << 10;
/// How many requests may be under way on one HTTP/2 connection.
const MAX_STREAMS: u32 = 16;
const TLS_HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a request's headers may take to arrive. In HTTP/1 this also ends an idle connection. In
/// HTTP/2 it limits the wait for the first request, and is the interval between keep-alive pings.
const HEAD_TIMEOUT: Duration = Duration::from_secs(30);
/// A connection of this age is asked to close. That bounds a peer which never reads its response.
const MAX_CONNECTION_AGE: Duration = Duration::from_secs(600);
/// How long a connection that was asked to close has to finish its requests.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(120);

pub type HttpRequest = hyper::Request<Incoming>;
pub type HttpResponse = hyper::Response<BoxBody<Bytes, Infallible>>;

#[derive(Clone, Copy)]
pub struct ConnectionAddresses {
    pub peer: IpAddr,
    pub local: SocketAddr,
}

/// Says whether the pages for the public have a listener of their own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum HttpsLayout {
    /// There is no HTTPS listener at all.
    Off,
    /// The public pages can be reached only where the console and the REST API can.
    Shared,
    /// The public pages also have a listener that serves nothing else.
    Separate,
}

/// Why a connection ended without a request reaching the handler.
pub enum ConnectionDropReason {
    TooManyConnections,
    TlsHandshakeFailed(String),
    MalformedRequest(String),
}

pub trait HttpHandler: Send + Sync + 'static {
    /// Answers a request. The future runs to its end even if the peer hangs up, so a login or a
    /// write is never cut short.
    fn respond(
        &self,
        request: HttpRequest,
        addresses: ConnectionAddresses,
    ) -> impl Future<Output = HttpResponse> + Send;

    fn on_connection_dropped(&self, peer: IpAddr, reason: ConnectionDropReason);
}

/// Builds a response that browsers may neither cache nor take for another media type.
pub fn response(
    status: StatusCode,
    media_type: Option<&'static str>,
    body: impl Into<Bytes>,
) -> HttpResponse {
    let mut response = HttpResponse::new(Full::new(body.into()).boxed());
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    if let Some(media_type) = media_type {
        headers.insert(header::CONTENT_TYPE, HeaderValue::from_static(media_type));
    }
    response
}

/// Serves one handler on any number of listeners, which share one limit on connections.
pub struct HttpServer<H> {
    handler: H,
    tls: Option<TlsAcceptor>,
    limiter: Arc<ConnectionLimiter>,
}

impl<H: HttpHandler> HttpServer<H> {
    /// Makes a server. If `tls` is `None`, it serves plain HTTP.
    pub fn new(handler: H, tls: Option<Arc<rustls::ServerConfig>>) -> Arc<Self> {
        let limiter = ConnectionLimiter::new(MAX_CONNECTIONS, MAX_CONNECTIONS_PER_PEER);
        Arc::new(Self { handler, tls: tls.map(TlsAcceptor::from), limiter })
    }

    /// Starts a task that accepts connections on `listener`.
    pub fn serve(self: &Arc<Self>, listener: TcpListener) {
        let server = self.clone();
        tokio::spawn(async move {
            server.limiter.accept_loop(listener, |stream, peer| server.admit(stream, peer)).await;
        });
    }

    /// Stops accepting connections, and waits for the requests that are under way.
    pub async fn drain(&self) {
        self.limiter.drain().await;
    }

    fn admit(self: &Arc<Self>, stream: TcpStream, peer: IpAddr) {
        let Some(permit) = self.limiter.try_acquire(source_network(peer)) else {
            self.handler.on_connection_dropped(peer, ConnectionDropReason::TooManyConnections);
            return;
        };
        let Ok(local) = stream.local_addr() else { return };
        let connection = Arc::new(HttpConnection {
            server: self.clone(),
            addresses: ConnectionAddresses { peer, local },
            permit,
            stream_permits: Arc::new(Semaphore::new(MAX_STREAMS as usize)),
        });
        tokio::spawn(connection.serve(stream));
    }
}

/// What the requests on one connection share. Each request's task keeps it alive, so the
/// connection is counted until its last handler has finished, even if the peer has gone.
struct HttpConnection<H> {
    server: Arc<HttpServer<H>>,
    addresses: ConnectionAddresses,
    permit: ConnectionPermit,
    /// Enforces [`MAX_STREAMS`]. hyper's own count is not enough, because a stream that the peer
    /// has reset still has its task.
    stream_permits: Arc<Semaphore>,
}

impl<H: HttpHandler> HttpConnection<H> {
    async fn serve(self: Arc<Self>, stream: TcpStream) {
        let result = match &self.server.tls {
            None => self.serve_http1(stream).await,
            Some(tls) => match self.permit.accept_tls(tls, stream, TLS_HANDSHAKE_TIMEOUT).await {
                Ok(stream) => {
                    let (_, tls_session) = stream.get_ref();
                    if tls_session.alpn_protocol() == Some(b"h2") {
                        self.serve_http2(stream).await
                    } else {
                        self.serve_http1(stream).await
                    }
                }
                Err(error) => {
                    self.report_drop(ConnectionDropReason::TlsHandshakeFailed(error.to_string()));
                    return;
                }
            },
        };
        if let Err(error) = result
            && error.is_parse()
        {
            self.report_drop(ConnectionDropReason::MalformedRequest(error.to_string()));
        }
    }

    async fn serve_http1<S>(self: &Arc<Self>, stream: S) -> hyper::Result<()>
    where
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIMEOUT);
        builder.max_buf_size(MAX_HEAD_BYTES as usize).title_case_headers(true);
        let service = service_fn(|request| self.clone().handle_request(request));
        let connection = builder.serve_connection(TokioIo::new(stream), service);
        self.run_until_closed(connection, |connection| connection.graceful_shutdown()).await
    }

    async fn serve_http2<S>(self: &Arc<Self>, stream: S) -> hyper::Result<()>
    where
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        let mut builder = http2::Builder::new(TokioExecutor::new());
        builder.timer(TokioTimer::new()).keep_alive_interval(HEAD_TIMEOUT);
        builder.max_concurrent_streams(MAX_STREAMS).max_header_list_size(MAX_HEAD_BYTES);
        let has_had_request = AtomicBool::new(false);
        let service = service_fn(|request| {
            has_had_request.store(true, Ordering::Relaxed);
            self.clone().handle_request(request)
        });
        let connection = builder.serve_connection(TokioIo::new(stream), service);
        // In HTTP/2, hyper sets no limit on the wait for the preface or for the first request.
        let stayed_silent = async {
            sleep(HEAD_TIMEOUT).await;
            !has_had_request.load(Ordering::Relaxed)
        };
        tokio::select! {
            result = self.run_until_closed(connection, |connection| connection.graceful_shutdown()) => result,
            // If a request did come, this pattern fails, and only the branch above is awaited.
            true = stayed_silent => Ok(()),
        }
    }

    /// Drives a connection, and asks it to close at shutdown or when it is too old. The caller
    /// supplies `ask_to_close`, because hyper's two kinds of connection share no trait for that.
    async fn run_until_closed<C: Future<Output = hyper::Result<()>>>(
        &self,
        connection: C,
        ask_to_close: impl FnOnce(Pin<&mut C>),
    ) -> hyper::Result<()> {
        let mut connection = pin!(connection);
        tokio::select! {
            result = connection.as_mut() => return result,
            () = self.permit.wait_for_shutdown() => {}
            () = sleep(MAX_CONNECTION_AGE) => {}
        }
        ask_to_close(connection.as_mut());
        timeout(CLOSE_TIMEOUT, connection).await.unwrap_or(Ok(()))
    }

    /// Runs the handler in a task of its own, which goes on if hyper drops this future.
    async fn handle_request(
        self: Arc<Self>,
        request: HttpRequest,
    ) -> Result<HttpResponse, Infallible> {
        let stream_permit = self.stream_permits.clone().acquire_owned().await;
        // hyper drops this future, and so the peer, when the connection or the stream is closed.
        let peer = WaitingPeer::default();
        let task = tokio::spawn(peer.serve(async move {
            let _stream_permit = stream_permit;
            self.server.handler.respond(request, self.addresses).await
        }));
        // The task fails only if the handler panics, or the runtime is shutting down.
        Ok(task.await.unwrap_or_else(|_| response(StatusCode::INTERNAL_SERVER_ERROR, None, "")))
    }

    fn report_drop(&self, reason: ConnectionDropReason) {
        self.server.handler.on_connection_dropped(self.addresses.peer, reason);
    }
}
