//! Writes the RADIUS reply attributes that a file lists below a group or a policy.

use std::collections::HashMap;

use serde_json::Value;

use super::entry::Entry;
use super::record_writer::RecordWriter;
use super::section::{Fields, Section};
use super::state::{RecordState, read_fields};
use crate::api::resource::RecordTarget;

impl RecordWriter<'_, '_> {
    /// Gives the record `owner` just the attributes that `entry` has, in the same order.
    pub fn write_attributes(&mut self, section: &Section, entry: &Entry, owner: u32) {
        let Some(nested) = &section.attributes else { return };
        let stored = RecordState::read(&self.names(), section, owner).attributes;
        let defaults = read_fields(&self.names(), nested, None);
        let mut pairs = entry.attributes.iter().zip(&stored);
        if entry.attributes.len() == stored.len()
            && pairs.all(|(given, stored)| given.is_export_of(nested, stored, &defaults))
        {
            return;
        }
        // Attributes are sent oldest first, so a new order means new records.
        for attribute in &stored {
            if let Err(error) = nested.resource.delete(self.writer, attribute.id) {
                self.errors.add(entry.line, error.message);
            }
        }
        let mut stored_secrets: HashMap<String, Vec<&RecordState>> = HashMap::new();
        for attribute in stored.iter().filter(|attribute| !attribute.secrets.is_empty()) {
            stored_secrets
                .entry(attribute_identity(&attribute.fields))
                .or_default()
                .push(attribute);
        }
        for attribute in &entry.attributes {
            // Of two stored secrets that look alike, either could be meant, so neither is kept.
            let identity = attribute_identity(&attribute.given_fields());
            let predecessor = match stored_secrets.get(&identity).map(Vec::as_slice) {
                Some([only]) => Some(*only),
                _ => None,
            };
            self.write(nested, attribute, RecordTarget::NewBelow(owner), predecessor);
        }
    }
}

/// Describes an attribute by its type and its policies, since it has no name. A secret is kept only
/// while these stay the same, so that one network's key never moves to another unnoticed.
pub(super) fn attribute_identity(fields: &Fields) -> String {
    let name = fields.get("attribute").and_then(Value::as_str).unwrap_or_default();
    let listed = fields.get("policies").and_then(Value::as_array);
    let mut policies = Vec::from_iter(listed.into_iter().flatten().filter_map(Value::as_str));
    policies.sort_unstable();
    let says_all = fields.get("all_policies").and_then(Value::as_bool).unwrap_or(listed.is_none());
    if says_all && policies.is_empty() {
        name.into()
    } else {
        format!("{name}\n{}", policies.join("\n"))
    }
}
