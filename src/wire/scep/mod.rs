//! The messages of SCEP (RFC 8894 section 3), the protocol by which devices enrol for certificates.
//!
//! Each message is a CMS SignedData. Its signed attributes say what kind of message it is, and its
//! content is an EnvelopedData that only the recipient can decrypt. `request` reads a client's
//! message, and `response` writes the server's answer.

mod ber;
mod cipher;
mod cms;
mod envelope;
mod oid;
mod request;
mod response;

pub use cms::RsaCertificate;
pub use envelope::decrypt_envelope;
pub use request::{PkiMessage, ScepMessageType};
pub use response::{CertRep, encode_certs_only};
