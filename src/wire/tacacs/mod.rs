//! TACACS+ packets (RFC 8907).

mod argument;
mod header;
mod reply;
mod request;

pub use argument::Argument;
pub use header::{HEADER, Header, Kind};
pub use reply::{AuthenticationStatus, AuthorizationStatus, Reply};
pub use request::{Action, AuthenticationType, Continue, Query, RecordType, Start, Subject};

/// A body's lengths do not add up. Section 4.5: most often, the shared secrets differ.
#[derive(Debug, PartialEq, Eq)]
pub struct Garbled;

/// A field is longer than its length byte can say.
#[derive(Debug, PartialEq, Eq)]
pub struct TooLong;

/// Takes fields off the front of a body.
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn array<const N: usize>(&mut self) -> Result<[u8; N], Garbled> {
        self.take(N)?.try_into().map_err(|_| Garbled)
    }

    fn short(&mut self) -> Result<u16, Garbled> {
        self.array().map(u16::from_be_bytes)
    }

    fn take(&mut self, length: impl Into<usize>) -> Result<&'a [u8], Garbled> {
        self.0.split_off(..length.into()).ok_or(Garbled)
    }

    /// Returns `value` if nothing is left.
    fn end<T>(self, value: T) -> Result<T, Garbled> {
        self.0.is_empty().then_some(value).ok_or(Garbled)
    }
}

fn byte_length(field: &[u8]) -> Result<u8, TooLong> {
    field.len().try_into().map_err(|_| TooLong)
}

fn short_length(field: &[u8]) -> Result<[u8; 2], TooLong> {
    u16::try_from(field.len()).map(u16::to_be_bytes).map_err(|_| TooLong)
}

#[cfg(test)]
mod tests;
