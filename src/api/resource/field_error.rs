//! The reasons for which the value of one field in a request is refused.

use crate::crypto::ImportedHashError;
use crate::http::FieldErrors;
use crate::model::contact::TextError;
use crate::model::{AddressRangeError, CommandPatternError, TimeRangeError};

/// A value does not suit its field. The reply lists the message under the field's name.
#[derive(Debug, thiserror::Error)]
pub enum FieldValueError {
    #[error("This field is required.")]
    Required,
    #[error("This must be text.")]
    NotText,
    #[error(transparent)]
    Text(#[from] TextError),
    #[error("This is too long.")]
    PasswordTooLong,
    #[error(transparent)]
    PasswordHash(#[from] ImportedHashError),
    #[error(transparent)]
    AddressRange(#[from] AddressRangeError),
    #[error("pattern: {0}")]
    CommandPattern(#[from] CommandPatternError),
    #[error(transparent)]
    TimeRange(#[from] TimeRangeError),
    #[error("There is no field {key:?}. Did you mean {field}?")]
    NearMiss { key: String, field: &'static str },
    #[error("This kind of record has no such condition, so it would restrict nothing.")]
    NoSuchCondition,
    #[error("This must be true or false.")]
    NotBoolean,
    #[error("This must be a whole number from {min} to {max}.")]
    NotNumberInRange { min: u64, max: u64 },
    #[error("This must be one of {}.", choices.join(", "))]
    UnknownChoice { choices: Vec<&'static str> },
    #[error("{explanation}")]
    UnsupportedChoice { explanation: &'static str },
    #[error("This must be an ISO 8601 time, like 2031-01-31T12:00:00Z.")]
    NotTimestamp,
    #[error("This must be a time like 23:59 or 23:59:59.")]
    NotTimeOfDay,
    #[error("This must be a list.")]
    NotList,
    #[error("This may have at most {max_items} items.")]
    TooManyItems { max_items: usize },
    /// An item of a list is invalid. The first item has the `position` 1.
    #[error("Item {position}: {error}")]
    InvalidItem { position: usize, error: Box<Self> },
    #[error("This must be an object.")]
    NotObject,
    /// Some fields of a nested object are invalid.
    #[error("{}", join_field_errors(.0))]
    InvalidObject(FieldErrors),
    #[error("This must be a URI like {example}.")]
    NotUri { example: String },
    #[error("There is no {noun} {id}.")]
    UnknownId { noun: &'static str, id: u32 },
    #[error("There is no {noun} of that name.")]
    UnknownName { noun: &'static str },
}

fn join_field_errors(errors: &FieldErrors) -> String {
    let descriptions: Vec<_> =
        errors.iter().map(|(name, messages)| format!("{name}: {}", messages.join(" "))).collect();
    descriptions.join(" ")
}
