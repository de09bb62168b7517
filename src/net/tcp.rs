//! What every TCP listener needs: binding, a limit on connections, and an orderly shutdown.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use nix::sys::socket::{setsockopt, sockopt};
use parking_lot::Mutex;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::watch;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

/// How many connections the kernel may queue until they are accepted.
const LISTEN_BACKLOG: u32 = 4096;
/// The pause after `accept` fails. The usual cause is a lack of file descriptors, and trying again
/// at once would only spin.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(20);

/// Listens on `address`. With `ipv6_only`, the address `[::]` does not take IPv4 as well.
pub fn bind_tcp(address: SocketAddr, ipv6_only: bool) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
    if address.is_ipv6() {
        setsockopt(&socket, sockopt::Ipv6V6Only, &ipv6_only)?;
    }
    socket.set_reuseaddr(true)?;
    // Every accepted socket inherits this option.
    socket.set_nodelay(true)?;
    socket.bind(address)?;
    socket.listen(LISTEN_BACKLOG)
}

/// Takes over a socket that is already listening, such as one that systemd has passed in.
pub fn adopt_tcp_listener(listener: std::net::TcpListener) -> io::Result<TcpListener> {
    setsockopt(&listener, sockopt::TcpNoDelay, &true)?;
    listener.set_nonblocking(true)?;
    TcpListener::from_std(listener)
}

/// Counts the open connections of one service, limits them, and tells them when to shut down.
pub struct ConnectionLimiter {
    max_total: usize,
    max_per_peer: usize,
    counts: Mutex<ConnectionCounts>,
    /// Becomes true at shutdown. Each accept loop and each permit holds a receiver, so the channel
    /// closes when the last of them has ended.
    shutdown: watch::Sender<bool>,
}

#[derive(Default)]
struct ConnectionCounts {
    total: usize,
    /// A peer is removed when its last connection closes.
    per_peer: HashMap<IpAddr, usize>,
}

/// The right to keep one connection open. Dropping it makes room for another.
pub struct ConnectionPermit {
    limiter: Arc<ConnectionLimiter>,
    peer: IpAddr,
    shutdown: watch::Receiver<bool>,
}

impl ConnectionLimiter {
    pub fn new(max_total: usize, max_per_peer: usize) -> Arc<Self> {
        Arc::new(Self {
            max_total,
            max_per_peer,
            counts: Mutex::default(),
            shutdown: watch::Sender::new(false),
        })
    }

    /// Hands each new connection to `serve` until shutdown. `serve` must acquire its own permit.
    pub async fn accept_loop(
        &self,
        listener: TcpListener,
        mut serve: impl FnMut(TcpStream, IpAddr),
    ) {
        let mut shutdown = self.shutdown.subscribe();
        let accept_forever = async {
            loop {
                match listener.accept().await {
                    Ok((stream, peer)) => serve(stream, peer.ip().to_canonical()),
                    Err(_) => tokio::time::sleep(ACCEPT_RETRY_DELAY).await,
                }
            }
        };
        tokio::select! {
            () = accept_forever => {}
            _ = shutdown.wait_for(|is_shutting_down| *is_shutting_down) => {}
        }
    }

    pub fn open_count(&self) -> usize {
        self.counts.lock().total
    }

    /// Counts a new connection. Returns `None` if the service or the peer is at its limit.
    pub fn try_acquire(self: &Arc<Self>, peer: IpAddr) -> Option<ConnectionPermit> {
        let mut counts = self.counts.lock();
        let peer_count = counts.per_peer.get(&peer).copied().unwrap_or(0);
        if counts.total >= self.max_total || peer_count >= self.max_per_peer {
            return None;
        }
        counts.total += 1;
        counts.per_peer.insert(peer, peer_count + 1);
        Some(ConnectionPermit { limiter: self.clone(), peer, shutdown: self.shutdown.subscribe() })
    }

    /// Tells the accept loops and the connections to shut down, and waits until they all have.
    pub async fn drain(&self) {
        self.shutdown.send_replace(true);
        self.shutdown.closed().await;
    }
}

impl ConnectionPermit {
    pub async fn wait_for_shutdown(&self) {
        self.shutdown.clone().wait_for(|is_shutting_down| *is_shutting_down).await.ok();
    }

    /// Runs the server's side of a TLS handshake, and gives up after `timeout` or at shutdown.
    pub async fn accept_tls(
        &self,
        acceptor: &TlsAcceptor,
        stream: TcpStream,
        timeout: Duration,
    ) -> io::Result<TlsStream<TcpStream>> {
        tokio::select! {
            handshake = tokio::time::timeout(timeout, acceptor.accept(stream)) => handshake?,
            () = self.wait_for_shutdown() => Err(io::Error::other("the server is stopping")),
        }
    }
}

impl Drop for ConnectionPermit {
    fn drop(&mut self) {
        let mut counts = self.limiter.counts.lock();
        counts.total -= 1;
        let peer_count = counts.per_peer.remove(&self.peer).unwrap_or(0);
        if peer_count > 1 {
            counts.per_peer.insert(self.peer, peer_count - 1);
        }
    }
}
