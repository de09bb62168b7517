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

use super::handler::{Handler, Received};
use super::outbox::{BATCH, Outbox};
use super::settler::Parked;
use super::socket::{Local, Route};
use crate::audit::Protocol;
use crate::model::Timestamp;
use crate::wire::radius::{MAX_PACKET, Packet};

pub(super) fn run(handler: &Arc<Handler>, park: &Sender<Vec<Parked>>) {
    let mut inbox = Inbox::new(&handler.socket);
    let mut outbox = Outbox::new(&handler.socket);
    while !handler.shared.stopping.load(Ordering::Relaxed) {
        let requests = inbox.receive();
        let (instant, time) = (Instant::now(), Timestamp::now());
        let view = handler.shared.store.view();
        let mut names = requests
            .clone()
            .map(|(_, datagram)| str::from_utf8(Packet::parse(datagram).ok()?.user_name?).ok());
        view.preload::<BATCH>(array::from_fn(|_| names.next().flatten()));
        let mut parked = Vec::new();
        for (route, datagram) in requests {
            let received = Received { route, instant, time };
            outbox
                .add(route, |reply| handler.handle(&view, datagram, &received, reply, &mut parked));
        }
        drop(view);
        if !parked.is_empty() {
            park.send(parked).ok();
        }
        handler.shared.audit.metrics.observe(Protocol::Radius, instant.elapsed(), outbox.len());
        outbox.send();
    }
}

struct Inbox<'a> {
    socket: &'a UdpSocket,
    headers: MultiHeaders<SockaddrStorage>,
    buffers: Box<[[u8; MAX_PACKET]; BATCH]>,
    received: Vec<Option<(Route, usize)>>,
}

impl<'a> Inbox<'a> {
    fn new(socket: &'a UdpSocket) -> Self {
        Self {
            socket,
            headers: MultiHeaders::preallocate(BATCH, Local::space(socket)),
            buffers: Box::new([[0; MAX_PACKET]; BATCH]),
            received: Vec::with_capacity(BATCH),
        }
    }

    /// Waits for one datagram, and takes any others that are there. Empty after a time-out.
    fn receive(&mut self) -> impl Iterator<Item = (Route, &[u8])> + Clone {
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
