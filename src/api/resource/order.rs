//! Sorts records by a query such as `?order_by=last_name,-id`. A leading `-` means descending.

use std::cmp::Ordering;
use std::sync::Arc;

use serde_json::Value;

use super::declaration::Resource;
use super::field::{FieldContext, FieldGetter};
use crate::api::call::QueryParams;
use crate::http::HttpError;
use crate::model::Record;

/// Each key costs one sort of all the selected records.
const MAX_ORDER_KEYS: usize = 4;

/// One field to sort by.
pub(super) struct OrderKey<'a> {
    field_name: &'a str,
    is_descending: bool,
}

/// Returns the keys in a query's `order_by`, the most significant first.
pub(super) fn order_keys(query: &QueryParams) -> Vec<OrderKey<'_>> {
    let mut keys = Vec::new();
    for text in query.get_all("order_by").flat_map(|list| list.split(',')) {
        if !text.is_empty() {
            let field_name = text.trim_start_matches('-');
            keys.push(OrderKey { field_name, is_descending: text.starts_with('-') });
        }
    }
    keys
}

impl<R: Record, X: Default + 'static> Resource<R, X> {
    pub(super) fn sort_records(
        &self,
        context: &FieldContext<'_>,
        records: &mut Vec<Arc<R>>,
        keys: &[OrderKey<'_>],
    ) -> Result<(), HttpError> {
        if keys.len() > MAX_ORDER_KEYS {
            let message = format!("order_by may name at most {MAX_ORDER_KEYS} fields.");
            return Err(HttpError::bad_request(message));
        }
        // Each sort is stable, so going from the last key to the first orders by all of them.
        for key in keys.iter().rev() {
            let getter = self.sortable_getter(key.field_name)?;
            let values = records.iter().map(|record| getter(context, record)).collect();
            let indices = sorted_indices(values, key);
            *records =
                indices.into_iter().filter_map(|index| records.get(index).cloned()).collect();
        }
        Ok(())
    }

    fn sortable_getter(&self, field_name: &str) -> Result<&FieldGetter<R>, HttpError> {
        if let Some(field) = self.fields.find_field(field_name)
            && field.spec.is_sortable()
            && let Some(getter) = &field.getter
        {
            return Ok(getter);
        }
        Err(HttpError::bad_request(format!("There is no '{field_name}' field to order by.")))
    }
}

/// Returns the indices of `values` in sorted order.
///
/// This does not touch the records, so that the sort is compiled once and not for each resource.
fn sorted_indices(values: Vec<Value>, key: &OrderKey<'_>) -> Vec<usize> {
    let mut indexed_values: Vec<_> = values.into_iter().enumerate().collect();
    indexed_values.sort_by(|(_, left), (_, right)| {
        let ascending = compare_values(left, right);
        if key.is_descending { ascending.reverse() } else { ascending }
    });
    indexed_values.into_iter().map(|(index, _)| index).collect()
}

/// Compares two values of one field, which are booleans, numbers or text. Null comes first.
fn compare_values(left: &Value, right: &Value) -> Ordering {
    let left = (left.as_bool(), left.as_u64(), left.as_str());
    let right = (right.as_bool(), right.as_u64(), right.as_str());
    left.cmp(&right)
}
