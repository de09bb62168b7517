//! UDP sockets that answer from the address they were asked at.

use std::io::{self, IoSlice};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::Duration;

use nix::libc::{in_pktinfo, in6_pktinfo};
use nix::sys::socket::{
    self, AddressFamily, ControlMessage, ControlMessageOwned, MsgFlags, SockFlag, SockType,
    SockaddrStorage, setsockopt, sockopt,
};

/// How soon a worker notices that it should stop.
const WAKE_EVERY: Duration = Duration::from_millis(100);
/// Asked for; the kernel caps it at `net.core.rmem_max`.
const RECEIVE_BUFFER: usize = 4 << 20;

/// One address, with a socket for each worker. The kernel sends all of a peer's packets to the
/// same one.
pub struct Listener {
    address: SocketAddr,
    sockets: Vec<UdpSocket>,
}

impl Listener {
    /// `ipv6_only` keeps `[::]` from taking IPv4 as well.
    pub fn bind(address: SocketAddr, workers: usize, ipv6_only: bool) -> io::Result<Self> {
        // SO_REUSEPORT would join another server's sockets without a word. So the first socket
        // binds without it, and fails if the port is taken.
        let first = open(address, false, ipv6_only)?;
        setsockopt(&first, sockopt::ReusePort, &(workers > 1))?;
        let address = first.local_addr()?;
        let others = (1..workers).map(|_| open(address, true, ipv6_only));
        Ok(Self {
            address,
            sockets: [Ok(first)].into_iter().chain(others).collect::<io::Result<_>>()?,
        })
    }

    /// From sockets that are already bound to one address. Their buffers are left alone: systemd
    /// may go beyond `rmem_max`, and asking again would shrink them to it.
    pub fn adopt(sockets: Vec<UdpSocket>, address: SocketAddr) -> io::Result<Self> {
        sockets.iter().try_for_each(|socket| prepare(socket, address))?;
        Ok(Self { address, sockets })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub(super) fn into_sockets(self) -> Vec<UdpSocket> {
        self.sockets
    }
}

fn open(address: SocketAddr, shared: bool, ipv6_only: bool) -> io::Result<UdpSocket> {
    let family = if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
    let socket =
        UdpSocket::from(socket::socket(family, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?);
    setsockopt(&socket, sockopt::ReusePort, &shared)?;
    if address.is_ipv6() {
        setsockopt(&socket, sockopt::Ipv6V6Only, &ipv6_only)?;
    }
    setsockopt(&socket, sockopt::RcvBuf, &RECEIVE_BUFFER)?;
    prepare(&socket, address)?;
    socket::bind(socket.as_raw_fd(), &SockaddrStorage::from(address))?;
    Ok(socket)
}

fn prepare(socket: &UdpSocket, address: SocketAddr) -> io::Result<()> {
    let wildcard = address.ip().is_unspecified();
    match address {
        SocketAddr::V4(_) => setsockopt(socket, sockopt::Ipv4PacketInfo, &wildcard)?,
        SocketAddr::V6(_) => setsockopt(socket, sockopt::Ipv6RecvPacketInfo, &wildcard)?,
    }
    socket.set_nonblocking(false)?;
    socket.set_read_timeout(Some(WAKE_EVERY))
}

/// Both ends of a request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Route {
    pub peer: SocketAddr,
    pub local: Local,
}

/// The address that a request came to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Local {
    /// The socket has only one.
    Bound,
    V4(in_pktinfo),
    V6(in6_pktinfo),
}

impl Local {
    pub fn from_messages(mut messages: impl Iterator<Item = ControlMessageOwned>) -> Self {
        // The interface is left to the routing table, since the way back may be another.
        match messages.next() {
            Some(ControlMessageOwned::Ipv4PacketInfo(info)) => {
                Self::V4(in_pktinfo { ipi_ifindex: 0, ..info })
            }
            Some(ControlMessageOwned::Ipv6PacketInfo(info)) => {
                Self::V6(in6_pktinfo { ipi6_ifindex: 0, ..info })
            }
            _ => Self::Bound,
        }
    }

    pub fn message(&self) -> Option<ControlMessage<'_>> {
        match self {
            Self::Bound => None,
            Self::V4(info) => Some(ControlMessage::Ipv4PacketInfo(info)),
            Self::V6(info) => Some(ControlMessage::Ipv6PacketInfo(info)),
        }
    }

    /// Room for exactly [`Self::message`] on `socket`: the kernel refuses any left over.
    pub fn space(socket: &UdpSocket) -> Option<Vec<u8>> {
        match socket.local_addr().ok().filter(|address| address.ip().is_unspecified())? {
            SocketAddr::V4(_) => Some(nix::cmsg_space!(in_pktinfo)),
            SocketAddr::V6(_) => Some(nix::cmsg_space!(in6_pktinfo)),
        }
    }
}

impl Route {
    /// A reply that is lost here is sent again from the duplicate cache when the client retries.
    pub fn send(&self, socket: &UdpSocket, reply: &[u8]) {
        let (peer, local) = (SockaddrStorage::from(self.peer), self.local.message());
        let data = [IoSlice::new(reply)];
        socket::sendmsg(
            socket.as_raw_fd(),
            &data,
            local.as_slice(),
            MsgFlags::MSG_DONTWAIT,
            Some(&peer),
        )
        .ok();
    }
}
