//! Writes one entry of a configuration file, and reports its errors with their lines.

use super::entry::{Entry, SECRET_ADVICE};
use super::error::FileErrors;
use super::names::Names;
use super::section::{Fields, Section, Sections};
use super::state::RecordState;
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
        if self.errors.is_full() {
            return None;
        }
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
}
