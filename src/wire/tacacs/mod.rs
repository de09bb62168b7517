//! TACACS+ packets (RFC 8907).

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

/// A body's lengths do not add up. Section 4.5: most often, the shared secrets differ.
#[derive(Debug, PartialEq, Eq)]
pub struct MalformedBody;

/// A field is longer than its length byte can say.
#[derive(Debug, PartialEq, Eq)]
pub struct FieldTooLong;

/// Takes fields off the front of a body.
struct BodyReader<'a>(&'a [u8]);

impl<'a> BodyReader<'a> {
    fn array<const N: usize>(&mut self) -> Result<[u8; N], MalformedBody> {
        self.take(N)?.try_into().map_err(|_| MalformedBody)
    }

    fn short(&mut self) -> Result<u16, MalformedBody> {
        self.array().map(u16::from_be_bytes)
    }

    fn take(&mut self, length: impl Into<usize>) -> Result<&'a [u8], MalformedBody> {
        self.0.split_off(..length.into()).ok_or(MalformedBody)
    }

    /// Returns `value` if nothing is left.
    fn end<T>(self, value: T) -> Result<T, MalformedBody> {
        self.0.is_empty().then_some(value).ok_or(MalformedBody)
    }
}

fn byte_length(field: &[u8]) -> Result<u8, FieldTooLong> {
    field.len().try_into().map_err(|_| FieldTooLong)
}

fn short_length(field: &[u8]) -> Result<[u8; 2], FieldTooLong> {
    u16::try_from(field.len()).map(u16::to_be_bytes).map_err(|_| FieldTooLong)
}

#[cfg(test)]
mod tests;
