//! The object identifiers that SCEP uses, each as the content of its DER encoding.

pub const RSA_ENCRYPTION: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01";

// The content types and signed attributes of CMS (RFC 5652).
pub const DATA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x07\x01";
pub const SIGNED_DATA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02";
pub const ENVELOPED_DATA: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x07\x03";
pub const CONTENT_TYPE: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x09\x03";
pub const MESSAGE_DIGEST: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x01\x09\x04";

// The digest algorithms.
pub const SHA1: &[u8] = b"\x2b\x0e\x03\x02\x1a";
pub const SHA256: &[u8] = b"\x60\x86\x48\x01\x65\x03\x04\x02\x01";
pub const SHA384: &[u8] = b"\x60\x86\x48\x01\x65\x03\x04\x02\x02";
pub const SHA512: &[u8] = b"\x60\x86\x48\x01\x65\x03\x04\x02\x03";

// The content encryption algorithms.
pub const AES128_CBC: &[u8] = b"\x60\x86\x48\x01\x65\x03\x04\x01\x02";
pub const AES192_CBC: &[u8] = b"\x60\x86\x48\x01\x65\x03\x04\x01\x16";
pub const AES256_CBC: &[u8] = b"\x60\x86\x48\x01\x65\x03\x04\x01\x2a";
pub const DES_EDE3_CBC: &[u8] = b"\x2a\x86\x48\x86\xf7\x0d\x03\x07";

// The signed attributes of SCEP (RFC 8894 section 3.2.1).
pub const MESSAGE_TYPE: &[u8] = &scep_attribute(2);
pub const PKI_STATUS: &[u8] = &scep_attribute(3);
pub const FAIL_INFO: &[u8] = &scep_attribute(4);
pub const SENDER_NONCE: &[u8] = &scep_attribute(5);
pub const RECIPIENT_NONCE: &[u8] = &scep_attribute(6);
pub const TRANSACTION_ID: &[u8] = &scep_attribute(7);

/// Returns the OID 2.16.840.1.113733.1.9.`last_arc`.
const fn scep_attribute(last_arc: u8) -> [u8; 10] {
    [0x60, 0x86, 0x48, 0x01, 0x86, 0xf8, 0x45, 0x01, 0x09, last_arc]
}
