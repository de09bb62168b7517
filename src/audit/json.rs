//! Writes one flat JSON object on one line.
//!
//! This runs for every packet, and it escapes more than JSON demands: whatever could move a
//! terminal's cursor or end a line in another reader.

use std::cell::RefCell;
use std::io::Write;
use std::net::IpAddr;

use crate::model::Timestamp;

/// Longer text is cut, so that a stranger cannot fill the log with one request.
const MAX_TEXT: usize = 4096;

pub struct JsonLineWriter<'a>(&'a mut Vec<u8>);

impl<'a> JsonLineWriter<'a> {
    pub fn start(out: &'a mut Vec<u8>, time: Timestamp) -> Self {
        thread_local! {
            static SECOND: RefCell<(u64, [u8; 19])> = const { RefCell::new((0, *b"1970-01-01T00:00:00")) };
        }
        out.extend_from_slice(b"{\"time\":\"");
        SECOND.with_borrow_mut(|(second, text)| {
            if *second != time.seconds() {
                *second = time.seconds();
                // The offset at the end does not fit, and is not wanted.
                write!(text.as_mut_slice(), "{time}").ok();
            }
            out.extend_from_slice(text);
        });
        let digit = |place: u16| b'0' + (time.millis_of_second() / place % 10) as u8;
        out.extend_from_slice(&[b'.', digit(100), digit(10), digit(1), b'Z', b'"']);
        Self(out)
    }

    /// Reads back what [`Self::start`] wrote.
    pub fn parse_time(line: &[u8]) -> Option<Timestamp> {
        let text = str::from_utf8(line.strip_prefix(b"{\"time\":\"")?.get(..23)?).ok()?;
        let (seconds, millis) = text.split_once('.')?;
        Some(Timestamp::parse(seconds)?.plus_millis(millis.parse().ok()?))
    }

    /// For text of our own, which needs no escaping.
    #[inline]
    pub fn static_text(&mut self, name: &str, value: &'static str) {
        self.name(name);
        self.quoted(value.as_bytes());
    }

    #[inline]
    pub fn text(&mut self, name: &str, value: &str) {
        self.name(name);
        self.string(value);
    }

    #[inline]
    pub fn text_if_not_empty(&mut self, name: &str, value: &str) {
        if !value.is_empty() {
            self.text(name, value);
        }
    }

    pub fn list<'t>(&mut self, name: &str, values: impl IntoIterator<Item = &'t str>) {
        self.name(name);
        self.0.push(b'[');
        for (index, value) in values.into_iter().enumerate() {
            self.0.extend((index > 0).then_some(b','));
            self.string(value);
        }
        self.0.push(b']');
    }

    pub fn address(&mut self, name: &str, address: IpAddr) {
        self.name(name);
        match address.to_canonical() {
            IpAddr::V4(address) => {
                for (before, octet) in b"\"...".iter().zip(address.octets()) {
                    self.0.push(*before);
                    self.0.extend_from_slice(itoa::Buffer::new().format(octet).as_bytes());
                }
                self.0.push(b'"');
            }
            // Writing to a vector cannot fail.
            address => write!(self.0, "\"{address}\"").unwrap_or(()),
        }
    }

    pub fn number(&mut self, name: &str, value: u64) {
        self.name(name);
        self.0.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
    }

    pub fn flag(&mut self, name: &str) {
        self.name(name);
        self.0.extend_from_slice(b"true");
    }

    pub fn finish(self) {
        self.0.extend_from_slice(b"}\n");
    }

    #[inline]
    fn name(&mut self, name: &str) {
        self.0.push(b',');
        self.quoted(name.as_bytes());
        self.0.push(b':');
    }

    #[inline]
    fn quoted(&mut self, bytes: &[u8]) {
        self.0.push(b'"');
        self.0.extend_from_slice(bytes);
        self.0.push(b'"');
    }

    fn string(&mut self, value: &str) {
        let value = value.get(..value.floor_char_boundary(MAX_TEXT)).unwrap_or_default();
        if value.bytes().all(|byte| matches!(byte, b' '..=b'~') && byte != b'"' && byte != b'\\') {
            return self.quoted(value.as_bytes());
        }
        self.0.push(b'"');
        for c in value.chars() {
            match c {
                '"' | '\\' => self.0.extend_from_slice(&[b'\\', c as u8]),
                '\0'..='\x1f'
                | '\x7f'..='\u{9f}'
                | '\u{2028}'..='\u{202e}'
                | '\u{2066}'..='\u{2069}' => {
                    write!(self.0, "\\u{:04x}", u32::from(c)).unwrap_or(());
                }
                _ => self.0.extend_from_slice(c.encode_utf8(&mut [0; 4]).as_bytes()),
            }
        }
        self.0.push(b'"');
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_reads_back_from_one_line_without_control_characters() {
        let mut rng = fastrand::Rng::with_seed(8259);
        for _ in 0..500 {
            let top = *rng.choice(&['\u{7f}', '\u{2100}', char::MAX]).unwrap();
            let text: String = (0..rng.usize(..40)).map(|_| rng.char(..=top)).collect();
            let mut out = Vec::new();
            let mut line = JsonLineWriter::start(&mut out, Timestamp::from_seconds(86_399));
            line.text("username", &text);
            line.address("address", "::ffff:192.0.2.1".parse().unwrap());
            line.finish();
            assert!(!str::from_utf8(&out).unwrap().trim_end().contains(char::is_control));
            let expected = serde_json::json!({
                "time": "1970-01-01T23:59:59.000Z", "username": text, "address": "192.0.2.1",
            });
            assert_eq!(serde_json::from_slice::<serde_json::Value>(&out).unwrap(), expected);
        }
    }
}
