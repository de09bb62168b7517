//! A path that does something other than keep records of its own.

use std::sync::Arc;

use hyper::Method;

use super::field::{FieldSet, WriteMode};
use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::endpoint::{Endpoint, EndpointKind, EndpointSpec, ReplyFuture};
use crate::api::field_spec::FieldSpec;
use crate::http::HttpError;
use crate::model::PermissionArea;

/// Its body is checked like a resource's, and gathered in an `I`.
pub struct ActionEndpoint<I> {
    pub spec: EndpointSpec,
    pub fields: FieldSet<I, ()>,
    run: fn(Arc<ApiContext>, ApiCall, I) -> ReplyFuture,
}

impl<I> ActionEndpoint<I> {
    /// It takes POST, unless its `spec` is changed.
    pub fn new(
        path: &'static str,
        area: PermissionArea,
        about: &'static str,
        statuses: &'static [(u16, &'static str)],
        run: fn(Arc<ApiContext>, ApiCall, I) -> ReplyFuture,
    ) -> Self {
        let spec = EndpointSpec::new(path, area, EndpointKind::Action(statuses), "POST", "", about);
        Self { spec, fields: FieldSet::default(), run }
    }
}

impl<I: Default + 'static> Endpoint for ActionEndpoint<I> {
    fn spec(&self) -> &EndpointSpec {
        &self.spec
    }

    fn fields(&self) -> Vec<&FieldSpec> {
        self.fields.specs().collect()
    }

    fn handle(&'static self, api: Arc<ApiContext>, call: ApiCall) -> ReplyFuture {
        if call.method == Method::GET && !self.spec.reads_get_body {
            return (self.run)(api, call, I::default());
        }
        let parsed = match &call.body {
            serde_json::Value::Object(body) => self
                .fields
                .parse(&api.store.view(), body, WriteMode::Create)
                .map_err(HttpError::invalid_fields),
            serde_json::Value::Null => self
                .fields
                .parse(&api.store.view(), &Default::default(), WriteMode::Create)
                .map_err(HttpError::invalid_fields),
            _ => Err(HttpError::bad_request("The body must be an object with fields.")),
        };
        match parsed {
            Ok(edits) => (self.run)(api, call, edits.apply(I::default(), ()).record),
            Err(error) => Box::pin(std::future::ready(Err(error))),
        }
    }
}
