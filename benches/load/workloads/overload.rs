//! The `overload` workload: sends a server more bad traffic than it can handle, and reports how
//! good logins and API calls fare meanwhile, and how much memory and disk the server uses.
//!
//! One thread floods the RADIUS port with wrong passwords and junk. Another holds TACACS+ and HTTPS
//! connections open by sending one byte a second on each.

use std::io::Write;
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use crate::measure::{Latencies, MIB, resident_bytes, timed};
use crate::support::{Nas, PASSWORD, SECRET, TestServer, connect_tls, json};
use crate::{Options, radius, setup, users};

/// The flood has a source address of its own. Otherwise a good login could be given a port that the
/// flood has just left, and receive the flood's delayed rejects.
const FLOOD_ADDRESS: &str = "127.0.0.2";
const WRONG_PASSWORD_PACKETS: usize = 50_000;
const JUNK_PACKETS: usize = 50_000;
const JUNK_LENGTH_LIMIT: usize = 300;

/// The number of slow connections of each kind. It stays below the server's limit for one address,
/// which they share with the good API calls.
const SLOW_CONNECTIONS: usize = 150;
const SLOW_BYTE_INTERVAL: Duration = Duration::from_secs(1);
// These two headers lack the last byte of their length, and announce about 4 KiB.
const PARTIAL_TLS_HEADER: &[u8] = b"\x16\x03\x01\x10";
const PARTIAL_TACACS_HEADER: &[u8] = b"\xc0\x01\x01\0\0\0\0\x01\0\0\x10";

const GOOD_USER: &str = "good";
const GOOD_REQUEST_INTERVAL: Duration = Duration::from_millis(50);
const RETRANSMIT_AFTER: Duration = Duration::from_millis(250);
const MAX_TRANSMISSIONS: usize = 40;

/// The number of rows in the results, which divide the run into equal periods.
const REPORTS: u32 = 10;

pub fn run(options: &Options) {
    let server = setup::start(options.users);
    server.add_user(GOOD_USER);
    server.add_radius_client("flood", FLOOD_ADDRESS, SECRET);
    let radius_address = server.address("radius");
    let tacacs_address = server.address("tacacs");
    let https_address = server.address("https");
    let data_dir = server.site.path("data");

    let duration = Duration::from_secs(options.seconds);
    let start = Instant::now();
    let deadline = start + duration;
    let bad_packets = bad_packets(options.users);
    thread::scope(|scope| {
        scope.spawn(|| {
            let sent_count = flood(radius_address, &bad_packets, deadline);
            eprintln!("  {} bad packets a second", sent_count / options.seconds);
        });
        scope.spawn(|| hold_slow_connections(tacacs_address, https_address, &data_dir, deadline));

        println!(
            "\n| After, s | memory, MiB | disk, MiB | good logins | sent again \
            | login p99, ms | API p99, ms |"
        );
        println!("|--:|--:|--:|--:|--:|--:|--:|");
        for report in 1..=REPORTS {
            measure_period(&server, start, duration * report / REPORTS);
        }
    });
}

/// Returns logins with a wrong password and packets of random bytes, mixed together.
fn bad_packets(user_count: usize) -> Vec<Vec<u8>> {
    let order = users::shuffled(user_count).take(WRONG_PASSWORD_PACKETS);
    let mut packets = radius::access_requests(order, |builder, _| {
        builder.add_user_password(b"a-wrong-password");
    });
    for _ in 0..JUNK_PACKETS {
        let mut junk = vec![0; fastrand::usize(..JUNK_LENGTH_LIMIT)];
        fastrand::fill(&mut junk);
        packets.push(junk);
    }
    fastrand::shuffle(&mut packets);
    packets
}

/// Sends `packets` again and again until `deadline`, and returns how many were sent.
fn flood(server: SocketAddr, packets: &[Vec<u8>], deadline: Instant) -> u64 {
    let mut sent_count = 0;
    let mut socket = UdpSocket::bind((FLOOD_ADDRESS, 0)).unwrap();
    while Instant::now() < deadline {
        for packet in packets {
            if socket.send_to(packet, server).is_ok() {
                sent_count += 1;
            }
        }
        // Change ports, so that the server does not take the next pass for retransmissions.
        socket = UdpSocket::bind((FLOOD_ADDRESS, 0)).unwrap();
    }
    sent_count
}

/// Keeps three kinds of connection open until `deadline`, and replaces those that the server
/// closes. They are stuck in a TACACS+ packet, in a TLS handshake, or in an HTTP request line.
fn hold_slow_connections(
    tacacs: SocketAddr,
    https: SocketAddr,
    data_dir: &Path,
    deadline: Instant,
) {
    let mut in_first_packet = Vec::new();
    for _ in 0..SLOW_CONNECTIONS {
        in_first_packet.push(SlowConnection::new(tacacs, PARTIAL_TACACS_HEADER));
        in_first_packet.push(SlowConnection::new(https, PARTIAL_TLS_HEADER));
    }
    let mut in_request_line = Vec::new();

    while Instant::now() < deadline {
        in_request_line.resize_with(SLOW_CONNECTIONS, || connect_tls(https, data_dir, "http/1.1"));
        in_request_line
            .retain_mut(|stream| stream.write_all(b"G").is_ok() && stream.flush().is_ok());
        for connection in &mut in_first_packet {
            connection.send_byte_or_reconnect();
        }
        thread::sleep(SLOW_BYTE_INTERVAL);
    }
}

/// A TCP connection that begins a long packet, and never finishes it.
struct SlowConnection {
    server: SocketAddr,
    partial_header: &'static [u8],
    stream: Option<TcpStream>,
}

impl SlowConnection {
    fn new(server: SocketAddr, partial_header: &'static [u8]) -> Self {
        Self { server, partial_header, stream: None }
    }

    fn send_byte_or_reconnect(&mut self) {
        const FILLER: u8 = 3;
        if let Some(stream) = &mut self.stream
            && stream.write_all(&[FILLER]).is_ok()
        {
            return;
        }
        self.stream = self.connect().ok();
    }

    fn connect(&self) -> std::io::Result<TcpStream> {
        let mut stream = TcpStream::connect(self.server)?;
        stream.write_all(self.partial_header)?;
        Ok(stream)
    }
}

/// Makes good logins and API writes until `period_end` has passed since `start`. Then prints one
/// row of the results.
fn measure_period(server: &TestServer, start: Instant, period_end: Duration) {
    let user_path = users::api_path(0);
    let mut login_times = Vec::new();
    let mut api_times = Vec::new();
    let mut retransmissions = 0;
    // A slow login can overrun the whole of the next period, whose row still needs a sample.
    while login_times.is_empty() || start.elapsed() < period_end {
        let nas = server.nas();
        nas.socket.set_read_timeout(Some(RETRANSMIT_AFTER)).unwrap();
        let request = nas.access_request(GOOD_USER, PASSWORD, &[]);
        login_times.push(timed(|| retransmissions += send_until_accepted(&nas, &request)));

        let change = json!({ "custom1": api_times.len().to_string() });
        api_times.push(timed(|| server.patch(&user_path, change)));
        thread::sleep(GOOD_REQUEST_INTERVAL);
    }

    let seconds = period_end.as_secs();
    let memory_mib = resident_bytes(server.pid()) / MIB;
    let disk_mib = total_file_bytes(&server.site.path("data")) / MIB as u64;
    let login_count = login_times.len();
    let login_p99 = Latencies::new(login_times).quantile(0.99).as_millis();
    let api_p99 = Latencies::new(api_times).quantile(0.99).as_millis();
    println!(
        "| {seconds} | {memory_mib} | {disk_mib} | {login_count} | {retransmissions} \
        | {login_p99} | {api_p99} |"
    );
}

/// Sends `request` until it has a reply, which must be an Access-Accept. Returns the number of
/// retransmissions.
fn send_until_accepted(nas: &Nas, request: &[u8]) -> usize {
    for retransmissions in 0..MAX_TRANSMISSIONS {
        if let Some(reply) = nas.try_exchange(request) {
            assert_eq!(reply.code(), "accept");
            return retransmissions;
        }
    }
    panic!("no reply");
}

/// Returns the size of a file, or of all the files under a directory. A file that the server
/// deletes in the meantime counts as empty.
fn total_file_bytes(path: &Path) -> u64 {
    match path.read_dir() {
        Ok(entries) => entries.flatten().map(|entry| total_file_bytes(&entry.path())).sum(),
        Err(_) => path.metadata().map_or(0, |metadata| metadata.len()),
    }
}
