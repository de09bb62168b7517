//! HTTPS: connections, credentials, routing and formats.

mod body;
mod dispatch;
mod format;
mod xml;

use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;

use super::Api;
use super::reply::Error;
use crate::audit::{Event, Outcome, Protocol};
use crate::model::{Reason, Timestamp};
use crate::net::{Connections, Place};

const MAX_CONNECTIONS: usize = 2048;
const MAX_PER_PEER: usize = 512;
const MAX_HEAD: usize = 64 << 10;
const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
/// For a request's head to arrive, which also bounds an idle connection.
const HEAD_TIME: Duration = Duration::from_secs(30);
/// Then a connection is asked to close, which bounds a peer that never reads its reply.
const LIFETIME: Duration = Duration::from_secs(600);
const CLOSING_TIME: Duration = Duration::from_secs(120);

#[derive(Clone)]
pub struct Server {
    api: Arc<Api>,
    tls: TlsAcceptor,
    connections: Arc<Connections>,
}

impl Server {
    pub fn new(api: Api, tls: Arc<rustls::ServerConfig>) -> Self {
        let connections = Connections::new(MAX_CONNECTIONS, MAX_PER_PEER);
        Self { api: Arc::new(api), tls: tls.into(), connections }
    }

    pub fn serve(&self, listener: TcpListener) {
        let this = self.clone();
        tokio::spawn(async move {
            let serve = |stream, peer| match this.connections.admit(peer) {
                Some(place) => {
                    drop(tokio::spawn(this.clone().connection(stream, peer, Arc::new(place))))
                }
                None => this.dropped(peer, Reason::Overloaded, "too many connections"),
            };
            this.connections.accept(listener, serve).await;
        });
    }

    /// Stops accepting, and finishes the requests under way.
    pub async fn drain(&self) {
        self.connections.drain().await;
    }

    async fn connection(self, stream: TcpStream, peer: IpAddr, place: Arc<Place>) {
        let Ok(local) = stream.local_addr() else { return };
        let stream = match place.handshake(&self.tls, stream, HANDSHAKE_TIME).await {
            Ok(stream) => stream,
            Err(error) => return self.dropped(peer, Reason::TlsFailed, &error.to_string()),
        };
        let service = service_fn(|request| {
            // In a task of its own, so that hanging up cannot cut short a login or a write.
            let (api, place) = (self.api.clone(), place.clone());
            let task = tokio::spawn(async move {
                let _place = place;
                dispatch::respond(&api, request, peer, local).await
            });
            async {
                let failed = |_| format::Format::Json.response(Error::Internal.into_reply(""), "");
                Ok::<_, Infallible>(task.await.unwrap_or_else(failed))
            }
        });
        let mut http = http1::Builder::new();
        http.timer(TokioTimer::new()).header_read_timeout(HEAD_TIME).max_buf_size(MAX_HEAD);
        let mut connection =
            pin!(http.title_case_headers(true).serve_connection(TokioIo::new(stream), service));
        tokio::select! {
            ended = connection.as_mut() => {
                if let Some(error) = ended.err().filter(hyper::Error::is_parse) {
                    self.dropped(peer, Reason::Malformed, &error.to_string());
                }
                return;
            }
            () = place.stopping() => {}
            () = sleep(LIFETIME) => {}
        }
        connection.as_mut().graceful_shutdown();
        timeout(CLOSING_TIME, connection).await.ok();
    }

    fn dropped(&self, peer: IpAddr, reason: Reason, detail: &str) {
        let event = Event::new(Timestamp::now(), Protocol::Api, Outcome::Drop, reason);
        self.api.audit.record_summed(&Event { address: Some(peer), detail, ..event });
    }
}
