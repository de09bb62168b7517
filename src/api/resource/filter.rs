//! Selects and orders records by a query string.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::Value;

use super::declaration::Resource;
use super::field::{Field, FieldContext};
use super::references::{id_in, uri};
use crate::api::call::{ApiCall, parse_bool};
use crate::api::field_spec::FieldShape;
use crate::api::field_spec::FilterOperator::{self, *};
use crate::http::HttpError;
use crate::model::Record;

impl FilterOperator {
    fn fold(self, text: String) -> String {
        if matches!(self, IExact | IContains | IStartsWith) { text.to_lowercase() } else { text }
    }
}

pub(super) struct FieldFilter<'a, R, X> {
    field: &'a Field<R, X>,
    lookup: FilterOperator,
    /// Sorted, and spelled as the field shows itself.
    wanted: Vec<String>,
}

impl<R, X> FieldFilter<'_, R, X> {
    fn admits(&self, scope: &FieldContext<'_>, record: &R) -> bool {
        let found = match self.field.get.as_ref().map(|get| get(scope, record)) {
            Some(Value::String(text)) => self.lookup.fold(text),
            Some(Value::Null) | None => String::new(),
            Some(other) => other.to_string(),
        };
        match self.lookup {
            Exact | IExact | In => self.wanted.binary_search(&found).is_ok(),
            Contains | IContains => self.wanted.iter().any(|part| found.contains(part)),
            StartsWith | IStartsWith => self.wanted.iter().any(|start| found.starts_with(start)),
            // Only `events` has these, and it does its own filtering.
            Gt | Gte | Lt | Lte => false,
        }
    }

    /// Every record that may pass, in order of id, if an index can tell.
    fn candidates(&self, scope: &FieldContext<'_>) -> Option<Vec<Arc<R>>>
    where
        R: Record,
    {
        let index = self.field.index.filter(|_| matches!(self.lookup, Exact | IExact | In))?;
        // An index lists the records that have a value, not those that lack one.
        self.wanted.iter().all(|text| !text.is_empty()).then_some(())?;
        let found = self.wanted.iter().flat_map(|text| index(scope.view, text));
        // Not collected, which would compile a sort for each resource.
        let mut by_id = BTreeMap::new();
        by_id.extend(found.map(|record| (record.id(), record)));
        Some(by_id.into_values().collect())
    }
}

impl<R: Record, X: Default + 'static> Resource<R, X> {
    /// With `strict`, a key that is no filter is refused: mistyping one would select everything.
    pub(super) fn filters(
        &self,
        call: &ApiCall,
        strict: bool,
    ) -> Result<Vec<FieldFilter<'_, R, X>>, HttpError> {
        let mut filters = Vec::new();
        let keys: std::collections::BTreeSet<_> = call.query.pairs().map(|(key, _)| key).collect();
        for key in keys {
            let (name, lookup) = key.split_once("__").unwrap_or((key, "exact"));
            let Some(field) = self.fields.named(name) else {
                if strict && key != "format" {
                    return Err(HttpError::bad_request(format!(
                        "'{key}' is not a filter, so nothing was changed."
                    )));
                }
                continue;
            };
            if field.spec.filter_operators.is_empty() {
                return Err(HttpError::bad_request(format!(
                    "The '{name}' field does not allow filtering."
                )));
            }
            let lookup = *field
                .spec
                .filter_operators
                .iter()
                .find(|known| known.name() == lookup)
                .ok_or_else(|| {
                HttpError::bad_request(format!(
                    "'{lookup}' is not an allowed filter on the '{name}' field."
                ))
            })?;
            let texts: Vec<_> = match lookup {
                In => call.query.get_all(key).flat_map(|text| text.split(',')).collect(),
                _ => call.query.get(key).into_iter().collect(),
            };
            let spell = |text| {
                let whole = (field.respell)(text).filter(|_| matches!(lookup, Exact | IExact | In));
                let spelled = whole.or_else(|| spelling(field.spec.shape.without_nullable(), text));
                let spelled = spelled.map(|text| lookup.fold(text));
                spelled.ok_or_else(|| {
                    HttpError::bad_request(format!(
                        "The value for '{key}' is not of that field's type."
                    ))
                })
            };
            let mut wanted = texts.into_iter().map(spell).collect::<Result<Vec<_>, _>>()?;
            wanted.sort_unstable();
            filters.push(FieldFilter { field, lookup, wanted });
        }
        Ok(filters)
    }

    /// In order of id.
    pub(super) fn select(
        &self,
        scope: &FieldContext<'_>,
        call: &ApiCall,
        filters: &[FieldFilter<'_, R, X>],
    ) -> Result<Vec<Arc<R>>, HttpError> {
        let table = scope.view.table::<R>();
        let admitted = |record: &&Arc<R>| {
            record.partition() == self.partition
                && filters.iter().all(|filter| filter.admits(scope, record))
        };
        if let Some(parent) = self.parent_link(scope.view, call)? {
            return Ok(table.linking_to(parent).filter(admitted).cloned().collect());
        }
        // A unique field narrows it down most.
        let are_unique = |wanted| filters.iter().filter(move |one| one.field.spec.unique == wanted);
        let mut by_promise = are_unique(true).chain(are_unique(false));
        Ok(match by_promise.find_map(|filter| filter.candidates(scope)) {
            Some(candidates) => candidates.iter().filter(admitted).cloned().collect(),
            None => table.iter().filter(admitted).cloned().collect(),
        })
    }

    pub(super) fn order(
        &self,
        scope: &FieldContext<'_>,
        records: &mut Vec<Arc<R>>,
        keys: &[&str],
    ) -> Result<(), HttpError> {
        const MAX_KEYS: usize = 4;
        if keys.len() > MAX_KEYS {
            return Err(HttpError::bad_request(format!(
                "order_by may name at most {MAX_KEYS} fields."
            )));
        }
        // Stable sorts, from the last key to the first.
        for key in keys.iter().rev() {
            let name = key.trim_start_matches('-');
            let field = self.fields.named(name).filter(|field| field.spec.is_sortable());
            let get = field.and_then(|field| field.get.as_ref());
            let get = get.ok_or_else(|| {
                HttpError::bad_request(format!("There is no '{name}' field to order by."))
            })?;
            let values = records.iter().map(|record| get(scope, record)).collect();
            let places = sorted_places(values, key.starts_with('-')).into_iter();
            *records = places.filter_map(|place| records.get(place).cloned()).collect();
        }
        Ok(())
    }
}

/// Apart from the records, so that it is compiled once for all resources.
fn sorted_places(values: Vec<Value>, descending: bool) -> Vec<usize> {
    let mut keyed: Vec<_> = values.into_iter().zip(0..).collect();
    keyed.sort_by(|(a, _), (b, _)| if descending { compare(b, a) } else { compare(a, b) });
    keyed.into_iter().map(|(_, place)| place).collect()
}

fn spelling(shape: &FieldShape, text: &str) -> Option<String> {
    match shape {
        FieldShape::Boolean => parse_bool(text).map(|flag| flag.to_string()),
        FieldShape::Number { .. } => {
            text.trim().parse::<u64>().ok().map(|number| number.to_string())
        }
        FieldShape::Uri(resource) => id_in(resource, text).map(|id| uri(resource, id)),
        _ => Some(text.into()),
    }
}

/// Nulls come first.
fn compare(a: &Value, b: &Value) -> Ordering {
    (a.as_bool(), a.as_u64(), a.as_str()).cmp(&(b.as_bool(), b.as_u64(), b.as_str()))
}

/// An index for a [`Uri`](super::Uri) field that points at a `T`.
pub fn index_by_reference<R: Record, T: Record>(
    view: &crate::store::Snapshot,
    uri: &str,
) -> Vec<Arc<R>> {
    let id = uri.rsplit('/').nth(1).and_then(|id| id.parse().ok()).unwrap_or_default();
    view.table::<R>().linking_to(crate::model::Id::<T>::new(id).link()).cloned().collect()
}
