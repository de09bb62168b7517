//! The bodies that a server sends. Postern always leaves their `data` field empty.

use std::borrow::Cow;

use super::{BodyReader, FieldTooLong, MalformedBody, PacketType, length_u8, length_u16};

/// Tells the device not to show what the user types.
const NOECHO_FLAG: u8 = 0x01;

const ACCOUNTING_STATUS_SUCCESS: u8 = 1;
const ACCOUNTING_STATUS_ERROR: u8 = 2;

/// The status of an authentication REPLY. It can hold values that have no constant here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AuthenticationStatus(pub u8);

impl AuthenticationStatus {
    pub const PASS: Self = Self(1);
    pub const FAIL: Self = Self(2);
    pub const GET_DATA: Self = Self(3);
    pub const GET_USER: Self = Self(4);
    pub const GET_PASSWORD: Self = Self(5);
    pub const ERROR: Self = Self(7);

    /// Returns the flags to send with this status. Everything that we prompt for is secret, except
    /// the user's name.
    fn flags(self) -> u8 {
        match self {
            Self::GET_DATA | Self::GET_PASSWORD => NOECHO_FLAG,
            _ => 0,
        }
    }
}

/// The status of an authorization REPLY. It can hold values that have no constant here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AuthorizationStatus(pub u8);

impl AuthorizationStatus {
    /// The request is permitted, and the reply's arguments add to its own.
    pub const PASS_ADD: Self = Self(1);
    /// The request is permitted, and the reply's arguments replace its own.
    pub const PASS_REPL: Self = Self(2);
    pub const FAIL: Self = Self(0x10);
    pub const ERROR: Self = Self(0x11);
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ReplyBody {
    /// A status and the `server_msg` to show the user (section 5.2).
    ///
    /// ```text
    /// | status | flags | server_msg_len (2) | data_len (2) | server_msg | data |
    /// ```
    Authentication { status: AuthenticationStatus, server_msg: Cow<'static, str> },
    /// A status and arguments (section 6.2). Only a refusal has a `server_msg`: some devices print
    /// that of a permitted command, which breaks scripts that read their output.
    ///
    /// ```text
    /// | status | arg_cnt | server_msg_len (2) | data_len (2) | arg lengths | server_msg | data | args |
    /// ```
    Authorization { status: AuthorizationStatus, server_msg: String, arguments: Vec<String> },
    /// An acknowledgement of an accounting record, or an error (section 7.2).
    ///
    /// ```text
    /// | server_msg_len (2) | data_len (2) | status | server_msg | data |
    /// ```
    Accounting { recorded: bool },
    /// The answer to a packet of an unknown type.
    Empty,
}

impl ReplyBody {
    /// Returns an ERROR reply, which tells the device to try its next server or method.
    pub fn error(packet_type: PacketType) -> Self {
        match packet_type {
            PacketType::AUTHENTICATION => {
                Self::Authentication { status: AuthenticationStatus::ERROR, server_msg: "".into() }
            }
            PacketType::AUTHORIZATION => Self::Authorization {
                status: AuthorizationStatus::ERROR,
                server_msg: String::new(),
                arguments: Vec::new(),
            },
            PacketType::ACCOUNTING => Self::Accounting { recorded: false },
            _ => Self::Empty,
        }
    }

    /// Returns true if the status is FAIL, which is a refusal and not an error.
    pub fn is_failure(&self) -> bool {
        matches!(
            self,
            Self::Authentication { status: AuthenticationStatus::FAIL, .. }
                | Self::Authorization { status: AuthorizationStatus::FAIL, .. }
        )
    }

    /// Appends the body to `out`. The zeros are the lengths of the fields that we leave empty.
    pub fn write(&self, out: &mut Vec<u8>) -> Result<(), FieldTooLong> {
        match self {
            Self::Authentication { status, server_msg } => {
                let [length_high, length_low] = length_u16(server_msg.as_bytes())?;
                out.extend_from_slice(&[status.0, status.flags(), length_high, length_low, 0, 0]);
                out.extend_from_slice(server_msg.as_bytes());
            }
            Self::Authorization { status, server_msg, arguments } => {
                let arg_cnt = length_u8(arguments)?;
                let [length_high, length_low] = length_u16(server_msg.as_bytes())?;
                out.extend_from_slice(&[status.0, arg_cnt, length_high, length_low, 0, 0]);
                for argument in arguments {
                    out.push(length_u8(argument.as_bytes())?);
                }
                out.extend_from_slice(server_msg.as_bytes());
                out.extend(arguments.iter().flat_map(|argument| argument.bytes()));
            }
            Self::Accounting { recorded } => {
                let status =
                    if *recorded { ACCOUNTING_STATUS_SUCCESS } else { ACCOUNTING_STATUS_ERROR };
                out.extend([0, 0, 0, 0, status]);
            }
            Self::Empty => {}
        }
        Ok(())
    }

    pub fn parse(packet_type: PacketType, body: &[u8]) -> Result<Self, MalformedBody> {
        let mut reader = BodyReader::new(body);
        let reply = match packet_type {
            PacketType::AUTHENTICATION => Self::read_authentication(&mut reader)?,
            PacketType::AUTHORIZATION => Self::read_authorization(&mut reader)?,
            PacketType::ACCOUNTING => Self::read_accounting(&mut reader)?,
            _ => return Err(MalformedBody),
        };
        reader.finish()?;
        Ok(reply)
    }

    fn read_authentication(reader: &mut BodyReader<'_>) -> Result<Self, MalformedBody> {
        let [status, _flags] = reader.read_array()?;
        let server_msg_len = reader.read_u16()?;
        let data_len = reader.read_u16()?;
        let server_msg = reader.read_bytes(server_msg_len)?;
        let _data = reader.read_bytes(data_len)?;
        let server_msg = String::from_utf8_lossy(server_msg).into_owned();
        Ok(Self::Authentication {
            status: AuthenticationStatus(status),
            server_msg: server_msg.into(),
        })
    }

    fn read_authorization(reader: &mut BodyReader<'_>) -> Result<Self, MalformedBody> {
        let [status, arg_cnt] = reader.read_array()?;
        let server_msg_len = reader.read_u16()?;
        let data_len = reader.read_u16()?;
        let argument_lengths = reader.read_bytes(arg_cnt)?;
        let server_msg = String::from_utf8_lossy(reader.read_bytes(server_msg_len)?).into_owned();
        let _data = reader.read_bytes(data_len)?;
        let mut arguments = Vec::new();
        for length in argument_lengths {
            arguments.push(String::from_utf8_lossy(reader.read_bytes(*length)?).into_owned());
        }
        Ok(Self::Authorization { status: AuthorizationStatus(status), server_msg, arguments })
    }

    fn read_accounting(reader: &mut BodyReader<'_>) -> Result<Self, MalformedBody> {
        let server_msg_len = reader.read_u16()?;
        let data_len = reader.read_u16()?;
        let status = reader.read_u8()?;
        let _server_msg = reader.read_bytes(server_msg_len)?;
        let _data = reader.read_bytes(data_len)?;
        Ok(Self::Accounting { recorded: status == ACCOUNTING_STATUS_SUCCESS })
    }
}
