//! Endpoints that do something, such as checking a password, and keep no records of their own.

use std::sync::Arc;

use hyper::Method;
use serde_json::{Map, Value};

use super::field::{FieldSet, WriteMode};
use super::ignored_keys::IgnoredKeys;
use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::endpoint::{Endpoint, EndpointKind, EndpointSpec, ReplyFuture};
use crate::api::field_spec::FieldSpec;
use crate::http::HttpError;
use crate::model::PermissionArea;

/// An endpoint with a handler of its own.
///
/// The request's body is checked against `fields`, as a resource's is. Their setters collect it in
/// an `Input`, which is passed to the handler.
pub struct ActionEndpoint<Input> {
    pub spec: EndpointSpec,
    pub fields: FieldSet<Input, ()>,
    handler: ActionHandler<Input>,
}

type ActionHandler<Input> =
    Box<dyn Fn(Arc<ApiContext>, ApiCall, Input) -> ReplyFuture + Send + Sync>;

impl<Input> ActionEndpoint<Input> {
    /// Declares an action that takes POST. Change its `spec` to allow other methods.
    ///
    /// `statuses` documents each status that the handler returns, with its meaning.
    pub fn new(
        path: &'static str,
        area: PermissionArea,
        description: &'static str,
        statuses: &'static [(u16, &'static str)],
        handler: impl Fn(Arc<ApiContext>, ApiCall, Input) -> ReplyFuture + Send + Sync + 'static,
    ) -> Self {
        let kind = EndpointKind::Action(statuses);
        let spec = EndpointSpec::new(path, area, kind, "POST", "", description);
        Self { spec, fields: FieldSet::default(), handler: Box::new(handler) }
    }
}

impl<Input: Default + 'static> ActionEndpoint<Input> {
    fn parse_input(
        &self,
        api: &ApiContext,
        call: &ApiCall,
    ) -> Result<(Input, IgnoredKeys), HttpError> {
        let mut ignored_keys = IgnoredKeys::default();
        if call.method == Method::GET && !self.spec.reads_get_body {
            return Ok((Input::default(), ignored_keys));
        }
        // A request with no body is treated as one with no fields.
        let empty_object = Value::Object(Map::new());
        let body = if call.body.is_null() { &empty_object } else { &call.body };
        let edits = self.fields.parse_body(&api.store.view(), body, WriteMode::Create)?;
        ignored_keys.add_from_body(&self.fields, body, &edits, &[]);
        Ok((edits.apply_to(Input::default()).record, ignored_keys))
    }
}

impl<Input: Default + 'static> Endpoint for ActionEndpoint<Input> {
    fn spec(&self) -> &EndpointSpec {
        &self.spec
    }

    fn fields(&self) -> Vec<&FieldSpec> {
        self.fields.specs().collect()
    }

    fn handle(&'static self, api: Arc<ApiContext>, call: ApiCall) -> ReplyFuture {
        match self.parse_input(&api, &call) {
            Ok((input, ignored_keys)) => {
                let handled = (self.handler)(api, call, input);
                Box::pin(async move {
                    let mut reply = handled.await?;
                    ignored_keys.append_to(&mut reply);
                    Ok(reply)
                })
            }
            Err(error) => Box::pin(std::future::ready(Err(error))),
        }
    }
}
