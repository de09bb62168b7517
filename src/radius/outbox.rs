//! Signs a batch of replies, and sends them in as few passes through the kernel as it can.

use std::array;
use std::io::IoSlice;
use std::net::UdpSocket;
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::sys::socket::{
    ControlMessage, MsgFlags, MultiHeaders, SockaddrStorage, getsockopt, sendmmsg, sockopt,
};

use super::socket::{Local, Route};
use crate::wire::radius::{DigestBatch, MAX_PACKET_LEN, SharedSecret};

pub(super) const BATCH: usize = 2 * DigestBatch::SIZE;
/// A segment cannot be fragmented, and every path carries this much.
const MAX_SEGMENT: usize = 512;

pub(super) struct Outbox<'a> {
    socket: &'a UdpSocket,
    headers: MultiHeaders<SockaddrStorage>,
    /// `None` if the kernel or the route cannot cut one datagram into segments.
    segmented: Option<MultiHeaders<SockaddrStorage>>,
    replies: [Vec<u8>; BATCH],
    routes: Vec<Route>,
    signer: DigestBatch,
}

/// The replies that are to leave together, each with the key that signs it.
pub(super) struct Replies<'o, 'a, 'k> {
    outbox: &'o mut Outbox<'a>,
    keys: [Option<&'k SharedSecret>; BATCH],
}

impl<'k> Replies<'_, '_, 'k> {
    pub fn len(&self) -> usize {
        self.outbox.routes.len()
    }

    /// `write` returns a key if it wrote a reply.
    pub fn add(
        &mut self,
        route: Route,
        write: impl FnOnce(&mut Vec<u8>) -> Option<&'k SharedSecret>,
    ) {
        let Outbox { replies, routes, .. } = &mut *self.outbox;
        if let Some((reply, key)) =
            replies.get_mut(routes.len()).zip(self.keys.get_mut(routes.len()))
        {
            *key = write(reply);
            routes.extend(key.map(|_| route));
        }
    }

    pub fn send(&mut self) {
        let Outbox { replies, routes, signer, .. } = &mut *self.outbox;
        let replies =
            replies.get_mut(..routes.len()).unwrap_or_default().chunks_mut(DigestBatch::SIZE);
        let keys = std::mem::take(&mut self.keys);
        replies
            .zip(keys.as_chunks().0)
            .for_each(|(replies, keys)| signer.sign_replies(replies, *keys));
        self.outbox.send();
    }
}

impl<'a> Outbox<'a> {
    pub fn new(socket: &'a UdpSocket) -> Self {
        // nix goes by the capacity.
        let both = Local::space(socket).map_or(0, |space| space.capacity())
            + nix::cmsg_space!(u16).capacity();
        let can_segment = getsockopt(socket, sockopt::UdpGsoSegment).is_ok();
        Self {
            socket,
            headers: MultiHeaders::preallocate(BATCH, Local::space(socket)),
            segmented: can_segment.then(|| MultiHeaders::preallocate(1, Some(vec![0; both]))),
            replies: array::from_fn(|_| Vec::with_capacity(MAX_PACKET_LEN)),
            routes: Vec::with_capacity(BATCH),
            signer: DigestBatch::default(),
        }
    }

    pub fn begin<'k>(&mut self) -> Replies<'_, 'a, 'k> {
        self.routes.clear();
        Replies { outbox: self, keys: [None; BATCH] }
    }

    fn send(&mut self) {
        let mut next = 0;
        while next < self.routes.len() {
            // A reply that cannot be sent is skipped; its client retries.
            next += self.send_as_segments(next).unwrap_or_else(|| self.send_each(next)).max(1);
        }
        self.routes.clear();
    }

    /// How many from `first` on go the same way and have the same length, if that is several.
    fn alike(&self, first: usize) -> Option<usize> {
        let mut all = self.routes.iter().zip(self.replies.iter().map(Vec::len)).skip(first);
        let own =
            all.next().filter(|(_, length)| *length <= MAX_SEGMENT && self.segmented.is_some())?;
        Some(1 + all.take_while(|other| *other == own).count()).filter(|count| *count > 1)
    }

    /// They go down the stack as one, and reach the peer as separate datagrams.
    fn send_as_segments(&mut self, first: usize) -> Option<usize> {
        let (count, route) = (self.alike(first)?, self.routes.get(first)?);
        let slices = self.replies.each_ref().map(|reply| IoSlice::new(reply));
        let slices = [slices.get(first..first + count)?];
        let size = self.replies.get(first)?.len() as u16;
        let (size, local) = (ControlMessage::UdpGsoSegments(&size), route.local.message());
        let controls = [size, local.unwrap_or(size)];
        let controls = controls.get(..1 + usize::from(local.is_some()))?;
        let (fd, peer) = (self.socket.as_raw_fd(), [Some(route.peer.into())]);
        let sent =
            sendmmsg(fd, self.segmented.as_mut()?, &slices, peer, controls, MsgFlags::MSG_DONTWAIT)
                .map(drop);
        if let Err(Errno::EIO | Errno::EINVAL) = sent {
            self.segmented = None;
        }
        sent.ok().map(|()| count)
    }

    /// One call takes one source address. It stops short of replies that can go as segments.
    fn send_each(&mut self, first: usize) -> usize {
        let Some(routes @ [Route { local, .. }, ..]) = self.routes.get(first..) else { return 0 };
        let joins = |(at, route): &(usize, &Route)| {
            route.local == *local && (*at == 0 || self.alike(first + at).is_none())
        };
        let count = routes.iter().enumerate().take_while(joins).count();
        let peers: [_; BATCH] = array::from_fn(|at| routes.get(at).map(|route| route.peer.into()));
        let slices = self.replies.each_ref().map(|reply| [IoSlice::new(reply)]);
        let (fd, local) = (self.socket.as_raw_fd(), local.message());
        let slices = slices.iter().skip(first).take(count);
        sendmmsg(fd, &mut self.headers, slices, peers, local.as_slice(), MsgFlags::MSG_DONTWAIT)
            .map_or(0, Iterator::count)
    }
}

#[cfg(test)]
mod tests {
    use nix::libc::{in_addr, in_pktinfo};

    use super::*;
    use crate::crypto::Secret;

    #[test]
    fn any_mix_of_replies_arrives_whole_and_in_order() {
        let mut rng = fastrand::Rng::with_seed(768);
        let peers = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        let address = in_addr { s_addr: u32::from_ne_bytes([127, 0, 0, 9]) };
        let asked =
            Local::V4(in_pktinfo { ipi_ifindex: 0, ipi_spec_dst: address, ipi_addr: address });
        for (bound, local, source) in
            [("127.0.0.1:0", Local::Bound, "127.0.0.1"), ("0.0.0.0:0", asked, "127.0.0.9")]
        {
            let socket = UdpSocket::bind(bound).unwrap();
            let (mut outbox, mut buffer) = (Outbox::new(&socket), [0; MAX_PACKET_LEN]);
            for _ in 0..200 {
                let reply = |mark| {
                    (&peers[rng.usize(..4) / 3], vec![mark; [38, 38, 38, 44, 900][rng.usize(..5)]])
                };
                let mut batch: Vec<_> = (0..BATCH as u8).map(reply).collect();
                let (key, mut replies) =
                    (SharedSecret::new(&Secret::new("secret")), outbox.begin());
                for (peer, bytes) in &mut batch {
                    replies.add(Route { peer: peer.local_addr().unwrap(), local }, |reply| {
                        reply.clone_from(bytes);
                        Some(&key)
                    });
                    key.sign_reply(bytes);
                }
                replies.send();
                for (peer, bytes) in &batch {
                    peer.set_read_timeout(Some(std::time::Duration::from_secs(20))).unwrap();
                    let (length, from) = peer.recv_from(&mut buffer).unwrap();
                    assert_eq!(
                        (&buffer[..length], from.ip().to_string()),
                        (&bytes[..], source.into())
                    );
                }
            }
            assert!(outbox.segmented.is_some());
        }
    }
}
