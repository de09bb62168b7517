//! Wall-clock time, as a value that is passed in.

use std::fmt;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};
use time::format_description::well_known::Iso8601;
use time::{Date, OffsetDateTime, PrimitiveDateTime};

/// Milliseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Timestamp(u64);

impl Timestamp {
    pub fn now() -> Self {
        let since = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self(since.as_millis() as u64)
    }

    pub const fn from_seconds(seconds: u64) -> Self {
        Self(seconds.saturating_mul(1000))
    }

    pub fn seconds(self) -> u64 {
        self.0 / 1000
    }

    pub fn millis_of_second(self) -> u16 {
        (self.0 % 1000) as u16
    }

    pub fn plus_seconds(self, seconds: u64) -> Self {
        Self(self.0.saturating_add(seconds.saturating_mul(1000)))
    }

    pub fn minus_seconds(self, seconds: u64) -> Self {
        Self(self.0.saturating_sub(seconds.saturating_mul(1000)))
    }

    pub fn plus_millis(self, millis: u64) -> Self {
        Self(self.0.saturating_add(millis))
    }

    pub fn plus_days(self, days: u64) -> Self {
        self.plus_seconds(days.saturating_mul(86_400))
    }

    pub fn minus_days(self, days: u64) -> Self {
        Self(self.0.saturating_sub(days.saturating_mul(86_400_000)))
    }

    /// Like `20310203T040500Z`, for the name of a file.
    pub fn to_compact_string(self) -> String {
        self.to_string().replace("+00:00", "Z").replace(['-', ':'], "")
    }

    /// Either way, so that a clock that was set back cannot stretch a lifetime without bound.
    pub fn is_within(self, other: Self, seconds: u64) -> bool {
        self.0.abs_diff(other.0) < seconds.saturating_mul(1000)
    }

    /// Reads ISO 8601. A time with no offset is in UTC, and a bare date is its first moment.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim().to_ascii_uppercase().replacen(' ', "T", 1).replace(' ', "");
        let format = &Iso8601::PARSING;
        // The shorter forms would read the start of a longer text, and drop a faulty rest.
        let clock = text.split_once('T').map(|(_, clock)| clock);
        let time = match clock {
            Some(clock) if clock.contains(['Z', '+', '-']) => OffsetDateTime::parse(&text, format),
            Some(_) => PrimitiveDateTime::parse(&text, format).map(PrimitiveDateTime::assume_utc),
            None => Date::parse(&text, format).map(|date| date.midnight().assume_utc()),
        };
        let seconds = time.ok()?.unix_timestamp();
        OffsetDateTime::from_unix_timestamp(seconds).ok()?;
        u64::try_from(seconds).ok().map(Self::from_seconds)
    }

    pub fn date_time(self) -> OffsetDateTime {
        OffsetDateTime::from_unix_timestamp(self.seconds() as i64)
            .unwrap_or(OffsetDateTime::UNIX_EPOCH)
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
    fn iso_8601_as_scripts_write_it() {
        for text in [
            "2031-02-03T04:05:00Z",
            "2031-02-03T04:05:00",
            "2031-02-03 04:05",
            "2031-02-03t04:05:00.000z",
            "2031-02-03T06:05:00+02:00",
            "2031-02-02 23:05:00 -0500",
            "20310203T040500Z",
        ] {
            assert_eq!(Timestamp::parse(text).unwrap().to_string(), "2031-02-03T04:05:00+00:00");
        }
        assert_eq!(Timestamp::parse("1970-01-02"), Some(Timestamp::from_seconds(86_400)));
        for text in ["", "soon", "2031-02-30", "03/02/2031", "2031-02-03T04:05+99:00", "1969-01-01"]
        {
            assert_eq!(Timestamp::parse(text), None, "{text}");
        }
    }
}
