//! The declaration of a REST resource: which records it serves, with which fields and hooks.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use super::field::{Draft, FieldSet};
use super::kinds::NumberField;
use crate::api::call::{ApiCall, QueryParams};
use crate::api::endpoint::{EndpointKind, EndpointSpec, QueryParameterSpec};
use crate::api::field_spec::EXACT_OR_IN;
use crate::http::HttpError;
use crate::model::contact::TextRules;
use crate::model::{Id, Link, PermissionArea, Record};
use crate::provision::admins::AuthenticatedAdmin;
use crate::provision::users::ChangeWriter;
use crate::provision::{self, SideEffects, WriteContext};
use crate::store::{Snapshot, Transaction, ValidationError};
use crate::wire::radius::dictionary::Dictionary;

/// Serves records of type `R`. `X` gathers what a request says that is not stored as given.
pub struct Resource<R: Record, X = ()> {
    pub(super) spec: EndpointSpec,
    pub(super) fields: FieldSet<R, X>,
    pub(super) parent: Option<ParentRelation<R>>,
    /// Which [`Record::part`] it serves.
    pub partition: u8,
    /// What a POST starts from.
    pub new_record: fn(&Snapshot, &AuthenticatedAdmin) -> R,
    /// Whether saving may send messages.
    pub may_send_messages: bool,
    pub save: SaveFn<R, X>,
    pub delete: fn(&mut ResourceWriter<'_>, &R) -> Result<(), ValidationError>,
    /// Leaves a field, by name, out of one reply.
    pub hide_field: fn(&QueryParams, &R, &str) -> bool,
    /// A second key under which a list's objects appear.
    pub list_alias: Option<&'static str>,
    pub outbound_secrets: Option<OutboundSecrets<R>>,
    /// Its records come from accounting, which the store may have yet to take.
    pub needs_accounting_catch_up: bool,
}

type SaveFn<R, X> = fn(&mut ResourceWriter<'_>, Draft<R, X>) -> Result<Id<R>, ValidationError>;

/// How a nested resource belongs to the record in its path.
pub struct ParentRelation<R> {
    /// The link to that record, if it exists.
    pub find: fn(&Snapshot, u32) -> Option<Link>,
    pub set_parent: fn(&mut R, u32),
}

/// For a record with secrets that Postern sends to a server. Whoever could point it at their own
/// would learn them, so without Full access they must be given again.
pub struct OutboundSecrets<R> {
    /// The fields that say where, and how safely.
    pub destination_fields: &'static [&'static str],
    pub secrets: fn(&R) -> Vec<(&'static str, &crate::crypto::Secret)>,
}

pub struct ResourceWriter<'a> {
    pub transaction: &'a mut Transaction,
    pub context: provision::ProvisionContext<'a>,
    pub dictionary: &'a Dictionary,
    pub caller: &'a AuthenticatedAdmin,
    pub(super) write_context: &'a WriteContext,
    pub(super) side_effects: SideEffects,
}

impl ResourceWriter<'_> {
    pub fn change_writer(&mut self) -> ChangeWriter<'_> {
        let Self { transaction, context, write_context, side_effects, .. } = self;
        ChangeWriter { transaction, context: *context, write_context, side_effects }
    }
}

impl<R: Record, X: Default + 'static> Resource<R, X> {
    /// `list` and `detail` are the methods on the collection and on one record, as in `"GET POST"`.
    pub fn new(
        path: &'static str,
        area: PermissionArea,
        list: &str,
        detail: &str,
        about: &'static str,
    ) -> Self {
        let mut new = Self::with_spec(EndpointSpec::new(
            path,
            area,
            EndpointKind::Collection,
            list,
            detail,
            about,
        ));
        new.field("id", NumberField::<u32>::ANY, "Never reused.")
            .getter(|record| record.id().number())
            .unique()
            .filterable(EXACT_OR_IN)
            .indexed_by(|view, id| {
                id.parse().ok().and_then(|id| view.get(Id::new(id))).into_iter().cloned().collect()
            });
        new.field("resource_uri", TextRules::with_max_chars(200), "This record's path.")
            .getter_with_context(move |scope, record| {
                format!("{}{}/", scope.list_uri, record.id())
            });
        new
    }

    /// Serves the record with id 1. POST resets what it does not mention, and PATCH keeps it.
    pub fn singleton(path: &'static str, area: PermissionArea, about: &'static str) -> Self {
        Self::with_spec(EndpointSpec::new(
            path,
            area,
            EndpointKind::Singleton,
            "GET POST PUT PATCH",
            "",
            about,
        ))
    }

    fn with_spec(spec: EndpointSpec) -> Self {
        Self {
            spec,
            partition: 0,
            new_record: |_, _| R::default(),
            may_send_messages: false,
            fields: FieldSet::default(),
            parent: None,
            save: |writer, draft| writer.transaction.put(draft.record),
            delete: |writer, record| writer.transaction.delete(record.id()),
            hide_field: |_, _, _| false,
            list_alias: None,
            outbound_secrets: None,
            needs_accounting_catch_up: false,
        }
    }

    /// Its fields may also come as a multipart form, of up to `bytes`.
    pub fn accept_multipart(&mut self, bytes: usize) {
        self.spec.upload_limit = Some(bytes);
    }

    pub fn nest_under(&mut self, parent: ParentRelation<R>) {
        self.parent = Some(parent);
    }

    /// Documents a boolean query key that [`Self::hide`] reads.
    pub fn query_parameter(&mut self, name: &'static str, help: &'static str) {
        self.spec.query_parameters.push(QueryParameterSpec { name, help });
    }

    /// The link to the parent in the path, or 404.
    pub(super) fn parent_link(
        &self,
        view: &Snapshot,
        call: &ApiCall,
    ) -> Result<Option<Link>, HttpError> {
        let parent = self.parent.as_ref().zip(call.parent_id);
        parent
            .map(|(parent, id)| (parent.find)(view, id).ok_or_else(HttpError::not_found))
            .transpose()
    }

    pub(super) fn find(
        &self,
        view: &Snapshot,
        call: &ApiCall,
        id: u32,
    ) -> Result<Arc<R>, HttpError> {
        if self.spec.kind == EndpointKind::Singleton {
            return Ok(view.singleton());
        }
        let parent = self.parent_link(view, call)?;
        let record =
            view.get(Id::<R>::new(id)).filter(|record| record.partition() == self.partition);
        let record =
            record.filter(|record| parent.is_none_or(|link| record.links().contains(&link)));
        record.cloned().ok_or_else(HttpError::not_found)
    }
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
