//! Compares the configuration before and after a file is applied.

use serde_json::{Value, json};

use super::section::{ATTRIBUTES_KEY, Fields, Section};
use super::state::{RecordState, SectionState};

/// What a change shows in place of a reply attribute's secret value.
const HIDDEN: &str = "(secret)";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ChangeAction {
    Create,
    Update,
    Delete,
}

impl ChangeAction {
    pub fn name(self) -> &'static str {
        match self {
            Self::Create => "create",
            Self::Update => "update",
            Self::Delete => "delete",
        }
    }
}

/// The change to one record.
pub struct Change<'a> {
    pub section: &'a Section,
    pub id: u32,
    pub name: String,
    pub action: ChangeAction,
    pub fields: Vec<FieldChange>,
    /// The line of the record's entry. A record that the file does not have may change too, when
    /// one that it refers to is deleted or renamed.
    pub line: Option<usize>,
    /// What else is lost with a deleted record.
    pub warning: Option<String>,
    pub generated_secrets: Vec<(&'static str, String)>,
}

pub enum FieldChange {
    /// `before` is null for a new record, and `after` for a deleted one.
    Value {
        field: &'static str,
        before: Value,
        after: Value,
    },
    Secret {
        field: &'static str,
    },
}

impl FieldChange {
    pub fn field(&self) -> &'static str {
        match self {
            Self::Value { field, .. } | Self::Secret { field } => field,
        }
    }

    pub fn to_json(&self) -> Value {
        match self {
            Self::Value { field, before, after } => {
                json!({ "field": field, "before": before, "after": after, "secret": false })
            }
            Self::Secret { field } => {
                json!({ "field": field, "before": null, "after": null, "secret": true })
            }
        }
    }
}

/// Lists the changes within one section, in the order of an export and with deletions last.
pub(super) fn compare<'a>(before: &SectionState<'a>, after: &SectionState<'a>) -> Vec<Change<'a>> {
    let new_change = |record: &RecordState, action, fields| Change {
        section: after.section,
        id: record.id,
        name: record.name().into(),
        action,
        fields,
        line: None,
        warning: None,
        generated_secrets: Vec::new(),
    };
    let mut changes = Vec::new();
    for new in after.in_order() {
        let old = before.records.get(&new.id);
        let fields = compare_records(after, old, Some(new));
        if old.is_none() {
            changes.push(new_change(new, ChangeAction::Create, fields));
        } else if !fields.is_empty() {
            changes.push(new_change(new, ChangeAction::Update, fields));
        }
    }
    for old in before.in_order() {
        if !after.records.contains_key(&old.id) {
            let fields = compare_records(before, Some(old), None);
            changes.push(new_change(old, ChangeAction::Delete, fields));
        }
    }
    changes
}

fn compare_records(
    state: &SectionState<'_>,
    old: Option<&RecordState>,
    new: Option<&RecordState>,
) -> Vec<FieldChange> {
    let is_update = old.is_some() && new.is_some();
    // A record that comes or goes is shown as an export has it, without its default values.
    let shown_fields = |record: Option<&RecordState>| match record {
        None => Fields::new(),
        Some(record) if is_update => record.fields.clone(),
        Some(record) => record.exported_fields(state.section, &state.defaults),
    };
    let mut old_fields = shown_fields(old);
    let mut new_fields = shown_fields(new);

    let mut changes = Vec::new();
    for spec in state.section.resource.fields() {
        let field = spec.name;
        let before = old_fields.remove(field).unwrap_or_default();
        let after = new_fields.remove(field).unwrap_or_default();
        if secret_bytes(old, field) != secret_bytes(new, field) {
            changes.push(FieldChange::Secret { field });
        } else if before != after && (is_update || field != "name") {
            changes.push(FieldChange::Value { field, before, after });
        }
    }
    changes.extend(compare_attributes(state, old, new));
    changes
}

fn secret_bytes<'a>(record: Option<&'a RecordState>, field: &str) -> Option<&'a [u8]> {
    Some(record?.secret(field)?.expose())
}

fn compare_attributes(
    state: &SectionState<'_>,
    old: Option<&RecordState>,
    new: Option<&RecordState>,
) -> Vec<FieldChange> {
    let mut changes = Vec::new();
    let Some(nested) = &state.section.attributes else { return changes };
    let old_attributes = old.map_or(&[][..], |record| &record.attributes);
    let new_attributes = new.map_or(&[][..], |record| &record.attributes);
    let show = |attribute: &RecordState| {
        let mut fields = attribute.exported_fields(nested, &state.attribute_defaults);
        fields.extend(attribute.secrets.iter().map(|(field, _)| ((*field).into(), HIDDEN.into())));
        Value::from(fields)
    };
    let before = Value::from_iter(old_attributes.iter().map(show));
    let after = Value::from_iter(new_attributes.iter().map(show));
    if before != after {
        changes.push(FieldChange::Value { field: ATTRIBUTES_KEY, before, after });
    }
    if all_secret_bytes(old_attributes) != all_secret_bytes(new_attributes) {
        changes.push(FieldChange::Secret { field: ATTRIBUTES_KEY });
    }
    changes
}

fn all_secret_bytes(records: &[RecordState]) -> Vec<&[u8]> {
    records.iter().flat_map(|record| &record.secrets).map(|(_, secret)| secret.expose()).collect()
}
