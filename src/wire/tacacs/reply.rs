//! The bodies that a server sends.

use std::borrow::Cow;

use super::{BodyReader, FieldTooLong, MalformedBody, PacketType, byte_length, short_length};

/// Unknown values are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AuthenticationStatus(pub u8);

impl AuthenticationStatus {
    pub const PASS: Self = Self(1);
    pub const FAIL: Self = Self(2);
    pub const GET_DATA: Self = Self(3);
    pub const GET_USER: Self = Self(4);
    pub const GET_PASSWORD: Self = Self(5);
    pub const ERROR: Self = Self(7);

    /// Whatever we ask for, but a name, is secret.
    fn hides_answer(self) -> bool {
        [Self::GET_DATA, Self::GET_PASSWORD].contains(&self)
    }
}

/// Unknown values are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AuthorizationStatus(pub u8);

impl AuthorizationStatus {
    pub const PASS_ADD: Self = Self(1);
    pub const PASS_REPL: Self = Self(2);
    pub const FAIL: Self = Self(0x10);
    pub const ERROR: Self = Self(0x11);
}

const ACCOUNTING_SUCCESS: u8 = 1;
const ACCOUNTING_ERROR: u8 = 2;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ReplyBody {
    /// Section 5.2, with the text to show.
    Authentication(AuthenticationStatus, Cow<'static, str>),
    /// Section 6.2, with the arguments. It has no message: some devices print one, which breaks
    /// scripts that read their output.
    Authorization(AuthorizationStatus, Vec<String>),
    /// Section 7.2.
    Accounting { recorded: bool },
    /// What answers a packet of an unknown type.
    Empty,
}

impl ReplyBody {
    /// Tells the device to try its next server or method.
    pub fn error(kind: PacketType) -> Self {
        match kind {
            PacketType::AUTHENTICATION => {
                Self::Authentication(AuthenticationStatus::ERROR, "".into())
            }
            PacketType::AUTHORIZATION => {
                Self::Authorization(AuthorizationStatus::ERROR, Vec::new())
            }
            PacketType::ACCOUNTING => Self::Accounting { recorded: false },
            _ => Self::Empty,
        }
    }

    pub fn is_failure(&self) -> bool {
        matches!(
            self,
            Self::Authentication(AuthenticationStatus::FAIL, _)
                | Self::Authorization(AuthorizationStatus::FAIL, _)
        )
    }

    pub fn write(&self, out: &mut Vec<u8>) -> Result<(), FieldTooLong> {
        match self {
            Self::Authentication(status, message) => {
                let [high, low] = short_length(message.as_bytes())?;
                out.extend_from_slice(&[status.0, status.hides_answer().into(), high, low, 0, 0]);
                out.extend_from_slice(message.as_bytes());
            }
            Self::Authorization(status, arguments) => {
                let count = arguments.len().try_into().map_err(|_| FieldTooLong)?;
                out.extend_from_slice(&[status.0, count, 0, 0, 0, 0]);
                for argument in arguments {
                    out.push(byte_length(argument.as_bytes())?);
                }
                out.extend(arguments.iter().flat_map(|argument| argument.bytes()));
            }
            Self::Accounting { recorded: true } => out.extend([0, 0, 0, 0, ACCOUNTING_SUCCESS]),
            Self::Accounting { recorded: false } => out.extend([0, 0, 0, 0, ACCOUNTING_ERROR]),
            Self::Empty => {}
        }
        Ok(())
    }

    pub fn parse(kind: PacketType, body: &[u8]) -> Result<Self, MalformedBody> {
        let mut reader = BodyReader(body);
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        let [status, count] =
            if kind == PacketType::ACCOUNTING { [0; 2] } else { reader.array()? };
        let (message, data) = (reader.short()?, reader.short()?);
        let between = reader.take(match kind {
            PacketType::AUTHORIZATION => count,
            _ => u8::from(kind == PacketType::ACCOUNTING),
        })?;
        let (message, _data) = (reader.take(message)?, reader.take(data)?);
        let reply = match kind {
            PacketType::AUTHENTICATION => {
                Self::Authentication(AuthenticationStatus(status), text(message).into())
            }
            PacketType::AUTHORIZATION => {
                let arguments = between.iter().map(|length| reader.take(*length).map(text));
                Self::Authorization(
                    AuthorizationStatus(status),
                    arguments.collect::<Result<_, _>>()?,
                )
            }
            PacketType::ACCOUNTING => {
                Self::Accounting { recorded: between == [ACCOUNTING_SUCCESS] }
            }
            _ => return Err(MalformedBody),
        };
        reader.end(reply)
    }
}
