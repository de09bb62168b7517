//! Turns the bytes of a CSV file into text, guessing the code page if necessary.

use std::borrow::Cow;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::Encoding;

use super::SheetError;
use crate::wire::text::decode_file;

/// The start of a ZIP archive, which is what .xlsx and .ods files are.
const ZIP_MAGIC: &[u8] = b"PK\x03\x04";
/// The start of an OLE compound file, which is what .xls files are.
const OLE_MAGIC: &[u8] = b"\xd0\xcf\x11\xe0";

pub(super) struct DecodedText<'a> {
    pub text: Cow<'a, str>,
    pub guessed_encoding: Option<&'static str>,
}

/// Decodes a file. `label` names its encoding, or is empty if the user named none.
pub(super) fn decode<'a>(bytes: &'a [u8], label: &str) -> Result<DecodedText<'a>, SheetError> {
    if bytes.starts_with(ZIP_MAGIC) || bytes.starts_with(OLE_MAGIC) {
        return Err(SheetError::Workbook);
    }
    let declared = Encoding::for_label(label.as_bytes());
    if declared.is_none() && !label.is_empty() {
        return Err(SheetError::UnknownEncoding(label.into()));
    }
    let error = match decode_file(bytes, declared) {
        Ok(text) => return Ok(DecodedText { text, guessed_encoding: None }),
        Err(error) => error,
    };
    if declared.is_some() || is_mostly_utf8(bytes) {
        return Err(SheetError::InvalidText(error));
    }

    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    let guess = detector.guess(None, Utf8Detection::Deny);
    let text = decode_file(bytes, Some(guess)).map_err(SheetError::InvalidText)?;
    Ok(DecodedText { text, guessed_encoding: Some(guess.name()) })
}

/// Returns true if at least half of the non-ASCII lines are valid UTF-8. Such a file is UTF-8 with
/// some damage, and reading it in any code page would garble the good lines.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let mut valid_lines = 0usize;
    let mut invalid_lines = 0usize;
    for line in bytes.split(|byte| *byte == b'\n').filter(|line| !line.is_ascii()) {
        match str::from_utf8(line) {
            Ok(_) => valid_lines += 1,
            Err(_) => invalid_lines += 1,
        }
    }
    valid_lines >= invalid_lines
}
