//! Text as devices send it and as people save it.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// A name or password from a device: UTF-8, or else Latin-1 as Windows extends it.
pub fn decode_device_text(bytes: &[u8]) -> Cow<'_, str> {
    match str::from_utf8(bytes) {
        Ok(text) => Cow::Borrowed(text),
        Err(_) => WINDOWS_1252.decode_without_bom_handling(bytes).0,
    }
}

/// The same, for a field in which some devices send the terminating zero of a C string.
pub fn decode_c_string(bytes: &[u8]) -> Cow<'_, str> {
    decode_device_text(bytes.strip_suffix(&[0]).unwrap_or(bytes))
}

/// Text that is not in the encoding it claims, or claims none and is not UTF-8.
#[derive(Debug, thiserror::Error)]
#[error("line {line} is not valid {encoding}; save it as UTF-8")]
pub struct EncodingError {
    line: usize,
    encoding: &'static str,
}

/// A file or request body. Its own marks win over `declared`, and the default is UTF-8.
pub fn decode_file<'a>(
    bytes: &'a [u8],
    declared: Option<&'static Encoding>,
) -> Result<Cow<'a, str>, EncodingError> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        // Every format we read starts with ASCII, so a zero beside it gives UTF-16 away.
        [1..=127, 0, ..] => (UTF_16LE, 0),
        [0, 1..=127, ..] => (UTF_16BE, 0),
        _ => (declared.unwrap_or(encoding_rs::UTF_8), 0),
    });
    let (text, damaged) = encoding.decode_without_bom_handling(bytes.get(mark..).unwrap_or(&[]));
    if damaged {
        let good = text.chars().take_while(|c| *c != char::REPLACEMENT_CHARACTER);
        let line = 1 + good.filter(|c| *c == '\n').count();
        return Err(EncodingError { line, encoding: encoding.name() });
    }
    Ok(text)
}

/// For a file in which only comments and labels can hold anything but ASCII.
pub fn decode_file_lenient(bytes: &[u8]) -> Cow<'_, str> {
    decode_file(bytes, None).unwrap_or_else(|_| decode_device_text(bytes))
}

/// Many readers take a `+` literally, so a space is `%20`.
pub fn percent_encode(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>().replace('+', "%20")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_decode_by_their_marks() {
        let little: Vec<u8> = "a=é".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = "\u{feff}a=é".encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [&little[..], &big, "\u{feff}a=é".as_bytes(), "a=é".as_bytes()] {
            assert_eq!(decode_file(bytes, None).unwrap(), "a=é");
        }
        assert_eq!(decode_file(b"a=\xe9", Some(WINDOWS_1252)).unwrap(), "a=é");
        let error = decode_file(b"a\nb=\xe9", None).unwrap_err().to_string();
        assert_eq!(error, "line 2 is not valid UTF-8; save it as UTF-8");
    }
}
