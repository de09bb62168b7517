//! GET: one record, a set of them, or a page.

use serde_json::{Value, json};

use super::declaration::Resource;
use super::field::FieldContext;
use crate::api::call::{ApiCall, PathTarget, QueryParams};
use crate::api::context::ApiContext;
use crate::api::endpoint::EndpointKind;
use crate::api::paths::parse_id;
use crate::api::reply::{ApiReply, ApiReplyBody};
use crate::http::HttpError;
use crate::model::Record;

pub const DEFAULT_PAGE_SIZE: usize = 20;
const MAX_LIMIT: usize = 1000;

impl<R: Record, X: Default + 'static> Resource<R, X> {
    pub(super) fn read(&self, api: &ApiContext, call: &ApiCall) -> Result<ApiReply, HttpError> {
        let (view, list_uri) = (api.store.snapshot(), self.spec.list_uri(call.parent_id));
        let scope = FieldContext { view: &view, now: call.now, list_uri: &list_uri };
        let one = |id| self.find(&view, call, id).map(|record| self.show(&scope, call, &record));
        Ok(ApiReply::ok(match &call.target {
            PathTarget::Detail(id) => ApiReplyBody::Object(one(*id)?),
            PathTarget::Set(ids) if ids.len() > MAX_LIMIT => {
                return Err(HttpError::bad_request(format!(
                    "A set may have at most {MAX_LIMIT} ids."
                )));
            }
            PathTarget::Set(ids) => {
                let (mut objects, mut not_found) = (Vec::new(), Vec::new());
                for id in ids {
                    match parse_id(id).and_then(|id| one(id).ok()) {
                        Some(object) => objects.push(object),
                        None => not_found.push(id),
                    }
                }
                ApiReplyBody::Document(match not_found.is_empty() {
                    true => json!({ "objects": objects }),
                    false => json!({ "objects": objects, "not_found": not_found }),
                })
            }
            _ if self.spec.kind == EndpointKind::Singleton => ApiReplyBody::Object(one(1)?),
            _ => ApiReplyBody::Document(self.page(&scope, call)?),
        }))
    }

    pub(super) fn show(&self, scope: &FieldContext<'_>, call: &ApiCall, record: &R) -> Value {
        self.fields.show(scope, record, |name| (self.hide_field)(&call.query, record, name))
    }

    fn page(&self, scope: &FieldContext<'_>, call: &ApiCall) -> Result<Value, HttpError> {
        let (offset, limit) = offset_and_limit(&call.query)?;
        let filters = self.filters(call, false)?;
        let order: Vec<_> = call
            .query
            .get_all("order_by")
            .flat_map(|keys| keys.split(','))
            .filter(|key| !key.is_empty())
            .collect();
        let show = |record: &std::sync::Arc<R>| self.show(scope, call, record);
        let (total, objects): (_, Value) = if filters.is_empty()
            && order.is_empty()
            && self.parent.is_none()
        {
            let table = scope.view.table::<R>();
            (
                table.partition_len(self.partition),
                table.iter_partition_from(self.partition, offset).take(limit).map(show).collect(),
            )
        } else {
            let mut records = self.select(scope, call, &filters)?;
            self.order(scope, &mut records, &order)?;
            (records.len(), records.iter().skip(offset).take(limit).map(show).collect())
        };

        let link = |offset: usize| {
            let mut query = form_urlencoded::Serializer::new(String::new());
            query.extend_pairs(
                call.query.pairs().filter(|(key, _)| !["limit", "offset"].contains(key)),
            );
            query.extend_pairs([("limit", limit.to_string()), ("offset", offset.to_string())]);
            format!("{}?{}", scope.list_uri, query.finish())
        };
        let meta = json!({
            "limit": limit,
            "offset": offset,
            "total_count": total,
            "next": offset.checked_add(limit).filter(|next| *next < total).map(link),
            "previous": offset.checked_sub(limit).map(link),
        });
        let alias = self.list_alias.map(|alias| (alias, objects.clone()));
        Ok([("meta", meta), ("objects", objects)].into_iter().chain(alias).collect())
    }
}

pub fn offset_and_limit(query: &QueryParams) -> Result<(usize, usize), HttpError> {
    let offset = count(query, "offset")?.unwrap_or(0);
    let limit = match count(query, "limit")?.unwrap_or(DEFAULT_PAGE_SIZE) {
        limit @ 1..=MAX_LIMIT => limit,
        _ => MAX_LIMIT,
    };
    Ok((offset, limit))
}

fn count(query: &QueryParams, key: &str) -> Result<Option<usize>, HttpError> {
    let parsed = query.get(key).map(|text| text.trim().parse()).transpose();
    parsed.map_err(|_| {
        HttpError::bad_request(format!("The {key} must be a whole number, 0 or more."))
    })
}
