//! The generator of TACACS+ load, and the bare echo server.

use std::collections::HashMap;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsRawFd;

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::socket::{setsockopt, sockopt};

use crate::measure::on_server_core;
use crate::support::{KillOnDrop, eventually};

/// Each has one request outstanding.
const CONNECTIONS: usize = 64;
const SINGLE_CONNECT: u8 = 4;

/// Returns each request's reply. A request that does not ask for single-connect gets a connection
/// of its own.
pub fn exchange(server: SocketAddr, requests: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let mut streams: Vec<Option<TcpStream>> = (0..CONNECTIONS).map(|_| None).collect();
    let (mut replies, mut buffer) = (Vec::with_capacity(requests.len()), [0; 512]);
    for index in 0..requests.len() + CONNECTIONS {
        let slot = &mut streams[index % CONNECTIONS];
        if let Some(stream) = slot {
            let length = stream.read(&mut buffer).unwrap();
            replies.push(buffer[..length].to_vec());
            if buffer[3] & SINGLE_CONNECT == 0 {
                assert_eq!(stream.read(&mut buffer).unwrap(), 0, "the server closes first");
                // A reset leaves no TIME_WAIT behind, which would use up the ports.
                let at_once = nix::libc::linger { l_onoff: 1, l_linger: 0 };
                setsockopt(stream, sockopt::Linger, &at_once).unwrap();
                *slot = None;
            }
        }
        if let Some(request) = requests.get(index) {
            slot.get_or_insert_with(|| connect(server)).write_all(request).unwrap();
        }
    }
    replies
}

fn connect(server: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(server).unwrap();
    stream.set_read_timeout(Some(std::time::Duration::from_secs(20))).unwrap();
    stream
}

pub fn start_echo() -> (KillOnDrop, SocketAddr) {
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let mut command = on_server_core(std::env::current_exe().unwrap());
    let process =
        KillOnDrop(command.arg(format!("--tcp-echo={}", address.port())).spawn().unwrap());
    eventually("the echo", || TcpStream::connect(address).ok());
    (process, address)
}

/// One thread on epoll, with one read and one write for each request.
pub fn echo(port: u16) {
    let listener = TcpListener::bind(("127.0.0.1", port)).unwrap();
    listener.set_nonblocking(true).unwrap();
    setsockopt(&listener, sockopt::TcpNoDelay, &true).unwrap();
    let epoll = Epoll::new(EpollCreateFlags::empty()).unwrap();
    epoll.add(&listener, EpollEvent::new(EpollFlags::EPOLLIN, 0)).unwrap();
    let (mut events, mut buffer) = ([EpollEvent::empty(); 128], [0; 512]);
    let mut streams = HashMap::new();
    loop {
        let ready = epoll.wait(&mut events, EpollTimeout::NONE).unwrap_or(0);
        for key in events[..ready].iter().map(EpollEvent::data) {
            let Some(stream): Option<&mut TcpStream> = streams.get_mut(&key) else {
                while let Ok((stream, _)) = listener.accept() {
                    let key = stream.as_raw_fd() as u64;
                    epoll.add(&stream, EpollEvent::new(EpollFlags::EPOLLIN, key)).unwrap();
                    streams.insert(key, stream);
                }
                continue;
            };
            let length = stream.read(&mut buffer).unwrap_or(0);
            let echoed = length > 0 && stream.write_all(&buffer[..length]).is_ok();
            if !echoed || buffer[3] & SINGLE_CONNECT == 0 {
                streams.remove(&key);
            }
        }
    }
}
