//! Writes the server's configuration as a TOML file.
//!
//! The text depends only on the configuration. It has no ids or times, so that two exports can be
//! compared line by line.

use std::collections::BTreeSet;

use serde_json::Value;

use super::attributes::attribute_identity;
use super::file::SECTIONS_KEY;
use super::names::Names;
use super::section::{ATTRIBUTES_KEY, BUILT_IN_KEY, FIRST_ID, Fields, Section, Sections};
use super::state::{RecordState, SectionState};
use crate::api::field_spec::FieldShape;
use crate::model::Permissions;
use crate::store::Snapshot;
use crate::wire::secret_reference::{ENV_KEY, KEEP_KEY};

const HEADER: &str = "\
# A Postern configuration. Check it with `postern config plan FILE`, and make a server match it with
# `postern config apply FILE`. A field that is left out has its default value.

# `--delete` removes the records of these sections that are not in this file.";

/// A longer list gets a line for each item.
const MAX_LIST_CHARS: usize = 70;

/// Exports the sections that `reader` may view.
pub fn export(sections: &Sections, view: &Snapshot, reader: Permissions) -> String {
    let names = Names { sections, view };
    let (visible, hidden): (Vec<_>, Vec<_>) =
        sections.iter().partition(|section| reader.contains(section.view_permission()));

    let mut exporter = Exporter { lines: vec![HEADER.into()], variables: BTreeSet::new() };
    let lists = visible.iter().filter(|section| !section.is_singleton());
    let list_names = Value::from_iter(lists.map(|section| section.name()));
    exporter.add_field(SECTIONS_KEY, &FieldShape::Text { max: usize::MAX }, &list_names);
    if !hidden.is_empty() {
        exporter.lines.push("\n# These sections are left out, for lack of permission:".into());
        exporter.lines.extend(hidden.iter().map(|section| format!("#   {}", section.name())));
    }
    for section in visible {
        exporter.add_section(&SectionState::read(&names, section));
    }
    exporter.lines.join("\n") + "\n"
}

struct Exporter {
    lines: Vec<String>,
    /// The environment variables that stand for a secret so far.
    variables: BTreeSet<String>,
}

impl Exporter {
    fn add_section(&mut self, state: &SectionState<'_>) {
        let section = state.section;
        let name = section.name();
        for record in state.in_order() {
            if !section.is_singleton() {
                self.lines.push(format!("\n[[{name}]]"));
            } else if is_configured(section, record) {
                self.lines.push(format!("\n[{name}]"));
            } else {
                continue;
            }
            let owner = format!("{name} {}", distinct_words(record.name()));
            self.add_record(section, record, &state.defaults, &owner);
            if section.has_permanent_record && record.id == FIRST_ID {
                self.lines.push(format!("{BUILT_IN_KEY} = true"));
            }
            let Some(nested) = &section.attributes else { continue };
            for attribute in &record.attributes {
                let owner = format!("{owner} {}", checksum(&attribute_identity(&attribute.fields)));
                self.lines.push(format!("\n[[{name}.{ATTRIBUTES_KEY}]]"));
                self.add_record(nested, attribute, &state.attribute_defaults, &owner);
            }
        }
    }

    /// Adds a record's fields, with its name first. `owner` goes into the names of its variables.
    fn add_record(
        &mut self,
        section: &Section,
        record: &RecordState,
        defaults: &Fields,
        owner: &str,
    ) {
        let fields = record.exported_fields(section, defaults);
        let mut specs = section.resource.fields();
        specs.sort_by_key(|spec| spec.name != "name");
        for spec in specs {
            if record.secret(spec.name).is_some() {
                let variable = self.new_variable(owner, spec.name);
                let reference = format!("{{ {ENV_KEY} = \"{variable}\", {KEEP_KEY} = true }}");
                self.lines.push(format!("{} = {reference}", spec.name));
            } else if let Some(value) = fields.get(spec.name) {
                self.add_field(spec.name, &spec.shape, value);
            }
        }
    }

    fn add_field(&mut self, key: &str, shape: &FieldShape, value: &Value) {
        let on_one_line = to_toml(shape, value);
        let items = value.as_array().map(Vec::as_slice).unwrap_or_default();
        let has_objects = items.iter().any(Value::is_object);
        if items.is_empty() || (on_one_line.len() <= MAX_LIST_CHARS && !has_objects) {
            self.lines.push(format!("{key} = {on_one_line}"));
            return;
        }
        self.lines.push(format!("{key} = ["));
        self.lines.extend(items.iter().map(|item| format!("    {},", to_toml(shape, item))));
        self.lines.push("]".into());
    }

    /// Names the environment variable for a secret. No two secrets get the same one.
    fn new_variable(&mut self, owner: &str, field: &str) -> String {
        let words = format!("{owner} {field}").to_ascii_uppercase();
        let words = words.split(|character: char| !character.is_ascii_alphanumeric());
        let plain = Vec::from_iter(words.filter(|word| !word.is_empty())).join("_");
        let mut variable = plain.clone();
        let mut count = 1;
        while !self.variables.insert(variable.clone()) {
            count += 1;
            variable = format!("{plain}_{count}");
        }
        variable
    }
}

/// Returns a record's name for use in a variable. Such a name has only capitals, digits and `_`, so
/// one that would lose something gets a checksum. Adding a record then never renames the variable of
/// another, which would hand one device's secret to the next.
fn distinct_words(name: &str) -> String {
    let is_plain_word = |word: &str| {
        !word.is_empty() && word.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9'))
    };
    if name.is_empty() || name.split('-').all(is_plain_word) {
        return name.into();
    }
    format!("{name} {}", checksum(name))
}

fn checksum(text: &str) -> String {
    format!("{:08x}", crc32fast::hash(text.as_bytes()))
}

/// Returns false for a page of settings that has a required field with no value yet.
fn is_configured(section: &Section, record: &RecordState) -> bool {
    let mut required = section.resource.fields().into_iter().filter(|spec| spec.required);
    required.all(|spec| record.fields.get(spec.name).is_some_and(|value| value != ""))
}

/// Writes a value on one line, unless it is text that has several. `shape` is that of the value or
/// of its list, and gives the order of an object's fields.
fn to_toml(shape: &FieldShape, value: &Value) -> String {
    match (shape.without_nullable(), value) {
        (_, Value::String(text)) => toml::Value::from(text.as_str()).to_string(),
        (_, Value::Array(items)) => {
            let items = Vec::from_iter(items.iter().map(|item| to_toml(shape, item)));
            format!("[{}]", items.join(", "))
        }
        (FieldShape::List { item, .. }, _) => to_toml(item, value),
        (FieldShape::Object(specs), Value::Object(object)) => {
            let mut fields = Vec::new();
            for spec in specs {
                if let Some(value) = object.get(spec.name) {
                    fields.push(format!("{} = {}", spec.name, to_toml(&spec.shape, value)));
                }
            }
            format!("{{ {} }}", fields.join(", "))
        }
        // A TOML integer is signed, so a larger number is written as text.
        (_, Value::Number(number)) if !number.is_i64() => format!("\"{number}\""),
        _ => value.to_string(),
    }
}
