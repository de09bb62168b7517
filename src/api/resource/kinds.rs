//! The kinds of value that a field can hold. Each is lenient about the JSON type it comes as.

use std::sync::Arc;

use serde_json::Value;

use super::field::Mode;
use super::{Fields, Kind, Scope, Shape};
use crate::api::call::parse_flag;
use crate::crypto::{PasswordHash, Secret};
use crate::model::contact::Text;
use crate::model::{AddressRange, Pattern, Recovery, Timestamp};
use crate::provision::passwords::NewPassword;
use crate::store::Snapshot;

/// The text of a string or a number.
pub(super) fn scalar(json: &Value) -> Result<String, String> {
    match json {
        Value::String(text) => Ok(text.clone()),
        Value::Number(number) => Ok(number.to_string()),
        _ => Err("This must be text.".into()),
    }
}

impl Kind for Text {
    type Value = String;

    fn shape(&self) -> Shape {
        Shape::Text { max: self.max }
    }

    fn parse(&self, _: &Snapshot, json: &Value) -> Result<String, String> {
        let text = scalar(json)?;
        self.validate(&text).map(|()| text)
    }

    fn show(&self, _: &Snapshot, value: &String) -> Value {
        value.as_str().into()
    }

    fn null(&self) -> Option<String> {
        Some(String::new())
    }
}

/// A shared secret or the like. It is never shown.
pub struct SecretText(pub Text);

impl Kind for SecretText {
    type Value = Secret;

    fn shape(&self) -> Shape {
        self.0.shape()
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Secret, String> {
        self.0.parse(view, json).map(|text| Secret::new(&*zeroize::Zeroizing::new(text)))
    }

    fn show(&self, _: &Snapshot, _: &Secret) -> Value {
        Value::Null
    }
}

/// What a person types to prove who they are. Its policy checks it, and it is never shown.
pub struct Typed(fn(&str) -> String);

impl Typed {
    pub const AS_IS: Self = Self(str::to_owned);
    pub const ANSWER: Self = Self(Recovery::normalise);
    const MAX_BYTES: usize = 1024;
}

impl Kind for Typed {
    type Value = NewPassword;
    const SLOW: bool = true;

    fn shape(&self) -> Shape {
        Shape::Text { max: Self::MAX_BYTES }
    }

    fn parse(&self, _: &Snapshot, json: &Value) -> Result<NewPassword, String> {
        match zeroize::Zeroizing::new(scalar(json)?) {
            text if text.len() > Self::MAX_BYTES => Err("This is too long.".into()),
            text => Ok(NewPassword::new(&zeroize::Zeroizing::new(self.0(&text)))),
        }
    }

    fn show(&self, _: &Snapshot, _: &NewPassword) -> Value {
        Value::Null
    }
}

/// A password hash from another system. It is never shown.
pub struct Hash;

impl Hash {
    const TEXT: Text = Text::max(1024);
}

impl Kind for Hash {
    type Value = Arc<PasswordHash>;

    fn shape(&self) -> Shape {
        Self::TEXT.shape()
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Self::Value, String> {
        Ok(PasswordHash::import(Self::TEXT.parse(view, json)?.trim())?.into())
    }

    fn show(&self, _: &Snapshot, _: &Self::Value) -> Value {
        Value::Null
    }
}

pub struct Flag;

impl Kind for Flag {
    type Value = bool;

    fn shape(&self) -> Shape {
        Shape::Flag
    }

    fn parse(&self, _: &Snapshot, json: &Value) -> Result<bool, String> {
        let flag = json.as_bool().or_else(|| parse_flag(&scalar(json).ok()?));
        flag.ok_or_else(|| "This must be true or false.".into())
    }

    fn show(&self, _: &Snapshot, value: &bool) -> Value {
        (*value).into()
    }
}

/// A whole number from the first value to the second.
pub struct Number<T>(pub T, pub T);

impl Number<u32> {
    pub const ANY: Self = Self(0, u32::MAX);
}

impl<T: Copy + Into<u64> + TryFrom<u64> + Send + Sync + 'static> Kind for Number<T> {
    type Value = T;

    fn shape(&self) -> Shape {
        Shape::Number { min: self.0.into(), max: self.1.into() }
    }

    fn parse(&self, _: &Snapshot, json: &Value) -> Result<T, String> {
        let (min, max) = (self.0.into(), self.1.into());
        let text = scalar(json).unwrap_or_default();
        let number = text.trim().strip_suffix(".0").unwrap_or(text.trim()).parse::<u64>().ok();
        let number =
            number.filter(|number| (min..=max).contains(number)).and_then(|n| n.try_into().ok());
        number.ok_or_else(|| format!("This must be a whole number from {min} to {max}."))
    }

    fn show(&self, _: &Snapshot, value: &T) -> Value {
        Into::<u64>::into(*value).into()
    }
}

pub struct Choice<T: 'static> {
    choices: &'static [(&'static str, T)],
    refused: &'static [(&'static str, &'static str)],
}

impl<T> Choice<T> {
    pub const fn of(choices: &'static [(&'static str, T)]) -> Self {
        Self { choices, refused: &[] }
    }

    /// Names that a caller may expect to work, each with the reason why it does not.
    pub const fn refusing(self, refused: &'static [(&'static str, &'static str)]) -> Self {
        Self { refused, ..self }
    }
}

impl<T: Copy + PartialEq + Send + Sync> Kind for Choice<T> {
    type Value = T;

    fn shape(&self) -> Shape {
        Shape::Choice(self.choices.iter().map(|(name, _)| *name).collect())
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

    fn show(&self, _: &Snapshot, value: &T) -> Value {
        self.choices.iter().find(|(_, found)| found == value).map(|(name, _)| *name).into()
    }
}

pub struct Time;

impl Kind for Time {
    type Value = Timestamp;

    fn shape(&self) -> Shape {
        Shape::Time
    }

    fn parse(&self, _: &Snapshot, json: &Value) -> Result<Timestamp, String> {
        let time = json.as_str().and_then(Timestamp::parse);
        time.ok_or_else(|| "This must be an ISO 8601 time, like 2031-01-31T12:00:00Z.".into())
    }

    fn show(&self, _: &Snapshot, value: &Timestamp) -> Value {
        value.to_string().into()
    }
}

/// A time of day, as seconds after midnight.
pub struct Clock;

impl Kind for Clock {
    type Value = u32;

    fn shape(&self) -> Shape {
        Shape::Text { max: 8 }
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

    fn show(&self, _: &Snapshot, seconds: &u32) -> Value {
        format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60).into()
    }
}

/// A host, subnet or range, in at most this many characters.
pub struct Address(pub usize);

impl Kind for Address {
    type Value = AddressRange;

    fn shape(&self) -> Shape {
        Shape::Text { max: self.0 }
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<AddressRange, String> {
        Ok(Text::max(self.0).parse(view, json)?.parse()?)
    }

    fn show(&self, _: &Snapshot, value: &AddressRange) -> Value {
        value.as_str().into()
    }
}

pub struct Regex;

impl Regex {
    const TEXT: Text = Text::max(1000);
}

impl Kind for Regex {
    type Value = Pattern;

    fn shape(&self) -> Shape {
        Self::TEXT.shape()
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Pattern, String> {
        Self::TEXT.parse(view, json)?.try_into()
    }

    fn show(&self, _: &Snapshot, value: &Pattern) -> Value {
        value.as_str().into()
    }
}

/// Null or `""` clears it.
pub struct Nullable<K>(pub K);

impl<K: Kind> Kind for Nullable<K> {
    type Value = Option<K::Value>;

    fn shape(&self) -> Shape {
        Shape::Nullable(Box::new(self.0.shape()))
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Self::Value, String> {
        (json != "").then(|| self.0.parse(view, json)).transpose()
    }

    fn show(&self, view: &Snapshot, value: &Self::Value) -> Value {
        value.as_ref().map(|value| self.0.show(view, value)).into()
    }

    fn null(&self) -> Option<Self::Value> {
        Some(None)
    }
}

/// At most this many items.
pub struct List<K>(pub K, pub usize);

impl<K: Kind> Kind for List<K> {
    type Value = Vec<K::Value>;

    fn shape(&self) -> Shape {
        Shape::List { item: Box::new(self.0.shape()), max: self.1 }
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

    fn show(&self, view: &Snapshot, value: &Self::Value) -> Value {
        value.iter().map(|item| self.0.show(view, item)).collect()
    }
}

/// An object with fields of its own.
pub struct Nested<T>(Fields<T, ()>);

impl<T> Nested<T> {
    pub fn new(declare: impl FnOnce(&mut Fields<T, ()>)) -> Self {
        let mut fields = Fields::default();
        declare(&mut fields);
        Self(fields)
    }
}

impl<T: Clone + Default + Send + Sync + 'static> Kind for Nested<T> {
    type Value = T;

    fn shape(&self) -> Shape {
        Shape::Object(self.0.specs().cloned().collect())
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<T, String> {
        let body = json.as_object().ok_or("This must be an object.")?;
        let edits = self.0.parse(view, body, Mode::Create).map_err(|errors| {
            let each = errors.iter().map(|(name, faults)| format!("{name}: {}", faults.join(" ")));
            each.collect::<Vec<_>>().join(" ")
        })?;
        Ok(edits.apply(T::default(), ()).record)
    }

    fn show(&self, view: &Snapshot, value: &T) -> Value {
        self.0.show(&Scope { view, now: Timestamp::default(), list_uri: "" }, value, |_| false)
    }
}
