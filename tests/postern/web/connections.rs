//! The bounds on HTTPS connections.

use std::io::{ErrorKind, Read};

use crate::support::*;

#[test]
#[ignore = "needs unshare, ip, and the right to make a network namespace"]
fn the_addresses_of_one_ipv6_host_share_its_bound_on_connections() {
    let hosts = ["2001:db8::1", "2001:db8::2", "2001:db8:0:1::1"];
    if !rerun_in_network_namespace(
        &hosts.map(|host| format!("ip address add {host} dev lo nodad\n")).concat(),
    ) {
        return;
    }
    let _server = TestSite::new(r#"listen.https = ["127.0.0.1:0", "[::]:8443"]"#).start();
    // The kernel picks each address as the source for itself.
    let connect = |host: usize| std::net::TcpStream::connect((hosts[host], 8443)).unwrap();
    let _held = Vec::from_iter((0..512).map(|index| connect(index % 2)));
    let (other, mut further) = (connect(2), connect(0));
    assert_eq!(further.read(&mut [0]).unwrap(), 0);
    other.set_nonblocking(true).unwrap();
    assert_eq!(other.peek(&mut [0]).unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn a_peer_that_says_nothing_after_its_handshake_is_closed() {
    let server = TestSite::new("").start();
    let (address, data_dir) = (server.address("https"), server.site.path("data"));
    in_parallel(2, |index| {
        let mut stream = connect_tls(address, &data_dir, ["http/1.1", "h2"][index]);
        stream.sock.set_read_timeout(Some(std::time::Duration::from_secs(90))).unwrap();
        let ended = stream.read_to_end(&mut Vec::new()).map_err(|error| error.kind());
        assert!(matches!(ended, Ok(_) | Err(ErrorKind::UnexpectedEof)), "{ended:?}");
        assert!(stream.conn.alpn_protocol().is_some());
    });
}
