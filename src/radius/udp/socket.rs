//! Opens the UDP sockets, and tracks the local address to which each request was sent.
//!
//! A client ignores a reply from any other address than the one that it asked. On a host with
//! several addresses, a socket that is bound to all of them must therefore set each reply's source.

use std::io::{self, IoSlice};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::Duration;

use nix::libc::{in_pktinfo, in6_pktinfo};
use nix::sys::socket::{
    self, AddressFamily, ControlMessage, ControlMessageOwned, MsgFlags, SockFlag, SockType,
    SockaddrStorage, setsockopt, sockopt,
};

/// An idle worker wakes this often, to see if the server is stopping.
const READ_TIMEOUT: Duration = Duration::from_millis(100);
/// The receive buffer that we ask for. The kernel caps it at `net.core.rmem_max`.
const RECEIVE_BUFFER_BYTES: usize = 4 << 20;

/// One address, with a socket for each worker. The kernel sends all of a peer's packets to the
/// same socket, so each socket can have a duplicate cache of its own.
pub struct Listener {
    address: SocketAddr,
    sockets: Vec<UdpSocket>,
}

/// Says if a new socket may join others on its port, with `SO_REUSEPORT`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum PortSharing {
    Exclusive,
    Shared,
}

/// Both ends of a request.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct UdpRoute {
    pub peer: SocketAddr,
    pub local: LocalAddress,
}

/// The address to which a request was sent.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum LocalAddress {
    /// The socket is bound to one address, which the kernel uses as the source of every reply.
    Bound,
    V4(in_pktinfo),
    V6(in6_pktinfo),
}

impl Listener {
    /// Binds a socket for each worker. `ipv6_only` keeps `[::]` from taking IPv4 as well.
    pub fn bind(address: SocketAddr, workers: usize, ipv6_only: bool) -> io::Result<Self> {
        // SO_REUSEPORT would silently join another server's sockets. So the first socket binds
        // without it, and fails if the port is taken.
        let first = bind_socket(address, PortSharing::Exclusive, ipv6_only)?;
        setsockopt(&first, sockopt::ReusePort, &(workers > 1))?;
        // If port 0 was asked for, the other sockets need the port that the kernel chose.
        let address = first.local_addr()?;
        let mut sockets = vec![first];
        for _ in 1..workers {
            sockets.push(bind_socket(address, PortSharing::Shared, ipv6_only)?);
        }
        Ok(Self { address, sockets })
    }

    /// Takes over sockets that are already bound to `address`.
    ///
    /// Their receive buffers are left alone. systemd may have made them larger than `rmem_max`, and
    /// asking again would shrink them to it.
    pub fn adopt(sockets: Vec<UdpSocket>, address: SocketAddr) -> io::Result<Self> {
        for socket in &sockets {
            configure_for_worker(socket, address)?;
        }
        Ok(Self { address, sockets })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub(super) fn into_sockets(self) -> Vec<UdpSocket> {
        self.sockets
    }
}

fn bind_socket(
    address: SocketAddr,
    sharing: PortSharing,
    ipv6_only: bool,
) -> io::Result<UdpSocket> {
    let family = if address.is_ipv4() { AddressFamily::Inet } else { AddressFamily::Inet6 };
    let descriptor = socket::socket(family, SockType::Datagram, SockFlag::SOCK_CLOEXEC, None)?;
    let socket = UdpSocket::from(descriptor);
    setsockopt(&socket, sockopt::ReusePort, &(sharing == PortSharing::Shared))?;
    if address.is_ipv6() {
        setsockopt(&socket, sockopt::Ipv6V6Only, &ipv6_only)?;
    }
    setsockopt(&socket, sockopt::RcvBuf, &RECEIVE_BUFFER_BYTES)?;
    configure_for_worker(&socket, address)?;
    socket::bind(socket.as_raw_fd(), &SockaddrStorage::from(address))?;
    Ok(socket)
}

/// Makes reads block up to a timeout, and has a wildcard socket report each local address.
fn configure_for_worker(socket: &UdpSocket, address: SocketAddr) -> io::Result<()> {
    let is_wildcard = address.ip().is_unspecified();
    match address {
        SocketAddr::V4(_) => setsockopt(socket, sockopt::Ipv4PacketInfo, &is_wildcard)?,
        SocketAddr::V6(_) => setsockopt(socket, sockopt::Ipv6RecvPacketInfo, &is_wildcard)?,
    }
    socket.set_nonblocking(false)?;
    socket.set_read_timeout(Some(READ_TIMEOUT))
}

impl LocalAddress {
    /// Reads the address from the control messages that came with a datagram.
    pub fn from_control_messages(mut messages: impl Iterator<Item = ControlMessageOwned>) -> Self {
        // The interface is left to the routing table, because the way back may use another.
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

    /// Returns the control message that makes this address the source of a reply.
    pub fn control_message(&self) -> Option<ControlMessage<'_>> {
        match self {
            Self::Bound => None,
            Self::V4(info) => Some(ControlMessage::Ipv4PacketInfo(info)),
            Self::V6(info) => Some(ControlMessage::Ipv6PacketInfo(info)),
        }
    }

    /// Returns a buffer for [`Self::control_message`], or `None` if `socket` needs none. The size
    /// is exact, because the kernel refuses a buffer with room left over.
    pub fn control_buffer(socket: &UdpSocket) -> Option<Vec<u8>> {
        let address = socket.local_addr().ok()?;
        if !address.ip().is_unspecified() {
            return None;
        }
        match address {
            SocketAddr::V4(_) => Some(nix::cmsg_space!(in_pktinfo)),
            SocketAddr::V6(_) => Some(nix::cmsg_space!(in6_pktinfo)),
        }
    }
}

impl UdpRoute {
    /// Sends one signed reply, without waiting. A failure is ignored: the client retransmits, and
    /// is then answered from the duplicate cache.
    pub fn send(&self, socket: &UdpSocket, reply: &[u8]) {
        let peer = SockaddrStorage::from(self.peer);
        let source = self.local.control_message();
        socket::sendmsg(
            socket.as_raw_fd(),
            &[IoSlice::new(reply)],
            source.as_slice(),
            MsgFlags::MSG_DONTWAIT,
            Some(&peer),
        )
        .ok();
    }
}
