//! The one mechanism behind every REST resource.
//!
//! A resource is declared once, as a [`Resource`] with its fields. Routing, validation, filters,
//! paging, both formats, `/schema/`, OpenAPI and the record of changes all come from that.

mod action;
mod field;
mod filter;
mod kinds;
mod read;
mod references;
mod write;

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

pub use crate::model::contact::Text;
pub use action::Action;
pub(super) use field::at;
pub use field::{Draft, FieldSpec, Fields, Kind, Lens, Scope, Shape};
pub use filter::{ANY_CASE, EXACT, Lookup, ONE_OF, SEARCH, SEARCH_ALL, SEARCH_IN, by_link};
use hyper::Method;
pub use kinds::{
    Address, Choice, Clock, Flag, Hash, List, Nested, Nullable, Number, Regex, SecretText, Time,
    Typed,
};
pub use read::{DEFAULT_LIMIT, offset_and_limit};
pub use references::{Name, Names, Uri};

use super::Api;
use super::call::{Call, Query};
use super::endpoint::{Answer, Endpoint, Form, Spec};
use super::reply::Error;
use crate::model::{Area, Id, Link, Record};
use crate::provision::admins::Caller;
use crate::provision::users::Saving;
use crate::provision::{self, Errand, Handover};
use crate::store::{Invalid, Snapshot, Transaction};
use crate::wire::radius::dictionary::Dictionary;

/// Serves records of type `R`. `X` gathers what a request says that is not stored as given.
pub struct Resource<R: Record, X = ()> {
    spec: Spec,
    fields: Fields<R, X>,
    parent: Option<Parent<R>>,
    /// Which [`Record::part`] it serves.
    pub part: u8,
    /// What a POST starts from.
    pub blank: fn(&Snapshot, &Caller) -> R,
    /// Whether saving may send messages.
    pub hands_over: bool,
    pub save: Save<R, X>,
    pub delete: fn(&mut Writer<'_>, &R) -> Result<(), Invalid>,
    /// Leaves a field, by name, out of one reply.
    pub hide: fn(&Query, &R, &str) -> bool,
    /// A second key under which a list's objects appear.
    pub list_alias: Option<&'static str>,
    pub sends_secrets: Option<Outbound<R>>,
    /// Its records come from accounting, which the store may have yet to take.
    pub follows_accounting: bool,
}

type Save<R, X> = fn(&mut Writer<'_>, Draft<R, X>) -> Result<Id<R>, Invalid>;

/// How a nested resource belongs to the record in its path.
pub struct Parent<R> {
    /// The link to that record, if it exists.
    pub find: fn(&Snapshot, u32) -> Option<Link>,
    pub adopt: fn(&mut R, u32),
}

/// For a record with secrets that Postern sends to a server. Whoever could point it at their own
/// would learn them, so without Full access they must be given again.
pub struct Outbound<R> {
    /// The fields that say where, and how safely.
    pub destination: &'static [&'static str],
    pub secrets: fn(&R) -> Vec<(&'static str, &crate::crypto::Secret)>,
}

pub struct Writer<'a> {
    pub transaction: &'a mut Transaction,
    pub context: provision::Context<'a>,
    pub dictionary: &'a Dictionary,
    pub caller: &'a Caller,
    errand: &'a Errand,
    handover: Handover,
}

impl Writer<'_> {
    pub fn saving(&mut self) -> Saving<'_> {
        let Self { transaction, context, errand, handover, .. } = self;
        Saving { transaction, context: *context, errand, handover }
    }
}

impl<R: Record, X: Default + 'static> Resource<R, X> {
    /// `list` and `detail` are the methods on the collection and on one record, as in `"GET POST"`.
    pub fn new(
        path: &'static str,
        area: Area,
        list: &str,
        detail: &str,
        about: &'static str,
    ) -> Self {
        let mut new =
            Self::with_spec(Spec::new(path, area, Form::Collection, [list, detail], about));
        new.field("id", Number::<u32>::ANY, "Never reused.")
            .get(|record| record.id().number())
            .unique()
            .filter(ONE_OF)
            .index(|view, id| {
                id.parse().ok().and_then(|id| view.get(Id::new(id))).into_iter().cloned().collect()
            });
        new.field("resource_uri", Text::max(200), "This record's path.")
            .join(move |scope, record| format!("{}{}/", scope.list_uri, record.id()));
        new
    }

    /// Serves the record with id 1. POST resets what it does not mention, and PATCH keeps it.
    pub fn singleton(path: &'static str, area: Area, about: &'static str) -> Self {
        Self::with_spec(Spec::new(path, area, Form::Singleton, ["GET POST PUT PATCH", ""], about))
    }

    fn with_spec(spec: Spec) -> Self {
        Self {
            spec,
            part: 0,
            blank: |_, _| R::default(),
            hands_over: false,
            fields: Fields::default(),
            parent: None,
            save: |writer, draft| writer.transaction.put(draft.record),
            delete: |writer, record| writer.transaction.delete(record.id()),
            hide: |_, _, _| false,
            list_alias: None,
            sends_secrets: None,
            follows_accounting: false,
        }
    }

    /// Its fields may also come as a multipart form, of up to `bytes`.
    pub fn take_forms(&mut self, bytes: usize) {
        self.spec.upload_limit = Some(bytes);
    }

    pub fn nest(&mut self, parent: Parent<R>) {
        self.parent = Some(parent);
    }

    /// Documents a boolean query key that [`Self::hide`] reads.
    pub fn parameter(&mut self, name: &'static str, help: &'static str) {
        self.spec.parameters.push((name, help));
    }

    /// The link to the parent in the path, or 404.
    fn parent_link(&self, view: &Snapshot, call: &Call) -> Result<Option<Link>, Error> {
        let parent = self.parent.as_ref().zip(call.parent);
        parent.map(|(parent, id)| (parent.find)(view, id).ok_or(Error::NotFound)).transpose()
    }

    fn find(&self, view: &Snapshot, call: &Call, id: u32) -> Result<Arc<R>, Error> {
        if self.spec.form == Form::Singleton {
            return Ok(view.setting());
        }
        let parent = self.parent_link(view, call)?;
        let record = view.get(Id::<R>::new(id)).filter(|record| record.part() == self.part);
        let record =
            record.filter(|record| parent.is_none_or(|link| record.links().contains(&link)));
        record.cloned().ok_or(Error::NotFound)
    }
}

impl<R: Record, X: Default + 'static> Endpoint for Resource<R, X> {
    fn spec(&self) -> &Spec {
        &self.spec
    }

    fn fields(&self) -> Vec<&FieldSpec> {
        self.fields.specs().collect()
    }

    fn call(&'static self, api: Arc<Api>, call: Call) -> Answer {
        Box::pin(async move {
            // A user who is deleted must find their sessions there, for those to be ended.
            if self.follows_accounting || call.method == Method::DELETE {
                api.sessions.catch_up().await;
            }
            if call.method == Method::GET {
                return api.work(move |api| self.read(api, &call)).await;
            }
            self.write(&api, call).await
        })
    }
}

impl<R: Record, X> Deref for Resource<R, X> {
    type Target = Fields<R, X>;

    fn deref(&self) -> &Self::Target {
        &self.fields
    }
}

impl<R: Record, X> DerefMut for Resource<R, X> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.fields
    }
}
