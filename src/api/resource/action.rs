//! A path that does something other than keep records of its own.

use std::sync::Arc;

use hyper::Method;

use super::field::Mode;
use super::{FieldSpec, Fields};
use crate::api::Api;
use crate::api::call::Call;
use crate::api::endpoint::{Answer, Endpoint, Form, Spec};
use crate::api::reply::Error;
use crate::model::Area;

/// Its body is checked like a resource's, and gathered in an `I`.
pub struct Action<I> {
    pub spec: Spec,
    pub fields: Fields<I, ()>,
    run: fn(Arc<Api>, Call, I) -> Answer,
}

impl<I> Action<I> {
    /// It takes POST, unless its `spec` is changed.
    pub fn new(
        path: &'static str,
        area: Area,
        about: &'static str,
        statuses: &'static [(u16, &'static str)],
        run: fn(Arc<Api>, Call, I) -> Answer,
    ) -> Self {
        let spec = Spec::new(path, area, Form::Action(statuses), ["POST", ""], about);
        Self { spec, fields: Fields::default(), run }
    }
}

impl<I: Default + 'static> Endpoint for Action<I> {
    fn spec(&self) -> &Spec {
        &self.spec
    }

    fn fields(&self) -> Vec<&FieldSpec> {
        self.fields.specs().collect()
    }

    fn call(&'static self, api: Arc<Api>, call: Call) -> Answer {
        if call.method == Method::GET {
            return (self.run)(api, call, I::default());
        }
        let parsed = match &call.body {
            serde_json::Value::Object(body) => {
                self.fields.parse(&api.store.view(), body, Mode::Create).map_err(Error::Fields)
            }
            serde_json::Value::Null => self
                .fields
                .parse(&api.store.view(), &Default::default(), Mode::Create)
                .map_err(Error::Fields),
            _ => Err(Error::bad_request("The body must be an object with fields.")),
        };
        match parsed {
            Ok(edits) => (self.run)(api, call, edits.apply(I::default(), ()).record),
            Err(error) => Box::pin(std::future::ready(Err(error))),
        }
    }
}
