//! The kinds of value that a field can hold. Each is lenient about the JSON type it comes as.

use std::sync::Arc;

use serde_json::Value;

use super::field::{FieldContext, FieldSet, FieldType, WriteMode};
use crate::api::call::parse_bool;
use crate::api::field_spec::FieldShape;
use crate::crypto::{PasswordHash, Secret};
use crate::model::contact::TextRules;
use crate::model::{AddressRange, CommandPattern, RecoveryQuestion, Timestamp};
use crate::provision::users::passwords::NewPassword;
use crate::store::Snapshot;

/// The text of a string or a number.
pub(super) fn scalar(json: &Value) -> Result<String, String> {
    match json {
        Value::String(text) => Ok(text.clone()),
        Value::Number(number) => Ok(number.to_string()),
        _ => Err("This must be text.".into()),
    }
}

impl FieldType for TextRules {
    type Value = String;

    fn shape(&self) -> FieldShape {
        FieldShape::Text { max: self.max_chars }
    }

    fn parse(&self, _: &Snapshot, json: &Value) -> Result<String, String> {
        let text = scalar(json)?;
        self.validate(&text).map(|()| text)
    }

    fn to_json(&self, _: &Snapshot, value: &String) -> Value {
        value.as_str().into()
    }

    fn null_value(&self) -> Option<String> {
        Some(String::new())
    }
}

/// A shared secret or the like. It is never shown.
pub struct SecretField(pub TextRules);

impl FieldType for SecretField {
    type Value = Secret;

    fn shape(&self) -> FieldShape {
        self.0.shape()
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Secret, String> {
        self.0.parse(view, json).map(|text| Secret::new(&*zeroize::Zeroizing::new(text)))
    }

    fn to_json(&self, _: &Snapshot, _: &Secret) -> Value {
        Value::Null
    }
}

/// What a person types to prove who they are. Its policy checks it, and it is never shown.
pub struct PasswordField(fn(&str) -> String);

impl PasswordField {
    pub const VERBATIM: Self = Self(str::to_owned);
    pub const RECOVERY_ANSWER: Self = Self(RecoveryQuestion::normalize_answer);
    const MAX_BYTES: usize = 1024;
}

impl FieldType for PasswordField {
    type Value = NewPassword;
    const NEEDS_HASHING: bool = true;

    fn shape(&self) -> FieldShape {
        FieldShape::Text { max: Self::MAX_BYTES }
    }

    fn parse(&self, _: &Snapshot, json: &Value) -> Result<NewPassword, String> {
        match zeroize::Zeroizing::new(scalar(json)?) {
            text if text.len() > Self::MAX_BYTES => Err("This is too long.".into()),
            text => Ok(NewPassword::new(&zeroize::Zeroizing::new(self.0(&text)))),
        }
    }

    fn to_json(&self, _: &Snapshot, _: &NewPassword) -> Value {
        Value::Null
    }
}

/// A password hash from another system. It is never shown.
pub struct PasswordHashField;

impl PasswordHashField {
    const TEXT: TextRules = TextRules::with_max_chars(1024);
}

impl FieldType for PasswordHashField {
    type Value = Arc<PasswordHash>;

    fn shape(&self) -> FieldShape {
        Self::TEXT.shape()
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Self::Value, String> {
        Ok(PasswordHash::import(Self::TEXT.parse(view, json)?.trim())?.into())
    }

    fn to_json(&self, _: &Snapshot, _: &Self::Value) -> Value {
        Value::Null
    }
}

pub struct BoolField;

impl FieldType for BoolField {
    type Value = bool;

    fn shape(&self) -> FieldShape {
        FieldShape::Boolean
    }

    fn parse(&self, _: &Snapshot, json: &Value) -> Result<bool, String> {
        let flag = json.as_bool().or_else(|| parse_bool(&scalar(json).ok()?));
        flag.ok_or_else(|| "This must be true or false.".into())
    }

    fn to_json(&self, _: &Snapshot, value: &bool) -> Value {
        (*value).into()
    }
}

/// A whole number from the first value to the second.
pub struct NumberField<T>(pub T, pub T);

impl NumberField<u32> {
    pub const ANY: Self = Self(0, u32::MAX);
}

impl<T: Copy + Into<u64> + TryFrom<u64> + Send + Sync + 'static> FieldType for NumberField<T> {
    type Value = T;

    fn shape(&self) -> FieldShape {
        FieldShape::Number { min: self.0.into(), max: self.1.into() }
    }

    fn parse(&self, _: &Snapshot, json: &Value) -> Result<T, String> {
        let (min, max) = (self.0.into(), self.1.into());
        let text = scalar(json).unwrap_or_default();
        let number = text.trim().strip_suffix(".0").unwrap_or(text.trim()).parse::<u64>().ok();
        let number =
            number.filter(|number| (min..=max).contains(number)).and_then(|n| n.try_into().ok());
        number.ok_or_else(|| format!("This must be a whole number from {min} to {max}."))
    }

    fn to_json(&self, _: &Snapshot, value: &T) -> Value {
        Into::<u64>::into(*value).into()
    }
}

pub struct ChoiceField<T: 'static> {
    choices: &'static [(&'static str, T)],
    refused: &'static [(&'static str, &'static str)],
}

impl<T> ChoiceField<T> {
    pub const fn new(choices: &'static [(&'static str, T)]) -> Self {
        Self { choices, refused: &[] }
    }

    /// Names that a caller may expect to work, each with the reason why it does not.
    pub const fn with_unsupported(self, refused: &'static [(&'static str, &'static str)]) -> Self {
        Self { refused, ..self }
    }
}

impl<T: Copy + PartialEq + Send + Sync> FieldType for ChoiceField<T> {
    type Value = T;

    fn shape(&self) -> FieldShape {
        FieldShape::Choice(self.choices.iter().map(|(name, _)| *name).collect())
    }

    fn parse(&self, _: &Snapshot, json: &Value) -> Result<T, String> {
        let text = scalar(json).unwrap_or_default().trim().to_ascii_lowercase();
        if let Some((_, why)) = self.refused.iter().find(|(name, _)| *name == text) {
            return Err((*why).into());
        }
        let found = self.choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(&text));
        found.map(|(_, value)| *value).ok_or_else(|| {
            let names: Vec<_> = self.choices.iter().map(|(name, _)| *name).collect();
            format!("This must be one of {}.", names.join(", "))
        })
    }

    fn to_json(&self, _: &Snapshot, value: &T) -> Value {
        self.choices.iter().find(|(_, found)| found == value).map(|(name, _)| *name).into()
    }
}

pub struct TimestampField;

impl FieldType for TimestampField {
    type Value = Timestamp;

    fn shape(&self) -> FieldShape {
        FieldShape::Time
    }

    fn parse(&self, _: &Snapshot, json: &Value) -> Result<Timestamp, String> {
        let time = json.as_str().and_then(Timestamp::parse);
        time.ok_or_else(|| "This must be an ISO 8601 time, like 2031-01-31T12:00:00Z.".into())
    }

    fn to_json(&self, _: &Snapshot, value: &Timestamp) -> Value {
        value.to_string().into()
    }
}

/// A time of day, as seconds after midnight.
pub struct TimeOfDayField;

impl FieldType for TimeOfDayField {
    type Value = u32;

    fn shape(&self) -> FieldShape {
        FieldShape::Text { max: 8 }
    }

    fn parse(&self, _: &Snapshot, json: &Value) -> Result<u32, String> {
        let parts: Option<Vec<u32>> =
            scalar(json)?.trim().split(':').map(|part| part.parse().ok()).collect();
        match *parts.unwrap_or_default() {
            [hour @ ..24, minute @ ..60] => Ok(hour * 3600 + minute * 60),
            [hour @ ..24, minute @ ..60, second @ ..60] => Ok(hour * 3600 + minute * 60 + second),
            _ => Err("This must be a time like 23:59 or 23:59:59.".into()),
        }
    }

    fn to_json(&self, _: &Snapshot, seconds: &u32) -> Value {
        format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60).into()
    }
}

/// A host, subnet or range, in at most this many characters.
pub struct AddressRangeField(pub usize);

impl FieldType for AddressRangeField {
    type Value = AddressRange;

    fn shape(&self) -> FieldShape {
        FieldShape::Text { max: self.0 }
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<AddressRange, String> {
        Ok(TextRules::with_max_chars(self.0).parse(view, json)?.parse()?)
    }

    fn to_json(&self, _: &Snapshot, value: &AddressRange) -> Value {
        value.as_str().into()
    }
}

pub struct RegexField;

impl RegexField {
    const TEXT: TextRules = TextRules::with_max_chars(1000);
}

impl FieldType for RegexField {
    type Value = CommandPattern;

    fn shape(&self) -> FieldShape {
        Self::TEXT.shape()
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<CommandPattern, String> {
        Self::TEXT.parse(view, json)?.try_into()
    }

    fn to_json(&self, _: &Snapshot, value: &CommandPattern) -> Value {
        value.as_str().into()
    }
}

/// Null or `""` clears it.
pub struct Nullable<K>(pub K);

impl<K: FieldType> FieldType for Nullable<K> {
    type Value = Option<K::Value>;

    fn shape(&self) -> FieldShape {
        FieldShape::Nullable(Box::new(self.0.shape()))
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Self::Value, String> {
        (json != "").then(|| self.0.parse(view, json)).transpose()
    }

    fn to_json(&self, view: &Snapshot, value: &Self::Value) -> Value {
        value.as_ref().map(|value| self.0.to_json(view, value)).into()
    }

    fn null_value(&self) -> Option<Self::Value> {
        Some(None)
    }
}

/// At most this many items.
pub struct ListField<K>(pub K, pub usize);

impl<K: FieldType> FieldType for ListField<K> {
    type Value = Vec<K::Value>;

    fn shape(&self) -> FieldShape {
        FieldShape::List { item: Box::new(self.0.shape()), max: self.1 }
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Self::Value, String> {
        let items = match json {
            Value::Array(items) => items.as_slice(),
            // An empty XML element with no type.
            Value::String(text) if text.is_empty() => &[],
            _ => return Err("This must be a list.".into()),
        };
        if items.len() > self.1 {
            return Err(format!("This may have at most {} items.", self.1));
        }
        let parse = |(item, place)| {
            self.0.parse(view, item).map_err(|fault| format!("Item {place}: {fault}"))
        };
        items.iter().zip(1usize..).map(parse).collect()
    }

    fn to_json(&self, view: &Snapshot, value: &Self::Value) -> Value {
        value.iter().map(|item| self.0.to_json(view, item)).collect()
    }
}

/// An object with fields of its own.
pub struct ObjectField<T>(FieldSet<T, ()>);

impl<T> ObjectField<T> {
    pub fn new(declare: impl FnOnce(&mut FieldSet<T, ()>)) -> Self {
        let mut fields = FieldSet::default();
        declare(&mut fields);
        Self(fields)
    }
}

impl<T: Clone + Default + Send + Sync + 'static> FieldType for ObjectField<T> {
    type Value = T;

    fn shape(&self) -> FieldShape {
        FieldShape::Object(self.0.specs().cloned().collect())
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<T, String> {
        let body = json.as_object().ok_or("This must be an object.")?;
        let edits = self.0.parse(view, body, WriteMode::Create).map_err(|errors| {
            let each = errors.iter().map(|(name, faults)| format!("{name}: {}", faults.join(" ")));
            each.collect::<Vec<_>>().join(" ")
        })?;
        Ok(edits.apply(T::default(), ()).record)
    }

    fn to_json(&self, view: &Snapshot, value: &T) -> Value {
        self.0
            .show(&FieldContext { view, now: Timestamp::default(), list_uri: "" }, value, |_| false)
    }
}
