//! Converts between the API's references, which are URIs, and a file's, which are names.

use serde_json::Value;

use super::error::{FileErrors, closest_name};
use super::section::{Fields, Sections};
use crate::api::field_spec::{FieldShape, FieldSpec};
use crate::api::resource::{id_in_uri, record_uri};
use crate::store::Snapshot;
use crate::wire::toml_tree::TomlNode;

/// Finds the records of every section, in one snapshot.
pub(super) struct Names<'a> {
    pub sections: &'a Sections,
    pub view: &'a Snapshot,
}

impl Names<'_> {
    /// Converts a value from the API into what a file would have. TOML has no null, so empty text
    /// stands for it. A list of names is sorted, and a nested object loses its default values.
    pub fn to_file_value(&self, shape: &FieldShape, value: &Value) -> Value {
        match (shape.without_nullable(), value) {
            (_, Value::Null) => "".into(),
            (FieldShape::Uri(section), Value::String(uri)) => self.name_at(section, uri).into(),
            (FieldShape::List { item, .. }, Value::Array(items)) => {
                let mut converted =
                    Vec::from_iter(items.iter().map(|value| self.to_file_value(item, value)));
                if matches!(**item, FieldShape::Uri(_)) {
                    converted.sort_by(|left, right| left.as_str().cmp(&right.as_str()));
                    converted.dedup();
                }
                converted.into()
            }
            (FieldShape::Object(specs), Value::Object(object)) => {
                self.to_file_object(specs, object).into()
            }
            _ => value.clone(),
        }
    }

    fn to_file_object(&self, specs: &[FieldSpec], object: &Fields) -> Fields {
        let mut converted = Fields::new();
        for spec in specs {
            let Some(value) = object.get(spec.name) else { continue };
            let is_empty = value == "" || value.as_array().is_some_and(Vec::is_empty);
            if spec.required || !(is_empty || spec.default.as_ref() == Some(value)) {
                converted.insert(spec.name.into(), self.to_file_value(&spec.shape, value));
            }
        }
        converted
    }

    fn name_at(&self, section: &str, uri: &str) -> String {
        let resource = self.sections.find(section).map(|section| &section.resource);
        let name = resource.zip(id_in_uri(uri)).and_then(|(it, id)| it.name_of(self.view, id));
        name.unwrap_or_else(|| uri.into())
    }

    /// Converts a value from a file into what a request would have, and reports the names that no
    /// record has. The value must already have been checked against `shape`.
    pub fn to_api_value(
        &self,
        shape: &FieldShape,
        node: &TomlNode,
        errors: &mut FileErrors,
    ) -> Value {
        match shape {
            FieldShape::Nullable(_) if node.as_text() == Some("") => Value::Null,
            FieldShape::Nullable(inner) => self.to_api_value(inner, node, errors),
            FieldShape::Uri(section) => self.uri_of(section, node, errors),
            FieldShape::List { item, .. } => {
                let items = node.as_list().unwrap_or_default().iter();
                items.map(|node| self.to_api_value(item, node, errors)).collect()
            }
            FieldShape::Object(specs) => {
                let mut object = Fields::new();
                for spec in specs {
                    if let Some(node) = node.get(spec.name) {
                        let value = self.to_api_value(&spec.shape, node, errors);
                        object.insert(spec.name.into(), value);
                    }
                }
                object.into()
            }
            _ => node.to_json(),
        }
    }

    fn uri_of(&self, section_name: &str, node: &TomlNode, errors: &mut FileErrors) -> Value {
        let name = node.as_text().unwrap_or_default();
        let Some(section) = self.sections.find(section_name) else { return node.to_json() };
        let resource = &section.resource;
        if let Some(id) = resource.find(self.view, name) {
            return record_uri(section_name, id).into();
        }
        if !errors.is_full() {
            let ids = resource.ids(self.view, None).into_iter();
            let known = Vec::from_iter(ids.filter_map(|id| resource.name_of(self.view, id)));
            let closest = closest_name(name, &Vec::from_iter(known.iter().map(String::as_str)));
            let advice = closest.map(|name| format!(" Did you mean {name:?}?")).unwrap_or_default();
            errors
                .add(node.line, format!("There is no {} named {name:?}.{advice}", resource.noun()));
        }
        Value::Null
    }
}
