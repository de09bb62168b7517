//! A RADIUS client: sends one request over UDP, and waits for a reply that verifies.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::UdpSocket;
use tokio::time::timeout;

use crate::net;
use crate::wire::radius::{MAX_PACKET_LEN, MessageAuthenticatorStatus, Packet, SharedSecret};

/// A server or device to which Postern sends RADIUS requests.
pub struct RadiusPeer<'a> {
    pub address: SocketAddr,
    pub key: &'a SharedSecret,
    pub max_attempts: u32,
    /// How long to wait for a reply before the request is sent again.
    pub attempt_timeout: Duration,
    /// If set, a reply that has no Message-Authenticator is ignored.
    pub require_message_authenticator: bool,
}

/// What came from a peer in place of a valid reply.
#[derive(Debug, thiserror::Error)]
enum NoValidReply {
    #[error("no answer")]
    Silence,
    #[error("a malformed answer")]
    Malformed,
    #[error("an answer under another secret")]
    WrongSecret,
    #[error("an answer with no Message-Authenticator")]
    NoMessageAuthenticator,
}

impl RadiusPeer<'_> {
    /// Sends an encoded request, and returns the first reply that verifies. Every attempt sends the
    /// same bytes from the same port, so that the peer can recognize a retransmission.
    pub async fn exchange(&self, request_bytes: &[u8]) -> io::Result<Vec<u8>> {
        let request = parse_packet(request_bytes)?;
        let socket = self.connect()?;
        let mut buffer = vec![0; MAX_PACKET_LEN];
        let mut last_problem = NoValidReply::Silence;
        for _ in 0..self.max_attempts {
            let attempt = async {
                socket.send(request_bytes).await.ok();
                loop {
                    // An error here reports an ICMP message, which anyone could have forged.
                    let Ok(length) = socket.recv(&mut buffer).await else { continue };
                    let datagram = buffer.get(..length).unwrap_or_default();
                    match self.verify_reply(&request, datagram) {
                        Ok(reply) => return reply.to_vec(),
                        Err(problem) => last_problem = problem,
                    }
                }
            };
            if let Ok(reply) = timeout(self.attempt_timeout, attempt).await {
                return Ok(reply);
            }
        }
        Err(io::Error::other(format!("{last_problem} from {}", self.address)))
    }

    fn connect(&self) -> io::Result<UdpSocket> {
        let socket = net::bind_udp_for_peer(self.address)?;
        socket.connect(self.address)?;
        socket.set_nonblocking(true)?;
        UdpSocket::from_std(socket)
    }

    /// Checks that a datagram is the peer's reply to `request`, and returns it without any padding.
    fn verify_reply<'d>(
        &self,
        request: &Packet<'_>,
        datagram: &'d [u8],
    ) -> Result<&'d [u8], NoValidReply> {
        let reply = Packet::parse(datagram).map_err(|_| NoValidReply::Malformed)?;
        let answers_request = reply.identifier == request.identifier
            && self.key.verify_response_authenticator(&reply, request.authenticator);
        let signature = self.key.check_message_authenticator(&reply, request.authenticator);
        if !answers_request || signature == MessageAuthenticatorStatus::Invalid {
            return Err(NoValidReply::WrongSecret);
        }
        if self.require_message_authenticator && signature == MessageAuthenticatorStatus::Absent {
            return Err(NoValidReply::NoMessageAuthenticator);
        }
        Ok(reply.bytes())
    }
}

pub(super) fn parse_packet(bytes: &[u8]) -> io::Result<Packet<'_>> {
    Packet::parse(bytes).map_err(|malformed| io::Error::other(malformed.0))
}

/// Looks up a host name, and returns its first address.
pub async fn resolve(host: &str, port: u16, time_limit: Duration) -> io::Result<SocketAddr> {
    let lookup = timeout(time_limit, tokio::net::lookup_host((host, port))).await;
    if let Ok(Ok(mut addresses)) = lookup
        && let Some(address) = addresses.next()
    {
        return Ok(address);
    }
    Err(io::Error::other(format!("no address for {host}")))
}
