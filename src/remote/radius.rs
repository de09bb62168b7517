//! Sends a RADIUS request, and waits for a reply that verifies.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::UdpSocket;

use crate::net;
use crate::wire::radius::{MAX_PACKET, Packet, SharedKey, Signature};

pub struct Peer<'a> {
    pub address: SocketAddr,
    pub key: &'a SharedKey,
    pub tries: u32,
    /// For each try.
    pub wait: Duration,
    /// Replies need a Message-Authenticator.
    pub must_sign: bool,
}

impl Peer<'_> {
    /// Each try sends the same bytes from the same port, so the peer can tell that it is one request.
    pub async fn exchange(&self, request: &[u8]) -> io::Result<Vec<u8>> {
        let sent = Packet::parse(request).map_err(|fault| io::Error::other(fault.0))?;
        let socket = net::udp_towards(self.address)?;
        socket.connect(self.address).and_then(|()| socket.set_nonblocking(true))?;
        let (socket, mut bytes) = (UdpSocket::from_std(socket)?, vec![0; MAX_PACKET]);
        let mut fault = "no answer";
        for _ in 0..self.tries {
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
            if let Ok(reply) = tokio::time::timeout(self.wait, listen).await {
                return Ok(reply);
            }
        }
        Err(io::Error::other(format!("{fault} from {}", self.address)))
    }

    fn verify<'r>(&self, sent: &Packet<'_>, bytes: &'r [u8]) -> Result<&'r [u8], &'static str> {
        let reply = Packet::parse(bytes).map_err(|_| "a malformed answer")?;
        let is_ours =
            reply.identifier == sent.identifier && self.key.answers(&reply, sent.authenticator);
        match self.key.signature(&reply, sent.authenticator) {
            signature if !is_ours || signature == Signature::Wrong => {
                Err("an answer under another secret")
            }
            Signature::Absent if self.must_sign => Err("an answer with no Message-Authenticator"),
            _ => Ok(reply.bytes()),
        }
    }
}

pub async fn resolve(host: &str, port: u16, patience: Duration) -> io::Result<SocketAddr> {
    let found = tokio::time::timeout(patience, tokio::net::lookup_host((host, port))).await;
    let first = found.ok().and_then(|found| found.ok()?.next());
    first.ok_or_else(|| io::Error::other(format!("no address for {host}")))
}
