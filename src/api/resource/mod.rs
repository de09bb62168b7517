//! The one mechanism behind every REST resource.
//!
//! A resource is declared once, as a [`Resource`] with its fields. Routing, validation, filters,
//! paging, both formats, `/schema/`, OpenAPI and the record of changes all come from that.

mod action;
mod declaration;
mod field;
mod filter;
mod kinds;
mod read;
mod references;
mod serve;
mod write;

pub use action::ActionEndpoint;
pub use declaration::{OutboundSecrets, ParentRelation, Resource};
pub(super) use field::at;
pub use field::{Draft, FieldContext, FieldSet, FieldType, Lens};
pub use filter::index_by_reference;
pub use kinds::{
    AddressRangeField, BoolField, ChoiceField, ListField, Nullable, NumberField, ObjectField,
    PasswordField, PasswordHashField, RegexField, SecretField, TimeOfDayField, TimestampField,
};
pub use read::{DEFAULT_PAGE_SIZE, offset_and_limit};
pub use references::{NameReference, NameReferenceList, UriReference};

pub use super::field_spec::{
    EXACT, EXACT_ANY_CASE, EXACT_OR_IN, FieldShape, FieldSpec, FilterOperator, SEARCH,
    SEARCH_IN_OR_PREFIX, SEARCH_OR_IN,
};
pub use crate::model::contact::TextRules;
