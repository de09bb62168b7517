//! Opens plain UDP sockets, for listening and for sending to other servers.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, SockaddrStorage, sockopt};

/// Binds a socket to `address`. With `ipv6_only`, the address `[::]` does not take IPv4 as well.
pub fn bind_udp(address: SocketAddr, ipv6_only: bool) -> io::Result<UdpSocket> {
    if address.is_ipv4() {
        return UdpSocket::bind(address);
    }
    // The option has to be set before binding, which the standard library has no way to do.
    let descriptor =
        socket::socket(AddressFamily::Inet6, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?;
    socket::setsockopt(&descriptor, sockopt::Ipv6V6Only, &ipv6_only)?;
    socket::bind(descriptor.as_raw_fd(), &SockaddrStorage::from(address))?;
    Ok(descriptor.into())
}

/// Binds a socket to any free port, in the address family that can reach `peer`.
pub fn bind_udp_for_peer(peer: SocketAddr) -> io::Result<UdpSocket> {
    UdpSocket::bind(if peer.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" })
}
