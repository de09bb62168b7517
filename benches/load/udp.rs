//! The generator of RADIUS load, and the bare echo server.

use std::io::{IoSlice, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrIn, recvmmsg, sendmmsg};

use crate::measure::on_server_core;
use crate::support::{Process, eventually};

const SOCKETS: usize = 4;
/// Requests outstanding on each socket.
const WINDOW: usize = 32;
const PATIENCE: Duration = Duration::from_secs(20);

/// The identifier that the request at `index` must have.
pub fn identifier(index: usize) -> u8 {
    (index / SOCKETS) as u8
}

/// Returns each request's reply.
pub fn exchange(server: SocketAddr, requests: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let mut lanes: Vec<_> = (0..SOCKETS).map(|first| Lane::new(server, first)).collect();
    let (mut replies, mut batch) = (vec![Vec::new(); requests.len()], Batch::new());
    let (mut answered, mut heard) = (0, Instant::now());
    while answered < requests.len() {
        for lane in &mut lanes {
            lane.fill(&mut batch, requests);
            for (_, reply) in batch.receive(&lane.socket, MsgFlags::MSG_DONTWAIT) {
                let index = lane.waiting[usize::from(reply[1])].take().expect("a stray reply");
                replies[index] = reply.to_vec();
                (lane.outstanding, answered) = (lane.outstanding - 1, answered + 1);
                if answered % 16 == 0 {
                    heard = Instant::now();
                }
            }
        }
        assert!(heard.elapsed() < PATIENCE, "only {answered} requests were answered");
    }
    replies
}

struct Lane {
    socket: UdpSocket,
    next: usize,
    outstanding: usize,
    /// The request that has each identifier.
    waiting: [Option<usize>; 256],
}

impl Lane {
    fn new(server: SocketAddr, first: usize) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.connect(server).unwrap();
        Self { socket, next: first, outstanding: 0, waiting: [None; 256] }
    }

    fn fill(&mut self, batch: &mut Batch, requests: &[Vec<u8>]) {
        let mut slices = Vec::new();
        while let Some(request) = requests.get(self.next).filter(|_| self.outstanding < WINDOW)
            && let slot @ None = &mut self.waiting[usize::from(request[1])]
        {
            *slot = Some(self.next);
            (self.next, self.outstanding) = (self.next + SOCKETS, self.outstanding + 1);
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

pub fn start_echo() -> (Process, SocketAddr) {
    let (address, mut command) = (free_address(), on_server_core(std::env::current_exe().unwrap()));
    let process = Process(command.arg(format!("--udp-echo={}", address.port())).spawn().unwrap());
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
