//! The field types that point at another record, by its URI or by its name.

use std::collections::BTreeSet;
use std::marker::PhantomData;
use std::sync::Arc;

use serde_json::Value;

use super::field::FieldType;
use super::field_builder::find_by_unique_key;
use super::field_error::FieldValueError;
use super::field_types::text_of;
use crate::api::field_spec::FieldShape;
use crate::api::paths::{API_ROOT, parse_id};
use crate::model::{Id, Record};
use crate::store::Snapshot;

/// A reference reaches only the records in this [`Record::partition`]. For users, that means local
/// users, and not administrators or remote users.
const REFERABLE_PARTITION: u8 = 0;

/// Returns the path of a record, such as `/api/v1/usergroups/7/`.
pub fn record_uri(resource_name: &str, id: u32) -> String {
    format!("{API_ROOT}{resource_name}/{id}/")
}

/// Returns the id in a path that [`record_uri`] made.
pub fn id_in_uri(uri: &str) -> Option<u32> {
    uri.rsplit('/').nth(1)?.parse().ok()
}

/// Returns the id in a record's path or full URL, or in a bare number. Returns `None` if the path
/// belongs to another resource.
pub fn parse_record_uri(resource_name: &str, text: &str) -> Option<u32> {
    let mut segments_from_end = text.trim().rsplit('/').filter(|segment| !segment.is_empty());
    let id = parse_id(segments_from_end.next()?)?;
    match segments_from_end.next() {
        Some(name) if name != resource_name => None,
        _ => Some(id),
    }
}

/// A reference that is shown as the other record's path.
///
/// A request may also give a full URL, a bare id, or an object that has a `resource_uri`.
pub struct UriReference<R> {
    resource_name: &'static str,
    record_type: PhantomData<fn() -> R>,
}

impl<R> UriReference<R> {
    pub const fn to(resource_name: &'static str) -> Self {
        Self { resource_name, record_type: PhantomData }
    }
}

impl<R: Record> FieldType for UriReference<R> {
    type Value = Id<R>;

    fn shape(&self) -> FieldShape {
        FieldShape::Uri(self.resource_name)
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Id<R>, FieldValueError> {
        let uri = text_of(json.get("resource_uri").unwrap_or(json)).unwrap_or_default();
        let Some(id) = parse_record_uri(self.resource_name, &uri) else {
            return Err(FieldValueError::NotUri { example: record_uri(self.resource_name, 1) });
        };
        match view.get(Id::<R>::new(id)) {
            Some(record) if record.partition() == REFERABLE_PARTITION => Ok(record.id()),
            _ => Err(FieldValueError::UnknownId { noun: R::NOUN, id }),
        }
    }

    fn to_json(&self, _view: &Snapshot, id: &Id<R>) -> Value {
        record_uri(self.resource_name, id.number()).into()
    }
}

/// Finds the records that link to the `Target` at `uri`. It is the index for a [`UriReference`].
pub fn index_by_reference<R: Record, Target: Record>(view: &Snapshot, uri: &str) -> Vec<Arc<R>> {
    // A filter has already rewritten the URI in its usual form.
    let id = id_in_uri(uri).unwrap_or_default();
    view.table::<R>().linking_to(Id::<Target>::new(id).link()).cloned().collect()
}

/// A reference that is shown as the other record's name. A request may also give its URI.
pub struct NameReference<R> {
    by_uri: UriReference<R>,
}

impl<R> NameReference<R> {
    pub const fn in_resource(resource_name: &'static str) -> Self {
        Self { by_uri: UriReference::to(resource_name) }
    }
}

impl<R: Record> FieldType for NameReference<R> {
    type Value = Id<R>;

    fn shape(&self) -> FieldShape {
        FieldShape::Text { max: 255 }
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Id<R>, FieldValueError> {
        let name = text_of(json)?;
        if let Some(record) = find_by_unique_key::<R>(view, &name) {
            return Ok(record.id());
        }
        if name.contains(API_ROOT) {
            return self.by_uri.parse(view, json);
        }
        Err(FieldValueError::UnknownName { noun: R::NOUN })
    }

    fn to_json(&self, view: &Snapshot, id: &Id<R>) -> Value {
        record_name(view, *id).into()
    }
}

fn record_name<R: Record>(view: &Snapshot, id: Id<R>) -> Option<String> {
    let key = view.get(id)?.unique_key()?;
    Some(key.value.into_owned())
}

/// Several references, shown as names with commas between them. A request may also give a list.
///
/// The references are kept in order of id, without duplicates.
pub struct NameReferenceList<R>(pub NameReference<R>);

impl<R: Record> FieldType for NameReferenceList<R> {
    type Value = Vec<Id<R>>;

    fn shape(&self) -> FieldShape {
        FieldShape::Text { max: 8192 }
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Self::Value, FieldValueError> {
        let names = match json {
            Value::Array(names) => names.clone(),
            _ => split_names(&text_of(json)?),
        };
        let mut ids = BTreeSet::new();
        for name in &names {
            ids.insert(self.0.parse(view, name)?);
        }
        Ok(Vec::from_iter(ids))
    }

    fn to_json(&self, view: &Snapshot, ids: &Self::Value) -> Value {
        let names: Vec<_> = ids.iter().filter_map(|id| record_name(view, *id)).collect();
        names.join(",").into()
    }

    fn null_value(&self) -> Option<Self::Value> {
        Some(Vec::new())
    }
}

fn split_names(text: &str) -> Vec<Value> {
    text.split(',').map(str::trim).filter(|name| !name.is_empty()).map(Value::from).collect()
}
