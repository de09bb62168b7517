//! One record in a configuration file.
//!
//! The API ignores keys that it does not know, and reads text as any type. A file is stricter, since
//! it has no old clients to serve and a slip in it should never pass unseen.

use zeroize::Zeroizing;

use super::error::FileErrors;
use super::file::SecretValues;
use super::section::{ATTRIBUTES_KEY, BUILT_IN_KEY, Fields, Section};
use super::state::RecordState;
use crate::api::field_spec::{FieldShape, FieldSpec};
use crate::wire::secret_reference::SecretReference;
use crate::wire::toml_tree::{TomlNode, TomlTable, TomlValue};

/// The store holds no more than this of any kind of record in a file.
const MAX_ENTRIES: usize = 10_000;
const RENAMED_KEY: &str = "renamed_from";

pub(super) const SECRET_ADVICE: &str =
    "Do not write a secret in the file. Write { env = \"NAME\" } or { file = \"PATH\" }.";

pub(super) struct Entry {
    pub line: usize,
    /// The fields that are no secrets.
    pub fields: TomlTable,
    pub secrets: Vec<GivenSecret>,
    pub attributes: Vec<Entry>,
    pub renamed_from: Option<String>,
    /// True if this describes the section's built-in record, whatever that is called now.
    pub is_built_in: bool,
}

pub(super) struct GivenSecret {
    pub field: &'static str,
    pub line: usize,
    /// Where the value should come from, such as "the environment variable NAME".
    pub source: String,
    /// The value, or `None` to keep the stored one. Empty text clears the secret.
    pub value: Option<Zeroizing<String>>,
}

impl Entry {
    pub fn name(&self) -> &str {
        self.fields.get("name").and_then(TomlNode::as_text).unwrap_or_default()
    }

    pub fn given_fields(&self) -> Fields {
        self.fields.iter().map(|(key, node)| (key.clone(), node.to_json())).collect()
    }

    /// Returns the line of a field, or of one of its items. A field that is left out has the line
    /// of the record.
    pub fn line_of(&self, field: &str, item: Option<usize>) -> usize {
        if let Some(node) = self.fields.get(field) {
            let item = node.as_list().zip(item).and_then(|(items, index)| items.get(index));
            return item.unwrap_or(node).line;
        }
        let secret = self.secrets.iter().find(|secret| secret.field == field);
        secret.map_or(self.line, |secret| secret.line)
    }

    /// Returns true if the entry gives the value of a secret, for itself or for an attribute.
    pub fn has_secret_value(&self) -> bool {
        self.secrets.iter().any(|secret| secret.value.is_some())
            || self.attributes.iter().any(Self::has_secret_value)
    }

    /// Returns true if the entry is just what an export of `record` would be, apart from its
    /// attributes. Writing it would then change nothing.
    pub fn is_export_of(&self, section: &Section, record: &RecordState, defaults: &Fields) -> bool {
        if self.given_fields() != record.exported_fields(section, defaults) {
            return false;
        }
        let is_stored = |given: &GivenSecret| {
            record.secret(given.field).is_some_and(|stored| {
                given.value.as_ref().is_none_or(|value| stored.matches(value.as_bytes()))
            })
        };
        self.secrets.len() == record.secrets.len() && self.secrets.iter().all(is_stored)
    }
}

pub(super) struct EntryReader<'a> {
    pub secrets: &'a SecretValues,
    pub errors: &'a mut FileErrors,
}

impl EntryReader<'_> {
    pub fn read_section(&mut self, section: &Section, node: TomlNode) -> Vec<Entry> {
        let name = section.name();
        if !section.is_singleton() {
            return self.read_list(section, name, node);
        }
        let TomlValue::Table(table) = node.value else {
            self.errors.add(node.line, format!("Write these settings under [{name}]."));
            return Vec::new();
        };
        vec![self.read_entry(section, node.line, table)]
    }

    /// Reads the records of a section. `path` is how their headers name it.
    fn read_list(&mut self, section: &Section, path: &str, node: TomlNode) -> Vec<Entry> {
        let advice = format!("Write each {} under [[{path}]].", section.resource.noun());
        let mut entries = Vec::new();
        let TomlValue::List(items) = node.value else {
            self.errors.add(node.line, advice);
            return entries;
        };
        if let Some(extra) = items.get(MAX_ENTRIES) {
            self.errors
                .add(extra.line, format!("There may be at most {MAX_ENTRIES} of [[{path}]]."));
            return entries;
        }
        for item in items {
            match item.value {
                TomlValue::Table(table) => entries.push(self.read_entry(section, item.line, table)),
                _ => self.errors.add(item.line, &advice),
            }
        }
        entries
    }

    fn read_entry(&mut self, section: &Section, line: usize, mut table: TomlTable) -> Entry {
        let mut entry = Entry {
            line,
            fields: TomlTable::new(),
            secrets: Vec::new(),
            attributes: Vec::new(),
            renamed_from: None,
            is_built_in: false,
        };
        let specs = section.resource.fields();
        let mut known = Vec::from_iter(specs.iter().map(|spec| spec.name));
        if known.contains(&"name") {
            known.push(RENAMED_KEY);
            if let Some(node) = table.remove(RENAMED_KEY) {
                self.check_is_name(RENAMED_KEY, &node);
                entry.renamed_from = node.as_text().map(String::from);
            }
        }
        if section.has_permanent_record {
            known.push(BUILT_IN_KEY);
            if let Some(node) = table.remove(BUILT_IN_KEY) {
                match node.to_json().as_bool() {
                    Some(is_built_in) => entry.is_built_in = is_built_in,
                    None => self
                        .errors
                        .add(node.line, format!("{BUILT_IN_KEY}: This must be true or false.")),
                }
            }
        }
        if let Some(nested) = &section.attributes {
            known.push(ATTRIBUTES_KEY);
            if let Some(node) = table.remove(ATTRIBUTES_KEY) {
                let path = format!("{}.{ATTRIBUTES_KEY}", section.name());
                entry.attributes = self.read_list(nested, &path, node);
            }
        }
        for spec in specs {
            let Some(node) = table.remove(spec.name) else { continue };
            // A field that can be read back is a secret only in some records.
            let is_secret = section.resource.may_be_secret(spec.name)
                && (!spec.readable || node.as_table().is_some());
            if is_secret {
                entry.secrets.extend(self.read_secret(spec.name, &node));
            } else {
                self.check_shape(spec.name, &spec.shape, &node);
                entry.fields.insert(spec.name.into(), node);
            }
        }
        for (key, node) in &table {
            self.errors.add_unknown(node.line, "key", key, &known);
        }
        entry
    }

    fn check_shape(&mut self, key: &str, shape: &FieldShape, node: &TomlNode) {
        match (shape.without_nullable(), &node.value) {
            (FieldShape::List { item, .. }, TomlValue::List(items)) => {
                for node in items {
                    self.check_shape(key, item, node);
                }
            }
            (FieldShape::List { .. }, _) => {
                self.errors.add(node.line, format!("{key}: This must be a list, in [ and ]."));
            }
            (FieldShape::Object(specs), TomlValue::Table(table)) => self.check_object(specs, table),
            (FieldShape::Object(_), _) => {
                self.errors
                    .add(node.line, format!("{key}: Each item must be a table, in {{ and }}."));
            }
            (_, TomlValue::List(_) | TomlValue::Table(_)) => {
                self.errors.add(node.line, format!("{key}: This must be a single value."));
            }
            (FieldShape::Uri(_), _) => self.check_is_name(key, node),
            _ if key == "name" => self.check_is_name(key, node),
            _ => {}
        }
    }

    fn check_is_name(&mut self, key: &str, node: &TomlNode) {
        if node.as_text().is_none() {
            self.errors.add(node.line, format!("{key}: This must be a name, in quotes."));
        }
    }

    fn check_object(&mut self, specs: &[FieldSpec], table: &TomlTable) {
        for (key, node) in table {
            if let Some(spec) = specs.iter().find(|spec| spec.name == key) {
                self.check_shape(key, &spec.shape, node);
            } else {
                let known = Vec::from_iter(specs.iter().map(|spec| spec.name));
                self.errors.add_unknown(node.line, "key", key, &known);
            }
        }
    }

    fn read_secret(&mut self, field: &'static str, node: &TomlNode) -> Option<GivenSecret> {
        let line = node.line;
        if node.as_text() == Some("") {
            let value = Some(Zeroizing::default());
            return Some(GivenSecret { field, line, source: String::new(), value });
        }
        let Some(reference) = SecretReference::parse(node) else {
            self.errors.add(line, format!("{field}: {SECRET_ADVICE}"));
            return None;
        };
        let source = reference.source.to_string();
        // A build system sets a variable to nothing when it has no such secret.
        let value =
            self.secrets.get(&reference.source.key()).filter(|value| !value.is_empty()).cloned();
        if value.is_none() && !reference.may_keep {
            self.errors.add(line, format!("{field}: No secret was found in {source}."));
            return None;
        }
        Some(GivenSecret { field, line, source, value })
    }
}
