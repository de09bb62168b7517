//! Sends a RADIUS request, and waits for a reply that verifies.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::UdpSocket;

use crate::net;
use crate::wire::radius::{MAX_PACKET_LEN, MessageAuthenticatorStatus, Packet, SharedSecret};

pub struct RadiusPeer<'a> {
    pub address: SocketAddr,
    pub key: &'a SharedSecret,
    pub max_attempts: u32,
    /// For each try.
    pub attempt_timeout: Duration,
    /// Replies need a Message-Authenticator.
    pub require_message_authenticator: bool,
}

impl RadiusPeer<'_> {
    /// Each try sends the same bytes from the same port, so the peer can tell that it is one request.
    pub async fn exchange(&self, request: &[u8]) -> io::Result<Vec<u8>> {
        let sent = Packet::parse(request).map_err(|fault| io::Error::other(fault.0))?;
        let socket = net::bind_udp_for_peer(self.address)?;
        socket.connect(self.address).and_then(|()| socket.set_nonblocking(true))?;
        let (socket, mut bytes) = (UdpSocket::from_std(socket)?, vec![0; MAX_PACKET_LEN]);
        let mut fault = "no answer";
        for _ in 0..self.max_attempts {
            let listen = async {
                socket.send(request).await.ok();
                loop {
                    // An error is an ICMP message, which anyone could have sent.
                    let Ok(length) = socket.recv(&mut bytes).await else { continue };
                    match self.verify(&sent, bytes.get(..length).unwrap_or_default()) {
                        Ok(reply) => return reply.to_vec(),
                        Err(why) => fault = why,
                    }
                }
            };
            if let Ok(reply) = tokio::time::timeout(self.attempt_timeout, listen).await {
                return Ok(reply);
            }
        }
        Err(io::Error::other(format!("{fault} from {}", self.address)))
    }

    fn verify<'r>(&self, sent: &Packet<'_>, bytes: &'r [u8]) -> Result<&'r [u8], &'static str> {
        let reply = Packet::parse(bytes).map_err(|_| "a malformed answer")?;
        let is_ours = reply.identifier == sent.identifier
            && self.key.verify_response_authenticator(&reply, sent.authenticator);
        match self.key.check_message_authenticator(&reply, sent.authenticator) {
            signature if !is_ours || signature == MessageAuthenticatorStatus::Invalid => {
                Err("an answer under another secret")
            }
            MessageAuthenticatorStatus::Absent if self.require_message_authenticator => {
                Err("an answer with no Message-Authenticator")
            }
            _ => Ok(reply.bytes()),
        }
    }
}

pub async fn resolve(host: &str, port: u16, patience: Duration) -> io::Result<SocketAddr> {
    let found = tokio::time::timeout(patience, tokio::net::lookup_host((host, port))).await;
    let first = found.ok().and_then(|found| found.ok()?.next());
    first.ok_or_else(|| io::Error::other(format!("no address for {host}")))
}
