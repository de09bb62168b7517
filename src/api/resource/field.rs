//! A declared field: how it is read, written, limited and filtered.

use std::sync::Arc;

use serde_json::{Map, Value};

use crate::api::field_spec::{FieldShape, FieldSpec, FilterOperator};
use crate::http::FieldErrors;
use crate::model::Timestamp;
use crate::store::Snapshot;

/// What a field may consult.
pub struct FieldContext<'a> {
    pub view: &'a Snapshot,
    pub now: Timestamp,
    /// The path of the collection being served.
    pub list_uri: &'a str,
}

/// A type of value with its limits, between JSON and Rust.
pub trait FieldType: Send + Sync + 'static {
    type Value: Clone + Send + Sync + 'static;
    /// Whether storing one may run Argon2.
    const NEEDS_HASHING: bool = false;

    fn shape(&self) -> FieldShape;
    fn parse(&self, view: &Snapshot, json: &Value) -> Result<Self::Value, String>;
    fn to_json(&self, view: &Snapshot, value: &Self::Value) -> Value;

    /// What a JSON null means. With `None`, the field counts as not mentioned.
    fn null_value(&self) -> Option<Self::Value> {
        None
    }
}

/// A record on its way to being saved.
#[derive(Default)]
pub struct Draft<R, X> {
    pub record: R,
    pub extra: X,
}

type Getter<R> = Box<dyn Fn(&FieldContext<'_>, &R) -> Value + Send + Sync>;
type FieldEdit<R, X> = Box<dyn Fn(&mut Draft<R, X>) + Send + Sync>;
type FieldParser<R, X> =
    Box<dyn Fn(&Snapshot, &Value) -> Result<Option<FieldEdit<R, X>>, String> + Send + Sync>;
/// Finds every record whose field equals a text, and perhaps others.
pub type FieldIndex<R> = fn(&Snapshot, &str) -> Vec<Arc<R>>;

pub struct Field<R, X> {
    pub spec: FieldSpec,
    pub get: Option<Getter<R>>,
    parse: Option<FieldParser<R, X>>,
    slow: bool,
    pub index: Option<FieldIndex<R>>,
    pub respell: fn(&str) -> Option<String>,
}

pub struct FieldSet<R, X>(Vec<Field<R, X>>);

/// Which fields a body must and may have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum WriteMode {
    Create,
    /// Like `Create`, but a secret that cannot be read back may be left out.
    Replace,
    Update,
}

/// A body that passed every field's checks. It can be applied more than once.
pub struct ValidatedEdits<R, X> {
    edits: Vec<FieldEdit<R, X>>,
    pub names: Vec<&'static str>,
    pub slow: bool,
}

impl<R, X> ValidatedEdits<R, X> {
    pub fn apply(&self, record: R, extra: X) -> Draft<R, X> {
        let mut draft = Draft { record, extra };
        self.edits.iter().for_each(|edit| edit(&mut draft));
        draft
    }
}

impl<R, X> Default for FieldSet<R, X> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<R: 'static, X: 'static> FieldSet<R, X> {
    /// Declares a field. It is readable once given a getter, and writable once given a setter.
    pub fn field<K: FieldType>(
        &mut self,
        name: &'static str,
        kind: K,
        help: &'static str,
    ) -> FieldBuilder<'_, R, X, K> {
        let spec = FieldSpec {
            name,
            alias: None,
            help,
            shape: kind.shape(),
            default: None,
            required: false,
            readable: false,
            writable: false,
            create_only: false,
            unique: false,
            filter_operators: &[],
        };
        let field = self.0.push_mut(Field {
            spec,
            get: None,
            parse: None,
            slow: K::NEEDS_HASHING,
            index: None,
            respell: |_| None,
        });
        FieldBuilder { field, kind: Arc::new(kind) }
    }

    /// Only describes it. [`ApiCall::file`](crate::api::call::ApiCall::file) reads it.
    pub fn file_field(&mut self, name: &'static str, help: &'static str) {
        self.field(name, super::TextRules::with_max_chars(64 << 20), help)
            .required()
            .field
            .spec
            .writable = true;
    }

    pub fn specs(&self) -> impl Iterator<Item = &FieldSpec> {
        self.0.iter().map(|field| &field.spec)
    }

    pub(super) fn named(&self, name: &str) -> Option<&Field<R, X>> {
        self.0.iter().find(|field| field.spec.name == name || field.spec.alias == Some(name))
    }

    pub(super) fn show(
        &self,
        scope: &FieldContext<'_>,
        record: &R,
        hide: impl Fn(&str) -> bool,
    ) -> Value {
        let shown = self.0.iter().filter(|field| !hide(field.spec.name));
        shown
            .filter_map(|field| Some((field.spec.name, field.get.as_ref()?(scope, record))))
            .collect()
    }

    /// Unknown and read-only keys are ignored.
    pub(super) fn parse(
        &self,
        view: &Snapshot,
        body: &Map<String, Value>,
        mode: WriteMode,
    ) -> Result<ValidatedEdits<R, X>, FieldErrors> {
        let mut parsed = ValidatedEdits { edits: Vec::new(), names: Vec::new(), slow: false };
        let mut errors = FieldErrors::new();
        for Field { spec, parse, slow, .. } in &self.0 {
            let Some(parse) =
                parse.as_ref().filter(|_| mode == WriteMode::Create || !spec.create_only)
            else {
                continue;
            };
            let given = body.get(spec.name).or_else(|| body.get(spec.alias?));
            let is_blank = given.map(|json| json.is_null() || json == "");
            let may_omit =
                mode == WriteMode::Update || mode == WriteMode::Replace && !spec.readable;
            let edit = match given {
                _ if spec.required && is_blank.unwrap_or(!may_omit) => {
                    Err("This field is required.".into())
                }
                Some(json) => parse(view, json),
                None => Ok(None),
            };
            match edit {
                Ok(None) => {}
                Ok(Some(edit)) => {
                    parsed.edits.push(edit);
                    parsed.names.push(spec.name);
                    parsed.slow |= slow;
                }
                Err(message) => errors.entry(spec.name).or_default().push(message),
            }
        }
        if errors.is_empty() { Ok(parsed) } else { Err(errors) }
    }
}

pub struct FieldBuilder<'a, R, X, K> {
    field: &'a mut Field<R, X>,
    kind: Arc<K>,
}

/// Both ways to reach one value in a record; [`at!`] writes it.
pub type Lens<R, V> = (fn(&R) -> &V, fn(&mut R) -> &mut V);

macro_rules! at {
    ($($part:ident).+) => {
        (|record| &record.$($part).+, |record| &mut record.$($part).+)
    };
}
pub(crate) use at;

impl<R: 'static, X: 'static, K: FieldType> FieldBuilder<'_, R, X, K> {
    /// Read from the record and written to it as it is.
    pub fn stored_at(self, (read, write): Lens<R, K::Value>) -> Self
    where
        R: Default,
    {
        if matches!(
            self.field.spec.shape,
            FieldShape::Boolean | FieldShape::Number { .. } | FieldShape::Choice(_)
        ) {
            self.field.spec.default =
                Some(self.kind.to_json(&Snapshot::empty(), read(&R::default())));
        }
        self.getter(move |record| read(record).clone())
            .setter(move |draft, value| *write(&mut draft.record) = value)
    }

    pub fn getter(self, get: impl Fn(&R) -> K::Value + Send + Sync + 'static) -> Self {
        self.getter_with_context(move |_, record| get(record))
    }

    /// A getter that looks beyond the record.
    pub fn getter_with_context(
        self,
        get: impl Fn(&FieldContext<'_>, &R) -> K::Value + Send + Sync + 'static,
    ) -> Self {
        let kind = self.kind.clone();
        self.field.get =
            Some(Box::new(move |scope, record| kind.to_json(scope.view, &get(scope, record))));
        self.field.spec.readable = true;
        self
    }

    pub fn setter(
        self,
        set: impl Fn(&mut Draft<R, X>, K::Value) + Copy + Send + Sync + 'static,
    ) -> Self {
        let kind = self.kind.clone();
        self.field.parse = Some(Box::new(move |view, json| {
            let value =
                if json.is_null() { kind.null_value() } else { Some(kind.parse(view, json)?) };
            Ok(value.map(|value| {
                Box::new(move |draft: &mut _| set(draft, value.clone())) as FieldEdit<R, X>
            }))
        }));
        self.field.spec.writable = true;
        self
    }

    pub fn required(self) -> Self {
        self.field.spec.required = true;
        self
    }

    /// Ignored once the record exists.
    pub fn create_only(self) -> Self {
        self.field.spec.create_only = true;
        self
    }

    pub fn alias(self, alias: &'static str) -> Self {
        self.field.spec.alias = Some(alias);
        self
    }

    pub fn filterable(self, lookups: &'static [FilterOperator]) -> Self {
        self.field.spec.filter_operators = lookups;
        self
    }

    /// Spares `exact`, `in` and `iexact` a scan. It must ignore case if the field has `iexact`.
    pub fn indexed_by(self, index: FieldIndex<R>) -> Self {
        self.field.index = Some(index);
        self
    }

    /// Lets `exact` take other spellings of a value.
    pub fn normalize_filter_with(self, respell: fn(&str) -> Option<String>) -> Self {
        self.field.respell = respell;
        self
    }

    pub(super) fn unique(self) -> Self {
        self.field.spec.unique = true;
        self
    }

    /// This field is the record's [`Record::key`](crate::model::Record::key).
    pub fn unique_key(self) -> Self
    where
        R: crate::model::Record,
    {
        self.required().unique().indexed_by(|view, text| {
            let table = view.table::<R>();
            table
                .find_by_key(text)
                .or_else(|| table.find_by_key(&crate::model::normalize_username(text)))
                .into_iter()
                .cloned()
                .collect()
        })
    }
}
