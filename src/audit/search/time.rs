//! A form of time that is cheap to read from a log line and to compare.

use std::iter;

use crate::model::Timestamp;

/// The digits of `YYYYMMDDhhmmss`.
const DATE_AND_TIME_DIGITS: usize = 14;
const NANOSECOND_DIGITS: usize = 9;

/// A time in UTC, held as the number that its digits spell, from the year down to nanoseconds. Such
/// numbers sort as the times do, and reading one from a line takes no calendar arithmetic.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct SortableTime(u128);

impl SortableTime {
    /// Reads any time that [`Timestamp::parse`] accepts, and also keeps its fraction of a second.
    pub fn parse(text: &str) -> Option<Self> {
        let utc = Timestamp::parse(text)?.to_string();
        let date_and_time = utc.bytes().filter(u8::is_ascii_digit).take(DATE_AND_TIME_DIGITS);
        let after_decimal_mark = text.split_once(['.', ',']).map_or("", |(_, rest)| rest);
        let fraction = after_decimal_mark.bytes().take_while(u8::is_ascii_digit);
        Some(Self::from_digits(date_and_time.chain(fraction)))
    }

    /// Reads the digits of a time in UTC, and skips all else. Missing digits at the end count as 0.
    pub(super) fn from_digits(text: impl Iterator<Item = u8>) -> Self {
        let padded = text.filter(u8::is_ascii_digit).chain(iter::repeat(b'0'));
        let digits = padded.take(DATE_AND_TIME_DIGITS + NANOSECOND_DIGITS);
        Self(digits.fold(0, |number, digit| number * 10 + u128::from(digit - b'0')))
    }
}
