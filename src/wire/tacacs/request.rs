//! The bodies that a device sends.

use super::{Garbled, Reader, TooLong, byte_length, short_length};

/// Unknown values are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Action(pub u8);

impl Action {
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
pub struct Subject<'a> {
    pub privilege_level: u8,
    pub user: &'a [u8],
    pub port: &'a [u8],
    pub remote_address: &'a [u8],
}

impl<'a> Subject<'a> {
    fn read(reader: &mut Reader<'a>, level: u8, lengths: [u8; 3]) -> Result<Self, Garbled> {
        let [user, port, remote] = lengths.map(|length| reader.take(length));
        Ok(Self { privilege_level: level, user: user?, port: port?, remote_address: remote? })
    }

    fn fields(&self) -> [&'a [u8]; 3] {
        [self.user, self.port, self.remote_address]
    }
}

/// Section 5.1.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Start<'a> {
    pub action: Action,
    pub kind: AuthenticationType,
    pub enable: bool,
    pub subject: Subject<'a>,
    pub data: &'a [u8],
}

impl<'a> Start<'a> {
    pub fn parse(body: &'a [u8]) -> Result<Self, Garbled> {
        let mut reader = Reader(body);
        let [action @ 1..=4, level, kind, service, lengths @ .., data] = reader.array::<8>()?
        else {
            return Err(Garbled);
        };
        let (subject, data) = (Subject::read(&mut reader, level, lengths)?, reader.take(data)?);
        let (action, kind) = (Action(action), AuthenticationType(kind));
        reader.end(Self { action, kind, enable: service == SERVICE_ENABLE, subject, data })
    }

    pub fn write(&self, out: &mut Vec<u8>) -> Result<(), TooLong> {
        let service = if self.enable { SERVICE_ENABLE } else { SERVICE_LOGIN };
        out.extend([self.action.0, self.subject.privilege_level, self.kind.0, service]);
        let fields = || self.subject.fields().into_iter().chain([self.data]);
        for field in fields() {
            out.push(byte_length(field)?);
        }
        out.extend(fields().flatten());
        Ok(())
    }
}

/// Section 5.3.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Continue<'a> {
    pub abort: bool,
    pub answer: &'a [u8],
    pub data: &'a [u8],
}

impl<'a> Continue<'a> {
    pub fn parse(body: &'a [u8]) -> Result<Self, Garbled> {
        let mut reader = Reader(body);
        let (answer, data, [flags]) = (reader.short()?, reader.short()?, reader.array()?);
        let (answer, data) = (reader.take(answer)?, reader.take(data)?);
        reader.end(Self { abort: flags & 1 != 0, answer, data })
    }

    pub fn write(&self, out: &mut Vec<u8>) -> Result<(), TooLong> {
        out.extend([short_length(self.answer)?, short_length(self.data)?].as_flattened());
        out.push(self.abort.into());
        out.extend(self.answer.iter().chain(self.data));
        Ok(())
    }
}

/// An authorization request (section 6.1), which is also the bulk of an accounting one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Query<'a> {
    pub subject: Subject<'a>,
    pub arguments: Vec<&'a [u8]>,
}

impl<'a> Query<'a> {
    pub fn parse(body: &'a [u8]) -> Result<Self, Garbled> {
        let mut reader = Reader(body);
        let [_method, level, _kind, _service, lengths @ .., count] = reader.array::<8>()?;
        let argument_lengths = reader.take(count)?;
        let subject = Subject::read(&mut reader, level, lengths)?;
        let arguments = argument_lengths.iter().map(|length| reader.take(*length));
        let arguments = arguments.collect::<Result<_, _>>()?;
        reader.end(Self { subject, arguments })
    }

    /// Section 7.1. The type is `None` if the flags contradict each other.
    pub fn parse_accounting(body: &'a [u8]) -> Result<(Option<RecordType>, Self), Garbled> {
        let (flags, rest) = body.split_first().ok_or(Garbled)?;
        let kind = match flags & 0x0e {
            0x02 => Some(RecordType::Start),
            0x04 => Some(RecordType::Stop),
            0x08 | 0x0a => Some(RecordType::Watchdog),
            _ => None,
        };
        Ok((kind, Self::parse(rest)?))
    }

    pub fn write(&self, out: &mut Vec<u8>) -> Result<(), TooLong> {
        let level = self.subject.privilege_level;
        out.extend([METHOD_TACACS, level, AuthenticationType::ASCII.0, SERVICE_LOGIN]);
        for field in self.subject.fields() {
            out.push(byte_length(field)?);
        }
        out.push(self.arguments.len().try_into().map_err(|_| TooLong)?);
        for argument in &self.arguments {
            out.push(byte_length(argument)?);
        }
        out.extend(self.subject.fields().iter().chain(&self.arguments).copied().flatten());
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordType {
    Start,
    Stop,
    Watchdog,
}
