//! RADIUS packets (RFC 2865), their signatures (RFC 3579) and the attribute dictionary.

mod attribute;
mod builder;
pub mod dictionary;
mod key;
mod packet;

pub use attribute::{Attribute, AttributeId, Hiding, VendorFormat};
pub use builder::{Builder, TooLarge};
pub use key::{SharedKey, Signature};
pub use packet::{Malformed, Packet};

pub const HEADER: usize = 20;
pub const MAX_PACKET: usize = 4096;
pub const MAX_VALUE: usize = 253;

pub type Authenticator = [u8; 16];

/// A packet type. Unknown values are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code(pub u8);

impl Code {
    pub const ACCESS_REQUEST: Self = Self(1);
    pub const ACCESS_ACCEPT: Self = Self(2);
    pub const ACCESS_REJECT: Self = Self(3);
    pub const ACCOUNTING_RESPONSE: Self = Self(5);
    pub const ACCESS_CHALLENGE: Self = Self(11);
    pub const STATUS_SERVER: Self = Self(12);
}

/// The attribute types that the server itself reads or writes.
pub mod types {
    pub const USER_NAME: u8 = 1;
    pub const USER_PASSWORD: u8 = 2;
    pub const CHAP_PASSWORD: u8 = 3;
    pub const REPLY_MESSAGE: u8 = 18;
    pub const STATE: u8 = 24;
    pub const VENDOR_SPECIFIC: u8 = 26;
    pub const CALLING_STATION_ID: u8 = 31;
    pub const NAS_IDENTIFIER: u8 = 32;
    pub const PROXY_STATE: u8 = 33;
    pub const EAP_MESSAGE: u8 = 79;
    pub const MESSAGE_AUTHENTICATOR: u8 = 80;
}

#[cfg(test)]
mod tests;
