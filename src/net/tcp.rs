//! What every TCP listener needs: binding, a bound on connections, and an orderly stop.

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

/// `ipv6_only` keeps `[::]` from taking IPv4 as well.
pub fn bind_tcp(address: SocketAddr, ipv6_only: bool) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    if address.is_ipv6() {
        setsockopt(&socket, sockopt::Ipv6V6Only, &ipv6_only)?;
    }
    socket.set_reuseaddr(true)?;
    // Accepted sockets inherit it.
    socket.set_nodelay(true)?;
    socket.bind(address)?;
    socket.listen(4096)
}

/// For a socket that is already listening.
pub fn adopt_tcp_listener(listener: std::net::TcpListener) -> io::Result<TcpListener> {
    setsockopt(&listener, sockopt::TcpNoDelay, &true)?;
    listener.set_nonblocking(true)?;
    TcpListener::from_std(listener)
}

/// The open connections of one service.
pub struct ConnectionLimiter {
    max_total: usize,
    max_per_peer: usize,
    counts: Mutex<ConnectionCounts>,
    stopping: watch::Sender<bool>,
}

#[derive(Default)]
struct ConnectionCounts {
    total: usize,
    per_peer: HashMap<IpAddr, usize>,
}

/// A place among the [`Connections`], given back when dropped.
pub struct ConnectionPermit {
    connections: Arc<ConnectionLimiter>,
    peer: IpAddr,
    stopping: watch::Receiver<bool>,
}

impl ConnectionLimiter {
    pub fn new(max_total: usize, max_per_peer: usize) -> Arc<Self> {
        let (counts, stopping) = Default::default();
        Arc::new(Self { max_total, max_per_peer, counts, stopping })
    }

    /// Hands each new connection to `serve`, until told to stop.
    pub async fn accept_loop(
        &self,
        listener: TcpListener,
        mut serve: impl FnMut(TcpStream, IpAddr),
    ) {
        let mut stopping = self.stopping.subscribe();
        let accept = async {
            loop {
                match listener.accept().await {
                    Ok((stream, peer)) => serve(stream, peer.ip().to_canonical()),
                    // Out of file descriptors, most likely; trying again at once would spin.
                    Err(_) => tokio::time::sleep(Duration::from_millis(20)).await,
                }
            }
        };
        tokio::select! {
            () = accept => {}
            _ = stopping.wait_for(|stop| *stop) => {}
        }
    }

    pub fn open_count(&self) -> usize {
        self.counts.lock().total
    }

    /// `None` beyond either bound.
    pub fn try_acquire(self: &Arc<Self>, peer: IpAddr) -> Option<ConnectionPermit> {
        let mut counts = self.counts.lock();
        let own = counts.per_peer.get(&peer).copied().unwrap_or(0);
        if counts.total >= self.max_total || own >= self.max_per_peer {
            return None;
        }
        counts.total += 1;
        counts.per_peer.insert(peer, own + 1);
        Some(ConnectionPermit {
            connections: self.clone(),
            peer,
            stopping: self.stopping.subscribe(),
        })
    }

    /// Tells everyone to stop, and waits until they have.
    pub async fn drain(&self) {
        self.stopping.send_replace(true);
        self.stopping.closed().await;
    }
}

impl ConnectionPermit {
    pub async fn wait_for_shutdown(&self) {
        self.stopping.clone().wait_for(|stop| *stop).await.ok();
    }

    pub async fn accept_tls(
        &self,
        tls: &TlsAcceptor,
        stream: TcpStream,
        limit: Duration,
    ) -> io::Result<TlsStream<TcpStream>> {
        tokio::select! {
            ended = tokio::time::timeout(limit, tls.accept(stream)) => ended?,
            () = self.wait_for_shutdown() => Err(io::Error::other("the server is stopping")),
        }
    }
}

impl Drop for ConnectionPermit {
    fn drop(&mut self) {
        let mut counts = self.connections.counts.lock();
        counts.total -= 1;
        if let Some(own @ 2..) = counts.per_peer.remove(&self.peer) {
            counts.per_peer.insert(self.peer, own - 1);
        }
    }
}
