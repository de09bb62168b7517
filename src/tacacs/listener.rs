//! Accepts TCP and TLS connections from known clients, and starts a task for each.
//!
//! A connection's address is checked before it takes a permit, so that unknown clients cannot use
//! the permits up.

use std::net::IpAddr;
use std::sync::Arc;

use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::client::ConnectedClient;
use super::connection::TacacsConnection;
use super::{TacacsFrontend, TacacsShared};
use crate::crypto::tls::ServerIdentity;
use crate::model::{Reason, Timestamp};
use crate::net::ConnectionPermit;

impl TacacsFrontend {
    /// Starts a task that accepts plain TCP connections. A client is identified by its address.
    pub fn serve_tcp(&self, listener: TcpListener) {
        self.spawn_accept_loop(listener, spawn_tcp_connection);
    }

    /// Starts a task that accepts TLS connections. A client is identified by its certificate.
    pub fn serve_tls(
        &self,
        listener: TcpListener,
        identity: &ServerIdentity,
    ) -> Result<(), rustls::Error> {
        let store = self.shared.store.clone();
        // The handshake takes the certificate of any configured client. Whether that client may
        // connect from this address is checked afterwards.
        let config = identity.mutual_tls_config(&[&rustls::version::TLS13], move |chain| {
            store.view().tacacs_clients().verify_certificate(chain, None, Timestamp::now())?;
            Ok(())
        })?;
        let acceptor = TlsAcceptor::from(Arc::new(config));
        self.spawn_accept_loop(listener, move |shared, stream, address| {
            spawn_tls_connection(shared, &acceptor, stream, address)
        });
        Ok(())
    }

    /// Passes each new connection to `spawn_connection`, and records those that it refuses.
    fn spawn_accept_loop<F>(&self, listener: TcpListener, spawn_connection: F)
    where
        F: Fn(&Arc<TacacsShared>, TcpStream, IpAddr) -> Result<(), Reason> + Send + Sync + 'static,
    {
        let shared = self.shared.clone();
        tokio::spawn(async move {
            let on_accept = |stream, address| {
                if let Err(reason) = spawn_connection(&shared, stream, address) {
                    shared.record_drop(address, "", reason, "");
                }
            };
            shared.connections.accept_loop(listener, on_accept).await;
        });
    }
}

fn spawn_tcp_connection(
    shared: &Arc<TacacsShared>,
    mut stream: TcpStream,
    address: IpAddr,
) -> Result<(), Reason> {
    let device = shared.store.view().tacacs_clients().find_by_address(address).cloned();
    let device = device.ok_or(Reason::UnknownClient)?;
    let permit = shared.connections.try_acquire(address).ok_or(Reason::Overloaded)?;
    let client = ConnectedClient::new(shared, device, address, None);
    tokio::spawn(async move { TacacsConnection::new(client).run(&mut stream, &permit).await });
    Ok(())
}

fn spawn_tls_connection(
    shared: &Arc<TacacsShared>,
    acceptor: &TlsAcceptor,
    stream: TcpStream,
    address: IpAddr,
) -> Result<(), Reason> {
    if !shared.store.view().tacacs_clients().expects_tls_from(address) {
        return Err(Reason::UnknownClient);
    }
    let permit = shared.connections.try_acquire(address).ok_or(Reason::Overloaded)?;
    tokio::spawn(run_tls_connection(shared.clone(), acceptor.clone(), stream, address, permit));
    Ok(())
}

/// Serves one TLS connection, from its handshake to its closure alert.
async fn run_tls_connection(
    shared: Arc<TacacsShared>,
    acceptor: TlsAcceptor,
    tcp_stream: TcpStream,
    address: IpAddr,
    permit: ConnectionPermit,
) {
    let handshake = permit.accept_tls(&acceptor, tcp_stream, shared.limits.transfer_timeout);
    let mut stream = match handshake.await {
        Ok(stream) => stream,
        Err(error) => {
            shared.record_drop(address, "", Reason::TlsFailed, &error.to_string());
            return;
        }
    };
    let (_, session) = stream.get_ref();
    let chain = session.peer_certificates().unwrap_or_default().to_vec();
    let device = {
        let view = shared.store.snapshot();
        view.tacacs_clients().verify_certificate(&chain, Some(address), Timestamp::now()).cloned()
    };
    match device {
        Ok(device) => {
            let client = ConnectedClient::new(&shared, device, address, Some(chain.into()));
            TacacsConnection::new(client).run(&mut stream, &permit).await;
        }
        Err(_) => {
            let detail = "its certificate's client has another address";
            shared.record_drop(address, "", Reason::UnknownClient, detail);
        }
    }
    timeout(shared.limits.transfer_timeout, stream.shutdown()).await.ok();
}
