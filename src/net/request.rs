//! Reads the origin, the cookies and the client's address from an HTTP request's headers.

use std::net::{IpAddr, SocketAddr};

use hyper::HeaderMap;
use hyper::header::{COOKIE, HOST};
use hyper::http::request::Parts;
use hyper::http::uri::Authority;

use super::https::ConnectionAddresses;

/// Returns the scheme and host by which the client reached this server, such as
/// `https://auth.example.com`. If it named no valid host, the listener's address is used.
pub fn origin(head: &Parts, addresses: ConnectionAddresses) -> String {
    match requested_host(head) {
        Some(host) => format!("https://{host}"),
        None => format!("https://{}", addresses.local),
    }
}

fn requested_host(head: &Parts) -> Option<&str> {
    let host = match head.headers.get(HOST).and_then(|value| value.to_str().ok()) {
        Some(host) if !host.is_empty() => host,
        // HTTP/2 sends the host as part of the URI.
        _ => head.uri.authority()?.as_str(),
    };
    let is_valid = !host.contains('@') && host.parse::<Authority>().is_ok();
    is_valid.then_some(host)
}

/// Returns the first value of the named cookie that is not empty.
pub fn cookie<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    for line in headers.get_all(COOKIE) {
        // The line is split as bytes, since other applications on the same host may have set
        // cookies that are not text.
        for pair in line.as_bytes().split(|byte| *byte == b';') {
            if let Ok(pair) = str::from_utf8(pair)
                && let Some((found_name, value)) = pair.trim().split_once('=')
                && found_name == name
                && !value.is_empty()
            {
                return Some(value);
            }
        }
    }
    None
}

/// Finds the client's address behind any trusted proxies.
///
/// Each proxy appends the address of its own peer to `X-Forwarded-For`. This walks that list
/// backwards from `peer`, and stops at the first address that is not a trusted proxy. Any entry
/// before that one could have been made up by the client.
pub fn client_address(
    headers: &HeaderMap,
    peer: IpAddr,
    is_trusted_proxy: impl Fn(IpAddr) -> bool,
) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").into_iter().rev();
    // The lines are split as bytes, since a proxy appends to whatever the client wrote, text or not.
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));
    let mut address = peer;
    while is_trusted_proxy(address)
        && let Some(previous_hop) = hops.next().and_then(parse_hop)
    {
        address = previous_hop.to_canonical();
    }
    address
}

/// Parses one entry of `X-Forwarded-For`, which may include a port.
fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(hop).ok()?.trim();
    if let Ok(address) = text.parse() {
        return Some(address);
    }
    Some(text.parse::<SocketAddr>().ok()?.ip())
}

#[cfg(test)]
mod tests {
    use hyper::header::HeaderValue;

    use super::*;

    #[test]
    fn a_cookie_is_found_beside_one_that_is_not_text() {
        let line = HeaderValue::from_bytes(b"other=caf\xe9; own=1").unwrap();
        let headers = HeaderMap::from_iter([(COOKIE, line)]);
        assert_eq!(cookie(&headers, "own"), Some("1"));
    }

    #[test]
    fn a_client_cannot_pass_for_the_proxy() {
        for line in [&b"\xe9, 192.0.2.1"[..], b"127.0.0.1, 192.0.2.1:4433"] {
            let mut headers = HeaderMap::new();
            headers.insert("x-forwarded-for", line.try_into().unwrap());
            let address = client_address(&headers, [127, 0, 0, 1].into(), |hop| hop.is_loopback());
            assert_eq!(address, IpAddr::from([192, 0, 2, 1]));
        }
    }
}
