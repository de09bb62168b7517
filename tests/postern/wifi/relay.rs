//! A UDP relay between `eapol_test` and the server, which lets a test act in the middle of an EAP
//! conversation.

use std::net::UdpSocket;
use std::time::Duration;

use radius::core::code::Code;
use radius::core::packet::Packet;

use crate::support::attribute::EAP_MESSAGE;
use crate::support::*;

const MAX_PACKET_LEN: usize = 4096;
const TIMEOUT: Duration = Duration::from_secs(20);

// EAP method types.
const EAP_TLS: u8 = 13;
const EAP_TTLS: u8 = 21;
const PEAP: u8 = 25;
/// The flag that says that more fragments follow (RFC 5216, section 3.1).
const MORE_FRAGMENTS: u8 = 0x40;

pub struct RadiusRelay {
    to_supplicant: UdpSocket,
    to_server: UdpSocket,
}

/// A conversation that the relay has carried to its end.
pub struct RelayedConversation {
    /// The number of rounds, each of one whole EAP response and the server's whole answer to it.
    /// Fragments do not add to it, so it does not depend on the size of a signature.
    pub rounds: usize,
    /// The Access-Accept or the Access-Reject.
    pub last_reply: Packet,
}

impl RadiusRelay {
    pub fn new(server: &TestServer) -> Self {
        let to_supplicant = bind_on_loopback();
        let to_server = bind_on_loopback();
        to_server.connect(server.address("radius")).unwrap();
        Self { to_supplicant, to_server }
    }

    /// Returns the port to which the supplicant must send.
    pub fn port(&self) -> u16 {
        self.to_supplicant.local_addr().unwrap().port()
    }

    /// Carries one conversation. Each Access-Request is held back while `before_request` runs,
    /// which is given the number of the round, counting from 1.
    pub fn carry(&self, mut before_request: impl FnMut(usize)) -> RelayedConversation {
        let mut rounds = 0;
        let mut previous_request = Vec::new();
        let mut buffer = [0; MAX_PACKET_LEN];
        loop {
            let (length, supplicant) =
                self.to_supplicant.recv_from(&mut buffer).expect("no request from eapol_test");
            let request = buffer[..length].to_vec();
            if request == previous_request {
                // The supplicant retransmitted a request that was held back for long.
                continue;
            }

            before_request(rounds + 1);
            self.to_server.send(&request).unwrap();
            let length = self.to_server.recv(&mut buffer).expect("no reply from the server");
            self.to_supplicant.send_to(&buffer[..length], supplicant).unwrap();

            let reply = decode(&buffer[..length]);
            if !has_more_fragments(&decode(&request)) && !has_more_fragments(&reply) {
                rounds += 1;
            }
            if reply.get_code() != Code::AccessChallenge {
                return RelayedConversation { rounds, last_reply: reply };
            }
            previous_request = request;
        }
    }
}

fn bind_on_loopback() -> UdpSocket {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(TIMEOUT)).unwrap();
    socket
}

fn decode(datagram: &[u8]) -> Packet {
    Packet::decode(datagram, SECRET.as_bytes()).unwrap()
}

fn has_more_fragments(packet: &Packet) -> bool {
    let Some(eap_message) = packet.lookup(EAP_MESSAGE) else {
        return false;
    };
    // The method type and its flags follow EAP's four-byte header.
    match eap_message.encode_bytes()[..] {
        [_, _, _, _, EAP_TLS | EAP_TTLS | PEAP, flags, ..] => flags & MORE_FRAGMENTS != 0,
        _ => false,
    }
}
