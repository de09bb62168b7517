//! The configuration that a server has, in the terms of a file.

use std::collections::BTreeMap;

use sha2::{Digest, Sha256};

use super::names::Names;
use super::section::{Fields, Rank, Section, Sections};
use crate::crypto::Secret;
use crate::store::Snapshot;

/// These fields are exported even if they have their default value. Each says who gets in, and some
/// take their default from another field.
const ALWAYS_WRITTEN: [&str; 7] = [
    "priority",
    "clients",
    "all_users",
    "second_factor",
    "realms",
    "default_realm",
    "privilege_level",
];

pub(super) struct RecordState {
    pub id: u32,
    pub rank: Rank,
    /// Every field that is no secret.
    pub fields: Fields,
    /// The secrets that are set, each with the name of its field.
    pub secrets: Vec<(&'static str, Secret)>,
    pub attributes: Vec<RecordState>,
}

impl RecordState {
    pub fn read(names: &Names<'_>, section: &Section, id: u32) -> Self {
        let secrets = section.resource.secrets(names.view, id);
        let mut fields = read_fields(names, section, Some(id));
        fields.retain(|field, _| !secrets.iter().any(|(secret_field, _)| secret_field == field));
        let mut attributes = Vec::new();
        if let Some(nested) = &section.attributes {
            for attribute in nested.resource.ids(names.view, Some(id)) {
                attributes.push(Self::read(names, nested, attribute));
            }
        }
        Self { id, rank: (section.rank)(names.view, id), fields, secrets, attributes }
    }

    /// Returns the record's name. A page of settings has none.
    pub fn name(&self) -> &str {
        self.fields.get("name").and_then(|name| name.as_str()).unwrap_or_default()
    }

    pub fn secret(&self, field: &str) -> Option<&Secret> {
        self.secrets.iter().find(|(name, _)| *name == field).map(|(_, secret)| secret)
    }

    /// Returns the fields that an export has for this record. `defaults` is from [`read_fields`].
    pub fn exported_fields(&self, section: &Section, defaults: &Fields) -> Fields {
        let mut exported = Fields::new();
        for spec in section.resource.fields() {
            let Some(value) = self.fields.get(spec.name) else { continue };
            let is_needed = section.is_singleton()
                || spec.required
                || ALWAYS_WRITTEN.contains(&spec.name)
                || defaults.get(spec.name) != Some(value);
            if is_needed && !section.kept_fields.contains(&spec.name) {
                exported.insert(spec.name.into(), value.clone());
            }
        }
        exported
    }

    fn add_to_digest(&self, section: &Section, digest: &mut Sha256) {
        let mut add = |bytes: &[u8]| {
            digest.update(bytes.len().to_be_bytes());
            digest.update(bytes);
        };
        add(&self.id.to_be_bytes());
        for (field, value) in &self.fields {
            if !section.kept_fields.contains(&field.as_str()) {
                add(value.to_string().as_bytes());
            }
        }
        for (field, secret) in &self.secrets {
            add(field.as_bytes());
            add(secret.expose());
        }
        if let Some(nested) = &section.attributes {
            for attribute in &self.attributes {
                attribute.add_to_digest(nested, digest);
            }
        }
    }
}

/// Returns the readable fields of a record, or their defaults if `id` is `None`.
pub(super) fn read_fields(names: &Names<'_>, section: &Section, id: Option<u32>) -> Fields {
    let api_fields = section.resource.read(names.view, id);
    let mut fields = Fields::new();
    for spec in section.resource.fields() {
        if let Some(value) = api_fields.get(spec.name) {
            let shape = section.shape_in(spec, &api_fields);
            fields.insert(spec.name.into(), names.to_file_value(&shape, value));
        }
    }
    fields
}

pub(super) struct SectionState<'a> {
    pub section: &'a Section,
    pub defaults: Fields,
    /// The defaults of a reply attribute, if the records can have any.
    pub attribute_defaults: Fields,
    pub records: BTreeMap<u32, RecordState>,
}

impl<'a> SectionState<'a> {
    pub fn read(names: &Names<'_>, section: &'a Section) -> Self {
        let ids = section.resource.ids(names.view, None).into_iter();
        let nested = section.attributes.as_ref();
        Self {
            section,
            defaults: read_fields(names, section, None),
            attribute_defaults: nested.map(|it| read_fields(names, it, None)).unwrap_or_default(),
            records: ids.map(|id| (id, RecordState::read(names, section, id))).collect(),
        }
    }

    /// Lists the records in the order of an export.
    pub fn in_order(&self) -> Vec<&RecordState> {
        let mut records = Vec::from_iter(self.records.values());
        // The sort is stable, so the records of one tier stay in order of age.
        records.sort_by_key(|record| match record.rank {
            Rank::Unordered => (record.rank, record.name()),
            Rank::ByAge { .. } => (record.rank, ""),
        });
        records
    }
}

/// The state of every section.
pub(super) struct ServerState<'a>(pub Vec<SectionState<'a>>);

impl<'a> ServerState<'a> {
    pub fn read(sections: &'a Sections, view: &Snapshot) -> Self {
        let names = Names { sections, view };
        Self(sections.iter().map(|section| SectionState::read(&names, section)).collect())
    }

    /// Returns a digest that changes with any field or secret. It must never be shown, because it
    /// would let someone test guesses at a secret.
    pub fn digest(&self) -> [u8; 32] {
        let mut digest = Sha256::new();
        for state in &self.0 {
            digest.update(state.section.name());
            for record in state.records.values() {
                record.add_to_digest(state.section, &mut digest);
            }
        }
        digest.finalize().into()
    }
}
