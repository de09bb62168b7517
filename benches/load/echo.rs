//! Servers that send each request straight back. They show what any server must spend in the
//! kernel, and so the best rate that Postern could reach.
//!
//! Each runs in a second copy of this program, so that its CPU time can be read on its own.

use std::collections::HashMap;
use std::io::{IoSlice, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::os::fd::AsRawFd;
use std::time::Duration;

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::socket::{MsgFlags, MultiHeaders, sendmmsg, setsockopt, sockopt};

use crate::measure::{Endpoint, on_server_core};
use crate::support::{KillOnDrop, wait_until};
use crate::udp::{BATCH_SIZE, BatchReceiver};
use crate::{tcp, udp};

const PROBE_TIMEOUT: Duration = Duration::from_millis(50);
const EVENTS_PER_WAIT: usize = 128;
/// Identifies the listening socket to epoll. A connection's token is its file descriptor.
const LISTENER_TOKEN: u64 = 0;

/// A running echo server, which is killed when it is dropped.
pub struct EchoServer {
    pub endpoint: Endpoint,
    _process: KillOnDrop,
}

impl EchoServer {
    pub fn start_udp() -> Self {
        let address = udp::free_address();
        let server = Self::spawn("--udp-echo", address);
        let probe = UdpSocket::bind("127.0.0.1:0").unwrap();
        probe.set_read_timeout(Some(PROBE_TIMEOUT)).unwrap();
        wait_until("the echo", || {
            probe.send_to(&[0], address).is_ok() && probe.recv(&mut [0]).is_ok()
        });
        server
    }

    pub fn start_tcp() -> Self {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let server = Self::spawn("--tcp-echo", address);
        wait_until("the echo", || TcpStream::connect(address).is_ok());
        server
    }

    fn spawn(option: &str, address: SocketAddr) -> Self {
        let mut command = on_server_core(std::env::current_exe().unwrap());
        command.arg(format!("{option}={}", address.port()));
        let process = KillOnDrop(command.spawn().unwrap());
        Self { endpoint: Endpoint::new(&process, address), _process: process }
    }
}

/// Echoes datagrams until the process is killed. It reads and writes in batches, as Postern does.
pub fn serve_udp(port: u16) {
    let socket = UdpSocket::bind(("127.0.0.1", port)).unwrap();
    let mut receiver = BatchReceiver::new();
    let mut headers = MultiHeaders::preallocate(BATCH_SIZE, None);
    loop {
        let datagrams = receiver.receive(&socket, MsgFlags::MSG_WAITFORONE);
        let senders: Vec<_> = datagrams.iter().map(|datagram| datagram.sender).collect();
        let payloads: Vec<_> =
            datagrams.iter().map(|datagram| [IoSlice::new(datagram.bytes)]).collect();
        sendmmsg(socket.as_raw_fd(), &mut headers, &payloads, senders, [], MsgFlags::empty())
            .unwrap();
    }
}

/// Echoes TACACS+ packets until the process is killed. It is one thread on epoll, which makes one
/// read and one write for each request. Like a real server, it closes a connection after the reply,
/// unless the packet asks for single-connect.
pub fn serve_tcp(port: u16) {
    let listener = TcpListener::bind(("127.0.0.1", port)).unwrap();
    listener.set_nonblocking(true).unwrap();
    setsockopt(&listener, sockopt::TcpNoDelay, &true).unwrap();
    let epoll = Epoll::new(EpollCreateFlags::empty()).unwrap();
    epoll.add(&listener, EpollEvent::new(EpollFlags::EPOLLIN, LISTENER_TOKEN)).unwrap();

    let mut events = [EpollEvent::empty(); EVENTS_PER_WAIT];
    let mut buffer = [0; tcp::MAX_PACKET_BYTES];
    let mut connections: HashMap<u64, TcpStream> = HashMap::new();
    loop {
        let ready_count = epoll.wait(&mut events, EpollTimeout::NONE).unwrap_or(0);
        for event in &events[..ready_count] {
            let token = event.data();
            let Some(stream) = connections.get_mut(&token) else {
                accept_waiting(&listener, &epoll, &mut connections);
                continue;
            };
            let length = stream.read(&mut buffer).unwrap_or(0);
            let was_echoed = length > 0 && stream.write_all(&buffer[..length]).is_ok();
            if !was_echoed || !tcp::is_single_connect(&buffer) {
                connections.remove(&token);
            }
        }
    }
}

fn accept_waiting(
    listener: &TcpListener,
    epoll: &Epoll,
    connections: &mut HashMap<u64, TcpStream>,
) {
    while let Ok((stream, _)) = listener.accept() {
        let token = stream.as_raw_fd() as u64;
        epoll.add(&stream, EpollEvent::new(EpollFlags::EPOLLIN, token)).unwrap();
        connections.insert(token, stream);
    }
}
