//! A RADIUS client, built on radius-rs, that verifies both authenticators of every reply.
//!
//! A packet starts with its code (byte 0), identifier (byte 1), length (bytes 2..4) and
//! authenticator (bytes 4..20). The attributes follow.

use std::net::{SocketAddr, UdpSocket};
use std::time::Duration;

use hmac::{Hmac, KeyInit, Mac};
use md5::Md5;
use radius::core::avp::AVP;
use radius::core::code::Code;
use radius::core::packet::Packet;
use radius::core::rfc2865;

use super::attribute::{
    CALLING_STATION_ID, MESSAGE_AUTHENTICATOR, REPLY_MESSAGE, STATE, USER_NAME,
};

const HEADER_LEN: usize = 20;
const MAX_PACKET_LEN: usize = 4096;
const HMAC_LEN: usize = 16;
/// The type and length bytes that open a Message-Authenticator.
const MESSAGE_AUTHENTICATOR_HEADER: [u8; 2] = [MESSAGE_AUTHENTICATOR, 18];
/// The packet code of Status-Server (RFC 5997).
const STATUS_SERVER: u8 = 12;

/// A network access server (NAS): the device that sends RADIUS requests.
pub struct Nas {
    pub socket: UdpSocket,
    secret: &'static str,
}

/// A reply whose authenticators have been verified.
pub struct NasReply {
    pub bytes: Vec<u8>,
    packet: Packet,
}

impl NasReply {
    /// Returns the packet's code as a word that tests compare.
    pub fn code(&self) -> &'static str {
        match self.packet.get_code() {
            Code::AccessAccept => "accept",
            Code::AccessReject => "reject",
            Code::AccessChallenge => "challenge",
            Code::AccountingResponse => "accounting",
            other => panic!("{other:?}"),
        }
    }

    /// Returns the value of every attribute of one type, in order.
    pub fn attribute_values(&self, attribute_type: u8) -> Vec<Vec<u8>> {
        self.packet.lookup_all(attribute_type).into_iter().map(AVP::encode_bytes).collect()
    }

    /// Returns the text of all Reply-Message attributes, joined.
    pub fn reply_message(&self) -> String {
        String::from_utf8(self.attribute_values(REPLY_MESSAGE).concat()).unwrap()
    }
}

impl Nas {
    /// Creates a client that sends from the IP address `source`. Its socket is connected, so it
    /// receives only replies that come from the very address that it sent to.
    pub fn new(source: &str, server: SocketAddr, secret: &'static str) -> Self {
        let socket = UdpSocket::bind((source, 0)).unwrap();
        socket.connect(server).unwrap();
        socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
        Self { socket, secret }
    }

    /// Builds an Access-Request with no Message-Authenticator. An empty `password` leaves out
    /// User-Password. Each of `extra_attributes` is a type and a value.
    pub fn unsigned_access_request(
        &self,
        name: impl AsRef<[u8]>,
        password: impl AsRef<[u8]>,
        extra_attributes: &[(u8, &[u8])],
    ) -> Vec<u8> {
        let mut packet = Packet::new(Code::AccessRequest, self.secret.as_bytes());
        packet.add(AVP::from_bytes(USER_NAME, name.as_ref()));
        if !password.as_ref().is_empty() {
            rfc2865::add_user_password(&mut packet, password.as_ref()).unwrap();
        }
        for (attribute_type, value) in extra_attributes {
            packet.add(AVP::from_bytes(*attribute_type, value));
        }
        packet.encode().unwrap()
    }

    /// Builds an Access-Request that ends in a Message-Authenticator.
    pub fn access_request(
        &self,
        name: impl AsRef<[u8]>,
        password: impl AsRef<[u8]>,
        extra_attributes: &[(u8, &[u8])],
    ) -> Vec<u8> {
        let request = self.unsigned_access_request(name, password, extra_attributes);
        add_message_authenticator(request, self.secret)
    }

    /// Builds a signed Status-Server request.
    pub fn status_server_request(&self) -> Vec<u8> {
        // Borrow the header of an Access-Request, for its random identifier and authenticator.
        let mut request = self.unsigned_access_request("", "", &[]);
        request.truncate(HEADER_LEN);
        request[0] = STATUS_SERVER;
        add_message_authenticator(request, self.secret)
    }

    /// Logs in with PAP, and returns `accept`, `reject` or `challenge`.
    #[track_caller]
    pub fn login(&self, name: impl AsRef<[u8]>, password: impl AsRef<[u8]>) -> &'static str {
        self.exchange(&self.access_request(name, password, &[])).code()
    }

    /// Logs in as [`Self::login`] does, with `source` as the Calling-Station-Id.
    #[track_caller]
    pub fn login_from(&self, source: &str, name: &str, password: &str) -> &'static str {
        let attributes = [(CALLING_STATION_ID, source.as_bytes())];
        self.exchange(&self.access_request(name, password, &attributes)).code()
    }

    /// Sends `text` as the answer to an Access-Challenge, echoing the challenge's State.
    #[track_caller]
    pub fn answer_challenge(&self, name: &str, challenge: &NasReply, text: &str) -> NasReply {
        let state = &challenge.attribute_values(STATE)[0];
        self.exchange(&self.access_request(name, text, &[(STATE, state)]))
    }

    /// Sends a request once, and waits for its reply.
    #[track_caller]
    pub fn exchange(&self, request: &[u8]) -> NasReply {
        self.try_exchange(request).expect("no reply")
    }

    /// Sends a request once. Returns `None` if the server is gone or does not reply in time.
    pub fn try_exchange(&self, request: &[u8]) -> Option<NasReply> {
        self.socket.send(request).ok()?;
        self.receive(request)
    }

    /// Waits for the next datagram, and asserts that it is an authentic reply to `request`.
    pub fn receive(&self, request: &[u8]) -> Option<NasReply> {
        let mut bytes = vec![0; MAX_PACKET_LEN];
        let length = self.socket.recv(&mut bytes).ok()?;
        bytes.truncate(length);

        assert!(Packet::is_authentic_response(&bytes, request, self.secret.as_bytes()));
        assert_eq!(bytes[1], request[1], "the identifier is echoed");
        self.verify_message_authenticator(&bytes, request);

        let packet = Packet::decode(&bytes, self.secret.as_bytes()).unwrap();
        Some(NasReply { bytes, packet })
    }

    fn verify_message_authenticator(&self, reply: &[u8], request: &[u8]) {
        let value_start = HEADER_LEN + MESSAGE_AUTHENTICATOR_HEADER.len();
        let value = value_start..value_start + HMAC_LEN;
        assert_eq!(
            reply[HEADER_LEN..value_start],
            MESSAGE_AUTHENTICATOR_HEADER,
            "Message-Authenticator is first"
        );

        // The HMAC covers the reply with the request's authenticator in place of its own, and with
        // zeros in place of the HMAC (RFC 3579, section 3.2).
        let mut signed = reply.to_vec();
        signed[4..HEADER_LEN].copy_from_slice(&request[4..HEADER_LEN]);
        signed[value.clone()].fill(0);
        assert_eq!(reply[value], hmac_md5(&signed, self.secret));
    }

    /// Asserts that `datagram` gets no immediate reply, without waiting for a timeout. It sends a
    /// Status-Server afterwards, and the next reply must be the one to that.
    #[track_caller]
    pub fn expect_no_reply(&self, datagram: &[u8]) {
        self.socket.send(datagram).unwrap();
        self.exchange(&self.status_server_request());
    }
}

/// Appends a Message-Authenticator, which radius-rs cannot compute, and corrects the length field.
pub fn add_message_authenticator(mut packet: Vec<u8>, secret: &str) -> Vec<u8> {
    packet.extend(MESSAGE_AUTHENTICATOR_HEADER);
    packet.extend([0; HMAC_LEN]);
    let length = packet.len();
    packet[2..4].copy_from_slice(&(length as u16).to_be_bytes());
    let signature = hmac_md5(&packet, secret);
    packet[length - HMAC_LEN..].copy_from_slice(&signature);
    packet
}

fn hmac_md5(message: &[u8], secret: &str) -> [u8; HMAC_LEN] {
    let mut hmac = Hmac::<Md5>::new_from_slice(secret.as_bytes()).unwrap();
    hmac.update(message);
    hmac.finalize().into_bytes().into()
}
