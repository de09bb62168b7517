//! The generator of RADIUS load, and the bare echo server.

use std::io::{IoSlice, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrIn, recvmmsg, sendmmsg};

use crate::measure::on_server_core;
use crate::support::{KillOnDrop, eventually};

/// Requests outstanding, over all sockets.
const IN_FLIGHT: usize = 128;
/// The most that one socket has outstanding, and that one call moves.
const WINDOW: usize = 32;
const SOCKETS: usize = IN_FLIGHT / WINDOW;
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(Clone, Copy)]
pub enum Pace {
    /// From a few sockets, as from a proxy or a large controller.
    Flood,
    /// No socket has two requests outstanding, as with many small devices.
    Scattered,
    PerSecond(f64),
}

/// The identifier that the request at `index` must have.
pub fn identifier(index: usize) -> u8 {
    (index / SOCKETS) as u8
}

/// Returns each request's reply.
pub fn exchange(server: SocketAddr, requests: &[Vec<u8>]) -> Vec<Vec<u8>> {
    paced(server, requests, Pace::Flood).0
}

/// With a steady pace, also how long after its due time each request was answered.
pub fn paced(
    server: SocketAddr,
    requests: &[Vec<u8>],
    pace: Pace,
) -> (Vec<Vec<u8>>, Vec<Duration>) {
    let sockets = if matches!(pace, Pace::Scattered) { IN_FLIGHT } else { SOCKETS };
    let mut lanes: Vec<_> = (0..sockets).map(|first| Lane::new(server, first, sockets)).collect();
    let (mut replies, mut batch) = (vec![Vec::new(); requests.len()], Batch::new());
    let mut delays = Vec::with_capacity(requests.len());
    let (mut answered, mut heard, start) = (0, Instant::now(), Instant::now());
    while answered < requests.len() {
        for lane in &mut lanes {
            let due = match pace {
                Pace::PerSecond(rate) => (start.elapsed().as_secs_f64() * rate) as usize + 1,
                _ => usize::MAX,
            };
            lane.fill(&mut batch, &requests[..due.min(requests.len())]);
            for (_, reply) in batch.receive(&lane.socket, MsgFlags::MSG_DONTWAIT) {
                let index = lane.waiting[usize::from(reply[1])].take().expect("a stray reply");
                replies[index] = reply.to_vec();
                (lane.outstanding, answered) = (lane.outstanding - 1, answered + 1);
                if let Pace::PerSecond(rate) = pace {
                    delays.push(
                        start
                            .elapsed()
                            .saturating_sub(Duration::from_secs_f64(index as f64 / rate)),
                    );
                }
                if answered % 16 == 0 {
                    heard = Instant::now();
                }
            }
        }
        assert!(heard.elapsed() < PATIENCE, "only {answered} requests were answered");
    }
    (replies, delays)
}

struct Lane {
    socket: UdpSocket,
    lanes: usize,
    next: usize,
    outstanding: usize,
    /// The request that has each identifier.
    waiting: [Option<usize>; 256],
}

impl Lane {
    fn new(server: SocketAddr, first: usize, lanes: usize) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.connect(server).unwrap();
        Self { socket, lanes, next: first, outstanding: 0, waiting: [None; 256] }
    }

    fn fill(&mut self, batch: &mut Batch, requests: &[Vec<u8>]) {
        let mut slices = Vec::new();
        while let Some(request) =
            requests.get(self.next).filter(|_| self.outstanding < IN_FLIGHT / self.lanes)
            && let slot @ None = &mut self.waiting[usize::from(request[1])]
        {
            *slot = Some(self.next);
            (self.next, self.outstanding) = (self.next + self.lanes, self.outstanding + 1);
            slices.push([IoSlice::new(request)]);
        }
        if !slices.is_empty() {
            let (fd, flags) = (self.socket.as_raw_fd(), MsgFlags::empty());
            let sent = sendmmsg(fd, &mut batch.sending, &slices, [None; WINDOW], [], flags);
            assert_eq!(sent.unwrap().count(), slices.len());
        }
    }
}

struct Batch {
    receiving: MultiHeaders<SockaddrIn>,
    sending: MultiHeaders<SockaddrIn>,
    buffers: Box<[[u8; 4096]; WINDOW]>,
}

impl Batch {
    fn new() -> Self {
        let headers = || MultiHeaders::preallocate(WINDOW, None);
        Self { receiving: headers(), sending: headers(), buffers: Box::new([[0; 4096]; WINDOW]) }
    }

    fn receive(&mut self, socket: &UdpSocket, flags: MsgFlags) -> Vec<(Option<SockaddrIn>, &[u8])> {
        let mut slices = self.buffers.each_mut().map(|buffer| [IoSliceMut::new(buffer)]);
        let received =
            recvmmsg(socket.as_raw_fd(), &mut self.receiving, slices.iter_mut(), flags, None);
        let sizes: Vec<_> = received.into_iter().flatten().map(|m| (m.address, m.bytes)).collect();
        let each = sizes.into_iter().zip(self.buffers.iter());
        each.map(|((peer, length), buffer)| (peer, &buffer[..length])).collect()
    }
}

pub fn free_address() -> SocketAddr {
    UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap()
}

pub fn start_echo() -> (KillOnDrop, SocketAddr) {
    let (address, mut command) = (free_address(), on_server_core(std::env::current_exe().unwrap()));
    let process =
        KillOnDrop(command.arg(format!("--udp-echo={}", address.port())).spawn().unwrap());
    let probe = UdpSocket::bind("127.0.0.1:0").unwrap();
    probe.set_read_timeout(Some(Duration::from_millis(50))).unwrap();
    eventually("the echo", || probe.send_to(&[0], address).and_then(|_| probe.recv(&mut [0])).ok());
    (process, address)
}

/// What any UDP server must spend in the kernel, batched as Postern batches it.
pub fn echo(port: u16) {
    let (socket, mut batch) = (UdpSocket::bind(("127.0.0.1", port)).unwrap(), Batch::new());
    let mut sending = MultiHeaders::preallocate(WINDOW, None);
    loop {
        let received = batch.receive(&socket, MsgFlags::MSG_WAITFORONE).into_iter();
        let (peers, slices): (Vec<_>, Vec<_>) =
            received.map(|(peer, bytes)| (peer, [IoSlice::new(bytes)])).unzip();
        sendmmsg(socket.as_raw_fd(), &mut sending, &slices, peers, [], MsgFlags::empty()).unwrap();
    }
}
