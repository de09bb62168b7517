//! Plain UDP sockets.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

use nix::sys::socket::{self, AddressFamily, SockFlag, SockType, SockaddrStorage, sockopt};

/// `ipv6_only` keeps `[::]` from taking IPv4 as well.
pub fn bind_udp(address: SocketAddr, ipv6_only: bool) -> io::Result<UdpSocket> {
    if address.is_ipv4() {
        return UdpSocket::bind(address);
    }
    let new =
        socket::socket(AddressFamily::Inet6, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?;
    socket::setsockopt(&new, sockopt::Ipv6V6Only, &ipv6_only)?;
    socket::bind(new.as_raw_fd(), &SockaddrStorage::from(address))?;
    Ok(new.into())
}

/// A socket on any port, of the family that can reach `peer`.
pub fn bind_udp_for_peer(peer: SocketAddr) -> io::Result<UdpSocket> {
    UdpSocket::bind(if peer.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" })
}
