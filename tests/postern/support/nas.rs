//! A RADIUS client on radius-rs, which checks every reply.

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use hmac::{Hmac, KeyInit, Mac};
use md5::Md5;
use radius::core::avp::AVP;
use radius::core::code::Code;
use radius::core::packet::Packet;
use radius::core::rfc2865;

pub struct Nas {
    pub socket: UdpSocket,
    secret: &'static str,
}

pub struct NasReply {
    pub bytes: Vec<u8>,
    packet: Packet,
}

impl NasReply {
    pub fn code(&self) -> &'static str {
        match self.packet.get_code() {
            Code::AccessAccept => "accept",
            Code::AccessReject => "reject",
            Code::AccessChallenge => "challenge",
            Code::AccountingResponse => "accounting",
            other => panic!("{other:?}"),
        }
    }

    pub fn attribute_values(&self, kind: u8) -> Vec<Vec<u8>> {
        self.packet.lookup_all(kind).into_iter().map(AVP::encode_bytes).collect()
    }

    pub fn reply_message(&self) -> String {
        String::from_utf8(self.attribute_values(18).concat()).unwrap()
    }
}

impl Nas {
    /// The socket is connected, so it hears only replies from the address that it asked.
    pub fn new(from: &str, server: SocketAddr, secret: &'static str) -> Self {
        let socket = UdpSocket::bind((from, 0)).unwrap();
        socket.connect(server).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
        Self { socket, secret }
    }

    /// An Access-Request with no Message-Authenticator.
    pub fn unsigned_access_request(
        &self,
        name: impl AsRef<[u8]>,
        password: impl AsRef<[u8]>,
        others: &[(u8, &[u8])],
    ) -> Vec<u8> {
        let mut packet = Packet::new(Code::AccessRequest, self.secret.as_bytes());
        packet.add(AVP::from_bytes(1, name.as_ref()));
        if !password.as_ref().is_empty() {
            rfc2865::add_user_password(&mut packet, password.as_ref()).unwrap();
        }
        packet.extend(others.iter().map(|(kind, value)| AVP::from_bytes(*kind, value)).collect());
        packet.encode().unwrap()
    }

    pub fn access_request(
        &self,
        name: impl AsRef<[u8]>,
        password: impl AsRef<[u8]>,
        others: &[(u8, &[u8])],
    ) -> Vec<u8> {
        add_message_authenticator(self.unsigned_access_request(name, password, others), self.secret)
    }

    #[track_caller]
    pub fn login(&self, name: impl AsRef<[u8]>, password: impl AsRef<[u8]>) -> &'static str {
        self.exchange(&self.access_request(name, password, &[])).code()
    }

    #[track_caller]
    pub fn answer_challenge(&self, name: &str, challenge: &NasReply, text: &str) -> NasReply {
        self.exchange(&self.access_request(name, text, &[(24, &challenge.attribute_values(24)[0])]))
    }

    #[track_caller]
    pub fn exchange(&self, request: &[u8]) -> NasReply {
        self.try_exchange(request).expect("no reply")
    }

    pub fn try_exchange(&self, request: &[u8]) -> Option<NasReply> {
        self.socket.send(request).ok()?;
        self.receive(request)
    }

    pub fn receive(&self, request: &[u8]) -> Option<NasReply> {
        let mut bytes = vec![0; 4096];
        let length = self.socket.recv(&mut bytes).ok()?;
        bytes.truncate(length);
        assert!(Packet::is_authentic_response(&bytes, request, self.secret.as_bytes()));
        assert_eq!(
            (bytes[1], &bytes[20..22]),
            (request[1], &[80, 18][..]),
            "Message-Authenticator is first"
        );
        let signed =
            [&bytes[..4], &request[4..20], &bytes[20..22], &[0; 16], &bytes[38..]].concat();
        assert_eq!(bytes[22..38], hmac(&signed, self.secret));
        Some(NasReply { packet: Packet::decode(&bytes, self.secret.as_bytes()).unwrap(), bytes })
    }

    /// Sends `datagram`, then shows that the next reply answers a later request.
    #[track_caller]
    pub fn expect_no_reply(&self, datagram: &[u8]) {
        self.socket.send(datagram).unwrap();
        self.exchange(&self.status_server_request());
    }

    pub fn status_server_request(&self) -> Vec<u8> {
        let mut request = self.unsigned_access_request("", "", &[]);
        request.truncate(20);
        request[0] = 12;
        add_message_authenticator(request, self.secret)
    }
}

/// Appends a Message-Authenticator, which radius-rs cannot compute.
pub fn add_message_authenticator(mut packet: Vec<u8>, secret: &str) -> Vec<u8> {
    packet.extend([80, 18].into_iter().chain([0; 16]));
    let length = packet.len();
    packet[2..4].copy_from_slice(&(length as u16).to_be_bytes());
    let signature = hmac(&packet, secret);
    packet[length - 16..].copy_from_slice(&signature);
    packet
}

fn hmac(bytes: &[u8], secret: &str) -> [u8; 16] {
    Hmac::<Md5>::new_from_slice(secret.as_bytes())
        .unwrap()
        .chain_update(bytes)
        .finalize()
        .into_bytes()
        .into()
}
