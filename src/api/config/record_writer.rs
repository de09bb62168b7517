//! Writes one entry of a configuration file, and reports its errors with their lines.

use super::entry::{Entry, SECRET_ADVICE};
use super::error::FileErrors;
use super::names::Names;
use super::section::{Fields, Section, Sections};
use super::state::{RecordState, read_fields};
use crate::api::resource::{RecordTarget, RecordWrite, ResourceWriter, WriteError};
use crate::store::ValidationError;

pub(super) struct RecordWriter<'a, 'w> {
    pub sections: &'a Sections,
    pub writer: &'a mut ResourceWriter<'w>,
    pub errors: FileErrors,
}

impl RecordWriter<'_, '_> {
    pub fn names(&self) -> Names<'_> {
        Names { sections: self.sections, view: self.writer.transaction }
    }

    /// Writes an entry, without its attributes, and returns the record's id. The secrets that the
    /// entry keeps come from `stored`. Returns `None` after an error.
    pub fn write(
        &mut self,
        section: &Section,
        entry: &Entry,
        target: RecordTarget,
        stored: Option<&RecordState>,
    ) -> Option<u32> {
        let body = self.request_body(section, entry, target, stored)?;
        let write = RecordWrite { target, body: &body, kept_fields: section.kept_fields };
        match section.resource.write(self.writer, write) {
            Ok(id) => {
                self.check_secrets_were_referenced(section, entry, id);
                Some(id)
            }
            Err(errors) => {
                for error in errors {
                    self.report(entry, error);
                }
                None
            }
        }
    }

    /// Makes the body that a request for this entry would have.
    fn request_body(
        &mut self,
        section: &Section,
        entry: &Entry,
        target: RecordTarget,
        stored: Option<&RecordState>,
    ) -> Option<Fields> {
        let mut errors = FileErrors::default();
        let given = entry.given_fields();
        let mut body = Fields::new();
        for spec in section.resource.fields() {
            if let Some(node) = entry.fields.get(spec.name) {
                let shape = section.shape_in(spec, &given);
                body.insert(spec.name.into(), self.names().to_api_value(&shape, node, &mut errors));
            }
        }
        for secret in &entry.secrets {
            let field = secret.field;
            let stored_secret = stored.and_then(|stored| stored.secret(field));
            if let Some(value) = &secret.value {
                body.insert(field.into(), value.as_str().into());
            } else if let Some(stored_secret) = stored_secret {
                // An existing record keeps its secret by itself. Giving it here would get around
                // the rule that a secret must be given again to be sent somewhere new.
                if !matches!(target, RecordTarget::Existing(_)) {
                    body.insert(
                        field.into(),
                        String::from_utf8_lossy(stored_secret.expose()).into(),
                    );
                }
            } else {
                let source = &secret.source;
                let message = format!(
                    "{field}: No secret was found in {source}, and the server has none to keep."
                );
                errors.add(secret.line, message);
            }
        }
        if errors.errors.is_empty() {
            return Some(body);
        }
        for error in errors.errors {
            self.errors.add(error.line, error.message);
        }
        None
    }

    /// Checks the fields that are secrets only in some records, now that the record is known.
    fn check_secrets_were_referenced(&mut self, section: &Section, entry: &Entry, id: u32) {
        let secrets = section.resource.secrets(self.writer.transaction, id);
        for spec in section.resource.fields().into_iter().filter(|spec| spec.readable) {
            let field = spec.name;
            let is_secret = secrets.iter().any(|(name, _)| *name == field);
            let is_referenced = entry.secrets.iter().any(|secret| secret.field == field);
            if is_secret && !is_referenced {
                self.errors.add(entry.line_of(field, None), format!("{field}: {SECRET_ADVICE}"));
            } else if is_referenced && !is_secret {
                let message = format!(
                    "{field}: Postern does not hide this value, so write it in the file itself."
                );
                self.errors.add(entry.line_of(field, None), message);
            }
        }
    }

    fn report(&mut self, entry: &Entry, error: WriteError) {
        let ValidationError { field, mut message, is_forbidden } = error.cause;
        self.errors.is_forbidden |= is_forbidden;
        let Some(field) = field else {
            self.errors.add(entry.line, message);
            return;
        };
        // The dictionary's messages quote the value that they refuse.
        if field == "attr_val" && !entry.secrets.is_empty() {
            message = "The secret is not a valid value for this attribute.".into();
        }
        self.errors.add(entry.line_of(field, error.item), format!("{field}: {message}"));
    }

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
        for attribute in &entry.attributes {
            let predecessor = find_predecessor(attribute, &entry.attributes, &stored);
            self.write(nested, attribute, RecordTarget::NewBelow(owner), predecessor);
        }
    }
}

/// Finds the stored attribute whose secret `attribute` may keep. Attributes have no names, so if
/// several are of one type, only their policies tell them apart. A doubtful case has no match.
fn find_predecessor<'a>(
    attribute: &Entry,
    all_given: &[Entry],
    all_stored: &'a [RecordState],
) -> Option<&'a RecordState> {
    let given = attribute.given_fields();
    let rivals = all_given.iter().filter(|entry| !entry.secrets.is_empty());
    let rivals = Vec::from_iter(rivals.map(Entry::given_fields));
    for keys in [&["attribute"][..], &["attribute", "policies"]] {
        let is_alike = |fields: &Fields| keys.iter().all(|key| has_same(key, fields, &given));
        let candidates = all_stored.iter().filter(|it| !it.secrets.is_empty());
        let candidates = Vec::from_iter(candidates.filter(|it| is_alike(&it.fields)));
        if let [only] = candidates[..]
            && rivals.iter().filter(|fields| is_alike(fields)).count() == 1
        {
            return Some(only);
        }
    }
    None
}

/// Compares one field of two records. A field that is left out equals an empty list.
fn has_same(key: &str, left: &Fields, right: &Fields) -> bool {
    let empty_list = serde_json::Value::Array(Vec::new());
    left.get(key).unwrap_or(&empty_list) == right.get(key).unwrap_or(&empty_list)
}
