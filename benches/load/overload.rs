//! More than the server can take, of every bad kind at once, while good logins and API calls go on.

use std::io::Write;
use std::net::{TcpStream, UdpSocket};
use std::path::Path;
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use crate::measure::{percentiles, resident_bytes, timed};
use crate::support::{Nas, SECRET, TestServer, connect_tls, json};
use crate::{Options, pap, site};

/// Of each kind, and below the bound for one address, which the good callers share.
const SLOW_PEERS: usize = 150;
/// Apart from the good logins, or one of them would get its old port and its delayed rejects.
const FLOOD: &str = "127.0.0.2";
const REPORTS: u32 = 10;
/// What is lost is sent again after this.
const RETRY: Duration = Duration::from_millis(250);

pub fn run(&Options { users, seconds, .. }: &Options) {
    let server = site::with_users(users);
    server.add_user("good");
    server.add_radius_client("flood", FLOOD, SECRET);
    let (radius, tacacs, tls) =
        (server.address("radius"), server.address("tacacs"), server.address("https"));
    let (whole, start) = (Duration::from_secs(seconds), Instant::now());
    let mut bad =
        pap::requests(users, 50_000, |builder, _| builder.add_user_password(b"a-wrong-password"));
    bad.extend(
        (0..50_000).map(|_| (0..fastrand::usize(..300)).map(|_| fastrand::u8(..)).collect()),
    );
    fastrand::shuffle(&mut bad);
    let data_dir = server.site.path("data");
    scope(|scope| {
        scope.spawn(|| {
            let (mut socket, mut sent) = (UdpSocket::bind((FLOOD, 0)).unwrap(), 0);
            while start.elapsed() < whole {
                sent += bad.iter().filter_map(|packet| socket.send_to(packet, radius).ok()).count();
                // From another port, the same packets are not duplicates.
                socket = UdpSocket::bind((FLOOD, 0)).unwrap();
            }
            eprintln!("  {} bad packets a second", sent as u64 / seconds);
        });
        scope.spawn(move || {
            let mut peers: Vec<_> =
                (0..SLOW_PEERS * 2).map(|index| ([tacacs, tls][index % 2], None)).collect();
            let mut after_handshake = Vec::new();
            while start.elapsed() < whole {
                after_handshake.resize_with(SLOW_PEERS, || connect_tls(tls, &data_dir, "http/1.1"));
                after_handshake.retain_mut(|stream| {
                    stream.write_all(b"G").and_then(|()| stream.flush()).is_ok()
                });
                for (address, slot) in &mut peers {
                    if slot
                        .as_ref()
                        .is_none_or(|mut stream: &TcpStream| stream.write_all(&[3]).is_err())
                    {
                        let begun: &[u8] = if *address == tls {
                            b"\x16\x03\x01\x10"
                        } else {
                            b"\xc0\x01\x01\0\0\0\0\x01\0\0\x10"
                        };
                        *slot = TcpStream::connect(*address)
                            .and_then(|mut new| new.write_all(begun).map(|()| new))
                            .ok();
                    }
                }
                sleep(Duration::from_secs(1));
            }
        });
        println!(
            "\n| After, s | memory, MiB | disk, MiB | good logins | sent again | login p99, ms | API p99, ms |\n|--:|{}",
            "--:|".repeat(6)
        );
        (1..=REPORTS).for_each(|report| watch(&server, start, whole * report / REPORTS));
    });
}

fn watch(server: &TestServer, start: Instant, until: Duration) {
    let (mut logins, mut calls, mut resent) = (Vec::new(), Vec::new(), 0);
    while start.elapsed() < until {
        let nas = Nas::new("127.0.0.1", server.address("radius"), SECRET);
        nas.socket.set_read_timeout(Some(RETRY)).unwrap();
        let request = nas.access_request("good", crate::support::PASSWORD, &[]);
        logins.push(timed(|| {
            let (lost, reply) = (0..40)
                .find_map(|lost| Some((lost, nas.try_exchange(&request)?)))
                .expect("no reply");
            assert_eq!(reply.code(), "accept");
            resent += lost;
        }));
        calls.push(timed(|| {
            drop(server.patch("localusers/2/", json!({ "custom1": calls.len().to_string() })))
        }));
        sleep(Duration::from_millis(50));
    }
    let (memory, disk) =
        (resident_bytes(server.process.0.id()) >> 20, size(&server.site.path("data")) >> 20);
    let count = logins.len();
    let [login, call] = [logins, calls].map(|times| percentiles(times, [0.99])[0].as_millis());
    println!("| {} | {memory} | {disk} | {count} | {resent} | {login} | {call} |", until.as_secs());
}

fn size(path: &Path) -> u64 {
    match path.read_dir() {
        Ok(entries) => entries.flatten().map(|entry| size(&entry.path())).sum(),
        Err(_) => path.metadata().map_or(0, |about| about.len()),
    }
}
