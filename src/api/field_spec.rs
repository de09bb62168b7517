//! Describes a resource's field, for validation, `/schema/` and the OpenAPI document.

use serde_json::Value;

use FilterOperator::{
    Contains, Exact, Gt, Gte, IContains, IExact, IStartsWith, In, IsNull, Lt, Lte, StartsWith,
};

#[derive(Clone)]
pub struct FieldSpec {
    pub name: &'static str,
    /// Another name that is accepted in bodies and filters.
    pub alias: Option<&'static str>,
    pub help: &'static str,
    pub shape: FieldShape,
    pub default: Option<Value>,
    pub required: bool,
    pub readable: bool,
    pub writable: bool,
    pub create_only: bool,
    pub unique: bool,
    pub filter_operators: &'static [FilterOperator],
}

impl FieldSpec {
    pub fn is_sortable(&self) -> bool {
        self.readable && !matches!(self.shape, FieldShape::List { .. } | FieldShape::Object(_))
    }
}

/// The type of a field's value, with its limits.
#[derive(Clone)]
pub enum FieldShape {
    /// Text of at most `max` characters. For a password, the limit is in bytes.
    Text {
        max: usize,
    },
    Boolean,
    Number {
        min: u64,
        max: u64,
    },
    Choice(Vec<&'static str>),
    Time,
    /// The URI of a record in the named resource.
    Uri(&'static str),
    /// A list of at most `max` items.
    List {
        item: Box<FieldShape>,
        max: usize,
    },
    Object(Vec<FieldSpec>),
    Nullable(Box<FieldShape>),
}

impl FieldShape {
    pub fn without_nullable(&self) -> &Self {
        match self {
            Self::Nullable(inner) => inner,
            _ => self,
        }
    }
}

/// How a filter compares, such as the `icontains` in `?username__icontains=ann`. The names are
/// Django's, where a leading `I` means that case is ignored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum FilterOperator {
    Exact,
    IExact,
    Contains,
    IContains,
    In,
    StartsWith,
    IStartsWith,
    Gt,
    Gte,
    Lt,
    Lte,
    IsNull,
}

// The sets of operators that fields commonly offer.
pub const EXACT: &[FilterOperator] = &[Exact];
pub const EXACT_OR_IN: &[FilterOperator] = &[Exact, In];
pub const EXACT_ANY_CASE: &[FilterOperator] = &[Exact, IExact];
pub const SEARCH: &[FilterOperator] = &[Exact, IExact, Contains, IContains];
pub const SEARCH_OR_IN: &[FilterOperator] = &[Exact, IExact, Contains, IContains, In];
pub const SEARCH_IN_OR_PREFIX: &[FilterOperator] =
    &[Exact, IExact, Contains, IContains, In, StartsWith, IStartsWith];
/// The operators for a time that may be missing.
pub const COMPARISONS: &[FilterOperator] = &[Exact, Gt, Gte, Lt, Lte, IsNull];

impl FilterOperator {
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::IExact => "iexact",
            Self::Contains => "contains",
            Self::IContains => "icontains",
            Self::In => "in",
            Self::StartsWith => "startswith",
            Self::IStartsWith => "istartswith",
            Self::Gt => "gt",
            Self::Gte => "gte",
            Self::Lt => "lt",
            Self::Lte => "lte",
            Self::IsNull => "isnull",
        }
    }
}
