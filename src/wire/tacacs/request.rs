//! The bodies that a device sends.

use super::{BodyReader, FieldTooLong, MalformedBody, byte_length, short_length};

/// Unknown values are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AuthenticationAction(pub u8);

impl AuthenticationAction {
    pub const LOGIN: Self = Self(1);
    pub const CHANGE_PASSWORD: Self = Self(2);
}

/// Unknown values are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AuthenticationType(pub u8);

impl AuthenticationType {
    pub const ASCII: Self = Self(1);
    pub const PAP: Self = Self(2);
    pub const CHAP: Self = Self(3);
    pub const MS_CHAP_V2: Self = Self(6);
}

const SERVICE_LOGIN: u8 = 1;
const SERVICE_ENABLE: u8 = 2;
const METHOD_TACACS: u8 = 6;

/// Who a request is about.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct UserFields<'a> {
    pub privilege_level: u8,
    pub user: &'a [u8],
    pub port: &'a [u8],
    pub remote_address: &'a [u8],
}

impl<'a> UserFields<'a> {
    fn read(
        reader: &mut BodyReader<'a>,
        level: u8,
        lengths: [u8; 3],
    ) -> Result<Self, MalformedBody> {
        let [user, port, remote] = lengths.map(|length| reader.take(length));
        Ok(Self { privilege_level: level, user: user?, port: port?, remote_address: remote? })
    }

    fn fields(&self) -> [&'a [u8]; 3] {
        [self.user, self.port, self.remote_address]
    }
}

/// Section 5.1.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct AuthenticationStart<'a> {
    pub action: AuthenticationAction,
    pub authen_type: AuthenticationType,
    pub is_enable: bool,
    pub user_fields: UserFields<'a>,
    pub data: &'a [u8],
}

impl<'a> AuthenticationStart<'a> {
    pub fn parse(body: &'a [u8]) -> Result<Self, MalformedBody> {
        let mut reader = BodyReader(body);
        let [action @ 1..=4, level, kind, service, lengths @ .., data] = reader.array::<8>()?
        else {
            return Err(MalformedBody);
        };
        let (subject, data) = (UserFields::read(&mut reader, level, lengths)?, reader.take(data)?);
        let (action, kind) = (AuthenticationAction(action), AuthenticationType(kind));
        reader.end(Self {
            action,
            authen_type: kind,
            is_enable: service == SERVICE_ENABLE,
            user_fields: subject,
            data,
        })
    }

    pub fn write(&self, out: &mut Vec<u8>) -> Result<(), FieldTooLong> {
        let service = if self.is_enable { SERVICE_ENABLE } else { SERVICE_LOGIN };
        out.extend([self.action.0, self.user_fields.privilege_level, self.authen_type.0, service]);
        let fields = || self.user_fields.fields().into_iter().chain([self.data]);
        for field in fields() {
            out.push(byte_length(field)?);
        }
        out.extend(fields().flatten());
        Ok(())
    }
}

/// Section 5.3.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct AuthenticationContinue<'a> {
    pub is_abort: bool,
    pub user_msg: &'a [u8],
    pub data: &'a [u8],
}

impl<'a> AuthenticationContinue<'a> {
    pub fn parse(body: &'a [u8]) -> Result<Self, MalformedBody> {
        let mut reader = BodyReader(body);
        let (answer, data, [flags]) = (reader.short()?, reader.short()?, reader.array()?);
        let (answer, data) = (reader.take(answer)?, reader.take(data)?);
        reader.end(Self { is_abort: flags & 1 != 0, user_msg: answer, data })
    }

    pub fn write(&self, out: &mut Vec<u8>) -> Result<(), FieldTooLong> {
        out.extend([short_length(self.user_msg)?, short_length(self.data)?].as_flattened());
        out.push(self.is_abort.into());
        out.extend(self.user_msg.iter().chain(self.data));
        Ok(())
    }
}

/// An authorization request (section 6.1), which is also the bulk of an accounting one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AuthorizationRequestBody<'a> {
    pub user_fields: UserFields<'a>,
    pub arguments: Vec<&'a [u8]>,
}

impl<'a> AuthorizationRequestBody<'a> {
    pub fn parse(body: &'a [u8]) -> Result<Self, MalformedBody> {
        let mut reader = BodyReader(body);
        let [_method, level, _kind, _service, lengths @ .., count] = reader.array::<8>()?;
        let argument_lengths = reader.take(count)?;
        let subject = UserFields::read(&mut reader, level, lengths)?;
        let arguments = argument_lengths.iter().map(|length| reader.take(*length));
        let arguments = arguments.collect::<Result<_, _>>()?;
        reader.end(Self { user_fields: subject, arguments })
    }

    /// Section 7.1. The type is `None` if the flags contradict each other.
    pub fn parse_accounting(
        body: &'a [u8],
    ) -> Result<(Option<AccountingRecordType>, Self), MalformedBody> {
        let (flags, rest) = body.split_first().ok_or(MalformedBody)?;
        let kind = match flags & 0x0e {
            0x02 => Some(AccountingRecordType::Start),
            0x04 => Some(AccountingRecordType::Stop),
            0x08 | 0x0a => Some(AccountingRecordType::Watchdog),
            _ => None,
        };
        Ok((kind, Self::parse(rest)?))
    }

    pub fn write(&self, out: &mut Vec<u8>) -> Result<(), FieldTooLong> {
        let level = self.user_fields.privilege_level;
        out.extend([METHOD_TACACS, level, AuthenticationType::ASCII.0, SERVICE_LOGIN]);
        for field in self.user_fields.fields() {
            out.push(byte_length(field)?);
        }
        out.push(self.arguments.len().try_into().map_err(|_| FieldTooLong)?);
        for argument in &self.arguments {
            out.push(byte_length(argument)?);
        }
        out.extend(self.user_fields.fields().iter().chain(&self.arguments).copied().flatten());
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AccountingRecordType {
    Start,
    Stop,
    Watchdog,
}
