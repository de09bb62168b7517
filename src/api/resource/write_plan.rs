//! The first step of a write: works out what a request asks for, and checks its body.
//!
//! This step only reads a snapshot, so a request with invalid fields never holds up a writer.

use hyper::Method;
use serde_json::Value;

use super::declaration::Resource;
use super::field::{ValidatedEdits, WriteMode};
use super::field_types::text_of;
use super::ignored_keys::IgnoredKeys;
use super::references::parse_record_uri;
use crate::api::call::{ApiCall, PathTarget};
use crate::api::endpoint::EndpointKind;
use crate::http::HttpError;
use crate::model::{Id, Record};
use crate::store::Snapshot;

/// The most objects in one PUT to a list.
const MAX_OBJECTS: usize = 10_000;

/// The query keys that a write to any resource may have.
const COMMON_QUERY_KEYS: [&str; 2] = ["format", "returnseed"];

/// A write request whose body has been checked.
pub(super) enum WritePlan<R, X> {
    Create(ValidatedEdits<R, X>),
    /// Returns a singleton to its defaults, and then applies the edits.
    Reset(ValidatedEdits<R, X>),
    Update {
        id: Id<R>,
        edits: ValidatedEdits<R, X>,
    },
    Delete(Id<R>),
    /// Replaces the records that the query's filters select with these.
    ReplaceAll(Vec<Replacement<R, X>>),
}

/// One object in the body of a PUT to a list.
pub(super) struct Replacement<R, X> {
    /// The record that the object names. If the filters select it, it is updated and keeps its id.
    pub id: Option<Id<R>>,
    pub edits: ValidatedEdits<R, X>,
}

impl<R: Record, X: Default + 'static> Resource<R, X> {
    pub(super) fn plan_write(
        &self,
        view: &Snapshot,
        call: &ApiCall,
    ) -> Result<WritePlan<R, X>, HttpError> {
        // A missing parent is reported before anything that is wrong with the body.
        self.parent_link(view, call)?;
        if let PathTarget::Detail(id) = call.target {
            self.plan_record_write(view, call, Id::new(id))
        } else if self.spec.kind == EndpointKind::Singleton {
            self.plan_singleton_write(view, call)
        } else {
            self.plan_list_write(view, call)
        }
    }

    /// Lists the keys in the body and the query of `call` that play no part in `plan`.
    pub(super) fn ignored_keys(&self, call: &ApiCall, plan: &WritePlan<R, X>) -> IgnoredKeys {
        let mut ignored = IgnoredKeys::default();
        match plan {
            WritePlan::Create(edits)
            | WritePlan::Reset(edits)
            | WritePlan::Update { edits, .. } => {
                ignored.add_from_body(&self.fields, &call.body, edits, &[]);
            }
            WritePlan::Delete(_) => {}
            WritePlan::ReplaceAll(replacements) => {
                let objects = self.objects_in_body(&call.body).unwrap_or_default();
                for (object, replacement) in objects.iter().zip(replacements) {
                    let id_keys = ["id", "resource_uri"];
                    ignored.add_from_body(&self.fields, object, &replacement.edits, &id_keys);
                }
                for key in call.body.as_object().into_iter().flat_map(|body| body.keys()) {
                    if key != "objects" && Some(key.as_str()) != self.list_alias {
                        ignored.add("", key);
                    }
                }
                // Here a query key is either a filter or an error.
                return ignored;
            }
        }
        for (key, _) in call.query.pairs() {
            let mut declared = self.spec.query_parameters.iter();
            if !COMMON_QUERY_KEYS.contains(&key) && !declared.any(|known| known.name == key) {
                ignored.add("?", key);
            }
        }
        ignored
    }

    fn plan_record_write(
        &self,
        view: &Snapshot,
        call: &ApiCall,
        id: Id<R>,
    ) -> Result<WritePlan<R, X>, HttpError> {
        if call.method == Method::DELETE {
            return Ok(WritePlan::Delete(id));
        }
        // A missing record, too, is reported before anything that is wrong with the body.
        self.find_record(view, call, id)?;
        let mode = if call.method == Method::PUT { WriteMode::Replace } else { WriteMode::Update };
        let edits = self.fields.parse_body(view, &call.body, mode)?;
        Ok(WritePlan::Update { id, edits })
    }

    fn plan_singleton_write(
        &self,
        view: &Snapshot,
        call: &ApiCall,
    ) -> Result<WritePlan<R, X>, HttpError> {
        if call.method == Method::PATCH {
            let edits = self.fields.parse_body(view, &call.body, WriteMode::Update)?;
            return Ok(WritePlan::Update { id: Id::FIRST, edits });
        }
        let edits = self.fields.parse_body(view, &call.body, WriteMode::Create)?;
        Ok(WritePlan::Reset(edits))
    }

    /// Plans a POST, PUT or DELETE on a collection. No collection allows PATCH.
    fn plan_list_write(
        &self,
        view: &Snapshot,
        call: &ApiCall,
    ) -> Result<WritePlan<R, X>, HttpError> {
        if call.method == Method::POST {
            let edits = self.fields.parse_body(view, &call.body, WriteMode::Create)?;
            return Ok(WritePlan::Create(edits));
        }
        if call.method == Method::DELETE {
            return Ok(WritePlan::ReplaceAll(Vec::new()));
        }
        let mut replacements = Vec::new();
        for object in self.objects_in_body(&call.body)? {
            let edits = self.fields.parse_body(view, object, WriteMode::Create)?;
            replacements.push(Replacement { id: self.id_of_object(object), edits });
        }
        Ok(WritePlan::ReplaceAll(replacements))
    }

    /// Returns the list in the body of a PUT. It is under `objects` or the resource's alias for
    /// that, or else it is the whole body.
    fn objects_in_body<'a>(&self, body: &'a Value) -> Result<&'a [Value], HttpError> {
        let list = body.get("objects").or_else(|| body.get(self.list_alias?)).unwrap_or(body);
        let Some(objects) = list.as_array() else {
            let message = "The body must have the new list under \"objects\".";
            return Err(HttpError::bad_request(message));
        };
        if objects.len() > MAX_OBJECTS {
            let message = format!("A list may have at most {MAX_OBJECTS} objects.");
            return Err(HttpError::bad_request(message));
        }
        Ok(objects)
    }

    /// Returns the record that an object names in its `resource_uri` or `id`.
    fn id_of_object(&self, object: &Value) -> Option<Id<R>> {
        let reference = object.get("resource_uri").or(object.get("id"))?;
        let text = text_of(reference).ok()?;
        parse_record_uri(self.spec.name(), &text).map(Id::new)
    }
}
