//! Reads and writes the messages of SNMPv1 (RFC 1157) and SNMPv2c (RFC 3416), which are ASN.1:
//!
//! ```text
//! Message ::= SEQUENCE { version, community, PDU }
//! PDU     ::= [type] SEQUENCE { request-id, error-status, error-index, variable-bindings }
//! ```

use yasna::models::ObjectIdentifier;
use yasna::tags::TAG_OID;
use yasna::{ASN1Error, ASN1ErrorKind, ASN1Result, BERReader, DERWriter, DERWriterSeq, Tag};

/// An object identifier, as a list of its arcs.
pub type Oid = Vec<u64>;

// The PDU types, each of which is the number of a context-specific tag.
pub const GET_REQUEST: u64 = 0;
pub const GET_NEXT_REQUEST: u64 = 1;
pub const RESPONSE: u64 = 2;
pub const SET_REQUEST: u64 = 3;
const TRAP_V1: u64 = 4;
pub const GET_BULK_REQUEST: u64 = 5;
pub const TRAP_V2: u64 = 7;

const VERSION_1: u8 = 0;
const VERSION_2C: u8 = 1;

// The application tags of SNMP's own data types.
const TAG_IP_ADDRESS: u64 = 0;
const TAG_GAUGE32: u64 = 2;
const TAG_TIME_TICKS: u64 = 3;

// The context-specific tags of the exceptions that can stand in for a value.
const TAG_NO_SUCH_OBJECT: u64 = 0;
const TAG_NO_SUCH_INSTANCE: u64 = 1;
const TAG_END_OF_MIB_VIEW: u64 = 2;

/// The generic-trap value which says that specific-trap identifies the trap.
const ENTERPRISE_SPECIFIC_TRAP: u8 = 6;

/// An arc of an OID is encoded in base 128, with this bit set in every byte but the last.
const ARC_CONTINUES: u8 = 0x80;
/// This many bytes hold any 32-bit arc.
const MAX_ARC_LEN: usize = 5;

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
    /// A value as a request encoded it. An error response sends it back (RFC 3416 section 4.2.5).
    Unparsed(Vec<u8>),
}

#[derive(Debug, PartialEq)]
pub struct SnmpMessage {
    pub is_v1: bool,
    pub community: Vec<u8>,
    pub pdu_type: u64,
    pub request_id: i32,
    /// A GetBulk request uses this field for [`Self::non_repeaters`].
    pub error_status: i32,
    /// A GetBulk request uses this field for [`Self::max_repetitions`].
    pub error_index: i32,
    pub variable_bindings: Vec<VariableBinding>,
}

/// The name of an object, and its value.
#[derive(Clone, Debug, PartialEq)]
pub struct VariableBinding {
    pub oid: Oid,
    pub value: SnmpValue,
}

impl SnmpMessage {
    /// Returns the number of leading bindings from which a GetBulk request takes only one step.
    pub fn non_repeaters(&self) -> i32 {
        self.error_status
    }

    /// Returns the most steps that a GetBulk request takes from each of its other bindings.
    pub fn max_repetitions(&self) -> i32 {
        self.error_index
    }

    /// Parses a message. Its values stay [`SnmpValue::Unparsed`], since no request that we serve
    /// needs them.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let message = yasna::parse_ber(bytes, |reader| {
            reader.read_sequence(|fields| {
                let version = fields.next().read_u8()?;
                let community = fields.next().read_bytes()?;
                if version != VERSION_1 && version != VERSION_2C {
                    return Err(ASN1Error::new(ASN1ErrorKind::Invalid));
                }
                Self::read_pdu(fields.next(), version, community)
            })
        });
        message.ok()
    }

    fn read_pdu(reader: BERReader<'_, '_>, version: u8, community: Vec<u8>) -> ASN1Result<Self> {
        let pdu_type = reader.lookahead_tag()?.tag_number;
        reader.read_tagged_implicit(Tag::context(pdu_type), |reader| {
            reader.read_sequence(|pdu| {
                let request_id = pdu.next().read_i32()?;
                let error_status = pdu.next().read_i32()?;
                let error_index = pdu.next().read_i32()?;
                let variable_bindings = pdu.next().collect_sequence_of(read_variable_binding)?;
                Ok(Self {
                    is_v1: version == VERSION_1,
                    community,
                    pdu_type,
                    request_id,
                    error_status,
                    error_index,
                    variable_bindings,
                })
            })
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        self.encode_with(self.pdu_type, |pdu| {
            pdu.next().write_i32(self.request_id);
            pdu.next().write_i32(self.error_status);
            pdu.next().write_i32(self.error_index);
        })
    }

    /// Encodes the variable bindings in an SNMPv1 Trap-PDU, which has fields of its own (RFC 1157
    /// section 4.1.6). `specific_trap` is the trap's number within `enterprise`.
    pub fn encode_v1_trap(
        &self,
        enterprise: &[u64],
        agent_address: [u8; 4],
        specific_trap: u64,
        time_stamp: u32,
    ) -> Vec<u8> {
        self.encode_with(TRAP_V1, |pdu| {
            pdu.next().write_oid(&ObjectIdentifier::from_slice(enterprise));
            pdu.next().write_tagged_implicit(Tag::application(TAG_IP_ADDRESS), |writer| {
                writer.write_bytes(&agent_address)
            });
            pdu.next().write_u8(ENTERPRISE_SPECIFIC_TRAP);
            pdu.next().write_u64(specific_trap);
            SnmpValue::TimeTicks(time_stamp).write(pdu.next());
        })
    }

    /// Encodes a message. `write_fields` writes the PDU's fields before the variable bindings.
    fn encode_with(
        &self,
        pdu_type: u64,
        write_fields: impl FnOnce(&mut DERWriterSeq<'_>),
    ) -> Vec<u8> {
        yasna::construct_der(|writer| {
            writer.write_sequence(|message| {
                message.next().write_u8(if self.is_v1 { VERSION_1 } else { VERSION_2C });
                message.next().write_bytes(&self.community);
                message.next().write_tagged_implicit(Tag::context(pdu_type), |writer| {
                    writer.write_sequence(|pdu| {
                        write_fields(pdu);
                        self.write_variable_bindings(pdu.next());
                    });
                });
            });
        })
    }

    fn write_variable_bindings(&self, writer: DERWriter<'_>) {
        writer.write_sequence(|list| {
            for VariableBinding { oid, value } in &self.variable_bindings {
                list.next().write_sequence(|binding| {
                    binding.next().write_oid(&ObjectIdentifier::from_slice(oid));
                    value.write(binding.next());
                });
            }
        });
    }
}

impl SnmpValue {
    /// Returns true if this says that there is no value, which SNMPv1 can only report as an error.
    pub fn is_exception(&self) -> bool {
        matches!(self, Self::NoSuchObject | Self::NoSuchInstance | Self::EndOfMibView)
    }

    fn write(&self, writer: DERWriter<'_>) {
        match self {
            Self::Unparsed(bytes) => writer.write_der(bytes),
            Self::Integer(value) => writer.write_i32(*value),
            Self::OctetString(text) => writer.write_bytes(text.as_bytes()),
            Self::Oid(oid) => writer.write_oid(&ObjectIdentifier::from_slice(oid)),
            Self::Gauge32(value) => write_unsigned(writer, TAG_GAUGE32, *value),
            Self::TimeTicks(value) => write_unsigned(writer, TAG_TIME_TICKS, *value),
            Self::NoSuchObject => write_exception(writer, TAG_NO_SUCH_OBJECT),
            Self::NoSuchInstance => write_exception(writer, TAG_NO_SUCH_INSTANCE),
            Self::EndOfMibView => write_exception(writer, TAG_END_OF_MIB_VIEW),
        }
    }
}

fn write_unsigned(writer: DERWriter<'_>, tag: u64, value: u32) {
    writer.write_tagged_implicit(Tag::application(tag), |writer| writer.write_u32(value));
}

fn write_exception(writer: DERWriter<'_>, tag: u64) {
    writer.write_tagged_implicit(Tag::context(tag), |writer| writer.write_null());
}

fn read_variable_binding(reader: BERReader<'_, '_>) -> ASN1Result<VariableBinding> {
    reader.read_sequence(|binding| {
        let oid = read_oid(binding.next())?;
        let value = binding.next().read_der()?;
        Ok(VariableBinding { oid, value: SnmpValue::Unparsed(value) })
    })
}

/// Reads an OID (X.690 section 8.19). yasna's own reader refuses valid arcs, such as 16384, whose
/// encoding contains the byte 0x80.
fn read_oid(reader: BERReader<'_, '_>) -> ASN1Result<Oid> {
    let bytes = reader.read_tagged_implicit(TAG_OID, |reader| reader.read_bytes())?;
    let encoded_arcs = bytes.split_inclusive(|byte| byte & ARC_CONTINUES == 0);
    let arcs: Option<Oid> = encoded_arcs.map(decode_arc).collect();
    let Some([first_two, rest @ ..]) = arcs.as_deref() else {
        return Err(ASN1Error::new(ASN1ErrorKind::Invalid));
    };
    // The first two arcs are encoded together as 40 * first + second, and the first is at most 2.
    let first = (first_two / 40).min(2);
    let second = first_two - 40 * first;
    Ok([&[first, second], rest].concat())
}

fn decode_arc(bytes: &[u8]) -> Option<u64> {
    let is_truncated = bytes.last()? & ARC_CONTINUES != 0;
    if is_truncated || bytes.len() > MAX_ARC_LEN {
        return None;
    }
    Some(bytes.iter().fold(0, |arc, byte| arc << 7 | u64::from(byte & !ARC_CONTINUES)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn random_binding(rng: &mut fastrand::Rng) -> VariableBinding {
        let arcs = (0..rng.usize(..20)).map(|_| u64::from(rng.u32(..) >> rng.u8(..32)));
        let oid = [1, 3].into_iter().chain(arcs).collect();
        let value = match rng.u8(..4) {
            0 => SnmpValue::Integer(rng.i32(..) >> rng.u8(..32)),
            1 => SnmpValue::Gauge32(rng.u32(..) >> rng.u8(..32)),
            2 => SnmpValue::OctetString("x".repeat(rng.usize(..300))),
            _ => SnmpValue::EndOfMibView,
        };
        let encoded = yasna::construct_der(|writer| value.write(writer));
        VariableBinding { oid, value: SnmpValue::Unparsed(encoded) }
    }

    #[test]
    fn random_messages_parse_back_and_no_prefix_of_one_parses() {
        let mut rng = fastrand::Rng::with_seed(1157);
        for _ in 0..500 {
            let message = SnmpMessage {
                is_v1: rng.bool(),
                community: (0..rng.usize(..200)).map(|_| rng.u8(..)).collect(),
                pdu_type: rng.u64(..8),
                request_id: rng.i32(..),
                error_status: rng.i32(..),
                error_index: rng.i32(-2..200),
                variable_bindings: (0..rng.usize(..6)).map(|_| random_binding(&mut rng)).collect(),
            };
            let bytes = message.encode();
            assert_eq!(SnmpMessage::parse(&bytes), Some(message));
            assert_eq!(SnmpMessage::parse(&bytes[..rng.usize(..bytes.len())]), None);
        }
    }

    #[test]
    fn whatever_parses_after_damage_can_be_written_and_read_again() {
        let mut rng = fastrand::Rng::with_seed(3416);
        let null = SnmpValue::Unparsed(vec![5, 0]);
        let message = SnmpMessage {
            is_v1: false,
            community: b"public".into(),
            pdu_type: GET_BULK_REQUEST,
            request_id: -7,
            error_status: 0,
            error_index: 9,
            variable_bindings: vec![
                VariableBinding { oid: vec![1, 3, 6, 1, 300, 0], value: null };
                2
            ],
        };
        assert_eq!(SnmpMessage::parse(&message.encode()).as_ref(), Some(&message));
        let mut parsed_count = 0;
        for _ in 0..20_000 {
            let mut bytes = message.encode();
            for _ in 0..rng.usize(1..4) {
                let offset = rng.usize(..bytes.len());
                bytes[offset] = rng.u8(..);
            }
            if let Some(parsed) = SnmpMessage::parse(&bytes) {
                assert_eq!(SnmpMessage::parse(&parsed.encode()), Some(parsed));
                parsed_count += 1;
            }
        }
        assert!(parsed_count > 1000, "{parsed_count}");
    }
}
