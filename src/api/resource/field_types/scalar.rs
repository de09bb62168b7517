//! The field types for booleans, numbers, choices and times.

use serde_json::Value;

use super::text_of;
use crate::api::call::parse_bool;
use crate::api::field_spec::FieldShape;
use crate::api::resource::field::FieldType;
use crate::api::resource::field_error::FieldValueError;
use crate::model::Timestamp;
use crate::store::Snapshot;

const SECONDS_PER_MINUTE: u32 = 60;
const SECONDS_PER_HOUR: u32 = 3600;

/// A JSON boolean, or one of the words that [`parse_bool`] knows.
pub struct BoolField;

impl FieldType for BoolField {
    type Value = bool;

    fn shape(&self) -> FieldShape {
        FieldShape::Boolean
    }

    fn parse(&self, _view: &Snapshot, json: &Value) -> Result<bool, FieldValueError> {
        if let Some(value) = json.as_bool() {
            return Ok(value);
        }
        let text = text_of(json).unwrap_or_default();
        parse_bool(&text).ok_or(FieldValueError::NotBoolean)
    }

    fn to_json(&self, _view: &Snapshot, value: &bool) -> Value {
        Value::Bool(*value)
    }
}

/// A whole number. `NumberField(1, 60)` accepts 1, 60 and every number between them.
pub struct NumberField<T>(pub T, pub T);

impl NumberField<u32> {
    pub const ANY: Self = Self(0, u32::MAX);
}

impl<T: Copy + Into<u64>> NumberField<T> {
    fn min(&self) -> u64 {
        self.0.into()
    }

    fn max(&self) -> u64 {
        self.1.into()
    }
}

impl<T: Copy + Into<u64> + TryFrom<u64> + Send + Sync + 'static> FieldType for NumberField<T> {
    type Value = T;

    fn shape(&self) -> FieldShape {
        FieldShape::Number { min: self.min(), max: self.max() }
    }

    fn parse(&self, _view: &Snapshot, json: &Value) -> Result<T, FieldValueError> {
        let text = text_of(json).unwrap_or_default();
        let text = text.trim();
        // JSON has one type of number, so a client may write 5 as 5.0.
        let digits = text.strip_suffix(".0").unwrap_or(text);
        if let Ok(number) = digits.parse::<u64>()
            && (self.min()..=self.max()).contains(&number)
            && let Ok(number) = T::try_from(number)
        {
            return Ok(number);
        }
        Err(FieldValueError::NotNumberInRange { min: self.min(), max: self.max() })
    }

    fn to_json(&self, _view: &Snapshot, number: &T) -> Value {
        let number: u64 = (*number).into();
        number.into()
    }
}

/// One of a fixed list of names, each of which stands for a value. Case is ignored.
pub struct ChoiceField<T: 'static> {
    choices: &'static [(&'static str, T)],
    unsupported: &'static [(&'static str, &'static str)],
}

impl<T> ChoiceField<T> {
    /// Takes each name with the value that it stands for.
    pub const fn new(choices: &'static [(&'static str, T)]) -> Self {
        Self { choices, unsupported: &[] }
    }

    /// Lists names that a caller may expect to work, each with a message that says why it does not.
    /// Write the names in lower case.
    pub const fn with_unsupported(
        self,
        unsupported: &'static [(&'static str, &'static str)],
    ) -> Self {
        Self { unsupported, ..self }
    }

    fn names(&self) -> Vec<&'static str> {
        self.choices.iter().map(|(name, _)| *name).collect()
    }
}

impl<T: Copy + PartialEq + Send + Sync> FieldType for ChoiceField<T> {
    type Value = T;

    fn shape(&self) -> FieldShape {
        FieldShape::Choice(self.names())
    }

    fn parse(&self, _view: &Snapshot, json: &Value) -> Result<T, FieldValueError> {
        let text = text_of(json).unwrap_or_default().trim().to_ascii_lowercase();
        for &(name, explanation) in self.unsupported {
            if name == text {
                return Err(FieldValueError::UnsupportedChoice { explanation });
            }
        }
        for &(name, value) in self.choices {
            if name.eq_ignore_ascii_case(&text) {
                return Ok(value);
            }
        }
        Err(FieldValueError::UnknownChoice { choices: self.names() })
    }

    fn to_json(&self, _view: &Snapshot, value: &T) -> Value {
        for &(name, choice) in self.choices {
            if choice == *value {
                return name.into();
            }
        }
        Value::Null
    }
}

/// A date and time in ISO 8601 format.
pub struct TimestampField;

impl FieldType for TimestampField {
    type Value = Timestamp;

    fn shape(&self) -> FieldShape {
        FieldShape::Time
    }

    fn parse(&self, _view: &Snapshot, json: &Value) -> Result<Timestamp, FieldValueError> {
        json.as_str().and_then(Timestamp::parse).ok_or(FieldValueError::NotTimestamp)
    }

    fn to_json(&self, _view: &Snapshot, time: &Timestamp) -> Value {
        time.to_string().into()
    }
}

/// A time of day, such as `23:59` or `23:59:59`. Its value is in seconds after midnight.
pub struct TimeOfDayField;

impl FieldType for TimeOfDayField {
    type Value = u32;

    fn shape(&self) -> FieldShape {
        FieldShape::Text { max: "23:59:59".len() }
    }

    fn parse(&self, _view: &Snapshot, json: &Value) -> Result<u32, FieldValueError> {
        let text = text_of(json)?;
        let mut numbers = Vec::new();
        for part in text.trim().split(':') {
            numbers.push(part.parse::<u32>().map_err(|_| FieldValueError::NotTimeOfDay)?);
        }
        match numbers[..] {
            [hour @ ..24, minute @ ..60] => Ok(seconds_after_midnight(hour, minute, 0)),
            [hour @ ..24, minute @ ..60, second @ ..60] => {
                Ok(seconds_after_midnight(hour, minute, second))
            }
            _ => Err(FieldValueError::NotTimeOfDay),
        }
    }

    fn to_json(&self, _view: &Snapshot, seconds: &u32) -> Value {
        let hour = seconds / SECONDS_PER_HOUR;
        let minute = seconds % SECONDS_PER_HOUR / SECONDS_PER_MINUTE;
        let second = seconds % SECONDS_PER_MINUTE;
        format!("{hour:02}:{minute:02}:{second:02}").into()
    }
}

fn seconds_after_midnight(hour: u32, minute: u32, second: u32) -> u32 {
    hour * SECONDS_PER_HOUR + minute * SECONDS_PER_MINUTE + second
}
