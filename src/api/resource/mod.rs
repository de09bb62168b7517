//! The framework behind every REST resource.
//!
//! A resource is declared once, as a [`Resource`] with its fields. Routing, validation, filters,
//! paging, JSON and XML, `/schema/`, OpenAPI and the record of changes all come from that
//! declaration. `api/resources/users/passwordpolicies.rs` is a short example.
//!
//! To declare a resource, read these modules:
//!
//! - `declaration` has [`Resource`] and its hooks. `action` has [`ActionEndpoint`], for a path that
//!   keeps no records of its own.
//! - `field_builder` has the methods that say how a field is read, written and filtered.
//! - `field_types` and `references` have the types of value that a field can hold.
//!
//! To follow a request, start at `serve`:
//!
//! - A GET goes to `read`, which uses `filter` and `order`.
//! - Any other method goes to `write`. That checks the body with `write_plan`, and then edits the
//!   records with `apply`.
//!
//! A configuration file reaches the same fields and hooks through `managed`.

mod action;
mod apply;
mod declaration;
mod field;
mod field_builder;
mod field_error;
mod field_types;
mod filter;
mod ignored_keys;
mod managed;
mod near_miss;
mod order;
mod read;
mod references;
mod serve;
mod write;
mod write_plan;

pub use action::ActionEndpoint;
pub use declaration::{OutboundSecrets, ParentRelation, Resource, ResourceWriter};
pub use field::{Draft, FieldContext, FieldSet, FieldType};
pub use field_builder::Lens;
pub(super) use field_builder::at;
pub use field_error::FieldValueError;
pub use field_types::{
    AddressRangeField, AnyObjectField, BoolField, ChoiceField, CommandRuleField, ListField,
    Nullable, NumberField, ObjectField, ParsedTextField, PasswordField, PasswordHashField,
    SecretField, TimeOfDayField, TimestampField,
};
pub use managed::{Managed, ManagedResource, RecordTarget, RecordWrite, WriteError};
pub use read::{DEFAULT_PAGE_SIZE, PagePosition, offset_and_limit};
pub use references::{
    NameReference, NameReferenceList, UriReference, id_in_uri, index_by_reference,
    parse_record_uri, record_uri,
};

pub use super::field_spec::{
    COMPARISONS, EXACT, EXACT_ANY_CASE, EXACT_OR_IN, FieldShape, FieldSpec, FilterOperator, SEARCH,
    SEARCH_IN_OR_PREFIX, SEARCH_OR_IN,
};
pub use crate::model::contact::TextRules;
