//! The connection to a directory, with its TLS, and a filter in front of ldap3.
//!
//! ldap3 reads nested values by recursion with no bound, and takes every text for UTF-8. So it is
//! given one end of a socket pair, and only messages that it can bear.

use std::io;
use std::sync::Arc;

use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpStream, UnixStream};
use tokio_rustls::TlsConnector;

const MAX_MESSAGE: usize = 64 << 20;
const MAX_DEPTH: u8 = 12;
const CONSTRUCTED: u8 = 0x20;
const SEARCH_ENTRY: u8 = 0x64;
const EXTENDED_RESPONSE: u8 = 0x78;
/// RFC 4511 section 4.14.1, as message 1.
const START_TLS: &[u8] = b"\x30\x1d\x02\x01\x01\x77\x18\x80\x161.3.6.1.4.1.1466.20037";

pub(super) trait LdapStream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> LdapStream for T {}

/// With `tls`, `ldap://` means STARTTLS.
pub(super) async fn open(url: &str, tls: Option<ClientConfig>) -> io::Result<Box<dyn LdapStream>> {
    let url: hyper::Uri = url.parse().map_err(io::Error::other)?;
    let (host, is_ldaps) =
        (url.host().unwrap_or("").trim_matches(['[', ']']), url.scheme_str() == Some("ldaps"));
    let mut tcp =
        TcpStream::connect((host, url.port_u16().unwrap_or(if is_ldaps { 636 } else { 389 })))
            .await?;
    tcp.set_nodelay(true)?;
    let Some(tls) = tls else { return Ok(Box::new(tcp)) };
    if !is_ldaps {
        tcp.write_all(START_TLS).await?;
        let mut answer = read_message(&mut tcp).await?;
        let result = || match split(split(split(&mut answer)?.1)?.2)? {
            (EXTENDED_RESPONSE, response, _) => split(response).map(|(_, code, _)| *code == [0]),
            _ => None,
        };
        if { result }() != Some(true) {
            return Err(io::Error::other("it refused STARTTLS"));
        }
    }
    let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
    Ok(Box::new(TlsConnector::from(Arc::new(tls)).connect(name, tcp).await?))
}

/// Until either end closes, or the directory sends what is malformed.
pub(super) async fn relay(directory: Box<dyn LdapStream>, mut own: UnixStream) {
    let ((from, mut to), (mut requests, mut replies)) = (tokio::io::split(directory), own.split());
    let filter = async {
        let mut from = BufReader::new(from);
        loop {
            replies.write_all(&read_sanitized_message(&mut from).await?).await.ok()?;
        }
    };
    tokio::select! {
        _ = tokio::io::copy(&mut requests, &mut to) => {}
        None::<()> = filter => {}
    }
}

pub async fn read_sanitized_message(from: &mut (impl AsyncRead + Unpin)) -> Option<Vec<u8>> {
    let mut message = read_message(from).await.ok()?;
    tame(&mut message, 0, false).map(|()| message)
}

async fn read_message(from: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut message = vec![from.read_u8().await?, from.read_u8().await?];
    let first = usize::from(message.last().copied().unwrap_or(0));
    let mut length = if first < 0x80 { first } else { 0 };
    for _ in 0x80..first.min(0x85) {
        length = length << 8 | usize::from(*message.push_mut(from.read_u8().await?));
    }
    if length > MAX_MESSAGE || from.take(length as u64).read_to_end(&mut message).await? < length {
        return Err(io::Error::other("it sent a malformed message"));
    }
    Ok(message)
}

/// The first value's tag and content, and the rest.
fn split(bytes: &mut [u8]) -> Option<(u8, &mut [u8], &mut [u8])> {
    let (&mut [tag, first], rest) = bytes.split_first_chunk_mut()?;
    (tag & 0x1f != 0x1f && first != 0x80 && first <= 0x84).then_some(())?;
    let (long, rest) = rest.split_at_mut_checked(first.saturating_sub(0x80).into())?;
    let length = long.iter().fold(if first < 0x80 { first.into() } else { 0 }, |sum, byte| {
        sum << 8 | usize::from(*byte)
    });
    rest.split_at_mut_checked(length).map(|(content, rest)| (tag, content, rest))
}

/// Bounds the nesting, and makes the texts of a result ASCII if they are not UTF-8.
fn tame(mut bytes: &mut [u8], depth: u8, is_result: bool) -> Option<()> {
    while !bytes.is_empty() {
        let (tag, content, rest) = split(bytes)?;
        if tag & CONSTRUCTED != 0 {
            let is_operation = depth == 1 && tag & 0xc0 == 0x40 && tag != SEARCH_ENTRY;
            tame(
                content,
                Some(depth + 1).filter(|depth| *depth <= MAX_DEPTH)?,
                is_result || is_operation,
            )?;
        } else if is_result && tag == 4 && str::from_utf8(content).is_err() {
            content.iter_mut().filter(|byte| !byte.is_ascii()).for_each(|byte| *byte = b'?');
        }
        bytes = rest;
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn deep_nesting_is_refused_and_a_diagnostic_becomes_text() {
        let mut bind = *b"\x30\x0d\x02\x01\x01\x61\x08\x0a\x01\x31\x04\x00\x04\x01\xe9";
        assert_eq!((tame(&mut bind, 0, false), bind.last()), (Some(()), Some(&b'?')));
        let nested =
            |depth: u8| (0..depth).rev().flat_map(|inside| [0x30, 2 * inside]).collect::<Vec<_>>();
        assert_eq!([12, 13].map(|depth| tame(&mut nested(depth), 0, false)), [Some(()), None]);
    }
}
