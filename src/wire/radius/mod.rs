//! Reads and writes RADIUS packets (RFC 2865).
//!
//! - [`Packet`] parses a datagram in place, and [`PacketBuilder`] writes one.
//! - [`SharedSecret`] signs and verifies packets, and encrypts and decrypts values.
//! - [`DigestBatch`] does the same MD5 work for many packets at once.
//! - [`dictionary`] converts between attributes and the text that administrators write.
//!
//! Parsing a request and building its reply happen for every packet, and must not allocate.

mod attribute;
mod batch;
mod builder;
pub mod dictionary;
mod layout;
pub mod microsoft;
mod packet;
mod shared_secret;
mod ssid;
pub mod tunnel;
mod user_password;

pub use attribute::{AttributeId, EncodedAttribute, SaltEncryption, SingletonKey, VendorFormat};
pub use batch::{DigestBatch, PrecomputedDigests};
pub use builder::{AddressTypes, PacketBuilder, PacketTooLarge};
pub use layout::{HEADER_LEN, MAX_PACKET_LEN, MAX_VALUE_LEN};
pub use packet::{MalformedPacket, Packet};
pub use shared_secret::{MessageAuthenticatorStatus, SharedSecret};
pub use user_password::CleartextPassword;

/// The Authenticator field: a nonce in an Access-Request, and a digest in a reply.
pub type Authenticator = [u8; 16];

/// The Code field, which gives a packet's type. It can hold values that have no constant here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PacketCode(pub u8);

impl PacketCode {
    pub const ACCESS_REQUEST: Self = Self(1);
    pub const ACCESS_ACCEPT: Self = Self(2);
    pub const ACCESS_REJECT: Self = Self(3);
    pub const ACCOUNTING_REQUEST: Self = Self(4);
    pub const ACCOUNTING_RESPONSE: Self = Self(5);
    pub const ACCESS_CHALLENGE: Self = Self(11);
    pub const STATUS_SERVER: Self = Self(12);
    pub const DISCONNECT_REQUEST: Self = Self(40);
    pub const COA_REQUEST: Self = Self(43);
}

/// The attribute types that the server itself reads or writes.
pub mod types {
    pub const USER_NAME: u8 = 1;
    pub const USER_PASSWORD: u8 = 2;
    pub const CHAP_PASSWORD: u8 = 3;
    pub const NAS_IP_ADDRESS: u8 = 4;
    pub const NAS_PORT: u8 = 5;
    pub const SERVICE_TYPE: u8 = 6;
    pub const FRAMED_IP_ADDRESS: u8 = 8;
    pub const FRAMED_MTU: u8 = 12;
    pub const REPLY_MESSAGE: u8 = 18;
    pub const STATE: u8 = 24;
    pub const CLASS: u8 = 25;
    pub const VENDOR_SPECIFIC: u8 = 26;
    pub const SESSION_TIMEOUT: u8 = 27;
    pub const CALLED_STATION_ID: u8 = 30;
    pub const CALLING_STATION_ID: u8 = 31;
    pub const NAS_IDENTIFIER: u8 = 32;
    pub const PROXY_STATE: u8 = 33;
    pub const ACCT_STATUS_TYPE: u8 = 40;
    pub const ACCT_DELAY_TIME: u8 = 41;
    pub const ACCT_INPUT_OCTETS: u8 = 42;
    pub const ACCT_OUTPUT_OCTETS: u8 = 43;
    pub const ACCT_SESSION_ID: u8 = 44;
    pub const ACCT_SESSION_TIME: u8 = 46;
    pub const ACCT_TERMINATE_CAUSE: u8 = 49;
    pub const ACCT_INPUT_GIGAWORDS: u8 = 52;
    pub const ACCT_OUTPUT_GIGAWORDS: u8 = 53;
    pub const EVENT_TIMESTAMP: u8 = 55;
    pub const CHAP_CHALLENGE: u8 = 60;
    pub const NAS_PORT_TYPE: u8 = 61;
    pub const TUNNEL_TYPE: u8 = 64;
    pub const TUNNEL_MEDIUM_TYPE: u8 = 65;
    pub const TUNNEL_SERVER_ENDPOINT: u8 = 67;
    pub const TUNNEL_PASSWORD: u8 = 69;
    pub const EAP_MESSAGE: u8 = 79;
    pub const MESSAGE_AUTHENTICATOR: u8 = 80;
    pub const TUNNEL_PRIVATE_GROUP_ID: u8 = 81;
    pub const TUNNEL_ASSIGNMENT_ID: u8 = 82;
    pub const NAS_IPV6_ADDRESS: u8 = 95;
    pub const ERROR_CAUSE: u8 = 101;
    pub const EAP_KEY_NAME: u8 = 102;
    pub const FRAMED_IPV6_ADDRESS: u8 = 168;
}

#[cfg(test)]
mod tests;
