//! The bodies that a device sends. Parsing borrows their fields from the packet.

use std::ops::RangeInclusive;

use super::{BodyReader, FieldTooLong, MalformedBody, length_u8, length_u16};

/// The range of the actions that TACACS+ has ever defined. Any other value is taken as a sign that
/// the body was obfuscated with another secret.
const DEFINED_ACTIONS: RangeInclusive<u8> = 1..=4;

const AUTHEN_SERVICE_LOGIN: u8 = 1;
const AUTHEN_SERVICE_ENABLE: u8 = 2;
const AUTHEN_METHOD_TACACS_PLUS: u8 = 6;

const CONTINUE_FLAG_ABORT: u8 = 0x01;

const ACCOUNTING_FLAG_START: u8 = 0x02;
const ACCOUNTING_FLAG_STOP: u8 = 0x04;
const ACCOUNTING_FLAG_WATCHDOG: u8 = 0x08;
/// Both flags together mark a watchdog record that has new information.
const ACCOUNTING_WATCHDOG_WITH_UPDATE: u8 = ACCOUNTING_FLAG_WATCHDOG | ACCOUNTING_FLAG_START;
const ACCOUNTING_FLAGS_MASK: u8 =
    ACCOUNTING_FLAG_START | ACCOUNTING_FLAG_STOP | ACCOUNTING_FLAG_WATCHDOG;

/// The action field of a START. It can hold values that have no constant here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AuthenticationAction(pub u8);

impl AuthenticationAction {
    pub const LOGIN: Self = Self(1);
    pub const CHANGE_PASSWORD: Self = Self(2);
}

/// The authen_type field. It can hold values that have no constant here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AuthenticationType(pub u8);

impl AuthenticationType {
    pub const ASCII: Self = Self(1);
    pub const PAP: Self = Self(2);
    pub const CHAP: Self = Self(3);
    pub const MS_CHAP_V2: Self = Self(6);
}

/// The fields that say who a request is about: priv_lvl, user, port and rem_addr.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct UserFields<'a> {
    pub privilege_level: u8,
    pub user: &'a [u8],
    pub port: &'a [u8],
    pub remote_address: &'a [u8],
}

impl<'a> UserFields<'a> {
    /// Reads the three variable fields, given the lengths from the fixed part of the body.
    fn read(
        reader: &mut BodyReader<'a>,
        privilege_level: u8,
        lengths: [u8; 3],
    ) -> Result<Self, MalformedBody> {
        let [user_len, port_len, rem_addr_len] = lengths;
        let user = reader.read_bytes(user_len)?;
        let port = reader.read_bytes(port_len)?;
        let remote_address = reader.read_bytes(rem_addr_len)?;
        Ok(Self { privilege_level, user, port, remote_address })
    }

    fn write_lengths(&self, out: &mut Vec<u8>) -> Result<(), FieldTooLong> {
        for field in [self.user, self.port, self.remote_address] {
            out.push(length_u8(field)?);
        }
        Ok(())
    }

    fn write_values(&self, out: &mut Vec<u8>) {
        for field in [self.user, self.port, self.remote_address] {
            out.extend_from_slice(field);
        }
    }
}

/// The body that starts an authentication session (section 5.1).
///
/// ```text
/// | action | priv_lvl | authen_type | authen_service |
/// | user_len | port_len | rem_addr_len | data_len | user | port | rem_addr | data |
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct AuthenticationStart<'a> {
    pub action: AuthenticationAction,
    pub authen_type: AuthenticationType,
    /// True if authen_service is ENABLE, which asks to change the privilege level.
    pub is_enable: bool,
    pub user_fields: UserFields<'a>,
    /// The password for PAP, or the challenge and response for CHAP and MS-CHAPv2.
    pub data: &'a [u8],
}

impl<'a> AuthenticationStart<'a> {
    pub fn parse(body: &'a [u8]) -> Result<Self, MalformedBody> {
        let mut reader = BodyReader::new(body);
        let [action, priv_lvl, authen_type, authen_service, user_lengths @ .., data_len] =
            reader.read_array::<8>()?;
        if !DEFINED_ACTIONS.contains(&action) {
            return Err(MalformedBody);
        }
        let user_fields = UserFields::read(&mut reader, priv_lvl, user_lengths)?;
        let data = reader.read_bytes(data_len)?;
        reader.finish()?;
        Ok(Self {
            action: AuthenticationAction(action),
            authen_type: AuthenticationType(authen_type),
            is_enable: authen_service == AUTHEN_SERVICE_ENABLE,
            user_fields,
            data,
        })
    }

    pub fn write(&self, out: &mut Vec<u8>) -> Result<(), FieldTooLong> {
        let priv_lvl = self.user_fields.privilege_level;
        let authen_service =
            if self.is_enable { AUTHEN_SERVICE_ENABLE } else { AUTHEN_SERVICE_LOGIN };
        out.extend([self.action.0, priv_lvl, self.authen_type.0, authen_service]);
        self.user_fields.write_lengths(out)?;
        out.push(length_u8(self.data)?);
        self.user_fields.write_values(out);
        out.extend_from_slice(self.data);
        Ok(())
    }
}

/// The body that answers a prompt (section 5.3).
///
/// ```text
/// | user_msg_len (2) | data_len (2) | flags | user_msg | data |
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct AuthenticationContinue<'a> {
    pub is_abort: bool,
    /// The text that the user typed.
    pub user_msg: &'a [u8],
    pub data: &'a [u8],
}

impl<'a> AuthenticationContinue<'a> {
    pub fn parse(body: &'a [u8]) -> Result<Self, MalformedBody> {
        let mut reader = BodyReader::new(body);
        let user_msg_len = reader.read_u16()?;
        let data_len = reader.read_u16()?;
        let flags = reader.read_u8()?;
        let user_msg = reader.read_bytes(user_msg_len)?;
        let data = reader.read_bytes(data_len)?;
        reader.finish()?;
        Ok(Self { is_abort: flags & CONTINUE_FLAG_ABORT != 0, user_msg, data })
    }

    pub fn write(&self, out: &mut Vec<u8>) -> Result<(), FieldTooLong> {
        out.extend(length_u16(self.user_msg)?);
        out.extend(length_u16(self.data)?);
        out.push(if self.is_abort { CONTINUE_FLAG_ABORT } else { 0 });
        out.extend_from_slice(self.user_msg);
        out.extend_from_slice(self.data);
        Ok(())
    }
}

/// The body of an authorization request (section 6.1). An accounting request is the same, after one
/// byte of flags (section 7.1).
///
/// ```text
/// | authen_method | priv_lvl | authen_type | authen_service |
/// | user_len | port_len | rem_addr_len | arg_cnt | arg lengths | user | port | rem_addr | args |
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AuthorizationRequestBody<'a> {
    pub user_fields: UserFields<'a>,
    pub arguments: Vec<&'a [u8]>,
}

impl<'a> AuthorizationRequestBody<'a> {
    pub fn parse(body: &'a [u8]) -> Result<Self, MalformedBody> {
        let mut reader = BodyReader::new(body);
        let [_authen_method, priv_lvl, _authen_type, _authen_service, user_lengths @ .., arg_cnt] =
            reader.read_array::<8>()?;
        let argument_lengths = reader.read_bytes(arg_cnt)?;
        let user_fields = UserFields::read(&mut reader, priv_lvl, user_lengths)?;
        let mut arguments = Vec::new();
        for length in argument_lengths {
            arguments.push(reader.read_bytes(*length)?);
        }
        reader.finish()?;
        Ok(Self { user_fields, arguments })
    }

    /// Parses an accounting request. The record type is `None` if the flags are not a valid
    /// combination.
    pub fn parse_accounting(
        body: &'a [u8],
    ) -> Result<(Option<AccountingRecordType>, Self), MalformedBody> {
        let (flags, rest) = body.split_first().ok_or(MalformedBody)?;
        let record_type = match flags & ACCOUNTING_FLAGS_MASK {
            ACCOUNTING_FLAG_START => Some(AccountingRecordType::Start),
            ACCOUNTING_FLAG_STOP => Some(AccountingRecordType::Stop),
            ACCOUNTING_FLAG_WATCHDOG | ACCOUNTING_WATCHDOG_WITH_UPDATE => {
                Some(AccountingRecordType::Watchdog)
            }
            _ => None,
        };
        Ok((record_type, Self::parse(rest)?))
    }

    /// Appends the body to `out`, for a user who logged in by ASCII authentication over TACACS+.
    pub fn write(&self, out: &mut Vec<u8>) -> Result<(), FieldTooLong> {
        let priv_lvl = self.user_fields.privilege_level;
        let authen_type = AuthenticationType::ASCII.0;
        out.extend([AUTHEN_METHOD_TACACS_PLUS, priv_lvl, authen_type, AUTHEN_SERVICE_LOGIN]);
        self.user_fields.write_lengths(out)?;
        out.push(length_u8(&self.arguments)?);
        for argument in &self.arguments {
            out.push(length_u8(argument)?);
        }
        self.user_fields.write_values(out);
        for argument in &self.arguments {
            out.extend_from_slice(argument);
        }
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AccountingRecordType {
    Start,
    Stop,
    /// An interim record for a task that is still running.
    Watchdog,
}
