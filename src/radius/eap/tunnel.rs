//! A TLS connection whose records travel in EAP packets, and the keys that are derived from it.
//!
//! The derivations are in RFC 5216 and RFC 5281 for TLS 1.2, and in RFC 9190 and RFC 9427 for
//! TLS 1.3.

use std::io::{Read, Write};
use std::ops::Range;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::{ProtocolVersion, ServerConfig, ServerConnection};
use zeroize::Zeroizing;

use super::error::EapError;
use crate::wire::eap::{TlsFragmenter, types};

const RANDOM_LEN: usize = 32;
/// The random of a ClientHello or ServerHello follows the record header (5 bytes), the handshake
/// header (4) and the version (2).
const RANDOM_IN_HELLO: Range<usize> = 11..11 + RANDOM_LEN;

/// The key material is the Master Session Key, followed by an extended key that we do not use.
const KEY_MATERIAL_LEN: usize = 128;
const MASTER_SESSION_KEY_LEN: usize = 64;
const METHOD_ID_LEN: usize = 64;

/// Inner messages fit in a buffer of this size. One that grew would leave behind a copy of the
/// plaintext that is never zeroized.
const PLAINTEXT_CAPACITY: usize = 512;

pub(super) struct Tunnel {
    eap_type: u8,
    pub fragmenter: TlsFragmenter,
    tls: ServerConnection,
    /// The client's random and then the server's. Under TLS 1.2 they make up the Session-Id, and
    /// rustls does not expose them.
    hello_randoms: Vec<u8>,
}

impl Tunnel {
    pub fn new(eap_type: u8, config: Arc<ServerConfig>) -> Result<Self, EapError> {
        Ok(Self {
            eap_type,
            fragmenter: TlsFragmenter::default(),
            tls: ServerConnection::new(config)?,
            hello_randoms: Vec::new(),
        })
    }

    /// Returns true once the handshake is complete.
    pub fn is_established(&self) -> bool {
        !self.tls.is_handshaking()
    }

    pub fn is_tls13(&self) -> bool {
        self.tls.protocol_version() == Some(ProtocolVersion::TLSv1_3)
    }

    pub fn has_records_to_send(&self) -> bool {
        self.tls.wants_write()
    }

    pub fn peer_certificates(&self) -> &[CertificateDer<'static>] {
        self.tls.peer_certificates().unwrap_or_default()
    }

    /// Processes TLS records from the peer, and returns the application data in them.
    pub fn receive(&mut self, mut records: &[u8]) -> Result<Zeroizing<Vec<u8>>, EapError> {
        let is_client_hello = self.hello_randoms.is_empty();
        if is_client_hello {
            self.save_hello_random(records);
        }
        let capacity = records.len().min(PLAINTEXT_CAPACITY);
        let mut plaintext = Zeroizing::new(Vec::with_capacity(capacity));
        while !records.is_empty() {
            if self.tls.read_tls(&mut records)? == 0 {
                return Err(EapError::TunnelClosed);
            }
            let available = self.tls.process_new_packets()?.plaintext_bytes_to_read();
            self.tls.reader().take(available as u64).read_to_end(&mut plaintext)?;
        }
        Ok(plaintext)
    }

    /// Starts to send any pending handshake messages, followed by `plaintext`. Returns the body of
    /// the EAP-Request that carries the first fragment.
    pub fn send(&mut self, plaintext: &[u8], max_packet_len: usize) -> Vec<u8> {
        let mut records = Vec::new();
        // Both of these writes go to memory, so neither fails.
        self.tls.writer().write_all(plaintext).ok();
        while self.tls.wants_write() && self.tls.write_tls(&mut records).is_ok() {}

        let is_server_hello = self.hello_randoms.len() == RANDOM_LEN;
        if is_server_hello {
            self.save_hello_random(&records);
        }
        [vec![self.eap_type], self.fragmenter.send(records, max_packet_len)].concat()
    }

    fn save_hello_random(&mut self, records: &[u8]) {
        self.hello_randoms.extend(records.get(RANDOM_IN_HELLO).unwrap_or(&[0; RANDOM_LEN]));
    }

    /// Derives the key from which the client and the peer make the keys of their link.
    pub fn master_session_key(&self) -> Option<Zeroizing<[u8; MASTER_SESSION_KEY_LEN]>> {
        let key_material = Zeroizing::new(self.export_key_material()?);
        key_material.first_chunk().copied().map(Zeroizing::new)
    }

    fn export_key_material(&self) -> Option<[u8; KEY_MATERIAL_LEN]> {
        if self.is_tls13() {
            self.export("EXPORTER_EAP_TLS_Key_Material", Some(&[self.eap_type]))
        } else if self.eap_type == types::TTLS {
            self.export("ttls keying material", None)
        } else {
            self.export("client EAP encryption", None)
        }
    }

    /// Derives the EAP Session-Id, which names the keys of this conversation.
    pub fn session_id(&self) -> Option<Vec<u8>> {
        let eap_type = [self.eap_type];
        if !self.is_tls13() {
            return Some([&eap_type[..], &self.hello_randoms].concat());
        }
        let method_id: [u8; METHOD_ID_LEN] =
            self.export("EXPORTER_EAP_TLS_Method-Id", Some(&eap_type))?;
        Some([&eap_type[..], &method_id].concat())
    }

    /// Derives the MS-CHAPv2 challenge of EAP-TTLS: 16 bytes, followed by one for the identifier
    /// (RFC 5281 section 11.1).
    pub fn implicit_challenge(&self) -> Option<[u8; 17]> {
        self.export("ttls challenge", None)
    }

    fn export<const N: usize>(&self, label: &str, context: Option<&[u8]>) -> Option<[u8; N]> {
        self.tls.export_keying_material([0; N], label.as_bytes(), context).ok()
    }
}
