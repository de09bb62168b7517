//! SCEP's messages (RFC 8894 section 3), which are CMS SignedData around EnvelopedData.

mod ber;
mod envelope;

use aws_lc_rs::{digest, signature};
use ber::{BerValue, FIRST, INTEGER, OCTETS, OID, PRINTABLE, SEQUENCE, SET, encode};
use envelope::ContentCipher;
pub use envelope::open as open_envelope;

use crate::crypto::random;

mod oid {
    pub const RSA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01";
    pub const DATA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x07\x01";
    pub const SIGNED: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02";
    pub const ENVELOPED: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x07\x03";
    pub const CONTENT_TYPE: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x09\x03";
    pub const MESSAGE_DIGEST: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x09\x04";
    pub const SHA1: &[u8] = b"\x2b\x0e\x03\x02\x1a";
    pub const SHA256: &[u8] = b"\x60\x86\x48\x01\x65\x03\x04\x02\x01";
    pub const SHA384: &[u8] = b"\x60\x86\x48\x01\x65\x03\x04\x02\x02";
    pub const SHA512: &[u8] = b"\x60\x86\x48\x01\x65\x03\x04\x02\x03";

    /// Section 3.2.1.
    pub const fn scep(last: u8) -> [u8; 10] {
        [0x60, 0x86, 0x48, 0x01, 0x86, 0xf8, 0x45, 0x01, 0x09, last]
    }

    pub const MESSAGE_TYPE: &[u8] = &scep(2);
    pub const STATUS: &[u8] = &scep(3);
    pub const FAIL_INFO: &[u8] = &scep(4);
    pub const SENDER_NONCE: &[u8] = &scep(5);
    pub const RECIPIENT_NONCE: &[u8] = &scep(6);
    pub const TRANSACTION: &[u8] = &scep(7);
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ScepMessageType {
    /// PKCSReq or RenewalReq.
    PkcsOrRenewalReq,
    CertPoll,
    Other,
}

/// One whose signature verifies under the certificate that it carries.
pub struct PkiMessage {
    pub message_type: ScepMessageType,
    pub transaction_id: Vec<u8>,
    pub signer: RsaCertificate,
    nonce: Vec<u8>,
    envelope: Vec<u8>,
    cipher: ContentCipher,
}

/// A certificate with an RSA key.
pub struct RsaCertificate {
    pub der: Vec<u8>,
    /// SubjectPublicKeyInfo.
    pub public_key_info: Vec<u8>,
    /// IssuerAndSerialNumber.
    identifier: Vec<u8>,
}

pub enum CertRep<'a> {
    Success(&'a [u8]),
    Pending,
    BadMessageCheck,
    BadRequest,
}

impl RsaCertificate {
    fn of(certificate: &[u8]) -> Option<Self> {
        let fields = BerValue::read(certificate)?.item(0)?.items()?;
        let [serial, _, issuer, _, _, key, ..] =
            fields.get(usize::from(fields.first()?.tag == FIRST)..)?
        else {
            return None;
        };
        Some(Self {
            der: certificate.into(),
            public_key_info: key.whole.into(),
            identifier: encode(SEQUENCE, &[issuer.whole, serial.whole]),
        })
    }
}

impl PkiMessage {
    /// What is signed by one key can be tried against only so many certificates.
    const MAX_CERTIFICATES: usize = 4;

    pub fn parse_and_verify(bytes: &[u8]) -> Option<Self> {
        let fields = BerValue::read(bytes)?.item(1)?.item(0)?.items()?;
        let [_, _, content, certificates, .., signers] = fields.as_slice() else { return None };
        let envelope = content.item(1)?.item(0)?.octets()?;
        let signer = signers.item(0)?.items()?;
        let [_, _, method, attributes @ BerValue { tag: FIRST, .. }, _, proof, ..] =
            signer.as_slice()
        else {
            return None;
        };
        let (hash, scheme) = match method.item(0)?.content {
            oid::SHA1 => (
                &digest::SHA1_FOR_LEGACY_USE_ONLY,
                &signature::RSA_PKCS1_2048_8192_SHA1_FOR_LEGACY_USE_ONLY,
            ),
            oid::SHA256 => (&digest::SHA256, &signature::RSA_PKCS1_2048_8192_SHA256),
            oid::SHA384 => (&digest::SHA384, &signature::RSA_PKCS1_2048_8192_SHA384),
            oid::SHA512 => (&digest::SHA512, &signature::RSA_PKCS1_2048_8192_SHA512),
            _ => return None,
        };
        let all = attributes.items()?;
        let attribute = |name: &[u8]| {
            let found =
                all.iter().find(|one| one.item(0).is_some_and(|own| own.content == name))?;
            found.item(1)?.item(0).map(|value| value.content).filter(|value| value.len() <= 256)
        };
        (attribute(oid::MESSAGE_DIGEST)? == digest::digest(hash, &envelope).as_ref())
            .then_some(())?;
        let signed = encode(SET, &[attributes.content]);
        let has_signed = |holder: &RsaCertificate| {
            let key = BerValue::read(&holder.public_key_info)
                .and_then(|info| info.item(1)?.content.get(1..));
            key.is_some_and(|key| {
                signature::UnparsedPublicKey::new(scheme, key)
                    .verify(&signed, proof.content)
                    .is_ok()
            })
        };
        let signer = certificates
            .items()?
            .iter()
            .take(Self::MAX_CERTIFICATES)
            .filter_map(|one| RsaCertificate::of(one.whole))
            .find(has_signed)?;
        let kind = match attribute(oid::MESSAGE_TYPE)? {
            b"17" | b"19" => ScepMessageType::PkcsOrRenewalReq,
            b"20" => ScepMessageType::CertPoll,
            _ => ScepMessageType::Other,
        };
        let (transaction, nonce) =
            (attribute(oid::TRANSACTION)?.into(), attribute(oid::SENDER_NONCE)?.into());
        Some(Self {
            message_type: kind,
            transaction_id: transaction,
            signer,
            nonce,
            envelope,
            cipher: ContentCipher::default(),
        })
    }

    /// The one value inside. `private_key` is PKCS #8.
    pub fn decrypt_content(&mut self, private_key: &[u8]) -> Option<Vec<u8>> {
        let content;
        (self.cipher, content) = envelope::open(&self.envelope, private_key)?;
        BerValue::read(&content).map(|value| value.whole.into())
    }

    /// A CertRep, signed with `certificate`'s key.
    pub fn encode_cert_rep(
        &self,
        answer: &CertRep<'_>,
        certificate: &[u8],
        private_key: &[u8],
    ) -> Option<Vec<u8>> {
        let (status, failure, content) = match answer {
            CertRep::Success(issued) => (
                b"0",
                None,
                envelope::seal(&encode_certs_only(&[issued]), &self.signer, self.cipher)?,
            ),
            CertRep::Pending => (b"3", None, Vec::new()),
            CertRep::BadMessageCheck => (b"2", Some(b"1"), Vec::new()),
            CertRep::BadRequest => (b"2", Some(b"2"), Vec::new()),
        };
        let attribute = |name, tag, value: &[u8]| {
            encode(SEQUENCE, &[&encode(OID, &[name]), &encode(SET, &[&encode(tag, &[value])])])
        };
        let mut attributes = vec![
            attribute(oid::CONTENT_TYPE, OID, oid::DATA),
            attribute(
                oid::MESSAGE_DIGEST,
                OCTETS,
                digest::digest(&digest::SHA256, &content).as_ref(),
            ),
            attribute(oid::TRANSACTION, PRINTABLE, &self.transaction_id),
            attribute(oid::MESSAGE_TYPE, PRINTABLE, b"3"),
            attribute(oid::STATUS, PRINTABLE, status),
            attribute(oid::SENDER_NONCE, OCTETS, &random::bytes::<16>()),
            attribute(oid::RECIPIENT_NONCE, OCTETS, &self.nonce),
        ];
        attributes.extend(failure.map(|code| attribute(oid::FAIL_INFO, PRINTABLE, code)));
        attributes.sort();
        let (attributes, key) =
            (attributes.concat(), signature::RsaKeyPair::from_pkcs8(private_key).ok()?);
        let mut proof = vec![0; key.public_modulus_len()];
        key.sign(
            &signature::RSA_PKCS1_SHA256,
            &aws_lc_rs::rand::SystemRandom::new(),
            &encode(SET, &[&attributes]),
            &mut proof,
        )
        .ok()?;
        let signer = [
            encode(INTEGER, &[&[1]]),
            RsaCertificate::of(certificate)?.identifier,
            algorithm(oid::SHA256),
            encode(FIRST, &[&attributes]),
            algorithm(oid::RSA),
            encode(OCTETS, &[&proof]),
        ];
        let content = encode(FIRST, &[&encode(OCTETS, &[&content])]);
        Some(signed_data(
            &algorithm(oid::SHA256),
            &content,
            &[certificate],
            &encode(SEQUENCE, &[&signer.concat()]),
        ))
    }
}

/// Section 3.4.
pub fn encode_certs_only(certificates: &[&[u8]]) -> Vec<u8> {
    signed_data(&[], &[], certificates, &[])
}

fn signed_data(digests: &[u8], content: &[u8], certificates: &[&[u8]], signers: &[u8]) -> Vec<u8> {
    let content = encode(SEQUENCE, &[&encode(OID, &[oid::DATA]), content]);
    let fields = [
        encode(INTEGER, &[&[1]]),
        encode(SET, &[digests]),
        content,
        encode(FIRST, certificates),
        encode(SET, &[signers]),
    ];
    encode(
        SEQUENCE,
        &[&encode(OID, &[oid::SIGNED]), &encode(FIRST, &[&encode(SEQUENCE, &[&fields.concat()])])],
    )
}

fn algorithm(name: &[u8]) -> Vec<u8> {
    encode(SEQUENCE, &[&encode(OID, &[name]), &[5, 0]])
}
