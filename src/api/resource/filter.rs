//! Selects records by the filters in a query string, such as `?username__icontains=ann`.
//!
//! A filter compares text. Its values are first rewritten in the form that the field is shown in,
//! so that `?active=1` matches `true`, and `?group=7` matches `/api/v1/usergroups/7/`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde_json::Value;

use super::declaration::Resource;
use super::field::{Field, FieldContext};
use super::references::{parse_record_uri, record_uri};
use crate::api::call::{ApiCall, QueryParams, parse_bool};
use crate::api::field_spec::FilterOperator::{
    self, Contains, Exact, Gt, Gte, IContains, IExact, IStartsWith, In, IsNull, Lt, Lte, StartsWith,
};
use crate::api::field_spec::{FieldShape, FieldSpec};
use crate::http::HttpError;
use crate::model::{Record, Timestamp};
use crate::store::Snapshot;

/// Decides what becomes of a query key that names no field.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum UnknownQueryKeys {
    Ignore,
    /// Writes to a whole list use this, because a mistyped filter would select every record.
    Refuse,
}

impl FilterOperator {
    /// Puts `text` in lower case if this operator ignores case.
    fn fold_case(self, text: String) -> String {
        if matches!(self, IExact | IContains | IStartsWith) { text.to_lowercase() } else { text }
    }

    fn compares_whole_value(self) -> bool {
        matches!(self, Exact | IExact | In)
    }
}

/// One condition on one field.
pub(super) struct FieldFilter<'a, R, X> {
    field: &'a Field<R, X>,
    operator: FilterOperator,
    /// The values to compare with, normalised and sorted. Only `in` has more than one.
    values: Vec<String>,
}

impl<'a, R: Record, X> FieldFilter<'a, R, X> {
    /// Reads the values that `query` gives for `key`.
    fn new(
        field: &'a Field<R, X>,
        operator: FilterOperator,
        query: &QueryParams,
        key: &str,
    ) -> Result<Self, HttpError> {
        let texts: Vec<&str> = if operator == In {
            query.get_all(key).flat_map(|list| list.split(',')).collect()
        } else {
            Vec::from_iter(query.get(key))
        };
        let mut values = Vec::new();
        for text in texts {
            let Some(value) = normalize_value(field, operator, text) else {
                let message = format!("The value for '{key}' is not of that field's type.");
                return Err(HttpError::bad_request(message));
            };
            values.push(operator.fold_case(value));
        }
        values.sort_unstable();
        Ok(Self { field, operator, values })
    }

    fn matches(&self, context: &FieldContext<'_>, record: &R) -> bool {
        let json = self.field.getter.as_ref().map(|getter| getter(context, record));
        let actual = match json {
            Some(Value::String(text)) => self.operator.fold_case(text),
            Some(Value::Null) | None => String::new(),
            Some(other) => other.to_string(),
        };
        match self.operator {
            Exact | IExact | In => self.values.binary_search(&actual).is_ok(),
            Contains | IContains => self.values.iter().any(|part| actual.contains(part)),
            StartsWith | IStartsWith => self.values.iter().any(|prefix| actual.starts_with(prefix)),
            IsNull => self.values.contains(&actual.is_empty().to_string()),
            // Only times offer these operators, and their text sorts in order of time.
            Gt | Gte | Lt | Lte if actual.is_empty() => false,
            Gt => self.values.iter().any(|bound| actual > *bound),
            Gte => self.values.iter().any(|bound| actual >= *bound),
            Lt => self.values.iter().any(|bound| actual < *bound),
            Lte => self.values.iter().any(|bound| actual <= *bound),
        }
    }

    /// Returns every record that might match, in order of id. Returns `None` if the field has no
    /// index that can answer this filter.
    fn indexed_candidates(&self, view: &Snapshot) -> Option<Vec<Arc<R>>> {
        let index = self.field.index?;
        // An index lists the records that have a value, so it cannot find those that lack one.
        if !self.operator.compares_whole_value() || self.values.iter().any(String::is_empty) {
            return None;
        }
        // Using `collect` here would compile a sort for each resource.
        let mut records_by_id = BTreeMap::new();
        for value in &self.values {
            for record in index(view, value) {
                records_by_id.insert(record.id(), record);
            }
        }
        Some(records_by_id.into_values().collect())
    }
}

impl<R: Record, X: Default + 'static> Resource<R, X> {
    /// Parses every query key of the form `field` or `field__operator`.
    pub(super) fn parse_filters(
        &self,
        query: &QueryParams,
        unknown_keys: UnknownQueryKeys,
    ) -> Result<Vec<FieldFilter<'_, R, X>>, HttpError> {
        let keys: BTreeSet<&str> = query.pairs().map(|(key, _)| key).collect();
        let mut filters = Vec::new();
        for key in keys {
            let (field_name, operator_name) = key.split_once("__").unwrap_or((key, "exact"));
            if let Some(field) = self.fields.find_field(field_name) {
                let operator = find_operator(&field.spec, field_name, operator_name)?;
                filters.push(FieldFilter::new(field, operator, query, key)?);
            } else if unknown_keys == UnknownQueryKeys::Refuse && key != "format" {
                let message = format!("'{key}' is not a filter, so nothing was changed.");
                return Err(HttpError::bad_request(message));
            }
        }
        Ok(filters)
    }

    /// Returns the resource's records that match every filter, in order of id.
    pub(super) fn select_records(
        &self,
        context: &FieldContext<'_>,
        call: &ApiCall,
        filters: &[FieldFilter<'_, R, X>],
    ) -> Result<Vec<Arc<R>>, HttpError> {
        let table = context.view.table::<R>();
        let is_selected = |record: &&Arc<R>| {
            self.serves(record, context.now)
                && filters.iter().all(|filter| filter.matches(context, record))
        };
        if let Some(parent) = self.parent_link(context.view, call)? {
            return Ok(table.linking_to(parent).filter(is_selected).cloned().collect());
        }
        if let Some(candidates) = candidates_from_best_index(context.view, filters) {
            return Ok(candidates.iter().filter(is_selected).cloned().collect());
        }
        Ok(table.iter().filter(is_selected).cloned().collect())
    }
}

/// Asks the index of one filter for candidates. A unique field is preferred, as it returns fewest.
fn candidates_from_best_index<R: Record, X>(
    view: &Snapshot,
    filters: &[FieldFilter<'_, R, X>],
) -> Option<Vec<Arc<R>>> {
    let on_unique_fields = filters.iter().filter(|filter| filter.field.spec.unique);
    let on_other_fields = filters.iter().filter(|filter| !filter.field.spec.unique);
    on_unique_fields.chain(on_other_fields).find_map(|filter| filter.indexed_candidates(view))
}

/// Finds an operator that the field allows. `field_name` is as the query wrote it, so it may be an
/// alias.
fn find_operator(
    spec: &FieldSpec,
    field_name: &str,
    operator_name: &str,
) -> Result<FilterOperator, HttpError> {
    if spec.filter_operators.is_empty() {
        let message = format!("The '{field_name}' field does not allow filtering.");
        return Err(HttpError::bad_request(message));
    }
    for &operator in spec.filter_operators {
        if operator.name() == operator_name {
            return Ok(operator);
        }
    }
    let message =
        format!("'{operator_name}' is not an allowed filter on the '{field_name}' field.");
    Err(HttpError::bad_request(message))
}

/// Rewrites a filter's value in the form that the field is shown in. Returns `None` if the value is
/// not of the field's type.
fn normalize_value<R, X>(
    field: &Field<R, X>,
    operator: FilterOperator,
    text: &str,
) -> Option<String> {
    if operator.compares_whole_value()
        && let Some(normalize) = field.filter_normalizer
        && let Some(normalized) = normalize(text)
    {
        return Some(normalized);
    }
    if operator == IsNull {
        return Some(parse_bool(text)?.to_string());
    }
    match field.spec.shape.without_nullable() {
        FieldShape::Time if field.spec.filter_operators.contains(&Gt) => {
            Some(Timestamp::parse(text)?.to_string())
        }
        FieldShape::Boolean => Some(parse_bool(text)?.to_string()),
        FieldShape::Number { .. } => Some(text.trim().parse::<u64>().ok()?.to_string()),
        FieldShape::Uri(resource_name) => {
            let id = parse_record_uri(resource_name, text)?;
            Some(record_uri(resource_name, id))
        }
        _ => Some(text.into()),
    }
}
