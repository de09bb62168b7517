//! Lists the keys of a request that changed nothing, for the event of the change.
//!
//! Unknown and read-only keys are no error, so this list is where a typing mistake shows. It holds
//! names only, since a value may be a secret.

use std::collections::BTreeSet;

use serde_json::Value;

use super::field::{FieldSet, ValidatedEdits};
use crate::api::field_spec::{FieldShape, FieldSpec};
use crate::api::reply::ApiReply;
use crate::audit::EventOutcome;

/// A longer name is cut short.
const MAX_KEY_BYTES: usize = 100;
/// The room for all names. With the rest of an event's `detail`, it stays within that field's limit.
const MAX_LIST_BYTES: usize = 2500;
const SEPARATOR: &str = ", ";

#[derive(Default)]
pub(super) struct IgnoredKeys {
    /// Each name is quoted and escaped, so that none can pass for another part of the event.
    quoted_names: BTreeSet<String>,
    total_bytes: usize,
    is_incomplete: bool,
}

impl IgnoredKeys {
    /// Notes one key. `prefix` says where it was, if that is not the top level of the body.
    pub fn add(&mut self, prefix: &str, key: &str) {
        let kept = key.get(..key.floor_char_boundary(MAX_KEY_BYTES)).unwrap_or_default();
        let ellipsis = if kept.len() < key.len() { "..." } else { "" };
        let quoted = format!("\"{prefix}{}{ellipsis}\"", kept.escape_debug());
        if self.quoted_names.contains(&quoted) {
            return;
        }
        let total_bytes = self.total_bytes + quoted.len() + SEPARATOR.len();
        if total_bytes > MAX_LIST_BYTES {
            self.is_incomplete = true;
            return;
        }
        self.total_bytes = total_bytes;
        self.quoted_names.insert(quoted);
    }

    /// Notes the keys of `body` that `edits` were not made from, apart from `other_used_keys`.
    pub fn add_from_body<R: 'static, X: 'static>(
        &mut self,
        fields: &FieldSet<R, X>,
        body: &Value,
        edits: &ValidatedEdits<R, X>,
        other_used_keys: &[&str],
    ) {
        let Some(object) = body.as_object() else { return };
        for (key, value) in object {
            let used_field = fields.find_field(key).filter(|field| {
                // An endpoint reads a file itself, so a file's field makes no edit.
                let is_file = field.spec.writable && field.parser.is_none();
                let is_unused_alias =
                    key != field.spec.name && object.contains_key(field.spec.name);
                is_file || (edits.field_names.contains(&field.spec.name) && !is_unused_alias)
            });
            match used_field {
                Some(field) => self.add_nested(&format!("{key}."), &field.spec.shape, value),
                None if other_used_keys.contains(&key.as_str()) => {}
                None => self.add("", key),
            }
        }
    }

    /// Notes the ignored keys of the objects inside a field's value.
    fn add_nested(&mut self, prefix: &str, shape: &FieldShape, value: &Value) {
        match (shape.without_nullable(), value) {
            (FieldShape::List { item, .. }, Value::Array(items)) => {
                for item_value in items {
                    self.add_nested(prefix, item, item_value);
                }
            }
            (FieldShape::Object(specs), Value::Object(object)) => {
                for (key, inner) in object {
                    let is_named = |spec: &&FieldSpec| spec.name == key || spec.alias == Some(key);
                    match specs.iter().find(is_named).filter(|spec| spec.writable) {
                        Some(spec) => {
                            self.add_nested(&format!("{prefix}{key}."), &spec.shape, inner)
                        }
                        None => self.add(prefix, key),
                    }
                }
            }
            _ => {}
        }
    }

    /// Adds the list to the event of a reply, if that reports a change.
    pub fn append_to(self, reply: &mut ApiReply) {
        let note = &mut reply.audit_note;
        if self.quoted_names.is_empty() || note.outcome != EventOutcome::Change {
            return;
        }
        // The detail ends in a colon if the request changed no field.
        if !note.detail.is_empty() && !note.detail.ends_with(": ") {
            note.detail.push_str("; ");
        }
        note.detail.push_str("ignored: ");
        note.detail.push_str(&Vec::from_iter(self.quoted_names).join(SEPARATOR));
        if self.is_incomplete {
            note.detail.push_str(" and more");
        }
    }
}
