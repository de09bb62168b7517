//! Fuzzes the methods inside the TLS tunnel of PEAP and EAP-TTLS.
//!
//! The first byte of the input chooses PEAP if it is even, and EAP-TTLS if it is odd. The target
//! makes a real TLS handshake, and then sends the messages that follow through the tunnel.

use std::io::Write;
use std::sync::{Arc, LazyLock};

use postern::internals::fuzzed::eap::{self, FragmentOutcome, TlsFragmenter, avp};
use postern::internals::fuzzed::tls;
use postern::internals::{Packet, PacketCode, types};
use rustls::{ClientConfig, ClientConnection};

use super::servers::{REPLY_TIMEOUT, SERVERS};
use super::{assert_contains_password, join_conversation, split_conversation};
use crate::fixture::PASSWORD;

const CHOOSE_PEAP: u8 = 0;
const CHOOSE_TTLS: u8 = 1;

const MTU: u16 = 1400;
/// An EAP packet starts with a code, an identifier and a length (RFC 3748, section 4).
const EAP_HEADER_BYTES: usize = 4;
const EAP_IDENTIFIER_OFFSET: usize = 1;
/// The client sends its ClientHello, and then its Finished.
const HANDSHAKE_FLIGHTS: usize = 2;

/// Returns true if the conversation ended in an Access-Accept.
pub fn run(input: &[u8]) -> bool {
    let Some((choice, conversation)) = input.split_first() else { return false };
    let method = if choice % 2 == CHOOSE_PEAP { eap::types::PEAP } else { eap::types::TTLS };

    let mut supplicant = Supplicant::new(method);
    supplicant.open_tunnel();
    for message in split_conversation(conversation) {
        supplicant.tls.writer().write_all(message).unwrap();
        if supplicant.exchange_tls_records().is_err() {
            break;
        }
    }

    if supplicant.is_accepted {
        assert_contains_password(input);
    }
    supplicant.is_accepted
}

/// The server has accepted or rejected the login, or the conversation has broken down.
#[derive(Debug)]
struct ConversationEnded;

/// The client's side of an EAP conversation.
struct Supplicant {
    /// The EAP type of the tunnel, which is PEAP or TTLS.
    method: u8,
    tls: ClientConnection,
    /// The State attribute of the last Access-Challenge.
    radius_state: Vec<u8>,
    /// The identifier of the last EAP request, which the response must repeat.
    eap_identifier: u8,
    is_accepted: bool,
}

impl Supplicant {
    fn new(method: u8) -> Self {
        static TLS_CONFIG: LazyLock<Arc<ClientConfig>> =
            LazyLock::new(|| tls::unverified_client_config().unwrap().into());
        let server_name = "localhost".try_into().unwrap();
        Self {
            method,
            tls: ClientConnection::new(TLS_CONFIG.clone(), server_name).unwrap(),
            radius_state: Vec::new(),
            eap_identifier: 0,
            is_accepted: false,
        }
    }

    /// Agrees on the method, and makes the TLS handshake. None of this depends on the fuzzer's
    /// messages, so it must succeed.
    fn open_tunnel(&mut self) {
        let proposal = self.respond(&eap_body(eap::types::IDENTITY, b"anonymous")).unwrap();
        if proposal[0] != self.method {
            self.respond(&eap_body(eap::types::NAK, &[self.method])).unwrap();
        }
        for _ in 0..HANDSHAKE_FLIGHTS {
            self.exchange_tls_records().unwrap();
        }
    }

    /// Sends the TLS records that are waiting, and processes those that the server sends back.
    fn exchange_tls_records(&mut self) -> Result<(), ConversationEnded> {
        const NO_FLAGS: u8 = 0;
        let mut response = eap_body(self.method, &[NO_FLAGS]);
        while self.tls.wants_write() {
            self.tls.write_tls(&mut response).unwrap();
        }

        // Acknowledge each of the server's fragments, until the last has come.
        let mut fragmenter = TlsFragmenter::default();
        let records = loop {
            let request = self.respond(&response)?;
            let (_method, fragment) = request.split_first().unwrap();
            match fragmenter.receive_fragment(fragment, MTU.into()).unwrap() {
                FragmentOutcome::Reply(acknowledgement) => {
                    response = eap_body(self.method, &acknowledgement)
                }
                FragmentOutcome::Complete(records) => break records,
            }
        };

        if !records.is_empty() {
            self.tls.read_tls(&mut records.as_slice()).unwrap();
        }
        match self.tls.process_new_packets() {
            Ok(_) => Ok(()),
            Err(_) => Err(ConversationEnded),
        }
    }

    /// Sends an EAP response with this body, and returns the body of the server's next request.
    fn respond(&mut self, body: &[u8]) -> Result<Vec<u8>, ConversationEnded> {
        let reply = SERVERS.nas.exchange(PacketCode::ACCESS_REQUEST, REPLY_TIMEOUT, |builder| {
            builder.add_eap_message(&eap::encode_packet(eap::RESPONSE, self.eap_identifier, body));
            builder.add(types::FRAMED_MTU, &u32::from(MTU).to_be_bytes());
            if !self.radius_state.is_empty() {
                builder.add(types::STATE, &self.radius_state);
            }
        });
        let reply = reply.ok_or(ConversationEnded)?;
        let reply = Packet::parse(&reply).unwrap();
        self.is_accepted = reply.code == PacketCode::ACCESS_ACCEPT;
        // Only an Access-Challenge has a State.
        self.radius_state = reply.state.ok_or(ConversationEnded)?.into();

        let request: Vec<u8> =
            reply.attribute_values(types::EAP_MESSAGE).flatten().copied().collect();
        self.eap_identifier = request[EAP_IDENTIFIER_OFFSET];
        Ok(request[EAP_HEADER_BYTES..].into())
    }
}

/// Returns the part of an EAP packet that follows its header: a type, and that type's data.
fn eap_body(eap_type: u8, data: &[u8]) -> Vec<u8> {
    [&[eap_type], data].concat()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let gtc_login = [
        eap_body(eap::types::IDENTITY, b"user0"),
        eap_body(eap::types::NAK, &[eap::types::GTC]),
        eap_body(eap::types::GTC, PASSWORD.as_bytes()),
    ];

    // PEAP sends the bodies without headers, and ends with a Result TLV that confirms success.
    let mut peap_gtc = gtc_login.to_vec();
    peap_gtc.push(eap_body(eap::types::EXTENSIONS, b"\x80\x03\0\x02\0\x01"));

    // EAP-TTLS sends whole EAP packets, each inside an attribute.
    let ttls_gtc = gtc_login
        .map(|body| avp::encode(avp::EAP_MESSAGE, &eap::encode_packet(eap::RESPONSE, 1, &body)));

    let username = avp::encode(avp::USER_NAME, b"user0");
    let password = avp::encode(avp::USER_PASSWORD, PASSWORD.as_bytes());
    let ttls_pap = [username, password].concat();

    vec![seed(CHOOSE_PEAP, &peap_gtc), seed(CHOOSE_TTLS, &ttls_gtc), seed(CHOOSE_TTLS, &[ttls_pap])]
}

fn seed(choice: u8, messages: &[Vec<u8>]) -> Vec<u8> {
    [vec![choice], join_conversation(messages)].concat()
}
