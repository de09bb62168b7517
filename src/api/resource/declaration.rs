//! The declaration of a REST resource: which records it serves, with which fields and hooks.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use super::field::{Draft, FieldSet};
use super::field_types::NumberField;
use crate::api::call::{ApiCall, QueryParams};
use crate::api::context::ApiContext;
use crate::api::endpoint::{EndpointKind, EndpointSpec, QueryParameterSpec};
use crate::api::field_spec::EXACT_OR_IN;
use crate::crypto::Secret;
use crate::http::HttpError;
use crate::model::contact::TextRules;
use crate::model::{Id, Link, PermissionArea, Record, Timestamp};
use crate::provision::admins::AuthenticatedAdmin;
use crate::provision::users::ChangeWriter;
use crate::provision::{ProvisionContext, SideEffects, WriteContext};
use crate::store::{Snapshot, Transaction, ValidationError};
use crate::wire::radius::dictionary::Dictionary;

/// A REST resource that serves records of type `R`.
///
/// `X` collects the parts of a request that are not simply copied into the record, such as a
/// password that has yet to be hashed. The `save` hook finds them in [`Draft::extra`].
///
/// A resource dereferences to its [`FieldSet`], so `resource.field(..)` declares a field.
pub struct Resource<R: Record, X = ()> {
    pub(super) spec: EndpointSpec,
    pub(super) fields: FieldSet<R, X>,
    pub(super) parent: Option<ParentRelation<R, BoxedParentFinder>>,
    /// The resource serves only the records in this [`Record::partition`].
    pub partition: u8,
    /// If this is set, the resource serves only the records for which it returns true at the time.
    pub is_current: Option<fn(&R, Timestamp) -> bool>,
    /// Makes the record to which the fields of a POST are applied.
    pub new_record: fn(&Snapshot, &AuthenticatedAdmin) -> R,
    /// True if `save` may send mail or text messages, which calls for a dry run first.
    pub may_send_messages: bool,
    /// Stores a new or changed record. Replace it to apply the rules of `provision`.
    pub save: SaveFn<R, X>,
    /// Deletes a record. Replace it to apply the rules of `provision`.
    pub delete: fn(&mut ResourceWriter<'_>, &R) -> Result<(), ValidationError>,
    /// Returns true to leave the named field out of the reply to this query.
    pub hide_field: fn(&QueryParams, &R, &str) -> bool,
    /// A second key, beside `objects`, under which a list is returned and accepted.
    pub list_alias: Option<&'static str>,
    pub outbound_secrets: Option<OutboundSecrets<R>>,
    /// True if the records come from RADIUS accounting, which reaches the store a little after it
    /// is acknowledged. A request then waits for the store to catch up.
    pub needs_accounting_catch_up: bool,
}

type SaveFn<R, X> = fn(&mut ResourceWriter<'_>, Draft<R, X>) -> Result<Id<R>, ValidationError>;
type BoxedParentFinder = Box<dyn Fn(&Snapshot, u32) -> Option<Link> + Send + Sync>;

/// Ties the records of a nested resource to the parent in its path, such as user 7 in
/// `localusers/7/radiusattributes/`.
pub struct ParentRelation<R, F: Fn(&Snapshot, u32) -> Option<Link>> {
    /// Returns the link to the parent with this id, or `None` if there is no such parent.
    pub find: F,
    /// Makes a record belong to the parent with this id.
    pub set_parent: fn(&mut R, u32),
}

/// Describes the secrets in a record that Postern sends to another server.
///
/// An administrator who could point the record at a server of their own would learn those secrets.
/// Anyone without Full access must therefore give them again to change the destination.
pub struct OutboundSecrets<R> {
    /// The fields that say where the secrets are sent, and how the connection is protected.
    pub destination_fields: &'static [&'static str],
    /// Returns each secret with the name of its field.
    pub secrets: fn(&R) -> Vec<(&'static str, &Secret)>,
}

/// Everything that the `save` and `delete` hooks work with.
pub struct ResourceWriter<'a> {
    pub transaction: &'a mut Transaction,
    pub context: ProvisionContext<'a>,
    pub dictionary: &'a Dictionary,
    pub caller: &'a AuthenticatedAdmin,
    pub(super) write_context: &'a WriteContext,
    pub(super) side_effects: SideEffects,
}

impl<'a> ResourceWriter<'a> {
    /// Makes a writer for changes that `caller` makes at the time `now`.
    pub fn new(
        api: &'a ApiContext,
        transaction: &'a mut Transaction,
        caller: &'a AuthenticatedAdmin,
        write_context: &'a WriteContext,
        now: Timestamp,
    ) -> Self {
        Self {
            transaction,
            context: api.auth.provision_context(now),
            dictionary: &api.dictionary,
            caller,
            write_context,
            side_effects: SideEffects::default(),
        }
    }

    /// Takes the secrets that the hooks have generated so far, each with the name of its field.
    pub fn take_generated_secrets(&mut self) -> Vec<(&'static str, String)> {
        std::mem::take(&mut self.side_effects.one_time_fields)
    }

    /// Returns the writer that `provision` needs for a change that may send messages or reveal a
    /// new secret.
    pub fn change_writer(&mut self) -> ChangeWriter<'_> {
        ChangeWriter {
            transaction: self.transaction,
            context: self.context,
            write_context: self.write_context,
            side_effects: &mut self.side_effects,
        }
    }
}

impl<R: Record, X: Default + 'static> Resource<R, X> {
    /// Declares a collection of records, which starts with the fields `id` and `resource_uri`.
    ///
    /// `list_methods` are allowed on the collection and `detail_methods` on one record. Both are
    /// written as in `"GET POST"`.
    pub fn new(
        path: &'static str,
        area: PermissionArea,
        list_methods: &str,
        detail_methods: &str,
        description: &'static str,
    ) -> Self {
        let kind = EndpointKind::Collection;
        let spec = EndpointSpec::new(path, area, kind, list_methods, detail_methods, description);
        let mut resource = Self::with_spec(spec);
        resource
            .field("id", NumberField::<u32>::ANY, "The record's number. It is never reused.")
            .getter(|record| record.id().number())
            .unique()
            .filterable(EXACT_OR_IN)
            .indexed_by(index_by_id);
        resource
            .field("resource_uri", TextRules::with_max_chars(200), "The path of this record.")
            .getter_with_context(|context, record| format!("{}{}/", context.list_uri, record.id()));
        resource
    }

    /// Declares a single record of settings, which has the id 1.
    ///
    /// POST and PUT reset the fields that they do not mention, and PATCH keeps them.
    pub fn singleton(path: &'static str, area: PermissionArea, description: &'static str) -> Self {
        let kind = EndpointKind::Singleton;
        Self::with_spec(EndpointSpec::new(path, area, kind, "GET POST PUT PATCH", "", description))
    }

    fn with_spec(spec: EndpointSpec) -> Self {
        Self {
            spec,
            fields: FieldSet::default(),
            parent: None,
            partition: 0,
            is_current: None,
            new_record: |_view, _caller| R::default(),
            may_send_messages: false,
            save: |writer, draft| writer.transaction.put(draft.record),
            delete: |writer, record| writer.transaction.delete(record.id()),
            hide_field: |_query, _record, _name| false,
            list_alias: None,
            outbound_secrets: None,
            needs_accounting_catch_up: false,
        }
    }

    /// Also accepts the fields as a multipart form of up to `max_bytes`.
    pub fn accept_multipart(&mut self, max_bytes: usize) {
        self.spec.upload_limit = Some(max_bytes);
    }

    /// Serves only the records that belong to the `{parent}` in the path.
    pub fn nest_under<F>(&mut self, relation: ParentRelation<R, F>)
    where
        F: Fn(&Snapshot, u32) -> Option<Link> + Send + Sync + 'static,
    {
        let find: BoxedParentFinder = Box::new(relation.find);
        self.parent = Some(ParentRelation { find, set_parent: relation.set_parent });
    }

    /// Documents a boolean query key, such as one that [`Self::hide_field`] reads.
    pub fn query_parameter(&mut self, name: &'static str, help: &'static str) {
        self.spec.query_parameters.push(QueryParameterSpec { name, help });
    }

    /// Returns the link to the parent in the path, or `None` if the resource is not nested. Fails
    /// with 404 if the parent does not exist.
    pub(super) fn parent_link(
        &self,
        view: &Snapshot,
        call: &ApiCall,
    ) -> Result<Option<Link>, HttpError> {
        let (Some(relation), Some(parent_id)) = (&self.parent, call.parent_id) else {
            return Ok(None);
        };
        let link = (relation.find)(view, parent_id).ok_or_else(HttpError::not_found)?;
        Ok(Some(link))
    }

    pub(super) fn serves(&self, record: &R, now: Timestamp) -> bool {
        record.partition() == self.partition
            && self.is_current.is_none_or(|is_current| is_current(record, now))
    }

    /// Finds a record. Fails with 404 if it is missing, is not one that this resource serves, or
    /// belongs to another parent than the one in the path.
    pub(super) fn find_record(
        &self,
        view: &Snapshot,
        call: &ApiCall,
        id: Id<R>,
    ) -> Result<Arc<R>, HttpError> {
        if self.spec.kind == EndpointKind::Singleton {
            return Ok(view.singleton());
        }
        let parent = self.parent_link(view, call)?;
        let record = view.get(id).ok_or_else(HttpError::not_found)?;
        if !self.serves(record, call.now) {
            return Err(HttpError::not_found());
        }
        if let Some(parent) = parent
            && !record.links().contains(&parent)
        {
            return Err(HttpError::not_found());
        }
        Ok(record.clone())
    }
}

fn index_by_id<R: Record>(view: &Snapshot, text: &str) -> Vec<Arc<R>> {
    let Ok(number) = text.parse() else {
        return Vec::new();
    };
    Vec::from_iter(view.get(Id::new(number)).cloned())
}

impl<R: Record, X> Deref for Resource<R, X> {
    type Target = FieldSet<R, X>;

    fn deref(&self) -> &Self::Target {
        &self.fields
    }
}

impl<R: Record, X> DerefMut for Resource<R, X> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.fields
    }
}
