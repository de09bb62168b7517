//! Wall-clock time. Rules take the current time as an argument, so tests can simulate the clock.

use std::fmt;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};
use time::format_description::well_known::Iso8601;
use time::{Date, OffsetDateTime, PrimitiveDateTime};

const MILLIS_PER_SECOND: u64 = 1000;
pub(super) const SECONDS_PER_MINUTE: u64 = 60;
pub(super) const SECONDS_PER_HOUR: u64 = 3600;
pub(super) const SECONDS_PER_DAY: u64 = 86_400;

/// A point in time, in milliseconds since the Unix epoch. Arithmetic on it saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Timestamp(u64);

impl Timestamp {
    pub fn now() -> Self {
        let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self(since_epoch.as_millis() as u64)
    }

    /// Converts from seconds since the Unix epoch.
    pub const fn from_seconds(seconds: u64) -> Self {
        Self(seconds.saturating_mul(MILLIS_PER_SECOND))
    }

    /// Returns the whole seconds since the Unix epoch.
    pub fn seconds(self) -> u64 {
        self.0 / MILLIS_PER_SECOND
    }

    pub fn millis_of_second(self) -> u16 {
        (self.0 % MILLIS_PER_SECOND) as u16
    }

    pub fn plus_millis(self, millis: u64) -> Self {
        Self(self.0.saturating_add(millis))
    }

    pub fn plus_seconds(self, seconds: u64) -> Self {
        self.plus_millis(seconds.saturating_mul(MILLIS_PER_SECOND))
    }

    pub fn minus_seconds(self, seconds: u64) -> Self {
        Self(self.0.saturating_sub(seconds.saturating_mul(MILLIS_PER_SECOND)))
    }

    pub fn plus_days(self, days: u64) -> Self {
        self.plus_seconds(days.saturating_mul(SECONDS_PER_DAY))
    }

    pub fn minus_days(self, days: u64) -> Self {
        self.minus_seconds(days.saturating_mul(SECONDS_PER_DAY))
    }

    /// Formats the time like `20310203T040500Z`, for use in a file name.
    pub fn to_compact_string(self) -> String {
        self.to_string().replace("+00:00", "Z").replace(['-', ':'], "")
    }

    /// Returns true if the two times are less than `seconds` apart, whichever is the earlier.
    ///
    /// Checking both directions means that setting the clock back cannot extend a lifetime without
    /// bound.
    pub fn is_within(self, other: Self, seconds: u64) -> bool {
        self.0.abs_diff(other.0) < seconds.saturating_mul(MILLIS_PER_SECOND)
    }

    /// Parses ISO 8601, to the second. A time with no offset is in UTC, and a bare date means its
    /// midnight. Times before 1970 are refused.
    pub fn parse(text: &str) -> Option<Self> {
        // Scripts often write in lower case, put a space for the `T`, or put one before the offset.
        let text = text.trim().to_ascii_uppercase().replacen(' ', "T", 1).replace(' ', "");
        let seconds = parse_iso_8601(&text)?.unix_timestamp();
        // An offset can move a time beyond the last year that could be displayed in UTC.
        if OffsetDateTime::from_unix_timestamp(seconds).is_err() {
            return None;
        }
        u64::try_from(seconds).ok().map(Self::from_seconds)
    }

    /// Converts to a calendar date and time in UTC. A time that is out of range gives the epoch.
    pub fn date_time(self) -> OffsetDateTime {
        OffsetDateTime::from_unix_timestamp(self.seconds() as i64)
            .unwrap_or(OffsetDateTime::UNIX_EPOCH)
    }
}

/// Parses `text` with the one parser that fits its shape. Trying each parser in turn would be
/// wrong, because those for the shorter forms read the start of a text and ignore a faulty rest.
fn parse_iso_8601(text: &str) -> Option<OffsetDateTime> {
    let format = &Iso8601::PARSING;
    let Some((_date, time_of_day)) = text.split_once('T') else {
        return Some(Date::parse(text, format).ok()?.midnight().assume_utc());
    };
    let has_offset = time_of_day.contains(['Z', '+', '-']);
    if has_offset {
        OffsetDateTime::parse(text, format).ok()
    } else {
        Some(PrimitiveDateTime::parse(text, format).ok()?.assume_utc())
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = self.date_time();
        let (hour, minute, second) = time.to_hms();
        write!(f, "{}T{hour:02}:{minute:02}:{second:02}+00:00", time.date())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn iso_8601_is_parsed_as_scripts_write_it() {
        for text in [
            "2031-02-03T04:05:00Z",
            "2031-02-03T04:05:00",
            "2031-02-03 04:05",
            "2031-02-03t04:05:00.000z",
            "2031-02-03T06:05:00+02:00",
            "2031-02-02 23:05:00 -0500",
            "20310203T040500Z",
        ] {
            let parsed = Timestamp::parse(text).unwrap();
            assert_eq!(parsed.to_string(), "2031-02-03T04:05:00+00:00", "{text}");
        }
    }

    #[test]
    fn a_bare_date_means_midnight() {
        assert_eq!(Timestamp::parse("1970-01-02"), Some(Timestamp::from_seconds(86_400)));
    }

    #[test]
    fn other_text_is_refused() {
        for text in ["", "soon", "2031-02-30", "03/02/2031", "2031-02-03T04:05+99:00", "1969-01-01"]
        {
            assert_eq!(Timestamp::parse(text), None, "{text}");
        }
    }
}
