//! Fields that point at another record.

use std::marker::PhantomData;

use serde_json::Value;

use super::field::FieldType;
use super::kinds::scalar;
use crate::api::field_spec::FieldShape;
use crate::api::paths::{API_ROOT, parse_id};
use crate::model::{Id, Record};
use crate::store::Snapshot;

/// Shown as a path. It is also read from a full URL or a bare id.
pub struct UriReference<R>(&'static str, PhantomData<fn() -> R>);

impl<R> UriReference<R> {
    pub const fn to(resource: &'static str) -> Self {
        Self(resource, PhantomData)
    }
}

pub(super) fn uri(resource: &str, id: u32) -> String {
    format!("{API_ROOT}{resource}/{id}/")
}

pub(super) fn id_in(resource: &str, text: &str) -> Option<u32> {
    let mut segments = text.trim().rsplit('/').filter(|segment| !segment.is_empty());
    let id = parse_id(segments.next()?)?;
    segments.next().is_none_or(|found| found == resource).then_some(id)
}

impl<R: Record> FieldType for UriReference<R> {
    type Value = Id<R>;

    fn shape(&self) -> FieldShape {
        FieldShape::Uri(self.0)
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Id<R>, String> {
        let text = scalar(json.get("resource_uri").unwrap_or(json)).unwrap_or_default();
        let id = id_in(self.0, &text)
            .ok_or_else(|| format!("This must be a URI like {}.", uri(self.0, 1)))?;
        view.get(Id::new(id))
            .filter(|record: &&std::sync::Arc<R>| record.partition() == 0)
            .map(|record| record.id())
            .ok_or_else(|| format!("There is no {} {id}.", R::NOUN))
    }

    fn to_json(&self, _: &Snapshot, id: &Id<R>) -> Value {
        uri(self.0, id.number()).into()
    }
}

/// Shown as the other record's name. It is also read from its URI.
pub struct NameReference<R>(UriReference<R>);

impl<R> NameReference<R> {
    pub const fn in_resource(resource: &'static str) -> Self {
        Self(UriReference::to(resource))
    }
}

impl<R: Record> FieldType for NameReference<R> {
    type Value = Id<R>;

    fn shape(&self) -> FieldShape {
        FieldShape::Text { max: 255 }
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Id<R>, String> {
        let name = scalar(json)?;
        let table = view.table::<R>();
        match table
            .find_by_key(&name)
            .or_else(|| table.find_by_key(&crate::model::normalize_username(&name)))
        {
            Some(record) => Ok(record.id()),
            None if name.contains(API_ROOT) => self.0.parse(view, json),
            None => Err(format!("There is no {} of that name.", R::NOUN)),
        }
    }

    fn to_json(&self, view: &Snapshot, id: &Id<R>) -> Value {
        view.get(*id).and_then(|record| record.unique_key()).map(|key| key.value).into()
    }
}

/// Several names, with commas between them. A list will do too.
pub struct NameReferenceList<R>(pub NameReference<R>);

impl<R: Record> FieldType for NameReferenceList<R> {
    type Value = Vec<Id<R>>;

    fn shape(&self) -> FieldShape {
        FieldShape::Text { max: 8192 }
    }

    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Self::Value, String> {
        let names = match json {
            Value::Array(names) => names.clone(),
            _ => scalar(json)?
                .split(',')
                .map(str::trim)
                .filter(|name| !name.is_empty())
                .map(Value::from)
                .collect(),
        };
        let ids: Result<std::collections::BTreeSet<_>, _> =
            names.iter().map(|name| self.0.parse(view, name)).collect();
        ids.map(Vec::from_iter)
    }

    fn to_json(&self, view: &Snapshot, ids: &Self::Value) -> Value {
        let names: Vec<_> =
            ids.iter().filter_map(|id| Some(view.get(*id)?.unique_key()?.value)).collect();
        names.join(",").into()
    }

    fn null_value(&self) -> Option<Self::Value> {
        Some(Vec::new())
    }
}
