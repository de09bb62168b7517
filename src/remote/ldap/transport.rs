//! Opens the TCP connection to a directory, with TLS from the start or after STARTTLS.

use std::io;
use std::sync::Arc;

use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::LdapError;
use super::sanitize::{read_message, split_element};

const LDAP_PORT: u16 = 389;
const LDAPS_PORT: u16 = 636;
/// The StartTLS request of RFC 4511 section 4.14.1, with message ID 1.
const START_TLS_REQUEST: &[u8] = b"\x30\x1d\x02\x01\x01\x77\x18\x80\x161.3.6.1.4.1.1466.20037";
const EXTENDED_RESPONSE_TAG: u8 = 0x78;
/// The result code of an operation that succeeded.
const SUCCESS: u8 = 0;

/// A connection to a directory, with or without TLS.
pub(super) trait LdapStream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> LdapStream for T {}

/// Connects to `url`. If `tls` is given, an `ldap://` URL is upgraded with STARTTLS.
pub(super) async fn connect(
    url: &str,
    tls: Option<ClientConfig>,
) -> Result<Box<dyn LdapStream>, LdapError> {
    let url: hyper::Uri = url.parse().map_err(io::Error::other)?;
    // A URL has an IPv6 address in brackets.
    let host = url.host().unwrap_or("").trim_matches(['[', ']']);
    let is_ldaps = url.scheme_str() == Some("ldaps");
    let port = url.port_u16().unwrap_or(if is_ldaps { LDAPS_PORT } else { LDAP_PORT });

    let mut tcp = TcpStream::connect((host, port)).await?;
    tcp.set_nodelay(true)?;
    let Some(tls) = tls else { return Ok(Box::new(tcp)) };

    if !is_ldaps {
        tcp.write_all(START_TLS_REQUEST).await?;
        let mut response = read_message(&mut tcp).await?;
        if !matches!(extended_result_code(&mut response), Some([SUCCESS])) {
            return Err(LdapError::StartTlsRefused);
        }
    }
    let server_name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
    Ok(Box::new(TlsConnector::from(Arc::new(tls)).connect(server_name, tcp).await?))
}

/// Finds the encoded result code in an ExtendedResponse (RFC 4511 section 4.12). Zero is success.
fn extended_result_code(bytes: &mut [u8]) -> Option<&[u8]> {
    let message = split_element(bytes)?;
    let message_id = split_element(message.content)?;
    let operation = split_element(message_id.rest)?;
    if operation.tag != EXTENDED_RESPONSE_TAG {
        return None;
    }
    let result_code = split_element(operation.content)?;
    Some(result_code.content)
}
