//! SNMP v1 (RFC 1157) and v2c (RFC 3416) messages.

use yasna::models::ObjectIdentifier;
use yasna::tags::TAG_OID;
use yasna::{ASN1Error, ASN1ErrorKind, ASN1Result, BERReader, DERWriter, Tag};

pub type Oid = Vec<u64>;

pub const GET_REQUEST: u64 = 0;
pub const GET_NEXT_REQUEST: u64 = 1;
pub const RESPONSE: u64 = 2;
pub const SET_REQUEST: u64 = 3;
const TRAP_V1: u64 = 4;
pub const GET_BULK_REQUEST: u64 = 5;
pub const TRAP_V2: u64 = 7;

#[derive(Clone, Debug, PartialEq)]
pub enum SnmpValue {
    Integer(i32),
    OctetString(String),
    Oid(Oid),
    Gauge32(u32),
    TimeTicks(u32),
    NoSuchObject,
    NoSuchInstance,
    EndOfMibView,
    /// As it was encoded in a request. A refusal sends it back (RFC 3416 section 4.2.5).
    Unparsed(Vec<u8>),
}

#[derive(Debug, PartialEq)]
pub struct SnmpMessage {
    pub is_v1: bool,
    pub community: Vec<u8>,
    pub pdu_type: u64,
    pub request_id: i32,
    /// The error status and index, or in GetBulk the non-repeaters and max-repetitions.
    pub error_or_bulk_fields: [i32; 2],
    pub variable_bindings: Vec<(Oid, SnmpValue)>,
}

impl SnmpMessage {
    /// Values are left [`Value::Unread`], since no request that we serve needs them.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let binding = |reader: BERReader<'_, '_>| {
            reader.read_sequence(|reader| {
                let oid = read_oid(reader.next())?;
                reader.next().read_der().map(|value| (oid, SnmpValue::Unparsed(value)))
            })
        };
        let read = |reader: BERReader<'_, '_>| -> ASN1Result<_> {
            reader.read_sequence(|reader| {
                let (version, community) = (reader.next().read_u8()?, reader.next().read_bytes()?);
                let kind = reader.next().lookahead_tag()?.tag_number;
                reader.next().read_tagged_implicit(Tag::context(kind), |reader| {
                    reader.read_sequence(|reader| {
                        let id = reader.next().read_i32()?;
                        let numbers = [reader.next().read_i32()?, reader.next().read_i32()?];
                        let bindings = reader.next().collect_sequence_of(binding)?;
                        Ok((version < 2).then_some(Self {
                            is_v1: version == 0,
                            community,
                            pdu_type: kind,
                            request_id: id,
                            error_or_bulk_fields: numbers,
                            variable_bindings: bindings,
                        }))
                    })
                })
            })
        };
        yasna::parse_ber(bytes, read).ok()?
    }

    pub fn encode(&self) -> Vec<u8> {
        self.wrap(self.pdu_type, |pdu| {
            [self.request_id]
                .iter()
                .chain(&self.error_or_bulk_fields)
                .for_each(|number| pdu.next().write_i32(*number))
        })
    }

    /// As a v1 trap, whose number within `enterprise` is `specific`.
    pub fn encode_v1_trap(
        &self,
        enterprise: &[u64],
        agent: [u8; 4],
        specific: u64,
        ticks: u32,
    ) -> Vec<u8> {
        self.wrap(TRAP_V1, |pdu| {
            pdu.next().write_oid(&ObjectIdentifier::from_slice(enterprise));
            pdu.next()
                .write_tagged_implicit(Tag::application(0), |writer| writer.write_bytes(&agent));
            pdu.next().write_u8(6);
            pdu.next().write_u64(specific);
            SnmpValue::TimeTicks(ticks).write(pdu.next());
        })
    }

    fn wrap(&self, kind: u64, head: impl FnOnce(&mut yasna::DERWriterSeq<'_>)) -> Vec<u8> {
        let bindings = |list: &mut yasna::DERWriterSeq<'_>| {
            for (oid, value) in &self.variable_bindings {
                list.next().write_sequence(|pair| {
                    pair.next().write_oid(&ObjectIdentifier::from_slice(oid));
                    value.write(pair.next());
                });
            }
        };
        yasna::construct_der(|writer| {
            writer.write_sequence(|message| {
                message.next().write_u8((!self.is_v1).into());
                message.next().write_bytes(&self.community);
                message.next().write_tagged_implicit(Tag::context(kind), |writer| {
                    writer.write_sequence(|pdu| {
                        head(pdu);
                        pdu.next().write_sequence(bindings);
                    });
                });
            });
        })
    }
}

/// X.690 section 8.19. yasna's own reader refuses sound arcs, such as 16384, that hold a 0x80.
fn read_oid(reader: BERReader<'_, '_>) -> ASN1Result<Oid> {
    let bytes = reader.read_tagged_implicit(TAG_OID, |reader| reader.read_bytes())?;
    let arc = |digits: &[u8]| {
        let is_whole = digits.len() <= 5 && digits.last().is_some_and(|last| *last < 0x80);
        is_whole.then(|| digits.iter().fold(0, |arc, digit| arc << 7 | u64::from(digit & 0x7f)))
    };
    let arcs: Option<Oid> = bytes.split_inclusive(|byte| *byte < 0x80).map(arc).collect();
    let Some([first_two, rest @ ..]) = arcs.as_deref() else {
        return Err(ASN1Error::new(ASN1ErrorKind::Invalid));
    };
    let first = (first_two / 40).min(2);
    Ok([&[first, first_two - 40 * first], rest].concat())
}

impl SnmpValue {
    pub fn is_exception(&self) -> bool {
        matches!(self, Self::NoSuchObject | Self::NoSuchInstance | Self::EndOfMibView)
    }

    fn write(&self, writer: DERWriter<'_>) {
        let number = |writer: DERWriter<'_>, tag, number| {
            writer.write_tagged_implicit(Tag::application(tag), |writer| writer.write_u32(number))
        };
        let exception = |writer: DERWriter<'_>, tag| {
            writer.write_tagged_implicit(Tag::context(tag), |writer| writer.write_null())
        };
        match self {
            Self::Unparsed(bytes) => writer.write_der(bytes),
            Self::Integer(value) => writer.write_i32(*value),
            Self::OctetString(text) => writer.write_bytes(text.as_bytes()),
            Self::Oid(oid) => writer.write_oid(&ObjectIdentifier::from_slice(oid)),
            Self::Gauge32(value) => number(writer, 2, *value),
            Self::TimeTicks(value) => number(writer, 3, *value),
            Self::NoSuchObject => exception(writer, 0),
            Self::NoSuchInstance => exception(writer, 1),
            Self::EndOfMibView => exception(writer, 2),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn random_messages_come_back_whole_and_no_part_of_one_parses() {
        let mut rng = fastrand::Rng::with_seed(1157);
        for _ in 0..500 {
            let binding = |rng: &mut fastrand::Rng| {
                let arcs = (0..rng.usize(..20)).map(|_| u64::from(rng.u32(..) >> rng.u8(..32)));
                let oid = [1, 3].into_iter().chain(arcs).collect();
                let value = match rng.u8(..4) {
                    0 => SnmpValue::Integer(rng.i32(..) >> rng.u8(..32)),
                    1 => SnmpValue::Gauge32(rng.u32(..) >> rng.u8(..32)),
                    2 => SnmpValue::OctetString("x".repeat(rng.usize(..300))),
                    _ => SnmpValue::EndOfMibView,
                };
                (oid, SnmpValue::Unparsed(yasna::construct_der(|writer| value.write(writer))))
            };
            let message = SnmpMessage {
                is_v1: rng.bool(),
                community: (0..rng.usize(..200)).map(|_| rng.u8(..)).collect(),
                pdu_type: rng.u64(..8),
                request_id: rng.i32(..),
                error_or_bulk_fields: [rng.i32(..), rng.i32(-2..200)],
                variable_bindings: (0..rng.usize(..6)).map(|_| binding(&mut rng)).collect(),
            };
            let bytes = message.encode();
            assert_eq!(SnmpMessage::parse(&bytes), Some(message));
            assert_eq!(SnmpMessage::parse(&bytes[..rng.usize(..bytes.len())]), None);
        }
    }

    #[test]
    fn whatever_parses_after_damage_can_be_written_and_read_again() {
        let mut rng = fastrand::Rng::with_seed(3416);
        let bindings = vec![(vec![1, 3, 6, 1, 300, 0], SnmpValue::Unparsed(vec![5, 0])); 2];
        let message = SnmpMessage {
            is_v1: false,
            community: b"public".into(),
            pdu_type: GET_BULK_REQUEST,
            request_id: -7,
            error_or_bulk_fields: [0, 9],
            variable_bindings: bindings,
        };
        assert_eq!(SnmpMessage::parse(&message.encode()).as_ref(), Some(&message));
        let mut parsed = 0;
        for _ in 0..20_000 {
            let mut bytes = message.encode();
            for _ in 0..rng.usize(1..4) {
                let at = rng.usize(..bytes.len());
                bytes[at] = rng.u8(..);
            }
            if let Some(found) = SnmpMessage::parse(&bytes) {
                assert_eq!(SnmpMessage::parse(&found.encode()), Some(found));
                parsed += 1;
            }
        }
        assert!(parsed > 1000, "{parsed}");
    }
}
