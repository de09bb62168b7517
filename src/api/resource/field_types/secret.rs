//! The field types for secrets. Each is shown as null, even if its field is given a getter.

use std::sync::Arc;

use serde_json::Value;
use zeroize::Zeroizing;

use super::text_of;
use crate::api::field_spec::FieldShape;
use crate::api::resource::field::FieldType;
use crate::api::resource::field_error::FieldValueError;
use crate::crypto::{PasswordHash, Secret};
use crate::model::RecoveryQuestion;
use crate::model::contact::TextRules;
use crate::provision::users::passwords::NewPassword;
use crate::store::Snapshot;

/// A secret that Postern must be able to read again, such as a RADIUS shared secret.
pub struct SecretField(pub TextRules);

impl FieldType for SecretField {
    type Value = Secret;

    fn shape(&self) -> FieldShape {
        self.0.shape()
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Secret, FieldValueError> {
        let text = Zeroizing::new(self.0.parse(view, json)?);
        Ok(Secret::new(&*text))
    }

    fn to_json(&self, _view: &Snapshot, _secret: &Secret) -> Value {
        Value::Null
    }
}

/// A password or a recovery answer. Only its size is checked here, because the password policy is
/// not known until the user is saved.
pub struct PasswordField {
    normalize: fn(&str) -> String,
}

impl PasswordField {
    /// Takes the text exactly as it was typed.
    pub const VERBATIM: Self = Self { normalize: str::to_owned };
    /// Normalises the text, so that its case and spacing do not matter.
    pub const RECOVERY_ANSWER: Self = Self { normalize: RecoveryQuestion::normalize_answer };
    const MAX_BYTES: usize = 1024;
}

impl FieldType for PasswordField {
    type Value = NewPassword;
    const NEEDS_HASHING: bool = true;

    fn shape(&self) -> FieldShape {
        FieldShape::Text { max: Self::MAX_BYTES }
    }

    fn parse(&self, _view: &Snapshot, json: &Value) -> Result<NewPassword, FieldValueError> {
        let text = Zeroizing::new(text_of(json)?);
        if text.len() > Self::MAX_BYTES {
            return Err(FieldValueError::PasswordTooLong);
        }
        let normalized = Zeroizing::new((self.normalize)(&text));
        Ok(NewPassword::new(&normalized))
    }

    fn to_json(&self, _view: &Snapshot, _password: &NewPassword) -> Value {
        Value::Null
    }
}

/// A password hash that another system made.
pub struct PasswordHashField;

impl PasswordHashField {
    const TEXT_RULES: TextRules = TextRules::with_max_chars(1024);
}

impl FieldType for PasswordHashField {
    type Value = Arc<PasswordHash>;

    fn shape(&self) -> FieldShape {
        Self::TEXT_RULES.shape()
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Self::Value, FieldValueError> {
        let text = Self::TEXT_RULES.parse(view, json)?;
        Ok(Arc::new(PasswordHash::from_imported(text.trim())?))
    }

    fn to_json(&self, _view: &Snapshot, _hash: &Self::Value) -> Value {
        Value::Null
    }
}
