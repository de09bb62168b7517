//! Generates RADIUS load: sends prepared requests over UDP, and collects their replies.
//!
//! The requests are dealt out to the sockets in turn, and a reply is matched to its request by the
//! socket and the RADIUS Identifier. Nothing is retransmitted, so a lost packet fails the run.

use std::io::{IoSlice, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrIn, recvmmsg, sendmmsg};

/// The most requests that are outstanding at once, over all sockets.
const MAX_IN_FLIGHT: usize = 128;
/// The most datagrams that one system call moves, and so the most that a socket has outstanding.
pub const BATCH_SIZE: usize = 32;
/// The number of sockets, unless the pace is [`Pace::Scattered`].
const FEW_SOCKETS: usize = MAX_IN_FLIGHT / BATCH_SIZE;
/// The run fails if the server makes no progress for this long.
const STALL_TIMEOUT: Duration = Duration::from_secs(20);
/// Progress is noted only once in this many replies, to spare the generator a read of the clock.
const REPLIES_PER_PROGRESS_NOTE: usize = 16;

/// The position of the Identifier in a RADIUS packet (RFC 2865, section 3).
const IDENTIFIER_OFFSET: usize = 1;
const IDENTIFIER_COUNT: usize = 256;
const MAX_PACKET_BYTES: usize = 4096;

#[derive(Clone, Copy)]
pub enum Pace {
    /// As fast as the server answers, from a few sockets, like a proxy or a large controller.
    Flood,
    /// As fast as the server answers, with one request outstanding on each of many sockets, like
    /// many small devices.
    Scattered,
    /// At a steady number of requests a second, from a few sockets.
    PerSecond(f64),
}

impl Pace {
    fn socket_count(self) -> usize {
        match self {
            Self::Scattered => MAX_IN_FLIGHT,
            Self::Flood | Self::PerSecond(_) => FEW_SOCKETS,
        }
    }

    /// Returns how many requests may have been sent by now, in a run that began at `start`.
    fn requests_due(self, start: Instant) -> usize {
        match self {
            Self::PerSecond(rate) => (start.elapsed().as_secs_f64() * rate) as usize + 1,
            Self::Flood | Self::Scattered => usize::MAX,
        }
    }
}

/// Returns the RADIUS Identifier that the request at `index` must have, so that a socket's
/// consecutive requests have different ones.
pub fn identifier(index: usize) -> u8 {
    (index / FEW_SOCKETS) as u8
}

/// Returns a loopback address whose UDP port is free at the moment.
pub fn free_address() -> SocketAddr {
    UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap()
}

/// What came back from a server.
pub struct Exchange {
    /// The reply to each request, in the order of the requests.
    pub replies: Vec<Vec<u8>>,
    /// The time from when each request was due until its reply came. This is empty unless the pace
    /// is [`Pace::PerSecond`].
    pub latencies: Vec<Duration>,
}

/// Sends all of `requests`, and busy-waits for their replies.
pub fn exchange(server: SocketAddr, requests: &[Vec<u8>], pace: Pace) -> Exchange {
    let socket_count = pace.socket_count();
    let mut clients: Vec<_> =
        (0..socket_count).map(|index| ClientSocket::new(server, index, socket_count)).collect();
    let mut receiver = BatchReceiver::new();
    let mut send_headers = MultiHeaders::preallocate(BATCH_SIZE, None);

    let mut replies = vec![Vec::new(); requests.len()];
    let mut latencies = Vec::with_capacity(requests.len());
    let mut reply_count = 0;
    let start = Instant::now();
    let mut last_progress = start;
    while reply_count < requests.len() {
        for client in &mut clients {
            let due_count = pace.requests_due(start).min(requests.len());
            client.send_more(&requests[..due_count], &mut send_headers);

            for reply in receiver.receive(&client.socket, MsgFlags::MSG_DONTWAIT) {
                let index = client.match_reply(reply.bytes);
                replies[index] = reply.bytes.to_vec();
                reply_count += 1;
                if let Pace::PerSecond(rate) = pace {
                    let due_at = Duration::from_secs_f64(index as f64 / rate);
                    latencies.push(start.elapsed().saturating_sub(due_at));
                }
                if reply_count % REPLIES_PER_PROGRESS_NOTE == 0 {
                    last_progress = Instant::now();
                }
            }
        }
        assert!(
            last_progress.elapsed() < STALL_TIMEOUT,
            "only {reply_count} requests were answered"
        );
    }
    Exchange { replies, latencies }
}

/// One of the generator's sockets. Of `socket_count` sockets, each sends every `socket_count`th
/// request.
struct ClientSocket {
    socket: UdpSocket,
    socket_count: usize,
    next_request: usize,
    outstanding_count: usize,
    /// The index of the outstanding request that has each Identifier.
    request_by_identifier: [Option<usize>; IDENTIFIER_COUNT],
}

impl ClientSocket {
    fn new(server: SocketAddr, first_request: usize, socket_count: usize) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.connect(server).unwrap();
        Self {
            socket,
            socket_count,
            next_request: first_request,
            outstanding_count: 0,
            request_by_identifier: [None; IDENTIFIER_COUNT],
        }
    }

    /// Sends this socket's next requests in one system call. It stops at the socket's share of
    /// [`MAX_IN_FLIGHT`], or at a request whose Identifier is still in use.
    fn send_more(&mut self, requests: &[Vec<u8>], headers: &mut MultiHeaders<SockaddrIn>) {
        let mut batch = Vec::new();
        while self.outstanding_count < MAX_IN_FLIGHT / self.socket_count {
            let Some(request) = requests.get(self.next_request) else { break };
            let identifier = usize::from(request[IDENTIFIER_OFFSET]);
            if self.request_by_identifier[identifier].is_some() {
                break;
            }
            self.request_by_identifier[identifier] = Some(self.next_request);
            self.next_request += self.socket_count;
            self.outstanding_count += 1;
            batch.push([IoSlice::new(request)]);
        }
        if batch.is_empty() {
            return;
        }

        // The socket is connected, so the datagrams need no addresses.
        let addresses = [None; BATCH_SIZE];
        let sent =
            sendmmsg(self.socket.as_raw_fd(), headers, &batch, addresses, [], MsgFlags::empty());
        assert_eq!(sent.unwrap().count(), batch.len());
    }

    /// Returns the index of the request that `reply` answers, and frees its Identifier.
    fn match_reply(&mut self, reply: &[u8]) -> usize {
        let identifier = usize::from(reply[IDENTIFIER_OFFSET]);
        let index = self.request_by_identifier[identifier].take().expect("a stray reply");
        self.outstanding_count -= 1;
        index
    }
}

pub struct Datagram<'a> {
    pub sender: Option<SockaddrIn>,
    pub bytes: &'a [u8],
}

/// Buffers for receiving up to [`BATCH_SIZE`] datagrams in one system call.
pub struct BatchReceiver {
    headers: MultiHeaders<SockaddrIn>,
    buffers: Box<[[u8; MAX_PACKET_BYTES]; BATCH_SIZE]>,
}

impl BatchReceiver {
    pub fn new() -> Self {
        Self {
            headers: MultiHeaders::preallocate(BATCH_SIZE, None),
            buffers: Box::new([[0; MAX_PACKET_BYTES]; BATCH_SIZE]),
        }
    }

    /// Receives a batch. It is empty after an error, such as when a call would have to block.
    pub fn receive(&mut self, socket: &UdpSocket, flags: MsgFlags) -> Vec<Datagram<'_>> {
        let mut slices = self.buffers.each_mut().map(|buffer| [IoSliceMut::new(buffer)]);
        let Ok(messages) =
            recvmmsg(socket.as_raw_fd(), &mut self.headers, slices.iter_mut(), flags, None)
        else {
            return Vec::new();
        };

        // The messages borrow the buffers mutably, so copy out what is needed before reading those.
        let senders_and_lengths: Vec<_> =
            messages.map(|message| (message.address, message.bytes)).collect();
        senders_and_lengths
            .into_iter()
            .zip(self.buffers.iter())
            .map(|((sender, length), buffer)| Datagram { sender, bytes: &buffer[..length] })
            .collect()
    }
}
