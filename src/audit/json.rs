//! Writes one JSON object as one line of a log.
//!
//! There are two reasons not to use serde here. This runs for every packet, so it must be fast. It
//! also escapes more than JSON demands: anything that could move a terminal's cursor, or that
//! another program could take for the end of a line.

use std::cell::RefCell;
use std::io::Write;
use std::net::IpAddr;

use crate::model::Timestamp;

/// Longer text is cut, so that an attacker cannot fill the log with one request.
pub const MAX_TEXT_BYTES: usize = 4096;

/// Every line starts with its time, so lines compare as their times do.
const LINE_PREFIX: &[u8] = b"{\"time\":\"";
const TIME_TO_SECONDS_LEN: usize = "1970-01-01T00:00:00".len();
const TIME_TO_MILLIS_LEN: usize = "1970-01-01T00:00:00.000".len();

/// A second and its text, kept so that the date is worked out only once a second.
struct FormattedSecond {
    unix_seconds: u64,
    text: [u8; TIME_TO_SECONDS_LEN],
}

thread_local! {
    static LAST_SECOND: RefCell<FormattedSecond> =
        const { RefCell::new(FormattedSecond { unix_seconds: 0, text: *b"1970-01-01T00:00:00" }) };
}

/// Appends one object to a buffer, field by field. The names of fields are not escaped.
pub struct JsonLineWriter<'a> {
    buffer: &'a mut Vec<u8>,
}

impl<'a> JsonLineWriter<'a> {
    /// Opens the object, and writes its `time` field in UTC with milliseconds.
    pub fn start(buffer: &'a mut Vec<u8>, time: Timestamp) -> Self {
        buffer.extend_from_slice(LINE_PREFIX);
        LAST_SECOND.with_borrow_mut(|second| {
            if second.unix_seconds != time.seconds() {
                second.unix_seconds = time.seconds();
                // The write fails at the UTC offset, which does not fit and is not wanted.
                write!(second.text.as_mut_slice(), "{time}").ok();
            }
            buffer.extend_from_slice(&second.text);
        });
        let millis = time.millis_of_second();
        let digit = |divisor: u16| b'0' + (millis / divisor % 10) as u8;
        buffer.extend_from_slice(&[b'.', digit(100), digit(10), digit(1), b'Z', b'"']);
        Self { buffer }
    }

    /// Reads the time that [`Self::start`] wrote at the start of a line.
    pub fn parse_time(line: &[u8]) -> Option<Timestamp> {
        let time = line.strip_prefix(LINE_PREFIX)?.get(..TIME_TO_MILLIS_LEN)?;
        let (seconds, millis) = str::from_utf8(time).ok()?.split_once('.')?;
        Some(Timestamp::parse(seconds)?.plus_millis(millis.parse().ok()?))
    }

    /// Writes a field whose value is a constant of this program, and so needs no escaping.
    #[inline]
    pub fn static_text(&mut self, name: &str, value: &'static str) {
        self.write_name(name);
        self.write_quoted(value.as_bytes());
    }

    #[inline]
    pub fn text(&mut self, name: &str, value: &str) {
        self.write_name(name);
        self.write_escaped(value);
    }

    #[inline]
    pub fn text_if_not_empty(&mut self, name: &str, value: &str) {
        if !value.is_empty() {
            self.text(name, value);
        }
    }

    pub fn list<'t>(&mut self, name: &str, values: impl IntoIterator<Item = &'t str>) {
        self.write_name(name);
        self.buffer.push(b'[');
        for (index, value) in values.into_iter().enumerate() {
            if index > 0 {
                self.buffer.push(b',');
            }
            self.write_escaped(value);
        }
        self.buffer.push(b']');
    }

    /// Writes a field whose value is an object, with the fields that `write_fields` writes.
    pub fn object(&mut self, name: &str, write_fields: impl FnOnce(&mut Self)) {
        self.write_name(name);
        let start = self.buffer.len();
        write_fields(self);
        // Every field begins with a comma, and the opening brace takes the place of the first.
        match self.buffer.get_mut(start) {
            Some(comma) => *comma = b'{',
            None => self.buffer.push(b'{'),
        }
        self.buffer.push(b'}');
    }

    /// Writes an IP address. An IPv4 address that is mapped into IPv6 is written as IPv4.
    pub fn address(&mut self, name: &str, address: IpAddr) {
        self.write_name(name);
        match address.to_canonical() {
            // This is the common case, and `write!` would be much slower.
            IpAddr::V4(address) => {
                for (separator, octet) in [b'"', b'.', b'.', b'.'].into_iter().zip(address.octets())
                {
                    self.buffer.push(separator);
                    self.buffer.extend_from_slice(itoa::Buffer::new().format(octet).as_bytes());
                }
                self.buffer.push(b'"');
            }
            IpAddr::V6(address) => {
                // Writing to a vector cannot fail.
                write!(self.buffer, "\"{address}\"").ok();
            }
        }
    }

    pub fn number(&mut self, name: &str, value: u64) {
        self.write_name(name);
        self.buffer.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
    }

    /// Writes a field whose value is `true`.
    pub fn flag(&mut self, name: &str) {
        self.write_name(name);
        self.buffer.extend_from_slice(b"true");
    }

    /// Closes the object, and ends the line.
    pub fn finish(self) {
        self.buffer.extend_from_slice(b"}\n");
    }

    #[inline]
    fn write_name(&mut self, name: &str) {
        self.buffer.push(b',');
        self.write_quoted(name.as_bytes());
        self.buffer.push(b':');
    }

    #[inline]
    fn write_quoted(&mut self, bytes: &[u8]) {
        self.buffer.push(b'"');
        self.buffer.extend_from_slice(bytes);
        self.buffer.push(b'"');
    }

    fn write_escaped(&mut self, value: &str) {
        let value = value.get(..value.floor_char_boundary(MAX_TEXT_BYTES)).unwrap_or_default();
        if value.bytes().all(is_plain_ascii) {
            self.write_quoted(value.as_bytes());
            return;
        }
        self.buffer.push(b'"');
        for character in value.chars() {
            if character == '"' || character == '\\' {
                self.buffer.extend_from_slice(&[b'\\', character as u8]);
            } else if is_unsafe_to_print(character) {
                write!(self.buffer, "\\u{:04x}", u32::from(character)).ok();
            } else {
                self.buffer.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
            }
        }
        self.buffer.push(b'"');
    }
}

fn is_plain_ascii(byte: u8) -> bool {
    matches!(byte, b' '..=b'~') && byte != b'"' && byte != b'\\'
}

/// Picks out the characters with which a user could forge or disguise a line: control characters,
/// and Unicode's line separators and overrides of writing direction.
pub(super) fn is_unsafe_to_print(character: char) -> bool {
    matches!(
        character,
        '\0'..='\x1f' | '\x7f'..='\u{9f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_reads_back_from_one_line_without_control_characters() {
        let mut rng = fastrand::Rng::with_seed(8259);
        for _ in 0..500 {
            let highest = *rng.choice(&['\u{7f}', '\u{2100}', char::MAX]).unwrap();
            let text: String = (0..rng.usize(..40)).map(|_| rng.char(..=highest)).collect();
            let mut buffer = Vec::new();
            let mut line = JsonLineWriter::start(&mut buffer, Timestamp::from_seconds(86_399));
            line.text("username", &text);
            line.address("address", "::ffff:192.0.2.1".parse().unwrap());
            line.finish();

            assert!(!str::from_utf8(&buffer).unwrap().trim_end().contains(char::is_control));
            let expected = serde_json::json!({
                "time": "1970-01-01T23:59:59.000Z", "username": text, "address": "192.0.2.1",
            });
            assert_eq!(serde_json::from_slice::<serde_json::Value>(&buffer).unwrap(), expected);
        }
    }
}
