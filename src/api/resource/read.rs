//! Serves GET: one record, a set of records, or one page of a list.

use std::sync::Arc;

use serde_json::{Map, Value, json};

use super::declaration::Resource;
use super::field::FieldContext;
use super::filter::UnknownQueryKeys;
use super::order::order_keys;
use crate::api::call::{ApiCall, PathTarget, QueryParams};
use crate::api::context::ApiContext;
use crate::api::endpoint::EndpointKind;
use crate::api::paths::parse_id;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::http::HttpError;
use crate::model::{Id, Record};

pub const DEFAULT_PAGE_SIZE: usize = 20;
/// The most records in one reply, whether it is a page or a set.
const MAX_PAGE_SIZE: usize = 1000;

impl<R: Record, X: Default + 'static> Resource<R, X> {
    pub(super) fn read(&self, api: &ApiContext, call: &ApiCall) -> Result<ApiReply, HttpError> {
        let view = api.store.snapshot();
        let list_uri = self.spec.list_uri(call.parent_id);
        let context = FieldContext { view: &view, now: call.now, list_uri: &list_uri };
        let body = match &call.target {
            PathTarget::Detail(id) => {
                ApiReplyBody::Object(self.read_record(&context, call, Id::new(*id))?)
            }
            PathTarget::Set(ids) => ApiReplyBody::Document(self.read_set(&context, call, ids)?),
            _ if self.spec.kind == EndpointKind::Singleton => {
                ApiReplyBody::Object(self.read_record(&context, call, Id::FIRST)?)
            }
            _ => ApiReplyBody::Document(self.read_page(&context, call)?),
        };
        Ok(ApiReply::ok(body))
    }

    /// Returns a record as the reply to `call` shows it.
    pub(super) fn record_to_json(
        &self,
        context: &FieldContext<'_>,
        call: &ApiCall,
        record: &R,
    ) -> Value {
        self.fields.to_json(context, record, |name| !(self.hide_field)(&call.query, record, name))
    }

    fn read_record(
        &self,
        context: &FieldContext<'_>,
        call: &ApiCall,
        id: Id<R>,
    ) -> Result<Value, HttpError> {
        let record = self.find_record(context.view, call, id)?;
        Ok(self.record_to_json(context, call, &record))
    }

    /// Serves a path like `set/1;2/`. The ids that match no record are listed under `not_found`.
    fn read_set(
        &self,
        context: &FieldContext<'_>,
        call: &ApiCall,
        ids: &[String],
    ) -> Result<Value, HttpError> {
        if ids.len() > MAX_PAGE_SIZE {
            let message = format!("A set may have at most {MAX_PAGE_SIZE} ids.");
            return Err(HttpError::bad_request(message));
        }
        let mut objects = Vec::new();
        let mut not_found = Vec::new();
        for id in ids {
            if let Some(number) = parse_id(id)
                && let Ok(object) = self.read_record(context, call, Id::new(number))
            {
                objects.push(object);
            } else {
                not_found.push(id);
            }
        }
        if not_found.is_empty() {
            Ok(json!({ "objects": objects }))
        } else {
            Ok(json!({ "objects": objects, "not_found": not_found }))
        }
    }

    /// Serves one page of the list, after applying the query's filters and order.
    fn read_page(&self, context: &FieldContext<'_>, call: &ApiCall) -> Result<Value, HttpError> {
        let (offset, limit) = offset_and_limit(&call.query)?;
        let filters = self.parse_filters(&call.query, UnknownQueryKeys::Ignore)?;
        let order_keys = order_keys(&call.query);
        let to_json = |record: &Arc<R>| self.record_to_json(context, call, record);

        let total_count;
        let objects: Value;
        let serves_whole_partition = self.parent.is_none() && self.is_current.is_none();
        if filters.is_empty() && order_keys.is_empty() && serves_whole_partition {
            // The page comes straight from the table, with no need to collect every record.
            let table = context.view.table::<R>();
            total_count = table.partition_len(self.partition);
            let records = table.iter_partition_from(self.partition, offset);
            objects = records.take(limit).map(to_json).collect();
        } else {
            let mut records = self.select_records(context, call, &filters)?;
            self.sort_records(context, &mut records, &order_keys)?;
            total_count = records.len();
            objects = records.iter().skip(offset).take(limit).map(to_json).collect();
        }

        let position = PagePosition { offset, limit, total_count };
        let aliased_objects = self.list_alias.map(|alias| (alias.to_owned(), objects.clone()));
        let mut page = Map::new();
        page.insert("meta".into(), position.to_json(context.list_uri, &call.query));
        page.insert("objects".into(), objects);
        page.extend(aliased_objects);
        Ok(Value::Object(page))
    }
}

/// Says where a page lies in its list.
pub struct PagePosition {
    pub offset: usize,
    pub limit: usize,
    pub total_count: usize,
}

impl PagePosition {
    /// Returns the `meta` object of a page, with the links to the pages on either side.
    pub fn to_json(&self, list_uri: &str, query: &QueryParams) -> Value {
        let next_offset =
            self.offset.checked_add(self.limit).filter(|offset| *offset < self.total_count);
        let previous_offset = self.offset.checked_sub(self.limit);
        json!({
            "limit": self.limit,
            "offset": self.offset,
            "total_count": self.total_count,
            "next": next_offset.map(|offset| self.link_to(offset, list_uri, query)),
            "previous": previous_offset.map(|offset| self.link_to(offset, list_uri, query)),
        })
    }

    /// Returns the link to the page at `offset`, which keeps the rest of the query.
    fn link_to(&self, offset: usize, list_uri: &str, query: &QueryParams) -> String {
        let mut link_query = form_urlencoded::Serializer::new(String::new());
        for (key, value) in query.pairs() {
            if key != "limit" && key != "offset" {
                link_query.append_pair(key, value);
            }
        }
        link_query.append_pair("limit", &self.limit.to_string());
        link_query.append_pair("offset", &offset.to_string());
        format!("{list_uri}?{}", link_query.finish())
    }
}

/// Returns the `offset` and `limit` of a query. A limit of 0, or one that is too large, gives the
/// largest page that is allowed.
pub fn offset_and_limit(query: &QueryParams) -> Result<(usize, usize), HttpError> {
    let offset = parse_count(query, "offset")?.unwrap_or(0);
    let limit = parse_count(query, "limit")?.unwrap_or(DEFAULT_PAGE_SIZE);
    if limit == 0 || limit > MAX_PAGE_SIZE {
        return Ok((offset, MAX_PAGE_SIZE));
    }
    Ok((offset, limit))
}

fn parse_count(query: &QueryParams, key: &str) -> Result<Option<usize>, HttpError> {
    let Some(text) = query.get(key) else {
        return Ok(None);
    };
    let Ok(count) = text.trim().parse() else {
        let message = format!("The {key} must be a whole number, 0 or more.");
        return Err(HttpError::bad_request(message));
    };
    Ok(Some(count))
}
