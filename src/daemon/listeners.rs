//! Binds every configured address, before anything is served.

use std::net::SocketAddr;
use std::{io, iter};

use anyhow::{Result, anyhow};
use tokio::net::{TcpListener, UdpSocket};

use super::config::ListenConfig;
use super::systemd::InheritedSockets;
use crate::{net, radius};

pub struct Listeners {
    pub radius: Vec<radius::Listener>,
    pub radius_accounting: Vec<radius::Listener>,
    pub radsec: Vec<TcpListener>,
    pub tacacs: Vec<TcpListener>,
    pub tacacs_tls: Vec<TcpListener>,
    pub https: Vec<TcpListener>,
    pub http: Vec<TcpListener>,
    pub snmp: Vec<UdpSocket>,
}

impl Listeners {
    pub fn bind(listen: &ListenConfig, inherited: &InheritedSockets) -> Result<Self> {
        let workers = std::thread::available_parallelism().map_or(1, usize::from);
        let udp =
            |address, ipv6_only| match Vec::from_iter(iter::from_fn(|| inherited.udp(address))) {
                none if none.is_empty() => radius::Listener::bind(address, workers, ipv6_only),
                sockets => radius::Listener::adopt(sockets, address),
            };
        let tcp = |address, ipv6_only| {
            inherited
                .tcp(address)
                .map_or_else(|| net::bind_tcp(address, ipv6_only), net::adopt_tcp_listener)
        };
        let snmp = |address, ipv6_only| {
            let socket =
                inherited.udp(address).map_or_else(|| net::bind_udp(address, ipv6_only), Ok)?;
            socket.set_nonblocking(true).and_then(|()| UdpSocket::from_std(socket))
        };
        Ok(Self {
            snmp: bind_all("snmp", &listen.snmp, snmp)?,
            radius: bind_all("radius", &listen.radius, udp)?,
            radius_accounting: bind_all("radius_accounting", &listen.radius_accounting, udp)?,
            radsec: bind_all("radsec", &listen.radsec, tcp)?,
            tacacs: bind_all("tacacs", &listen.tacacs, tcp)?,
            tacacs_tls: bind_all("tacacs_tls", &listen.tacacs_tls, tcp)?,
            http: bind_all("http", &listen.http, tcp)?,
            https: bind_all("https", &listen.https, tcp)?,
        })
    }

    /// Each key of `[listen]` with the addresses it got, which differ where the port was 0.
    pub fn addresses(&self) -> Vec<(&'static str, SocketAddr)> {
        let udp =
            |key, all: &[radius::Listener]| all.iter().map(|one| (key, one.address())).collect();
        let tcp = |key, all: &[TcpListener]| {
            all.iter().flat_map(|one| Some((key, one.local_addr().ok()?))).collect()
        };
        let groups: [Vec<_>; _] = [
            udp("radius", &self.radius),
            udp("radius_accounting", &self.radius_accounting),
            tcp("radsec", &self.radsec),
            tcp("tacacs", &self.tacacs),
            tcp("tacacs_tls", &self.tacacs_tls),
            tcp("https", &self.https),
            tcp("http", &self.http),
            self.snmp.iter().flat_map(|one| Some(("snmp", one.local_addr().ok()?))).collect(),
        ];
        groups.concat()
    }

    pub fn describe(&self) -> String {
        let each = self.addresses().into_iter().map(|(key, address)| format!("{key}={address}"));
        each.collect::<Vec<_>>().join(" ")
    }
}

fn bind_all<T>(
    key: &str,
    addresses: &[SocketAddr],
    bind: impl Fn(SocketAddr, bool) -> io::Result<T>,
) -> Result<Vec<T>> {
    let bind = |address: &SocketAddr| {
        // `[::]` takes IPv4 too, unless IPv4 has a listener of its own on that port.
        let has_twin =
            addresses.iter().any(|other| other.is_ipv4() && other.port() == address.port());
        bind(*address, has_twin).map_err(|error| {
            let cause = match error.kind() {
                io::ErrorKind::AddrInUse => {
                    "the port is already in use; stop what uses it, or choose another".into()
                }
                io::ErrorKind::PermissionDenied => {
                    "ports below 1024 need CAP_NET_BIND_SERVICE".into()
                }
                io::ErrorKind::AddrNotAvailable => "this machine has no such address".into(),
                _ => error.to_string(),
            };
            anyhow!("cannot listen on {address} (listen.{key}): {cause}")
        })
    };
    addresses.iter().map(bind).collect()
}
