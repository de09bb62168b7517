//! Signs a batch of replies, and sends them in as few passes through the kernel as it can.
//!
//! Consecutive replies of one length to one peer use UDP generic segmentation offload (GSO). They
//! go down the network stack as one buffer, and reach the peer as separate datagrams. All other
//! replies are sent together by `sendmmsg`.

use std::array;
use std::io::IoSlice;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::sys::socket::{
    ControlMessage, MsgFlags, MultiHeaders, SockaddrStorage, getsockopt, sendmmsg, sockopt,
};

use super::IO_BATCH_SIZE;
use super::socket::{LocalAddress, UdpRoute};
use crate::wire::radius::{DigestBatch, MAX_PACKET_LEN, SharedSecret};

/// The longest reply that is sent by GSO. A segment cannot be fragmented, and every path carries
/// this much.
const MAX_SEGMENT_LEN: usize = 512;

/// The reusable buffers from which one thread sends its replies.
pub(super) struct Outbox<'socket> {
    socket: &'socket UdpSocket,
    headers: MultiHeaders<SockaddrStorage>,
    /// This is `None` if the kernel or the route does not support GSO.
    gso_header: Option<MultiHeaders<SockaddrStorage>>,
    /// The first `routes.len()` buffers hold replies, and the rest are free.
    replies: [Vec<u8>; IO_BATCH_SIZE],
    routes: Vec<UdpRoute>,
    signer: DigestBatch,
}

/// The replies that will leave together, each with the secret that signs it.
pub(super) struct ReplyBatch<'outbox, 'socket, 'secret> {
    outbox: &'outbox mut Outbox<'socket>,
    secrets: [Option<&'secret SharedSecret>; IO_BATCH_SIZE],
}

impl<'secret> ReplyBatch<'_, '_, 'secret> {
    pub fn len(&self) -> usize {
        self.outbox.routes.len()
    }

    /// Lends the next free buffer to `write_reply`, which returns the secret to sign its reply
    /// with, or `None` if there is nothing to send.
    pub fn add(
        &mut self,
        route: UdpRoute,
        write_reply: impl FnOnce(&mut Vec<u8>) -> Option<&'secret SharedSecret>,
    ) {
        let index = self.len();
        if let Some(buffer) = self.outbox.replies.get_mut(index)
            && let Some(secret) = self.secrets.get_mut(index)
        {
            *secret = write_reply(buffer);
            if secret.is_some() {
                self.outbox.routes.push(route);
            }
        }
    }

    /// Signs and sends the replies. The batch is then empty, and can be filled again.
    pub fn sign_and_send(&mut self) {
        let Outbox { replies, routes, signer, .. } = &mut *self.outbox;
        let replies = replies.get_mut(..routes.len()).unwrap_or_default();
        let secrets = std::mem::take(&mut self.secrets);
        let (secret_groups, _) = secrets.as_chunks();
        for (replies, secrets) in replies.chunks_mut(DigestBatch::SIZE).zip(secret_groups) {
            signer.sign_replies(replies, *secrets);
        }
        self.outbox.send_all();
    }
}

impl<'socket> Outbox<'socket> {
    pub fn new(socket: &'socket UdpSocket) -> Self {
        Self {
            socket,
            headers: MultiHeaders::preallocate(IO_BATCH_SIZE, LocalAddress::control_buffer(socket)),
            gso_header: gso_header(socket),
            replies: array::from_fn(|_| Vec::with_capacity(MAX_PACKET_LEN)),
            routes: Vec::with_capacity(IO_BATCH_SIZE),
            signer: DigestBatch::default(),
        }
    }

    pub fn start_batch<'secret>(&mut self) -> ReplyBatch<'_, 'socket, 'secret> {
        self.routes.clear();
        ReplyBatch { outbox: self, secrets: [None; IO_BATCH_SIZE] }
    }

    fn send_all(&mut self) {
        let mut next = 0;
        while next < self.routes.len() {
            let sent = self.send_as_segments(next).unwrap_or_else(|| self.send_as_datagrams(next));
            // A reply that cannot be sent is skipped, and its client retransmits.
            next += sent.max(1);
        }
        self.routes.clear();
    }

    /// Counts the replies, from index `first` on, that have the same route and length. Returns
    /// `None` unless there are several, and GSO can send them.
    fn count_segments(&self, first: usize) -> Option<usize> {
        let lengths = self.replies.iter().map(Vec::len);
        let mut replies = self.routes.iter().zip(lengths).skip(first);
        let (first_route, first_length) = replies.next()?;
        if first_length > MAX_SEGMENT_LEN || self.gso_header.is_none() {
            return None;
        }
        let following = replies
            .take_while(|&(route, length)| route == first_route && length == first_length)
            .count();
        (following > 0).then_some(1 + following)
    }

    /// Sends replies by GSO, from index `first` on, and returns how many. Returns `None` if they
    /// must be sent the ordinary way.
    fn send_as_segments(&mut self, first: usize) -> Option<usize> {
        let count = self.count_segments(first)?;
        let route = self.routes.get(first)?;
        let slices = self.replies.each_ref().map(|reply| IoSlice::new(reply));
        let segments = [slices.get(first..first + count)?];

        let segment_len = self.replies.get(first)?.len() as u16;
        let gso = ControlMessage::UdpGsoSegments(&segment_len);
        let control_messages: &[_] = match route.local.control_message() {
            Some(source) => &[gso, source],
            None => &[gso],
        };
        let result = sendmmsg(
            self.socket.as_raw_fd(),
            self.gso_header.as_mut()?,
            &segments,
            [Some(route.peer.into())],
            control_messages,
            MsgFlags::MSG_DONTWAIT,
        );
        match result {
            Ok(_) => Some(count),
            // The route does not support GSO, so it is not tried again.
            Err(Errno::EIO | Errno::EINVAL) => {
                self.gso_header = None;
                None
            }
            Err(_) => None,
        }
    }

    /// Sends replies with one `sendmmsg`, from index `first` on, and returns how many.
    ///
    /// One call takes one source address, so it stops at a reply that needs another. It also stops
    /// at replies that GSO can send.
    fn send_as_datagrams(&mut self, first: usize) -> usize {
        let routes = self.routes.get(first..).unwrap_or_default();
        let Some(UdpRoute { local, .. }) = routes.first() else {
            return 0;
        };
        let mut count = 1;
        while routes.get(count).is_some_and(|route| route.local == *local)
            && self.count_segments(first + count).is_none()
        {
            count += 1;
        }

        let peers: [_; IO_BATCH_SIZE] =
            array::from_fn(|index| routes.get(index).map(|route| route.peer.into()));
        let slices = self.replies.each_ref().map(|reply| [IoSlice::new(reply)]);
        let source = local.control_message();
        let result = sendmmsg(
            self.socket.as_raw_fd(),
            &mut self.headers,
            slices.iter().skip(first).take(count),
            peers,
            source.as_slice(),
            MsgFlags::MSG_DONTWAIT,
        );
        result.map_or(0, Iterator::count)
    }
}

/// Returns a message header with room for a segment size and a source address, or `None` if the
/// kernel does not support GSO.
fn gso_header(socket: &UdpSocket) -> Option<MultiHeaders<SockaddrStorage>> {
    getsockopt(socket, sockopt::UdpGsoSegment).ok()?;
    // nix takes a control buffer's capacity as its size.
    let source_len = LocalAddress::control_buffer(socket).map_or(0, |buffer| buffer.capacity());
    let segment_size_len = nix::cmsg_space!(u16).capacity();
    Some(MultiHeaders::preallocate(1, Some(vec![0; source_len + segment_size_len])))
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;
    use std::time::Duration;

    use nix::libc::{in_addr, in_pktinfo};

    use super::*;
    use crate::crypto::Secret;

    /// Most replies have one length, so that runs for GSO are common. The last is too long for it.
    const REPLY_LENGTHS: [usize; 5] = [38, 38, 38, 44, 900];

    fn peer_socket() -> UdpSocket {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
        socket
    }

    /// Sends random batches to two peers, and checks that each reply arrives whole, in order, and
    /// from `expected_source`.
    fn check_random_batches(bind_to: &str, local: LocalAddress, expected_source: Ipv4Addr) {
        let mut rng = fastrand::Rng::with_seed(768);
        let usual_peer = peer_socket();
        let rare_peer = peer_socket();
        let secret = SharedSecret::new(&Secret::new("secret"));
        let socket = UdpSocket::bind(bind_to).unwrap();
        let mut outbox = Outbox::new(&socket);
        let mut buffer = [0; MAX_PACKET_LEN];

        for _ in 0..200 {
            let mut replies = outbox.start_batch();
            let mut expected = Vec::new();
            for index in 0..IO_BATCH_SIZE as u8 {
                let peer = if rng.usize(..4) == 3 { &rare_peer } else { &usual_peer };
                let mut bytes = vec![index; REPLY_LENGTHS[rng.usize(..REPLY_LENGTHS.len())]];
                replies.add(UdpRoute { peer: peer.local_addr().unwrap(), local }, |reply| {
                    reply.clone_from(&bytes);
                    Some(&secret)
                });
                secret.sign_reply(&mut bytes);
                expected.push((peer, bytes));
            }
            replies.sign_and_send();

            for (peer, bytes) in expected {
                let (length, source) = peer.recv_from(&mut buffer).unwrap();
                assert_eq!(buffer[..length], bytes);
                assert_eq!(source.ip(), expected_source);
            }
        }
        assert!(outbox.gso_header.is_some(), "GSO was turned off");
    }

    #[test]
    fn any_mix_of_replies_arrives_whole_and_in_order() {
        check_random_batches("127.0.0.1:0", LocalAddress::Bound, Ipv4Addr::LOCALHOST);
    }

    #[test]
    fn a_wildcard_socket_replies_from_the_address_that_was_asked() {
        let source = Ipv4Addr::new(127, 0, 0, 9);
        let address = in_addr { s_addr: u32::from_ne_bytes(source.octets()) };
        let info = in_pktinfo { ipi_ifindex: 0, ipi_spec_dst: address, ipi_addr: address };
        check_random_batches("0.0.0.0:0", LocalAddress::V4(info), source);
    }
}
