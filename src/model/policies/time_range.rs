//! Weekly periods on a place's wall clock, to which policies and rules can be limited.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::model::{Id, Record, Timestamp, UniqueKey};

const MINUTES_PER_HOUR: u16 = 60;
const MINUTES_PER_DAY: u16 = 24 * MINUTES_PER_HOUR;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct TimeRange {
    pub id: Id<Self>,
    pub name: String,
    pub time_zone: TimeZone,
    pub periods: Vec<WeeklyPeriod>,
}

/// A period that begins on each of some days. If it does not end after its start, it ends on the
/// following day.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct WeeklyPeriod {
    pub days: Vec<Weekday>,
    pub start: TimeOfDay,
    /// The first minute that is no longer in the period.
    pub end: TimeOfDay,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Weekday {
    Monday,
    Tuesday,
    Wednesday,
    Thursday,
    Friday,
    Saturday,
    Sunday,
}

/// A time on the wall clock from `00:00` to `24:00`, in minutes since midnight.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TimeOfDay(u16);

/// A zone of the IANA database. It is stored by name, so it follows changes to the zone's rules.
#[derive(Clone, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub struct TimeZone {
    name: String,
    /// This is `None` if a stored name is no longer in the database. No time is then in the range.
    rules: Option<jiff::tz::TimeZone>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum TimeRangeError {
    #[error("Write a time from 00:00 to 24:00, such as 08:30.")]
    MalformedTime,
    #[error("This is not a time zone's IANA name, such as Europe/Berlin, America/New_York or UTC.")]
    UnknownTimeZone,
    #[error("A period needs at least one day.")]
    NoDays,
    #[error("A period cannot start at 24:00. Start it at 00:00 on the next day.")]
    StartsAtEndOfDay,
    #[error("A period cannot end when it starts. For whole days, write 00:00 and 24:00.")]
    NoLength,
}

impl TimeRange {
    /// Returns true if the wall clock shows a time in one of the periods. When the clocks go back,
    /// the hour that comes twice is judged the same both times.
    pub fn contains(&self, time: Timestamp) -> bool {
        let Some((day, time_of_day)) = self.time_zone.wall_clock(time) else {
            return false;
        };
        self.periods.iter().any(|period| period.contains(day, time_of_day))
    }
}

impl Record for TimeRange {
    const NOUN: &'static str = "time range";
    const MAX_RECORDS: usize = 1000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }
}

impl WeeklyPeriod {
    pub fn check(&self) -> Result<(), TimeRangeError> {
        if self.days.is_empty() {
            return Err(TimeRangeError::NoDays);
        }
        if self.start == TimeOfDay(MINUTES_PER_DAY) {
            return Err(TimeRangeError::StartsAtEndOfDay);
        }
        // From midnight to midnight can only mean the whole day.
        if self.start == self.end && self.start != TimeOfDay(0) {
            return Err(TimeRangeError::NoLength);
        }
        Ok(())
    }

    fn contains(&self, day: Weekday, time: TimeOfDay) -> bool {
        let has_begun_today = self.days.contains(&day) && time >= self.start;
        if self.start < self.end {
            return has_begun_today && time < self.end;
        }
        has_begun_today || (self.days.contains(&day.previous()) && time < self.end)
    }
}

impl Weekday {
    /// Each day with its name in the API, from Monday on.
    pub const NAMES: &[(&str, Self)] = &[
        ("mon", Self::Monday),
        ("tue", Self::Tuesday),
        ("wed", Self::Wednesday),
        ("thu", Self::Thursday),
        ("fri", Self::Friday),
        ("sat", Self::Saturday),
        ("sun", Self::Sunday),
    ];

    fn from_days_since_monday(days: usize) -> Self {
        Self::NAMES.get(days % Self::NAMES.len()).map_or(Self::Monday, |(_, day)| *day)
    }

    fn previous(self) -> Self {
        Self::from_days_since_monday(self as usize + Self::NAMES.len() - 1)
    }
}

impl TimeOfDay {
    pub fn minutes_since_midnight(self) -> u16 {
        self.0
    }
}

impl FromStr for TimeOfDay {
    type Err = TimeRangeError;

    /// Parses `08:30`, `8:30` or `08:30:00`.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parts: Vec<_> = text.trim().split(':').collect();
        let ([hours, minutes] | [hours, minutes, "00"]) = parts.as_slice() else {
            return Err(TimeRangeError::MalformedTime);
        };
        let (Ok(hour), Ok(minute)) = (hours.parse::<u8>(), minutes.parse::<u8>()) else {
            return Err(TimeRangeError::MalformedTime);
        };
        let since_midnight = u16::from(hour) * MINUTES_PER_HOUR + u16::from(minute);
        let has_valid_minutes = minutes.len() == 2 && u16::from(minute) < MINUTES_PER_HOUR;
        if !has_valid_minutes || since_midnight > MINUTES_PER_DAY {
            return Err(TimeRangeError::MalformedTime);
        }
        Ok(Self(since_midnight))
    }
}

impl fmt::Display for TimeOfDay {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:02}:{:02}", self.0 / MINUTES_PER_HOUR, self.0 % MINUTES_PER_HOUR)
    }
}

impl TimeZone {
    fn wall_clock(&self, time: Timestamp) -> Option<(Weekday, TimeOfDay)> {
        let instant = jiff::Timestamp::from_second(time.seconds().try_into().ok()?).ok()?;
        let local = self.rules.as_ref()?.to_datetime(instant);
        let day = local.weekday().to_monday_zero_offset().unsigned_abs();
        let hour = u16::from(local.hour().unsigned_abs());
        let minute = u16::from(local.minute().unsigned_abs());
        let day = Weekday::from_days_since_monday(day.into());
        Some((day, TimeOfDay(hour * MINUTES_PER_HOUR + minute)))
    }
}

impl fmt::Display for TimeZone {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.name)
    }
}

impl Default for TimeZone {
    fn default() -> Self {
        Self { name: "UTC".into(), rules: Some(jiff::tz::TimeZone::UTC) }
    }
}

impl FromStr for TimeZone {
    type Err = TimeRangeError;

    /// Looks a name up in any letter case, in the system's database and then in the built-in one.
    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let name = name.trim();
        let rules = jiff::tz::TimeZone::get(name)
            .or_else(|_| jiff::tz::TimeZoneDatabase::bundled().get(name))
            .map_err(|_| TimeRangeError::UnknownTimeZone)?;
        let name = rules.iana_name().ok_or(TimeRangeError::UnknownTimeZone)?;
        // This name stands for each machine's own zone, on which the nodes of a cluster may differ.
        if name == "localtime" {
            return Err(TimeRangeError::UnknownTimeZone);
        }
        Ok(Self { name: name.into(), rules: Some(rules) })
    }
}

impl From<String> for TimeZone {
    fn from(name: String) -> Self {
        name.parse().unwrap_or(Self { name, rules: None })
    }
}

impl From<TimeZone> for String {
    fn from(zone: TimeZone) -> Self {
        zone.name
    }
}

#[cfg(test)]
mod tests {
    use super::Weekday::{Friday, Monday, Sunday};
    use super::*;

    fn range(zone: &str, day: Weekday, start: &str, end: &str) -> TimeRange {
        let period = WeeklyPeriod {
            days: vec![day],
            start: start.parse().unwrap(),
            end: end.parse().unwrap(),
        };
        TimeRange {
            time_zone: zone.parse().unwrap(),
            periods: vec![period],
            ..TimeRange::default()
        }
    }

    #[test]
    fn a_range_follows_the_wall_clock_of_its_zone() {
        let office = range("Europe/Berlin", Monday, "08:00", "18:00");
        let night = range("UTC", Friday, "22:00", "06:00");
        let sunday_night = range("UTC", Sunday, "22:00", "06:00");
        let until_midnight = range("UTC", Friday, "22:00", "24:00");
        let whole_day = range("Pacific/Auckland", Monday, "00:00", "00:00");
        let odd_hour = range("Europe/Berlin", Sunday, "02:00", "03:00");
        // In 2031, 6 January and 7 July are Mondays, and 3 January is a Friday. Berlin's clocks go
        // forward on 30 March and back on 26 October.
        for (range, time, expected) in [
            (&office, "2031-01-06T06:59:59Z", false),
            (&office, "2031-01-06T07:00Z", true),
            (&office, "2031-01-06T16:59:59Z", true),
            (&office, "2031-01-06T17:00Z", false),
            (&office, "2031-01-07T12:00Z", false),
            (&office, "2031-07-07T06:00Z", true),
            (&office, "2031-07-07T16:00Z", false),
            (&night, "2031-01-03T05:00Z", false),
            (&night, "2031-01-03T22:00Z", true),
            (&night, "2031-01-04T05:59Z", true),
            (&night, "2031-01-04T06:00Z", false),
            (&night, "2031-01-04T23:00Z", false),
            (&sunday_night, "2031-01-06T01:00Z", true),
            (&until_midnight, "2031-01-03T23:59:59Z", true),
            (&until_midnight, "2031-01-04T00:00Z", false),
            (&whole_day, "2031-01-05T11:00Z", true),
            (&whole_day, "2031-01-06T10:59Z", true),
            (&whole_day, "2031-01-06T11:00Z", false),
            (&odd_hour, "2031-03-30T00:59Z", false),
            (&odd_hour, "2031-03-30T01:00Z", false),
            (&odd_hour, "2031-10-26T00:30Z", true),
            (&odd_hour, "2031-10-26T01:30Z", true),
        ] {
            assert_eq!(range.contains(Timestamp::parse(time).unwrap()), expected, "{time}");
        }
    }

    #[test]
    fn times_are_read_as_people_write_them() {
        for (text, expected) in [("8:30", "08:30"), (" 08:30:00", "08:30"), ("24:00", "24:00")] {
            assert_eq!(text.parse::<TimeOfDay>().unwrap().to_string(), expected);
        }
        for text in ["", "8", "8:5", "8:60", "24:01", "255:00", "08:30:15", "8:30pm", "-1:00"] {
            assert_eq!(text.parse::<TimeOfDay>(), Err(TimeRangeError::MalformedTime), "{text}");
        }
    }

    #[test]
    fn a_zone_is_an_iana_name_in_any_case() {
        assert_eq!("europe/berlin".parse::<TimeZone>().unwrap().to_string(), "Europe/Berlin");
        for name in ["", "Berlin", "+02:00", "../../etc/passwd", "Etc/Unknown", "localtime"] {
            assert!(name.parse::<TimeZone>().is_err(), "{name}");
        }
    }

    #[test]
    fn a_stored_zone_that_is_no_longer_known_contains_no_time() {
        let mut always = range("UTC", Monday, "00:00", "24:00");
        always.time_zone = String::from("Atlantis/Capital").into();
        assert!(!always.contains(Timestamp::parse("2031-01-06T12:00Z").unwrap()));
    }
}
