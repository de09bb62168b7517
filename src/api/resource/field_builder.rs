//! The methods that declare a field: how it is read, written and filtered.
//!
//! ```text
//! resource
//!     .field("name", TextRules::with_max_chars(50), "The policy's name, which must be unique.")
//!     .stored_at(at!(name))
//!     .unique_key()
//!     .filterable(EXACT);
//! ```

use std::sync::Arc;

use super::field::{
    Draft, Field, FieldContext, FieldEdit, FieldIndex, FieldSet, FieldType, FilterNormalizer,
};
use crate::api::field_spec::{FieldShape, FieldSpec, FilterOperator};
use crate::model::contact::TextRules;
use crate::model::{Record, normalize_username};
use crate::store::Snapshot;

/// The length that a file field is documented with. The console shows a file picker for any field
/// that has exactly this limit.
const FILE_FIELD_MAX_CHARS: usize = 64 << 20;

/// The two functions that borrow one value of a record: to read it, and to write it. [`at!`] makes
/// them from the value's name.
pub type Lens<R, V> = (fn(&R) -> &V, fn(&mut R) -> &mut V);

/// Makes the [`Lens`] for a member of a record, as in `at!(name)` or `at!(schedule.time)`.
macro_rules! at {
    ($($member:ident).+) => {
        (|record| &record.$($member).+, |record| &mut record.$($member).+)
    };
}
pub(crate) use at;

impl<R: 'static, X: 'static> FieldSet<R, X> {
    /// Declares a field. It is readable once it has a getter, and writable once it has a setter.
    ///
    /// `help` is the field's manual. It appears in `/schema/`, OpenAPI and the console's forms.
    pub fn field<T: FieldType>(
        &mut self,
        name: &'static str,
        field_type: T,
        help: &'static str,
    ) -> FieldBuilder<'_, R, X, T> {
        let spec = FieldSpec {
            name,
            alias: None,
            help,
            shape: field_type.shape(),
            default: None,
            required: false,
            readable: false,
            writable: false,
            create_only: false,
            unique: false,
            filter_operators: &[],
        };
        let field = self.fields.push_mut(Field {
            spec,
            getter: None,
            parser: None,
            needs_hashing: T::NEEDS_HASHING,
            index: None,
            filter_normalizer: None,
        });
        FieldBuilder { field, field_type: Arc::new(field_type) }
    }

    /// Documents a required file. The endpoint must read the file itself, with
    /// [`ApiCall::file`](crate::api::call::ApiCall::file).
    pub fn file_field(&mut self, name: &'static str, help: &'static str) {
        let rules = TextRules::with_max_chars(FILE_FIELD_MAX_CHARS);
        let builder = self.field(name, rules, help).required();
        builder.field.spec.writable = true;
    }
}

/// A field that is being declared. Each method takes effect at once.
pub struct FieldBuilder<'a, R, X, T> {
    field: &'a mut Field<R, X>,
    field_type: Arc<T>,
}

impl<R: 'static, X: 'static, T: FieldType> FieldBuilder<'_, R, X, T> {
    /// Reads and writes one member of the record as it is. For a boolean, a number or a choice,
    /// the value in `R::default()` is documented as the field's default.
    pub fn stored_at(self, lens: Lens<R, T::Value>) -> Self
    where
        R: Default,
    {
        let (read, write) = lens;
        let documents_default = matches!(
            self.field.spec.shape,
            FieldShape::Boolean | FieldShape::Number { .. } | FieldShape::Choice(_)
        );
        if documents_default {
            let default = self.field_type.to_json(&Snapshot::empty(), read(&R::default()));
            self.field.spec.default = Some(default);
        }
        self.getter(move |record| read(record).clone())
            .setter(move |draft, value| *write(&mut draft.record) = value)
    }

    /// Makes the field readable.
    pub fn getter(self, get: impl Fn(&R) -> T::Value + Send + Sync + 'static) -> Self {
        self.getter_with_context(move |_context, record| get(record))
    }

    /// Makes the field readable, with a getter that needs other records or the time.
    pub fn getter_with_context(
        self,
        get: impl Fn(&FieldContext<'_>, &R) -> T::Value + Send + Sync + 'static,
    ) -> Self {
        let field_type = self.field_type.clone();
        self.field.getter = Some(Box::new(move |context, record| {
            field_type.to_json(context.view, &get(context, record))
        }));
        self.field.spec.readable = true;
        self
    }

    /// Makes the field writable. `set` is called only if the request gives a valid value.
    pub fn setter(
        self,
        set: impl Fn(&mut Draft<R, X>, T::Value) + Copy + Send + Sync + 'static,
    ) -> Self {
        let field_type = self.field_type.clone();
        self.field.parser = Some(Box::new(move |view, json| {
            let value = if !json.is_null() {
                field_type.parse(view, json)?
            } else if let Some(null_value) = field_type.null_value() {
                null_value
            } else {
                return Ok(None);
            };
            let edit: FieldEdit<R, X> = Box::new(move |draft| set(draft, value.clone()));
            Ok(Some(edit))
        }));
        self.field.spec.writable = true;
        self
    }

    /// Refuses null and empty text, and a new record that does not have the field.
    pub fn required(self) -> Self {
        self.field.spec.required = true;
        self
    }

    /// Ignores the field in requests that change an existing record.
    pub fn create_only(self) -> Self {
        self.field.spec.create_only = true;
        self
    }

    /// Accepts a second name for the field, in bodies and in filters.
    pub fn alias(self, alias: &'static str) -> Self {
        self.field.spec.alias = Some(alias);
        self
    }

    /// Lets a list be filtered by this field, with any of `operators`.
    pub fn filterable(self, operators: &'static [FilterOperator]) -> Self {
        self.field.spec.filter_operators = operators;
        self
    }

    /// Lets the `exact`, `iexact` and `in` filters find records without scanning the table. If the
    /// field allows `iexact`, the index must ignore case.
    pub fn indexed_by(self, index: FieldIndex<R>) -> Self {
        self.field.index = Some(index);
        self
    }

    /// Lets the `exact`, `iexact` and `in` filters accept other ways to write a value.
    pub fn normalize_filter_with(self, normalizer: FilterNormalizer) -> Self {
        self.field.filter_normalizer = Some(normalizer);
        self
    }

    /// Documents that no two records have the same value. It does not enforce that.
    pub(super) fn unique(self) -> Self {
        self.field.spec.unique = true;
        self
    }

    /// Marks the field as the record's [`Record::unique_key`]. That makes it required and indexed.
    pub fn unique_key(self) -> Self
    where
        R: Record,
    {
        self.required()
            .unique()
            .indexed_by(|view, key| Vec::from_iter(find_by_unique_key(view, key).cloned()))
    }
}

/// Finds a record by its unique key. Some kinds of record keep their key as it was typed, and
/// others normalise it as a username is, so both forms are tried.
pub(super) fn find_by_unique_key<'a, R: Record>(
    view: &'a Snapshot,
    key: &str,
) -> Option<&'a Arc<R>> {
    let table = view.table::<R>();
    table.find_by_key(key).or_else(|| table.find_by_key(&normalize_username(key)))
}
