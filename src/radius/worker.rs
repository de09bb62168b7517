//! The packet loop: reads a batch, answers what it can, and sends the answers as a batch.

use std::array;
use std::io::IoSliceMut;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::Sender;
use std::time::Instant;

use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg};

use super::handler::{DatagramHandler, DatagramMetadata, IncomingDatagram};
use super::outbox::{BATCH, Outbox};
use super::settler::Parked;
use super::socket::{Local, Route};
use crate::audit::Protocol;
use crate::model::Timestamp;
use crate::wire::radius::{DigestBatch, MAX_PACKET_LEN, Packet, PacketCode};

pub(super) fn run(handler: &Arc<DatagramHandler>, park: &Sender<Vec<Parked>>) {
    let mut inbox = Inbox::new(&handler.socket);
    let mut outbox = Outbox::new(&handler.socket);
    let (mut batch, mut parked) = (DigestBatch::default(), Vec::new());
    while !handler.shared.stopping.load(Ordering::Relaxed) {
        let mut datagrams = inbox.receive().peekable();
        let (instant, time) = (Instant::now(), Timestamp::now());
        let view = handler.shared.store.view();
        let mut replies = outbox.begin();
        while datagrams.peek().is_some() {
            let all: [_; DigestBatch::SIZE] = array::from_fn(|_| {
                let (route, datagram) = datagrams.next()?;
                let (device, request) = (
                    view.radius_clients().find_by_address(route.peer.ip()),
                    Packet::parse(datagram),
                );
                Some(IncomingDatagram {
                    received: DatagramMetadata { route, instant, time },
                    device,
                    request,
                })
            });
            let requests = all.each_ref().map(|incoming| {
                let IncomingDatagram { device, request, .. } = incoming.as_ref()?;
                Some((&device.as_ref()?.precomputed_key, request.as_ref().ok()?))
            });
            view.prefetch_accounts(requests.map(|request| {
                let (_, login) =
                    request.filter(|(_, packet)| packet.code == PacketCode::ACCESS_REQUEST)?;
                str::from_utf8(login.user_name?).ok()
            }));
            let prints = handler.duplicates.lock().fingerprints(all.each_ref().map(|incoming| {
                let IncomingDatagram { received, device, request } = incoming.as_ref()?;
                Some((&received.route, &device.as_ref()?.precomputed_key, request.as_ref().ok()?))
            }));
            let ahead = batch.precompute_requests(requests).into_iter().zip(prints);
            for (incoming, ahead) in all.iter().flatten().zip(ahead) {
                replies.add(incoming.received.route, |reply| {
                    let is_due = handler.handle(&view, incoming, ahead, reply, &mut parked);
                    Some(&incoming.device.filter(|_| is_due)?.precomputed_key)
                });
            }
        }
        if !parked.is_empty() {
            park.send(parked.split_off(0)).ok();
        }
        handler.shared.audit.metrics.observe_latency(
            Protocol::Radius,
            instant.elapsed(),
            replies.len(),
        );
        replies.send();
    }
}

struct Inbox<'a> {
    socket: &'a UdpSocket,
    headers: MultiHeaders<SockaddrStorage>,
    buffers: Box<[[u8; MAX_PACKET_LEN]; BATCH]>,
    received: Vec<Option<(Route, usize)>>,
}

impl<'a> Inbox<'a> {
    fn new(socket: &'a UdpSocket) -> Self {
        Self {
            socket,
            headers: MultiHeaders::preallocate(BATCH, Local::space(socket)),
            buffers: Box::new([[0; MAX_PACKET_LEN]; BATCH]),
            received: Vec::with_capacity(BATCH),
        }
    }

    /// Waits for one datagram, and takes any others that are there. Empty after a time-out.
    fn receive(&mut self) -> impl Iterator<Item = (Route, &[u8])> {
        self.received.clear();
        let mut slices = self.buffers.each_mut().map(|buffer| [IoSliceMut::new(buffer)]);
        let (fd, flags) = (self.socket.as_raw_fd(), MsgFlags::MSG_WAITFORONE);
        let messages = recvmmsg(fd, &mut self.headers, slices.iter_mut(), flags, None);
        self.received.extend(messages.into_iter().flatten().map(|message| {
            let peer = message.address.as_ref().and_then(peer_address)?;
            let local = Local::from_messages(message.cmsgs().ok()?);
            Some((Route { peer, local }, message.bytes))
        }));
        self.received.iter().zip(self.buffers.iter()).filter_map(|(received, buffer)| {
            received.and_then(|(route, length)| Some((route, buffer.get(..length)?)))
        })
    }
}

fn peer_address(address: &SockaddrStorage) -> Option<SocketAddr> {
    let v4 = address.as_sockaddr_in().map(|address| (*address).into());
    v4.or_else(|| address.as_sockaddr_in6().map(|address| (*address).into()))
}
