//! Tests of the `sd_notify` messages that the server sends to systemd.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use crate::support::*;

const WATCHDOG: &str = "WATCHDOG=1\n";

fn next_message(socket: &UnixDatagram) -> String {
    let mut buffer = [0; 1024];
    let length = socket.recv(&mut buffer).unwrap();
    String::from_utf8(buffer[..length].into()).unwrap()
}

#[test]
fn ready_watchdog_and_stopping_reach_a_named_or_an_abstract_socket() {
    // In NOTIFY_SOCKET, a leading `@` means a socket in the abstract namespace.
    for prefix in ["", "@"] {
        let mut site = TestSite::new("");
        let name = site.path("notify").display().to_string();
        let address = if prefix == "@" {
            SocketAddr::from_abstract_name(&name)
        } else {
            SocketAddr::from_pathname(&name)
        };
        let socket = UnixDatagram::bind_addr(&address.unwrap()).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
        site.environment =
            vec![("NOTIFY_SOCKET", format!("{prefix}{name}")), ("WATCHDOG_USEC", "900000".into())];

        let server = site.start();
        let ready = format!("READY=1\nSTATUS=radius={} ", server.address("radius"));
        assert!(next_message(&socket).starts_with(&ready));
        assert_eq!(next_message(&socket), WATCHDOG);
        assert_eq!(next_message(&socket), WATCHDOG);

        server.terminate();
        let mut message = next_message(&socket);
        while message == WATCHDOG {
            message = next_message(&socket);
        }
        assert_eq!(message, "STOPPING=1\n");
    }
}
