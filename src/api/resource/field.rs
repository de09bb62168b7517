//! The declared fields of a resource, which turn a record into JSON, and a request's body into
//! edits of a record.

use std::sync::Arc;

use serde_json::{Map, Value};

use super::field_error::FieldValueError;
use super::near_miss;
use crate::api::field_spec::{FieldShape, FieldSpec};
use crate::http::{FieldErrors, HttpError};
use crate::model::Timestamp;
use crate::store::Snapshot;

/// What a getter may consult besides its record.
pub struct FieldContext<'a> {
    pub view: &'a Snapshot,
    pub now: Timestamp,
    /// The path of the collection that is being served. It is empty for a nested object, and when
    /// a write reads fields only to compare them.
    pub list_uri: &'a str,
}

/// A type of value, with its limits. It converts the value between JSON and Rust.
pub trait FieldType: Send + Sync + 'static {
    type Value: Clone + Send + Sync + 'static;
    /// True if storing such a value may run Argon2.
    const NEEDS_HASHING: bool = false;

    /// Describes the type for `/schema/` and the OpenAPI document.
    fn shape(&self) -> FieldShape;

    /// Checks a value from a request, and converts it.
    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Self::Value, FieldValueError>;

    fn to_json(&self, view: &Snapshot, value: &Self::Value) -> Value;

    /// Returns the value that a JSON null stands for, or `None` if a null is ignored.
    fn null_value(&self) -> Option<Self::Value> {
        None
    }
}

/// A record with a request's edits applied, which has yet to be saved.
#[derive(Default)]
pub struct Draft<R, X> {
    pub record: R,
    /// The parts of the request that are not simply copied into the record.
    pub extra: X,
}

/// Reads one field of a record.
pub(super) type FieldGetter<R> = Box<dyn Fn(&FieldContext<'_>, &R) -> Value + Send + Sync>;

/// Writes one checked value into a draft.
pub(super) type FieldEdit<R, X> = Box<dyn Fn(&mut Draft<R, X>) + Send + Sync>;

/// The edit that a request makes to one field, or `None` if the field stays as it is.
type ParsedField<R, X> = Result<Option<FieldEdit<R, X>>, FieldValueError>;

type FieldParser<R, X> = Box<dyn Fn(&Snapshot, &Value) -> ParsedField<R, X> + Send + Sync>;

/// Finds every record whose field equals a text. It may return other records too, because the
/// filter is still applied to each.
pub type FieldIndex<R> = fn(&Snapshot, &str) -> Vec<Arc<R>>;

/// Rewrites a filter's text in the form that the field is shown in. Returns `None` if it cannot.
pub type FilterNormalizer = fn(&str) -> Option<String>;

/// One declared field. [`FieldSet::field`] makes it.
pub(super) struct Field<R, X> {
    pub spec: FieldSpec,
    /// `None` if the field is write-only.
    pub getter: Option<FieldGetter<R>>,
    /// `None` if the field is read-only.
    pub parser: Option<FieldParser<R, X>>,
    pub needs_hashing: bool,
    pub index: Option<FieldIndex<R>>,
    pub filter_normalizer: Option<FilterNormalizer>,
}

impl<R, X> Field<R, X> {
    /// Finds this field in a request's body, and checks it.
    fn parse(
        &self,
        view: &Snapshot,
        body: &Map<String, Value>,
        mode: WriteMode,
    ) -> ParsedField<R, X> {
        let Some(parser) = &self.parser else {
            return Ok(None);
        };
        if self.spec.create_only && mode != WriteMode::Create {
            return Ok(None);
        }
        let Some(json) = body.get(self.spec.name).or_else(|| body.get(self.spec.alias?)) else {
            return if self.may_be_omitted(mode) {
                Ok(None)
            } else {
                Err(FieldValueError::Required)
            };
        };
        if self.spec.required && (json.is_null() || json == "") {
            return Err(FieldValueError::Required);
        }
        parser(view, json)
    }

    fn may_be_omitted(&self, mode: WriteMode) -> bool {
        match mode {
            WriteMode::Create => !self.spec.required,
            WriteMode::Replace => !self.spec.required || !self.spec.readable,
            WriteMode::Update => true,
        }
    }
}

/// Decides which fields a request's body must have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WriteMode {
    /// Every required field must be given. Only this mode accepts the create-only fields.
    Create,
    /// Every required field must be given, except for secrets, which a client cannot read back.
    Replace,
    /// Any field may be left out.
    Update,
}

/// The edits of a body that passed every field's checks.
///
/// They can be applied more than once, because a write may be preceded by a dry run.
pub(super) struct ValidatedEdits<R, X> {
    edits: Vec<FieldEdit<R, X>>,
    /// The names of the fields that the edits set.
    pub field_names: Vec<&'static str>,
    /// True if saving the result may run Argon2.
    pub needs_hashing: bool,
}

impl<R, X: Default> ValidatedEdits<R, X> {
    pub fn apply_to(&self, record: R) -> Draft<R, X> {
        let mut draft = Draft { record, extra: X::default() };
        for edit in &self.edits {
            edit(&mut draft);
        }
        draft
    }
}

/// The fields of a resource, an action or a nested object, in the order of their declaration.
pub struct FieldSet<R, X> {
    pub(super) fields: Vec<Field<R, X>>,
    refuses_near_misses: bool,
}

impl<R, X> Default for FieldSet<R, X> {
    fn default() -> Self {
        Self { fields: Vec::new(), refuses_near_misses: false }
    }
}

impl<R: 'static, X: 'static> FieldSet<R, X> {
    /// Makes a misspelt restriction an error, where an unknown key is otherwise ignored.
    pub fn refuse_near_misses(&mut self) {
        self.refuses_near_misses = true;
    }

    pub fn specs(&self) -> impl Iterator<Item = &FieldSpec> {
        self.fields.iter().map(|field| &field.spec)
    }

    /// Finds a field by its name or its alias.
    pub(super) fn find_field(&self, name: &str) -> Option<&Field<R, X>> {
        self.fields.iter().find(|field| field.spec.name == name || field.spec.alias == Some(name))
    }

    /// Returns an object with those readable fields of `record` whose names pass `is_included`.
    pub(super) fn to_json(
        &self,
        context: &FieldContext<'_>,
        record: &R,
        is_included: impl Fn(&str) -> bool,
    ) -> Value {
        let mut object = Map::new();
        for field in &self.fields {
            if is_included(field.spec.name)
                && let Some(getter) = &field.getter
            {
                object.insert(field.spec.name.into(), getter(context, record));
            }
        }
        Value::Object(object)
    }

    /// Checks every field of an object, and reports all that are invalid. Unknown and read-only
    /// keys are ignored, apart from those that [`Self::refuse_near_misses`] covers.
    pub(super) fn parse_object(
        &self,
        view: &Snapshot,
        object: &Map<String, Value>,
        mode: WriteMode,
    ) -> Result<ValidatedEdits<R, X>, FieldErrors> {
        let mut validated =
            ValidatedEdits { edits: Vec::new(), field_names: Vec::new(), needs_hashing: false };
        let mut errors = FieldErrors::new();
        for field in &self.fields {
            match self
                .check_not_misspelt(field, object)
                .and_then(|()| field.parse(view, object, mode))
            {
                Ok(None) => {}
                Ok(Some(edit)) => {
                    validated.edits.push(edit);
                    validated.field_names.push(field.spec.name);
                    validated.needs_hashing |= field.needs_hashing;
                }
                Err(error) => errors.entry(field.spec.name).or_default().push(error.to_string()),
            }
        }
        if self.refuses_near_misses {
            for condition in near_miss::conditions_in(object) {
                if self.find_field(condition).is_none() {
                    errors.insert(condition, vec![FieldValueError::NoSuchCondition.to_string()]);
                }
            }
        }
        if errors.is_empty() { Ok(validated) } else { Err(errors) }
    }

    /// Refuses an object that leaves a restricting field out or empty, and has an unknown key that
    /// is like it.
    fn check_not_misspelt(
        &self,
        field: &Field<R, X>,
        object: &Map<String, Value>,
    ) -> Result<(), FieldValueError> {
        let name = field.spec.name;
        let Some(spellings) = near_miss::spellings_of(name) else {
            return Ok(());
        };
        if !self.refuses_near_misses || field.parser.is_none() || near_miss::has_value(object, name)
        {
            return Ok(());
        }
        for key in object.keys().filter(|key| self.find_field(key).is_none()) {
            if spellings.clone().any(|spelling| near_miss::is_near(key, spelling)) {
                return Err(FieldValueError::NearMiss { key: key.clone(), field: name });
            }
        }
        Ok(())
    }

    /// Checks a request's body. Fails with 400 unless it is an object whose fields are all valid.
    pub(super) fn parse_body(
        &self,
        view: &Snapshot,
        body: &Value,
        mode: WriteMode,
    ) -> Result<ValidatedEdits<R, X>, HttpError> {
        let Some(object) = body.as_object() else {
            return Err(HttpError::bad_request("The body must be an object with fields."));
        };
        self.parse_object(view, object, mode).map_err(HttpError::invalid_fields)
    }
}
