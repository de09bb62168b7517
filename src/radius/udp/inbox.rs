//! Receives a batch of datagrams with one system call, into buffers that are reused.

use std::io::IoSliceMut;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg};

use super::IO_BATCH_SIZE;
use super::socket::{LocalAddress, UdpRoute};
use crate::wire::radius::MAX_PACKET_LEN;

pub(super) struct Inbox<'a> {
    socket: &'a UdpSocket,
    headers: MultiHeaders<SockaddrStorage>,
    buffers: Box<[[u8; MAX_PACKET_LEN]; IO_BATCH_SIZE]>,
    /// Describes the datagram in the buffer with the same index. An entry is `None` if the kernel
    /// gave no usable addresses for it.
    received: Vec<Option<ReceivedDatagram>>,
}

#[derive(Clone, Copy)]
struct ReceivedDatagram {
    route: UdpRoute,
    length: usize,
}

impl<'a> Inbox<'a> {
    pub fn new(socket: &'a UdpSocket) -> Self {
        Self {
            socket,
            headers: MultiHeaders::preallocate(IO_BATCH_SIZE, LocalAddress::control_buffer(socket)),
            buffers: Box::new([[0; MAX_PACKET_LEN]; IO_BATCH_SIZE]),
            received: Vec::with_capacity(IO_BATCH_SIZE),
        }
    }

    /// Waits for one datagram, and takes any others that have already arrived. Yields nothing if
    /// the socket's read timeout passes first.
    pub fn receive(&mut self) -> impl Iterator<Item = (UdpRoute, &[u8])> {
        self.received.clear();
        let mut slices = self.buffers.each_mut().map(|buffer| [IoSliceMut::new(buffer)]);
        let messages = recvmmsg(
            self.socket.as_raw_fd(),
            &mut self.headers,
            slices.iter_mut(),
            MsgFlags::MSG_WAITFORONE,
            None,
        );
        if let Ok(messages) = messages {
            self.received.extend(messages.map(|message| {
                let peer = to_socket_addr(message.address.as_ref()?)?;
                let local = LocalAddress::from_control_messages(message.cmsgs().ok()?);
                Some(ReceivedDatagram { route: UdpRoute { peer, local }, length: message.bytes })
            }));
        }
        self.received.iter().zip(self.buffers.iter()).filter_map(|(received, buffer)| {
            let ReceivedDatagram { route, length } = (*received)?;
            Some((route, buffer.get(..length)?))
        })
    }
}

fn to_socket_addr(address: &SockaddrStorage) -> Option<SocketAddr> {
    if let Some(ipv4) = address.as_sockaddr_in() {
        return Some((*ipv4).into());
    }
    address.as_sockaddr_in6().map(|ipv6| (*ipv6).into())
}
