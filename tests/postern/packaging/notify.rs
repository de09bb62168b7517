//! What the daemon tells its supervisor.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::Duration;

use crate::support::*;

#[test]
fn ready_watchdog_and_stopping_reach_a_named_or_an_abstract_socket() {
    for mark in ["", "@"] {
        let mut site = TestSite::new("");
        let name = site.path("notify").display().to_string();
        let address = match mark {
            "@" => SocketAddr::from_abstract_name(&name),
            _ => SocketAddr::from_pathname(&name),
        };
        let socket = UnixDatagram::bind_addr(&address.unwrap()).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
        let hear = || {
            let mut bytes = [0; 1024];
            let length = socket.recv(&mut bytes).unwrap();
            String::from_utf8(bytes[..length].into()).unwrap()
        };
        site.environment =
            vec![("NOTIFY_SOCKET", format!("{mark}{name}")), ("WATCHDOG_USEC", "900000".into())];

        let server = site.start();
        let ready = format!("READY=1\nSTATUS=radius={} ", server.address("radius"));
        assert!(hear().starts_with(&ready));
        assert_eq!([hear(), hear()], ["WATCHDOG=1\n"; 2]);
        server.terminate();
        let last = std::iter::repeat_with(hear).find(|message| message != "WATCHDOG=1\n");
        assert_eq!(last.unwrap(), "STOPPING=1\n");
    }
}
