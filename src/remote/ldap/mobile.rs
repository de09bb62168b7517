//! Rewrites a mobile number from the many ways that directories have it to `+44-7700900123`.

/// The country codes that have two digits. Those that start with 1 or 7 have one, and the rest have
/// three (ITU-T E.164).
const TWO_DIGIT_CODES: [&str; 44] = [
    "20", "27", "30", "31", "32", "33", "34", "36", "39", "40", "41", "43", "44", "45", "46", "47",
    "48", "49", "51", "52", "53", "54", "55", "56", "57", "58", "60", "61", "62", "63", "64", "65",
    "66", "81", "82", "84", "86", "90", "91", "92", "93", "94", "95", "98",
];
/// The countries in which a leading zero is part of the number, even from abroad.
const CODES_THAT_KEEP_ZERO: [&str; 7] = ["39", "225", "229", "241", "242", "378", "379"];
const MAX_DIGITS: usize = 15;

/// Returns `None` unless the text is surely one international number.
pub(super) fn normalize_mobile_number(text: &str) -> Option<String> {
    // A "(0)" marks the digit that is dialled only from within the country.
    let written = text.trim().strip_prefix('+')?.replacen("(0)", "", 1);
    let is_separator = |it: char| it.is_whitespace() || matches!(it, '-' | '.' | '(' | ')');
    let digits = written.replace(is_separator, "");
    if digits.len() > MAX_DIGITS || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let code_length = if digits.starts_with(['1', '7']) {
        1
    } else if TWO_DIGIT_CODES.contains(&digits.get(..2)?) {
        2
    } else {
        3
    };
    let (code, number) = digits.split_at_checked(code_length)?;
    let has_stray_zero = number.starts_with('0') && !CODES_THAT_KEEP_ZERO.contains(&code);
    if code.starts_with('0') || number.is_empty() || has_stray_zero {
        return None;
    }
    Some(format!("+{code}-{number}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_right_or_left_out() {
        for (text, expected) in [
            ("+44-7700900123", Some("+44-7700900123")),
            ("+447700900124", Some("+44-7700900124")),
            ("+44 (0)7700 900125", Some("+44-7700900125")),
            ("+44(0) 7700\u{a0}900126", Some("+44-7700900126")),
            ("+1 (202) 555.0143", Some("+1-2025550143")),
            ("+353851234567", Some("+353-851234567")),
            ("+225 07 12 34 56 78", Some("+225-0712345678")),
            ("+44 07700 900127", None),
            ("07700 900128", None),
            ("+44 7700 900129 x12", None),
            ("+44 7700 900130 7700 900131", None),
            ("+44", None),
        ] {
            assert_eq!(normalize_mobile_number(text).as_deref(), expected, "{text}");
        }
    }
}
