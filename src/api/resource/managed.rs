//! Lets a configuration file read and write a resource's records, with the same fields, checks and
//! hooks as the API.
//!
//! A file describes a whole record, so a field that it leaves out returns to its default. Whatever
//! the record holds besides its fields, such as its secrets or the time of an import, is kept.

use std::sync::Arc;

use serde_json::{Map, Value};

use super::declaration::{Resource, ResourceWriter};
use super::field::{Draft, FieldContext, WriteMode};
use super::field_builder::find_by_unique_key;
use super::field_error::FieldValueError;
use super::field_types::ListField;
use super::references::{UriReference, id_in_uri};
use crate::api::endpoint::{EndpointKind, EndpointSpec};
use crate::api::field_spec::{FieldSpec, FilterOperator};
use crate::crypto::Secret;
use crate::model::{Id, Policy, PolicyAttachment, Record, Timestamp};
use crate::provision::policies::access::set_clients;
use crate::store::{Snapshot, Transaction, ValidationError};

/// A resource whose type of record is hidden. Records are known by their numbers.
pub trait ManagedResource: Send + Sync {
    fn spec(&self) -> &EndpointSpec;

    fn noun(&self) -> &'static str;

    /// Lists the fields that a file may have.
    fn fields(&self) -> Vec<&FieldSpec>;

    /// Returns true if the field holds a secret, at least in some records.
    fn may_be_secret(&self, field: &str) -> bool;

    /// Lists the records, oldest first. A nested resource lists those of `parent`.
    fn ids(&self, view: &Snapshot, parent: Option<u32>) -> Vec<u32>;

    fn find(&self, view: &Snapshot, name: &str) -> Option<u32>;

    fn name_of(&self, view: &Snapshot, id: u32) -> Option<String>;

    /// Returns the readable fields of a record, or their defaults if `id` is `None`.
    fn read(&self, view: &Snapshot, id: Option<u32>) -> Map<String, Value>;

    /// Returns the secrets that a record has, each with the name of its field.
    fn secrets(&self, view: &Snapshot, id: u32) -> Vec<(&'static str, Secret)>;

    fn write(&self, writer: &mut ResourceWriter<'_>, write: RecordWrite<'_>) -> WriteResult;

    fn delete(&self, writer: &mut ResourceWriter<'_>, id: u32) -> Result<(), ValidationError>;
}

type WriteResult = Result<u32, Vec<WriteError>>;

pub struct RecordWrite<'a> {
    pub target: RecordTarget,
    /// The fields, as the body of a request would have them.
    pub body: &'a Map<String, Value>,
    /// The fields that keep their stored value if the body leaves them out.
    pub kept_fields: &'a [&'static str],
}

#[derive(Clone, Copy)]
pub enum RecordTarget {
    Existing(u32),
    New,
    /// A new record of a nested resource, below the parent with this id.
    NewBelow(u32),
}

/// A reason that a record could not be written.
pub struct WriteError {
    pub cause: ValidationError,
    /// The index of the item at fault, if the field is a list.
    pub item: Option<usize>,
}

impl From<ValidationError> for Vec<WriteError> {
    fn from(cause: ValidationError) -> Self {
        vec![WriteError { cause, item: None }]
    }
}

/// Returns a record's secret, or `None` if the field is no secret in this record.
type SecretGetter<R> = fn(&R) -> Option<&Secret>;

/// Stores what a body says about other records, once the record itself has been saved.
type AfterSave<R> = fn(&mut Transaction, Id<R>, &Map<String, Value>) -> Result<(), ValidationError>;

/// A resource, with what a configuration file must know about it besides its declaration.
pub struct Managed<R: Record, X> {
    resource: Resource<R, X>,
    secrets: Vec<(&'static str, SecretGetter<R>)>,
    reset: fn(&mut R),
    after_save: AfterSave<R>,
}

impl<R: Record, X: Default + 'static> Managed<R, X> {
    pub fn new(resource: Resource<R, X>) -> Self {
        Self { resource, secrets: Vec::new(), reset: |_| {}, after_save: |_, _, _| Ok(()) }
    }

    pub fn with_secret(mut self, field: &'static str, getter: SecretGetter<R>) -> Self {
        self.secrets.push((field, getter));
        self
    }

    /// Gives the function that restores the defaults of the fields whose setters write to
    /// [`Draft::extra`]. The other fields are reset through their setters.
    pub fn with_reset(self, reset: fn(&mut R)) -> Self {
        Self { reset, ..self }
    }

    /// Leaves a field out of the file.
    pub fn without_field(mut self, name: &str) -> Self {
        self.resource.fields.fields.retain(|field| field.spec.name != name);
        self
    }

    /// Requires a field in the file, although a request may leave it out.
    pub fn with_required_field(mut self, name: &str) -> Self {
        for field in &mut self.resource.fields.fields {
            field.spec.required |= field.spec.name == name;
        }
        self
    }

    fn record(&self, view: &Snapshot, id: u32) -> Option<Arc<R>> {
        if self.resource.spec.kind == EndpointKind::Singleton {
            return Some(view.singleton());
        }
        view.get(Id::new(id)).cloned()
    }

    /// Returns the record to which a body's fields are applied.
    fn blank_record(&self, view: &Snapshot, write: &RecordWrite<'_>) -> R {
        let mut record = R::default();
        match write.target {
            RecordTarget::New => {}
            RecordTarget::NewBelow(parent) => {
                if let Some(relation) = &self.resource.parent {
                    (relation.set_parent)(&mut record, parent);
                }
            }
            RecordTarget::Existing(id) => {
                let stored = Arc::unwrap_or_clone(self.record(view, id).unwrap_or_default());
                record = self.with_defaults(view, stored, write.kept_fields);
            }
        }
        record
    }

    fn with_defaults(&self, view: &Snapshot, record: R, kept_fields: &[&str]) -> R {
        let defaults = self.read(view, None);
        let mut draft = Draft { record, extra: X::default() };
        for field in &self.resource.fields.fields {
            // A default that does not parse belongs to a required field, which the body will set.
            if !kept_fields.contains(&field.spec.name)
                && let Some(parser) = &field.parser
                && let Some(default) = defaults.get(field.spec.name)
                && let Ok(Some(edit)) = parser(view, default)
            {
                edit(&mut draft);
            }
        }
        (self.reset)(&mut draft.record);
        draft.record
    }

    /// Describes an invalid field, and finds the item at fault if the field is a list.
    fn field_error(
        &self,
        view: &Snapshot,
        body: &Map<String, Value>,
        name: &'static str,
        messages: &[String],
    ) -> WriteError {
        let mut item = None;
        if let Some(field) = self.resource.find_field(name)
            && let Some(parser) = &field.parser
            && let Some(value) = body.get(name)
            && let Err(FieldValueError::InvalidItem { position, .. }) = parser(view, value)
        {
            item = Some(position - 1);
        }
        WriteError { cause: ValidationError::for_field(name, messages.join(" ")), item }
    }
}

impl<P: Policy, X: Default + 'static> Managed<P, X>
where
    PolicyAttachment<P>: Record,
{
    /// Adds the field `clients`, which lists the records of `client_resource` that are attached to
    /// the policy.
    pub fn with_clients(mut self, client_resource: &'static str) -> Self {
        let clients = ListField(UriReference::to(client_resource), P::Client::MAX_RECORDS);
        self.resource
            .field("clients", clients, "The clients that the policy applies to.")
            .getter_with_context(|context, policy| {
                let attachments = context.view.table::<PolicyAttachment<P>>();
                attachments.linking_to(policy.id().link()).map(|link| link.client).collect()
            })
            // This only checks the list. The attachments need the policy's id, so they come later.
            .setter(|_draft, _clients| {});
        self.after_save = |transaction, policy, body| {
            let mut clients = Vec::new();
            for uri in body.get("clients").and_then(Value::as_array).into_iter().flatten() {
                clients.extend(uri.as_str().and_then(id_in_uri).map(Id::new));
            }
            set_clients(transaction, policy, &clients)
        };
        self
    }
}

impl<R: Record, X: Default + 'static> ManagedResource for Managed<R, X> {
    fn spec(&self) -> &EndpointSpec {
        &self.resource.spec
    }

    fn noun(&self) -> &'static str {
        R::NOUN
    }

    fn fields(&self) -> Vec<&FieldSpec> {
        self.resource.specs().filter(|spec| spec.writable).collect()
    }

    fn may_be_secret(&self, field: &str) -> bool {
        self.secrets.iter().any(|(name, _)| *name == field)
    }

    fn ids(&self, view: &Snapshot, parent: Option<u32>) -> Vec<u32> {
        if self.resource.spec.kind == EndpointKind::Singleton {
            return vec![Id::<R>::FIRST.number()];
        }
        let table = view.table::<R>();
        let Some(relation) = &self.resource.parent else {
            return table.iter().map(|record| record.id().number()).collect();
        };
        let Some(parent) = parent.and_then(|id| (relation.find)(view, id)) else {
            return Vec::new();
        };
        let children = table.linking_to(parent);
        let served = children.filter(|record| record.partition() == self.resource.partition);
        served.map(|record| record.id().number()).collect()
    }

    fn find(&self, view: &Snapshot, name: &str) -> Option<u32> {
        let record = if self.resource.names_ignore_case() {
            find_by_unique_key::<R>(view, name)
        } else {
            view.table::<R>().find_by_key(name)
        };
        record.map(|record| record.id().number())
    }

    fn name_of(&self, view: &Snapshot, id: u32) -> Option<String> {
        Some(view.get(Id::<R>::new(id))?.unique_key()?.value.into_owned())
    }

    fn read(&self, view: &Snapshot, id: Option<u32>) -> Map<String, Value> {
        let record = id.and_then(|id| self.record(view, id)).unwrap_or_default();
        // No writable field depends on the time or the path.
        let context = FieldContext { view, now: Timestamp::default(), list_uri: "" };
        let mut fields = Map::new();
        for field in self.resource.fields.fields.iter().filter(|field| field.spec.writable) {
            if let Some(getter) = &field.getter {
                fields.insert(field.spec.name.into(), getter(&context, &record));
            }
        }
        fields
    }

    fn secrets(&self, view: &Snapshot, id: u32) -> Vec<(&'static str, Secret)> {
        let record = self.record(view, id).unwrap_or_default();
        let mut secrets = Vec::new();
        for (field, getter) in &self.secrets {
            if let Some(secret) = getter(&record)
                && !secret.expose().is_empty()
            {
                secrets.push((*field, secret.clone()));
            }
        }
        secrets
    }

    fn write(&self, writer: &mut ResourceWriter<'_>, write: RecordWrite<'_>) -> WriteResult {
        let view: &Snapshot = writer.transaction;
        let mode = match write.target {
            RecordTarget::Existing(_) => WriteMode::Replace,
            RecordTarget::New | RecordTarget::NewBelow(_) => WriteMode::Create,
        };
        let edits = self.resource.parse_object(view, write.body, mode).map_err(|errors| {
            let describe = |(name, messages): (_, Vec<String>)| {
                self.field_error(view, write.body, name, &messages)
            };
            Vec::from_iter(errors.into_iter().map(describe))
        })?;
        let draft = edits.apply_to(self.blank_record(view, &write));
        self.resource.check_secrets_are_not_redirected(
            writer,
            &draft.record,
            &edits.field_names,
        )?;
        let id = (self.resource.save)(writer, draft)?;
        (self.after_save)(writer.transaction, id, write.body)?;
        Ok(id.number())
    }

    fn delete(&self, writer: &mut ResourceWriter<'_>, id: u32) -> Result<(), ValidationError> {
        match self.record(writer.transaction, id) {
            Some(record) => (self.resource.delete)(writer, &record),
            None => Ok(()),
        }
    }
}

impl<R: Record, X> Resource<R, X> {
    fn names_ignore_case(&self) -> bool {
        let mut specs = self.fields.fields.iter().map(|field| &field.spec);
        specs.any(|spec| spec.unique && spec.filter_operators.contains(&FilterOperator::IExact))
    }
}
