//! What every site reads from a request.

use std::net::{IpAddr, SocketAddr};

use hyper::HeaderMap;
use hyper::header::{COOKIE, HOST};
use hyper::http::request::Parts;
use hyper::http::uri::Authority;

use super::https::ConnectionAddresses;

/// As the caller names this server, or else by its address.
pub fn origin(head: &Parts, ends: ConnectionAddresses) -> String {
    let host = head.headers.get(HOST).and_then(|host| host.to_str().ok());
    let host = host.filter(|host| !host.is_empty()).or(head.uri.authority().map(Authority::as_str));
    match host.filter(|host| !host.contains('@') && host.parse::<Authority>().is_ok()) {
        Some(host) => format!("https://{host}"),
        None => format!("https://{}", ends.local),
    }
}

/// Other applications on the same host may have set cookies that are not text.
pub fn cookie<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let lines = headers.get_all(COOKIE).into_iter();
    let pairs = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    let mut pairs = pairs.filter_map(|pair| str::from_utf8(pair).ok()?.trim().split_once('='));
    pairs.find(|(found, value)| *found == name && !value.is_empty()).map(|(_, value)| value)
}

/// The nearest address that is no proxy of ours. Whatever is further off may be made up.
pub fn client_address(
    headers: &HeaderMap,
    peer: IpAddr,
    is_proxy: impl Fn(IpAddr) -> bool,
) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").into_iter().rev();
    let read = |hop: &[u8]| {
        let hop = str::from_utf8(hop).ok()?.trim();
        hop.parse().or_else(|_| hop.parse().map(|both: SocketAddr| both.ip())).ok()
    };
    // As bytes, since a proxy appends to whatever the caller wrote.
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));
    let mut source = peer;
    while is_proxy(source)
        && let Some(further) = hops.next().and_then(read)
    {
        source = further.to_canonical();
    }
    source
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cookie_is_found_beside_one_that_is_not_text() {
        let line = hyper::header::HeaderValue::from_bytes(b"other=caf\xe9; own=1").unwrap();
        assert_eq!(cookie(&HeaderMap::from_iter([(COOKIE, line)]), "own"), Some("1"));
    }

    #[test]
    fn a_caller_cannot_pass_for_the_proxy() {
        for line in [&b"\xe9, 192.0.2.1"[..], b"127.0.0.1, 192.0.2.1:4433"] {
            let mut headers = HeaderMap::new();
            headers.insert("x-forwarded-for", line.try_into().unwrap());
            let found = client_address(&headers, [127, 0, 0, 1].into(), |hop| hop.is_loopback());
            assert_eq!(found, IpAddr::from([192, 0, 2, 1]));
        }
    }
}
