//! The types of value that a field can hold.
//!
//! XML bodies and forms have no numbers or booleans, so each type also accepts its value as text.

mod container;
mod scalar;
mod secret;
#[cfg(test)]
mod tests;
mod text;

pub use container::{AnyObjectField, ListField, Nullable, ObjectField};
pub use scalar::{BoolField, ChoiceField, NumberField, TimeOfDayField, TimestampField};
pub use secret::{PasswordField, PasswordHashField, SecretField};
use serde_json::Value;
pub use text::{AddressRangeField, CommandRuleField, ParsedTextField};

use super::field_error::FieldValueError;

/// Returns the text of a JSON string or number.
pub(super) fn text_of(json: &Value) -> Result<String, FieldValueError> {
    match json {
        Value::String(text) => Ok(text.clone()),
        Value::Number(number) => Ok(number.to_string()),
        _ => Err(FieldValueError::NotText),
    }
}
