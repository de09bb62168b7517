//! Helpers for the JSON that the REST API returns.
//!
//! The command line treats records as untyped JSON, so that `--json` passes on every field that
//! the server sent, and a missing field is merely empty. A list arrives in pages, each of the form
//! `{"meta": {...}, "objects": [...]}`.

use anyhow::{Context, Result};
use serde_json::Value;

/// Formats a value for people to read. Null is empty, and booleans are `yes` and `no`.
pub fn to_text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::Bool(true) => "yes".into(),
        Value::Bool(false) => "no".into(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(to_text).collect::<Vec<_>>().join(", "),
        Value::Number(_) | Value::Object(_) => value.to_string(),
    }
}

/// Returns a record's field as text, which is empty if the field is missing.
pub fn field_text(record: &Value, name: &str) -> String {
    record.get(name).map(to_text).unwrap_or_default()
}

/// Returns the items of an array field. There are none if the field is missing.
pub fn field_items<'a>(record: &'a Value, name: &str) -> &'a [Value] {
    record.get(name).and_then(Value::as_array).map_or(&[], Vec::as_slice)
}

/// Returns a numeric field, which is zero if the field is missing.
pub fn field_count(record: &Value, name: &str) -> u64 {
    record.get(name).and_then(Value::as_u64).unwrap_or(0)
}

pub fn field_is_true(record: &Value, name: &str) -> bool {
    record.get(name) == Some(&Value::Bool(true))
}

/// Adds a field to a record, or replaces it.
pub fn set_field(record: &mut Value, name: &str, value: impl Into<Value>) {
    if let Some(fields) = record.as_object_mut() {
        fields.insert(name.into(), value.into());
    }
}

/// Returns a copy of a record with one field added or replaced.
pub fn with_field(record: &Value, name: &str, value: impl Into<Value>) -> Value {
    let mut copy = record.clone();
    set_field(&mut copy, name, value);
    copy
}

/// Returns the path at which the API serves a record.
pub fn resource_uri(record: &Value) -> Result<&str> {
    let uri = record.get("resource_uri").and_then(Value::as_str);
    uri.context("the server's reply has no resource_uri; check --url")
}

/// Returns the records in one page of a list.
pub fn page_records(page: &Value) -> &[Value] {
    field_items(page, "objects")
}

/// Returns a field of a page's `meta` object, which is null if the field is missing.
pub fn page_meta<'a>(page: &'a Value, name: &str) -> &'a Value {
    page.get("meta").and_then(|meta| meta.get(name)).unwrap_or(&Value::Null)
}
