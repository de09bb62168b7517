//! The attribute-value pairs (AVPs) inside an EAP-TTLS tunnel (RFC 5281 section 10).
//!
//! ```text
//! | AVP Code (4) | Flags (1) | AVP Length (3) | Vendor-ID (4, only with the V flag) | Data ... |
//! ```

/// The length of AVP Code, Flags and AVP Length.
const HEADER_LEN: usize = 8;
/// Each AVP is padded to a multiple of this. AVP Length does not count the padding.
const ALIGNMENT: usize = 4;

/// The V flag: the Vendor-ID field is present.
const FLAG_VENDOR_SPECIFIC: u8 = 0x80;
/// The M flag: a receiver that does not know the AVP must fail the login.
const FLAG_MANDATORY: u8 = 0x40;

const NO_VENDOR: u32 = 0;
const MICROSOFT: u32 = 311;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AvpId {
    vendor_id: u32,
    code: u32,
}

pub const USER_NAME: AvpId = AvpId { vendor_id: NO_VENDOR, code: 1 };
pub const USER_PASSWORD: AvpId = AvpId { vendor_id: NO_VENDOR, code: 2 };
pub const EAP_MESSAGE: AvpId = AvpId { vendor_id: NO_VENDOR, code: 79 };
pub const MS_CHAP_ERROR: AvpId = AvpId { vendor_id: MICROSOFT, code: 2 };
pub const MS_CHAP_CHALLENGE: AvpId = AvpId { vendor_id: MICROSOFT, code: 11 };
pub const MS_CHAP2_RESPONSE: AvpId = AvpId { vendor_id: MICROSOFT, code: 25 };
pub const MS_CHAP2_SUCCESS: AvpId = AvpId { vendor_id: MICROSOFT, code: 26 };

pub struct Avp<'a> {
    pub id: AvpId,
    pub is_mandatory: bool,
    pub value: &'a [u8],
}

/// Parses a sequence of AVPs. Returns `None` if any of them is malformed.
pub fn parse(mut bytes: &[u8]) -> Option<Vec<Avp<'_>>> {
    let mut avps = Vec::new();
    while !bytes.is_empty() {
        let &[code @ .., flags, length_high, length_middle, length_low] =
            bytes.first_chunk::<HEADER_LEN>()?;
        let length = u32::from_be_bytes([0, length_high, length_middle, length_low]) as usize;
        let mut value = bytes.get(HEADER_LEN..length)?;
        let mut id = AvpId { vendor_id: NO_VENDOR, code: u32::from_be_bytes(code) };
        if flags & FLAG_VENDOR_SPECIFIC != 0 {
            let (vendor_id, data) = value.split_first_chunk()?;
            id.vendor_id = u32::from_be_bytes(*vendor_id);
            value = data;
        }
        avps.push(Avp { id, is_mandatory: flags & FLAG_MANDATORY != 0, value });
        // The last AVP may come without its padding.
        bytes = bytes.get(length.next_multiple_of(ALIGNMENT)..).unwrap_or_default();
    }
    Some(avps)
}

/// Encodes a mandatory AVP, with its padding.
pub fn encode(id: AvpId, value: &[u8]) -> Vec<u8> {
    let (flags, vendor_id) = if id.vendor_id == NO_VENDOR {
        (FLAG_MANDATORY, &[][..])
    } else {
        (FLAG_MANDATORY | FLAG_VENDOR_SPECIFIC, &id.vendor_id.to_be_bytes()[..])
    };
    let length = (HEADER_LEN + vendor_id.len() + value.len()) as u32;
    let flags_and_length = u32::from(flags) << 24 | length;
    let mut bytes =
        [&id.code.to_be_bytes()[..], &flags_and_length.to_be_bytes(), vendor_id, value].concat();
    bytes.resize(bytes.len().next_multiple_of(ALIGNMENT), 0);
    bytes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn avps_parse_back_and_any_damage_is_survived() {
        let mut rng = fastrand::Rng::with_seed(5281);
        for _ in 0..2000 {
            let name = vec![7; rng.usize(..9)];
            let challenge = vec![7; rng.usize(..9)];
            let mut bytes =
                [encode(USER_NAME, &name), encode(MS_CHAP_CHALLENGE, &challenge)].concat();
            let parsed: Vec<_> =
                parse(&bytes).unwrap().iter().map(|avp| (avp.id, avp.value.to_vec())).collect();
            assert_eq!(parsed, [(USER_NAME, name), (MS_CHAP_CHALLENGE, challenge)]);

            let offset = rng.usize(..bytes.len());
            bytes[offset] = rng.u8(..);
            assert!(parse(&bytes).is_none_or(|avps| avps.len() <= bytes.len() / 8));
        }
    }
}
