//! The rules for the `vlan` of a RADIUS policy, a user group or a MAC group.

use std::ops::RangeInclusive;

use crate::model::contact::{TextError, TextRules};
use crate::wire::radius::MAX_VALUE_LEN;

/// IEEE 802.1Q reserves the numbers 0 and 4095.
const VLAN_NUMBERS: RangeInclusive<u16> = 1..=4094;

/// A VLAN is a number or a name. RADIUS sends either as text (RFC 3580 section 3.31).
pub const VLAN_RULES: TextRules = TextRules::with_max_chars(128).with_format(check_vlan);

fn check_vlan(text: &str) -> Result<(), TextError> {
    if text.trim() != text {
        return Err(TextError::InvalidFormat("A VLAN may not start or end with a space."));
    }
    if text.len() > MAX_VALUE_LEN {
        return Err(TextError::InvalidFormat("A VLAN's name may have at most 253 bytes."));
    }
    // Text such as -1 or 2.5 is a wrong number, and not a name. 10.1.2.0 is a name.
    let is_numeric = text.bytes().all(|byte| byte.is_ascii_digit() || b"+-.".contains(&byte))
        && text.parse::<f64>().is_ok();
    let is_valid_number = !text.starts_with(['0', '+'])
        && text.parse().is_ok_and(|number: u16| VLAN_NUMBERS.contains(&number));
    if is_numeric && !is_valid_number {
        return Err(TextError::InvalidFormat(
            "Give a name, or a whole number from 1 to 4094 with no leading zero.",
        ));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_in_range_and_names_are_vlans() {
        for text in ["1", "4094", "guests", "Floor 2", "10.1.2.0", "inf", "büro"] {
            assert!(VLAN_RULES.check(text).is_ok(), "{text}");
        }
    }

    #[test]
    fn other_text_is_refused() {
        let too_many_bytes = "ü".repeat(127);
        for text in ["0", "4095", "70000", "-1", "+1", "2.5", "020", " ", "a ", "\u{1}a"] {
            assert!(VLAN_RULES.check(text).is_err(), "{text:?}");
        }
        assert!(VLAN_RULES.check(&too_many_bytes).is_err());
    }
}
