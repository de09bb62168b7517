//! The field types for plain text, and for text that is parsed into an address or a pattern.

use serde_json::Value;

use super::text_of;
use crate::api::field_spec::FieldShape;
use crate::api::resource::field::FieldType;
use crate::api::resource::field_error::FieldValueError;
use crate::model::contact::TextRules;
use crate::model::{AddressRange, CommandPattern};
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

/// A regular expression that matches commands.
pub struct RegexField;

impl RegexField {
    const TEXT_RULES: TextRules = TextRules::with_max_chars(1000);
}

impl FieldType for RegexField {
    type Value = CommandPattern;

    fn shape(&self) -> FieldShape {
        Self::TEXT_RULES.shape()
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<CommandPattern, FieldValueError> {
        let text = Self::TEXT_RULES.parse(view, json)?;
        Ok(text.parse()?)
    }

    fn to_json(&self, _view: &Snapshot, pattern: &CommandPattern) -> Value {
        pattern.as_str().into()
    }
}
