//! Decodes the text that devices send and that people save in files, and encodes text for URLs.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// A file is not in the encoding that it claims, or claims none and is not UTF-8.
#[derive(Debug, thiserror::Error)]
#[error("line {line} is not valid {encoding}; save it as UTF-8")]
pub struct EncodingError {
    line: usize,
    encoding: &'static str,
}

/// Decodes a name or password from a device: as UTF-8 if it is valid, and otherwise as
/// Windows-1252, which extends Latin-1.
pub fn decode_device_text(bytes: &[u8]) -> Cow<'_, str> {
    match str::from_utf8(bytes) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => {
            let (text, _has_errors) = WINDOWS_1252.decode_without_bom_handling(bytes);
            text
        }
    }
}

/// Decodes text from a device, in a field where some devices send the final zero of a C string.
pub fn decode_c_string(bytes: &[u8]) -> Cow<'_, str> {
    decode_device_text(bytes.strip_suffix(&[0]).unwrap_or(bytes))
}

/// Decodes a file or request body. A byte order mark, or a start that can only be UTF-16, overrides
/// the `declared` encoding. The default is UTF-8.
pub fn decode_file<'a>(
    bytes: &'a [u8],
    declared: Option<&'static Encoding>,
) -> Result<Cow<'a, str>, EncodingError> {
    let (encoding, bom_len) = match Encoding::for_bom(bytes) {
        Some(found) => found,
        None => (detect_utf16(bytes).or(declared).unwrap_or(UTF_8), 0),
    };
    let content = bytes.get(bom_len..).unwrap_or_default();
    let (text, has_errors) = encoding.decode_without_bom_handling(content);
    if has_errors {
        return Err(EncodingError { line: first_damaged_line(&text), encoding: encoding.name() });
    }
    Ok(text)
}

/// Decodes a file without ever failing. Use it where only comments and labels can be non-ASCII, so
/// that a wrong guess does no harm.
pub fn decode_file_lenient(bytes: &[u8]) -> Cow<'_, str> {
    decode_file(bytes, None).unwrap_or_else(|_| decode_device_text(bytes))
}

/// Shortens `text` to at most `max_bytes` by leaving out its middle. A message that quotes a long
/// value then still has its start, and the explanation at its end.
pub fn abbreviate(text: String, max_bytes: usize) -> String {
    const ELLIPSIS: &str = "...";
    if text.len() <= max_bytes {
        return text;
    }
    let half = max_bytes.saturating_sub(ELLIPSIS.len()) / 2;
    let start = text.get(..text.floor_char_boundary(half)).unwrap_or("");
    let end = text.get(text.ceil_char_boundary(text.len() - half)..).unwrap_or("");
    [start, ELLIPSIS, end].concat()
}

/// Encodes text for a URL. A space becomes `%20`, because many readers take `+` literally.
pub fn percent_encode(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>().replace('+', "%20")
}

/// Recognises UTF-16 that has no byte order mark. Every format that we read starts with an ASCII
/// character, so a zero byte beside the first one gives it away.
fn detect_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [1..=127, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// Returns the number of the first line on which the decoder had to replace something.
fn first_damaged_line(text: &str) -> usize {
    let intact = text.chars().take_while(|character| *character != char::REPLACEMENT_CHARACTER);
    1 + intact.filter(|character| *character == '\n').count()
}

/// Returns true if `password` is what OpenSSH gives PAM in place of the typed password, when it has
/// already refused the account. It repeats a fixed text to the length of what was typed.
pub fn is_sshd_filler(password: &[u8]) -> bool {
    const FILLER: &[u8] = b"\x08\n\r\x7fINCORRECT";
    !password.is_empty() && password.chunks(FILLER.len()).all(|chunk| FILLER.starts_with(chunk))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn abbreviating_keeps_both_ends_and_whole_characters() {
        assert_eq!(abbreviate("short".into(), 5), "short");
        assert_eq!(abbreviate("aéééééééz".into(), 11), "aé...éz");
    }

    #[test]
    fn files_decode_by_their_byte_order_marks_or_declared_encoding() {
        let little_endian: Vec<u8> = "a=é".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big_endian: Vec<u8> = "\u{feff}a=é".encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [&little_endian[..], &big_endian, "\u{feff}a=é".as_bytes(), "a=é".as_bytes()]
        {
            assert_eq!(decode_file(bytes, None).unwrap(), "a=é");
        }
        assert_eq!(decode_file(b"a=\xe9", Some(WINDOWS_1252)).unwrap(), "a=é");
        let error = decode_file(b"a\nb=\xe9", None).unwrap_err().to_string();
        assert_eq!(error, "line 2 is not valid UTF-8; save it as UTF-8");
    }

    #[test]
    fn sshds_filler_is_recognised_at_any_length() {
        let filler = b"\x08\n\r\x7fINCORRECT".repeat(3);
        for length in 1..=filler.len() {
            assert!(is_sshd_filler(&filler[..length]), "{length} bytes");
        }
        for password in ["", "INCORRECT", "\x08\n\r\x7fINCORRECT!"] {
            assert!(!is_sshd_filler(password.as_bytes()), "{password:?}");
        }
    }
}
