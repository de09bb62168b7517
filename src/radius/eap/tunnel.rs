//! TLS inside EAP, and the keys that come from it (RFC 5216, 5281, 9190 and 9427).

use std::io::{Read, Write};
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::{ProtocolVersion, ServerConfig, ServerConnection};
use zeroize::Zeroizing;

use crate::wire::eap::{TlsFragmenter, types};

pub(super) struct Tunnel {
    /// Its EAP type.
    pub kind: u8,
    pub fragments: TlsFragmenter,
    tls: ServerConnection,
    /// The client's, then ours.
    randoms: Vec<u8>,
}

impl Tunnel {
    pub fn new(kind: u8, config: Arc<ServerConfig>) -> Result<Self, String> {
        let tls = ServerConnection::new(config).map_err(|error| error.to_string())?;
        Ok(Self { kind, fragments: TlsFragmenter::default(), tls, randoms: Vec::new() })
    }

    pub fn is_open(&self) -> bool {
        !self.tls.is_handshaking()
    }

    pub fn is_tls13(&self) -> bool {
        self.tls.protocol_version() == Some(ProtocolVersion::TLSv1_3)
    }

    pub fn has_output(&self) -> bool {
        self.tls.wants_write()
    }

    pub fn chain(&self) -> &[CertificateDer<'static>] {
        self.tls.peer_certificates().unwrap_or_default()
    }

    /// Returns what was inside the records.
    pub fn read(&mut self, mut records: &[u8]) -> Result<Zeroizing<Vec<u8>>, String> {
        self.note_random(records, 0);
        let mut clear = Zeroizing::new(Vec::with_capacity(records.len().min(512)));
        while !records.is_empty() {
            if self.tls.read_tls(&mut records).map_err(|error| error.to_string())? == 0 {
                return Err("the peer closed the tunnel".into());
            }
            let waiting = self
                .tls
                .process_new_packets()
                .map_err(|error| error.to_string())?
                .plaintext_bytes_to_read();
            self.tls
                .reader()
                .take(waiting as u64)
                .read_to_end(&mut clear)
                .map_err(|error| error.to_string())?;
        }
        Ok(clear)
    }

    /// Returns the body of an EAP request with the first fragment of whatever is to be sent.
    pub fn send(&mut self, clear: &[u8], room: usize) -> Vec<u8> {
        let mut records = Vec::new();
        // Neither fails on memory.
        self.tls.writer().write_all(clear).ok();
        while self.tls.wants_write() && self.tls.write_tls(&mut records).is_ok() {}
        self.note_random(&records, 32);
        [vec![self.kind], self.fragments.send(records, room)].concat()
    }

    /// Each side's first record is its hello.
    fn note_random(&mut self, records: &[u8], place: usize) {
        if self.randoms.len() == place {
            self.randoms.extend(records.get(11..43).unwrap_or(&[0; 32]));
        }
    }

    pub fn master_session_key(&self) -> Option<Zeroizing<[u8; 64]>> {
        let material = Zeroizing::new(match self.kind {
            _ if self.is_tls13() => {
                self.export::<128>("EXPORTER_EAP_TLS_Key_Material", Some(&[self.kind]))
            }
            types::TTLS => self.export("ttls keying material", None),
            _ => self.export("client EAP encryption", None),
        }?);
        material.first_chunk().copied().map(Zeroizing::new)
    }

    pub fn session_id(&self) -> Option<Vec<u8>> {
        let own = self.export::<64>("EXPORTER_EAP_TLS_Method-Id", Some(&[self.kind]));
        let id = if self.is_tls13() { &own?[..] } else { &self.randoms };
        Some([&[self.kind], id].concat())
    }

    /// RFC 5281 section 11.1: 16 bytes, and an identifier.
    pub fn implicit_challenge(&self) -> Option<[u8; 17]> {
        self.export("ttls challenge", None)
    }

    fn export<const N: usize>(&self, label: &str, context: Option<&[u8]>) -> Option<[u8; N]> {
        self.tls.export_keying_material([0; N], label.as_bytes(), context).ok()
    }
}
