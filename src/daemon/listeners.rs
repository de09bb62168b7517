//! Binds every address under `[listen]`, before anything is served.
//!
//! If systemd passed in a socket for an address, that socket is used instead of a new one.

use std::io;
use std::net::SocketAddr;

use anyhow::{Result, anyhow};
use tokio::net::{TcpListener, UdpSocket};

use super::config::ListenConfig;
use super::systemd::InheritedSockets;
use crate::{net, radius};

/// The bound sockets. Each field has the name of its key under `[listen]`.
pub struct Listeners {
    pub radius: Vec<radius::Listener>,
    pub radius_accounting: Vec<radius::Listener>,
    pub radsec: Vec<TcpListener>,
    pub tacacs: Vec<TcpListener>,
    pub tacacs_tls: Vec<TcpListener>,
    pub https: Vec<TcpListener>,
    pub public: Vec<TcpListener>,
    pub http: Vec<TcpListener>,
    pub snmp: Vec<UdpSocket>,
}

/// The address that a listener really has. It differs from the configured one if that had port 0.
pub struct BoundAddress {
    /// The key under `[listen]`, such as `radius`.
    pub config_key: &'static str,
    pub address: SocketAddr,
}

impl Listeners {
    pub fn bind(listen: &ListenConfig, inherited: &InheritedSockets) -> Result<Self> {
        Ok(Self {
            snmp: bind_all("snmp", &listen.snmp, inherited)?,
            radius: bind_all("radius", &listen.radius, inherited)?,
            radius_accounting: bind_all("radius_accounting", &listen.radius_accounting, inherited)?,
            radsec: bind_all("radsec", &listen.radsec, inherited)?,
            tacacs: bind_all("tacacs", &listen.tacacs, inherited)?,
            tacacs_tls: bind_all("tacacs_tls", &listen.tacacs_tls, inherited)?,
            http: bind_all("http", &listen.http, inherited)?,
            https: bind_all("https", &listen.https, inherited)?,
            public: bind_all("public", &listen.public, inherited)?,
        })
    }

    pub fn addresses(&self) -> Vec<BoundAddress> {
        bound_addresses("radius", &self.radius)
            .chain(bound_addresses("radius_accounting", &self.radius_accounting))
            .chain(bound_addresses("radsec", &self.radsec))
            .chain(bound_addresses("tacacs", &self.tacacs))
            .chain(bound_addresses("tacacs_tls", &self.tacacs_tls))
            .chain(bound_addresses("https", &self.https))
            .chain(bound_addresses("public", &self.public))
            .chain(bound_addresses("http", &self.http))
            .chain(bound_addresses("snmp", &self.snmp))
            .collect()
    }

    pub fn first_https_address(&self) -> Option<SocketAddr> {
        self.https.first()?.bound_address()
    }

    /// Returns the port of every listener that serves pages to browsers.
    pub fn web_ports(&self) -> Vec<u16> {
        let listeners = self.https.iter().chain(&self.public);
        listeners.filter_map(TcpListener::bound_address).map(|address| address.port()).collect()
    }

    /// Returns the addresses as one line, like `radius=127.0.0.1:1812 https=127.0.0.1:8443`.
    pub fn describe(&self) -> String {
        let describe = |bound: &BoundAddress| format!("{}={}", bound.config_key, bound.address);
        self.addresses().iter().map(describe).collect::<Vec<_>>().join(" ")
    }
}

/// A kind of socket that a frontend listens on.
trait ListeningSocket: Sized {
    /// Takes the socket that systemd passed for `address`, or else binds a new one.
    fn adopt_or_bind(
        address: SocketAddr,
        ipv6_only: bool,
        inherited: &InheritedSockets,
    ) -> io::Result<Self>;

    fn bound_address(&self) -> Option<SocketAddr>;
}

impl ListeningSocket for radius::Listener {
    /// A RADIUS listener is a set of sockets on one address, normally one for each CPU.
    fn adopt_or_bind(
        address: SocketAddr,
        ipv6_only: bool,
        inherited: &InheritedSockets,
    ) -> io::Result<Self> {
        let mut sockets = Vec::new();
        while let Some(socket) = inherited.claim_udp(address) {
            sockets.push(socket);
        }
        if !sockets.is_empty() {
            return Self::adopt(sockets, address);
        }
        let workers = std::thread::available_parallelism().map_or(1, usize::from);
        Self::bind(address, workers, ipv6_only)
    }

    fn bound_address(&self) -> Option<SocketAddr> {
        Some(self.address())
    }
}

impl ListeningSocket for TcpListener {
    fn adopt_or_bind(
        address: SocketAddr,
        ipv6_only: bool,
        inherited: &InheritedSockets,
    ) -> io::Result<Self> {
        match inherited.claim_tcp(address) {
            Some(listener) => net::adopt_tcp_listener(listener),
            None => net::bind_tcp(address, ipv6_only),
        }
    }

    fn bound_address(&self) -> Option<SocketAddr> {
        self.local_addr().ok()
    }
}

impl ListeningSocket for UdpSocket {
    fn adopt_or_bind(
        address: SocketAddr,
        ipv6_only: bool,
        inherited: &InheritedSockets,
    ) -> io::Result<Self> {
        let socket = match inherited.claim_udp(address) {
            Some(socket) => socket,
            None => net::bind_udp(address, ipv6_only)?,
        };
        socket.set_nonblocking(true)?;
        Self::from_std(socket)
    }

    fn bound_address(&self) -> Option<SocketAddr> {
        self.local_addr().ok()
    }
}

/// Binds the addresses of one key under `[listen]`.
fn bind_all<S: ListeningSocket>(
    config_key: &str,
    addresses: &[SocketAddr],
    inherited: &InheritedSockets,
) -> Result<Vec<S>> {
    let mut sockets = Vec::new();
    for &address in addresses {
        // `[::]` accepts IPv4 too, unless IPv4 has a listener of its own on the same port.
        let ipv6_only =
            addresses.iter().any(|other| other.is_ipv4() && other.port() == address.port());
        let socket = S::adopt_or_bind(address, ipv6_only, inherited).map_err(|error| {
            let cause = explain_bind_error(&error);
            anyhow!("cannot listen on {address} (listen.{config_key}): {cause}")
        })?;
        sockets.push(socket);
    }
    Ok(sockets)
}

fn explain_bind_error(error: &io::Error) -> String {
    match error.kind() {
        io::ErrorKind::AddrInUse => {
            "the port is already in use; stop what uses it, or choose another".into()
        }
        io::ErrorKind::PermissionDenied => "ports below 1024 need CAP_NET_BIND_SERVICE".into(),
        io::ErrorKind::AddrNotAvailable => "this machine has no such address".into(),
        _ => error.to_string(),
    }
}

fn bound_addresses<S: ListeningSocket>(
    config_key: &'static str,
    sockets: &[S],
) -> impl Iterator<Item = BoundAddress> {
    let addresses = sockets.iter().filter_map(S::bound_address);
    addresses.map(move |address| BoundAddress { config_key, address })
}
