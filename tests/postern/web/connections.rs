//! Tests of the limits on HTTPS connections.

use std::io::{ErrorKind, Read};
use std::net::TcpStream;
use std::time::Duration;

use crate::support::*;

/// One IPv6 host usually has a whole /64, so the limit applies to that prefix.
#[test]
#[ignore = "needs unshare, ip, and the right to make a network namespace"]
fn the_addresses_of_one_ipv6_host_share_its_bound_on_connections() {
    const MAX_CONNECTIONS_PER_HOST: usize = 512;
    let same_host = ["2001:db8::1", "2001:db8::2"];
    let other_host = "2001:db8:0:1::1";
    let add_addresses = [same_host[0], same_host[1], other_host]
        .map(|address| format!("ip address add {address} dev lo nodad\n"));
    if !rerun_in_network_namespace(&add_addresses.concat()) {
        return;
    }
    let _server = TestSite::new(r#"listen.https = ["127.0.0.1:0", "[::]:8443"]"#).start();

    // A connection to a local address gets that same address as its source.
    let connect_from = |address: &str| TcpStream::connect((address, 8443)).unwrap();
    let _held_open: Vec<_> =
        (0..MAX_CONNECTIONS_PER_HOST).map(|index| connect_from(same_host[index % 2])).collect();
    let from_other_host = connect_from(other_host);
    let mut over_the_limit = connect_from(same_host[0]);

    assert_eq!(over_the_limit.read(&mut [0]).unwrap(), 0, "the connection is closed");
    from_other_host.set_nonblocking(true).unwrap();
    let error = from_other_host.peek(&mut [0]).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::WouldBlock, "the other host's connection is still open");
}

#[test]
fn a_peer_that_says_nothing_after_its_handshake_is_closed() {
    let server = TestSite::new("").start();
    let address = server.address("https");
    let data_dir = server.site.path("data");

    // Both protocols wait for the server's timeout at the same time, to keep the test short.
    let protocols = ["http/1.1", "h2"];
    in_parallel(protocols.len(), |index| {
        let mut stream = connect_tls(address, &data_dir, protocols[index]);
        stream.sock.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
        let result = stream.read_to_end(&mut Vec::new()).map_err(|error| error.kind());
        assert!(matches!(result, Ok(_) | Err(ErrorKind::UnexpectedEof)), "{result:?}");
        assert!(stream.conn.alpn_protocol().is_some(), "the handshake was completed");
    });
}
