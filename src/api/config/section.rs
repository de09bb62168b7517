//! Describes one section of a configuration file, such as `[[radiusclients]]`.

use serde_json::{Map, Value};

use crate::api::endpoint::EndpointKind;
use crate::api::field_spec::{FieldShape, FieldSpec};
use crate::api::resource::ManagedResource;
use crate::model::Permissions;
use crate::store::{Snapshot, Transaction, ValidationError};

/// The key below which a record has its RADIUS reply attributes.
pub(super) const ATTRIBUTES_KEY: &str = "radiusattributes";

/// The key that marks a section's built-in record, which may have another name on another server.
pub(super) const BUILT_IN_KEY: &str = "built_in";
/// The id of a page of settings, and of a section's built-in record.
pub(super) const FIRST_ID: u32 = 1;

pub type Fields = Map<String, Value>;

type PrepareFn = fn(&mut Transaction, u32, &Fields) -> Result<(), ValidationError>;

pub struct Section {
    pub resource: Box<dyn ManagedResource>,
    /// The records' RADIUS reply attributes, if they can have any.
    pub attributes: Option<Box<Section>>,
    /// The fields that the server or another program keeps up to date. They are not exported, and
    /// keep their value unless a file gives one.
    pub kept_fields: &'static [&'static str],
    /// A boolean field that may be true in only one record.
    pub exclusive_flag: Option<&'static str>,
    /// Says where a record stands among the others.
    pub rank: fn(&Snapshot, u32) -> Rank,
    /// True if the first record is built in, and is never deleted.
    pub has_permanent_record: bool,
    /// True if records are deleted before anything is written, so that others can take their
    /// addresses. Otherwise they are deleted last, once nothing refers to them.
    pub is_deleted_first: bool,
    /// Runs for every record that is about to change, before the first of them is written.
    pub prepare: Option<PrepareFn>,
    /// Says what else is lost when a record is deleted.
    pub deletion_warning: fn(&Snapshot, u32) -> Option<String>,
    /// Returns the section that a text field refers to, where that depends on the record.
    pub referenced_section: fn(&FieldSpec, &Fields) -> Option<&'static str>,
}

/// A record's place in an export. Applying an export creates its records in that order, so records
/// whose age decides between them keep their precedence on a new server.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    /// The record's age decides nothing, so it is sorted by its name.
    Unordered,
    /// The oldest record comes first among those that have the same `tier`.
    ByAge { tier: u32 },
}

impl Section {
    pub fn new(resource: impl ManagedResource + 'static) -> Self {
        Self {
            resource: Box::new(resource),
            attributes: None,
            kept_fields: &[],
            exclusive_flag: None,
            rank: |_view, _id| Rank::Unordered,
            has_permanent_record: false,
            is_deleted_first: false,
            prepare: None,
            deletion_warning: |_view, _id| None,
            referenced_section: |_field, _fields| None,
        }
    }

    pub fn name(&self) -> &'static str {
        self.resource.spec().name()
    }

    /// Returns true for a page of settings, as opposed to a list of records.
    pub fn is_singleton(&self) -> bool {
        self.resource.spec().kind == EndpointKind::Singleton
    }

    pub fn view_permission(&self) -> Permissions {
        Permissions::view(self.resource.spec().area)
    }

    pub fn change_permission(&self) -> Permissions {
        Permissions::change(self.resource.spec().area)
    }

    /// Returns the type that a field has in the record with these `fields`.
    pub(super) fn shape_in(&self, field: &FieldSpec, fields: &Fields) -> FieldShape {
        match (self.referenced_section)(field, fields) {
            Some(section) => FieldShape::Nullable(Box::new(FieldShape::Uri(section))),
            None => field.shape.clone(),
        }
    }
}

/// Every section, in an order in which each refers only to those before it. Reply attributes are
/// the exception, and are written after all the records.
pub struct Sections(pub Vec<Section>);

impl Sections {
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Section> {
        self.0.iter()
    }

    pub fn find(&self, name: &str) -> Option<&Section> {
        self.iter().find(|section| section.name() == name)
    }
}
