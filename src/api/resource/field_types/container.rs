//! The field types that are built from other types: optional values, lists and nested objects.

use serde_json::Value;

use crate::api::field_spec::FieldShape;
use crate::api::resource::field::{FieldContext, FieldSet, FieldType, WriteMode};
use crate::api::resource::field_error::FieldValueError;
use crate::model::Timestamp;
use crate::store::Snapshot;

/// An optional value. Null or empty text clears it.
pub struct Nullable<T>(pub T);

impl<T: FieldType> FieldType for Nullable<T> {
    type Value = Option<T::Value>;

    fn shape(&self) -> FieldShape {
        FieldShape::Nullable(Box::new(self.0.shape()))
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Self::Value, FieldValueError> {
        if json == "" {
            return Ok(None);
        }
        self.0.parse(view, json).map(Some)
    }

    fn to_json(&self, view: &Snapshot, value: &Self::Value) -> Value {
        match value {
            Some(value) => self.0.to_json(view, value),
            None => Value::Null,
        }
    }

    fn null_value(&self) -> Option<Self::Value> {
        Some(None)
    }
}

/// A list. `ListField(BoolField, 10)` accepts up to ten booleans.
pub struct ListField<T>(pub T, pub usize);

impl<T> ListField<T> {
    fn item_type(&self) -> &T {
        &self.0
    }

    fn max_items(&self) -> usize {
        self.1
    }
}

impl<T: FieldType> FieldType for ListField<T> {
    type Value = Vec<T::Value>;

    fn shape(&self) -> FieldShape {
        FieldShape::List { item: Box::new(self.item_type().shape()), max: self.max_items() }
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Self::Value, FieldValueError> {
        let items = match json {
            Value::Array(items) => items.as_slice(),
            // An empty XML element that does not state its type is decoded as empty text.
            Value::String(text) if text.is_empty() => &[],
            _ => return Err(FieldValueError::NotList),
        };
        if items.len() > self.max_items() {
            return Err(FieldValueError::TooManyItems { max_items: self.max_items() });
        }
        let mut values = Vec::new();
        for (index, item) in items.iter().enumerate() {
            let value = self.item_type().parse(view, item).map_err(|error| {
                FieldValueError::InvalidItem { position: index + 1, error: Box::new(error) }
            })?;
            values.push(value);
        }
        Ok(values)
    }

    fn to_json(&self, view: &Snapshot, values: &Self::Value) -> Value {
        values.iter().map(|value| self.item_type().to_json(view, value)).collect()
    }
}

/// An object with fields of its own. A request always replaces the whole object.
pub struct ObjectField<T> {
    fields: FieldSet<T, ()>,
}

impl<T> ObjectField<T> {
    pub fn new(declare_fields: impl FnOnce(&mut FieldSet<T, ()>)) -> Self {
        let mut fields = FieldSet::default();
        declare_fields(&mut fields);
        Self { fields }
    }
}

impl<T: Clone + Default + Send + Sync + 'static> FieldType for ObjectField<T> {
    type Value = T;

    fn shape(&self) -> FieldShape {
        FieldShape::Object(self.fields.specs().cloned().collect())
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<T, FieldValueError> {
        let object = json.as_object().ok_or(FieldValueError::NotObject)?;
        let edits = self
            .fields
            .parse_object(view, object, WriteMode::Create)
            .map_err(FieldValueError::InvalidObject)?;
        Ok(edits.apply_to(T::default()).record)
    }

    fn to_json(&self, view: &Snapshot, value: &T) -> Value {
        // The getters of a nested object are given neither the time nor the path.
        let context = FieldContext { view, now: Timestamp::default(), list_uri: "" };
        self.fields.to_json(&context, value, |_name| true)
    }
}

/// An object whose fields are not declared, and which is passed on as it is.
pub struct AnyObjectField;

impl FieldType for AnyObjectField {
    type Value = Value;

    fn shape(&self) -> FieldShape {
        FieldShape::Object(Vec::new())
    }

    fn parse(&self, _view: &Snapshot, json: &Value) -> Result<Value, FieldValueError> {
        if !json.is_object() {
            return Err(FieldValueError::NotObject);
        }
        Ok(json.clone())
    }

    fn to_json(&self, _view: &Snapshot, object: &Value) -> Value {
        object.clone()
    }
}
