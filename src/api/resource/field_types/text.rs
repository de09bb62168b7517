//! The field types for plain text, and for text that is parsed into an address or a pattern.

use std::fmt::Display;
use std::marker::PhantomData;
use std::str::FromStr;

use serde_json::Value;

use super::{ObjectField, text_of};
use crate::api::field_spec::FieldShape;
use crate::api::resource::field::FieldType;
use crate::api::resource::field_error::FieldValueError;
use crate::model::contact::TextRules;
use crate::model::{AddressRange, CommandRule, CommandRuleText};
use crate::store::Snapshot;

impl FieldType for TextRules {
    type Value = String;

    fn shape(&self) -> FieldShape {
        FieldShape::Text { max: self.max_chars }
    }

    fn parse(&self, _view: &Snapshot, json: &Value) -> Result<String, FieldValueError> {
        let text = text_of(json)?;
        self.check(&text)?;
        Ok(text)
    }

    fn to_json(&self, _view: &Snapshot, text: &String) -> Value {
        text.as_str().into()
    }

    fn null_value(&self) -> Option<String> {
        Some(String::new())
    }
}

/// An IP address, a subnet or a range of addresses, written in at most this many characters.
pub struct AddressRangeField(pub usize);

impl AddressRangeField {
    fn text_rules(&self) -> TextRules {
        TextRules::with_max_chars(self.0)
    }
}

impl FieldType for AddressRangeField {
    type Value = AddressRange;

    fn shape(&self) -> FieldShape {
        self.text_rules().shape()
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<AddressRange, FieldValueError> {
        let text = self.text_rules().parse(view, json)?;
        Ok(text.parse()?)
    }

    fn to_json(&self, _view: &Snapshot, range: &AddressRange) -> Value {
        range.as_str().into()
    }
}

/// Text that is parsed into a `T`, and shown as that `T` displays itself.
pub struct ParsedTextField<T> {
    rules: TextRules,
    value: PhantomData<fn() -> T>,
}

impl<T> ParsedTextField<T> {
    pub fn new(max_chars: usize) -> Self {
        Self { rules: TextRules::with_max_chars(max_chars), value: PhantomData }
    }
}

impl<T> FieldType for ParsedTextField<T>
where
    T: FromStr + Display + Clone + Send + Sync + 'static,
    FieldValueError: From<T::Err>,
{
    type Value = T;

    fn shape(&self) -> FieldShape {
        self.rules.shape()
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<T, FieldValueError> {
        Ok(T::from_str(&self.rules.parse(view, json)?)?)
    }

    fn to_json(&self, _view: &Snapshot, value: &T) -> Value {
        value.to_string().into()
    }
}

/// An entry in a TACACS+ rule's commands. Its pattern is compiled once its syntax is known.
pub struct CommandRuleField(pub ObjectField<CommandRuleText>);

impl FieldType for CommandRuleField {
    type Value = CommandRule;

    fn shape(&self) -> FieldShape {
        self.0.shape()
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<CommandRule, FieldValueError> {
        Ok(self.0.parse(view, json)?.try_into()?)
    }

    fn to_json(&self, view: &Snapshot, rule: &CommandRule) -> Value {
        self.0.to_json(view, &rule.clone().into())
    }
}
