//! Reads and writes TACACS+ packets (RFC 8907). Section numbers in this module refer to that RFC.
//!
//! A packet is a [`Header`] followed by a body, which is obfuscated with the shared secret. Each
//! body starts with fixed fields, which include the lengths of the variable fields that follow.
//! Both directions can be read and written, because the command line includes a test client.

mod argument;
mod header;
mod reply;
mod request;

pub use argument::Argument;
pub use header::{HEADER_LEN, Header, PacketType};
pub use reply::{AuthenticationStatus, AuthorizationStatus, ReplyBody};
pub use request::{
    AccountingRecordType, AuthenticationAction, AuthenticationContinue, AuthenticationStart,
    AuthenticationType, AuthorizationRequestBody, UserFields,
};

/// The lengths in a body do not add up. Most often, the shared secrets differ (section 4.5).
#[derive(Debug, PartialEq, Eq)]
pub struct MalformedBody;

/// A field is longer than its length field can express.
#[derive(Debug, PartialEq, Eq)]
pub struct FieldTooLong;

/// Reads fields from the front of a body.
struct BodyReader<'a> {
    unread: &'a [u8],
}

impl<'a> BodyReader<'a> {
    fn new(body: &'a [u8]) -> Self {
        Self { unread: body }
    }

    fn read_bytes(&mut self, length: impl Into<usize>) -> Result<&'a [u8], MalformedBody> {
        self.unread.split_off(..length.into()).ok_or(MalformedBody)
    }

    fn read_array<const N: usize>(&mut self) -> Result<[u8; N], MalformedBody> {
        self.read_bytes(N)?.try_into().map_err(|_| MalformedBody)
    }

    fn read_u8(&mut self) -> Result<u8, MalformedBody> {
        self.read_array().map(u8::from_be_bytes)
    }

    fn read_u16(&mut self) -> Result<u16, MalformedBody> {
        self.read_array().map(u16::from_be_bytes)
    }

    /// Checks that the whole body has been read.
    fn finish(self) -> Result<(), MalformedBody> {
        if self.unread.is_empty() { Ok(()) } else { Err(MalformedBody) }
    }
}

/// Encodes the length of a field, or the number of arguments, in one byte.
fn length_u8<T>(items: &[T]) -> Result<u8, FieldTooLong> {
    items.len().try_into().map_err(|_| FieldTooLong)
}

/// Encodes the length of a field in two bytes.
fn length_u16(field: &[u8]) -> Result<[u8; 2], FieldTooLong> {
    u16::try_from(field.len()).map(u16::to_be_bytes).map_err(|_| FieldTooLong)
}

#[cfg(test)]
mod tests;
