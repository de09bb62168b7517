//! Generates TACACS+ load: sends prepared requests over TCP, and collects their replies.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use nix::sys::socket::{setsockopt, sockopt};

/// The number of connections that are open at once. Each has one request outstanding.
const CONNECTIONS: usize = 64;
const REPLY_TIMEOUT: Duration = Duration::from_secs(20);
/// Every packet of the benchmark is shorter than this, and arrives in a single read.
pub const MAX_PACKET_BYTES: usize = 512;

/// Returns true if a packet's header asks to keep the connection open (RFC 8907, section 4.3).
pub fn is_single_connect(packet: &[u8]) -> bool {
    const FLAGS_OFFSET: usize = 3;
    const SINGLE_CONNECT_FLAG: u8 = 0x04;
    packet[FLAGS_OFFSET] & SINGLE_CONNECT_FLAG != 0
}

/// Sends all of `requests`, and returns their replies in the same order. A request that does not
/// ask for single-connect gets a connection of its own.
pub fn exchange(server: SocketAddr, requests: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let mut connections: Vec<Option<TcpStream>> = (0..CONNECTIONS).map(|_| None).collect();
    let mut replies = Vec::with_capacity(requests.len());
    let mut buffer = [0; MAX_PACKET_BYTES];

    // Each visit to a connection reads its last reply and sends its next request. One extra lap
    // collects the final replies.
    for index in 0..requests.len() + CONNECTIONS {
        let connection = &mut connections[index % CONNECTIONS];
        if let Some(stream) = connection {
            let length = stream.read(&mut buffer).unwrap();
            replies.push(buffer[..length].to_vec());
            if !is_single_connect(&buffer) {
                assert_eq!(stream.read(&mut buffer).unwrap(), 0, "the server closes first");
                reset_when_closed(stream);
                *connection = None;
            }
        }
        if let Some(request) = requests.get(index) {
            let stream = connection.get_or_insert_with(|| connect(server));
            stream.write_all(request).unwrap();
        }
    }
    replies
}

fn connect(server: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(server).unwrap();
    stream.set_read_timeout(Some(REPLY_TIMEOUT)).unwrap();
    stream
}

/// Makes the connection end with a reset. An orderly close would leave it in TIME_WAIT, and those
/// would use up the ports.
fn reset_when_closed(stream: &TcpStream) {
    let no_linger = nix::libc::linger { l_onoff: 1, l_linger: 0 };
    setsockopt(stream, sockopt::Linger, &no_linger).unwrap();
}
