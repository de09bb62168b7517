//! Serves a declared resource as an endpoint, by handing each call to `read` or to `write`.

use std::sync::Arc;

use hyper::Method;

use super::declaration::Resource;
use crate::api::call::ApiCall;
use crate::api::context::ApiContext;
use crate::api::endpoint::{Endpoint, EndpointSpec, ReplyFuture};
use crate::api::field_spec::FieldSpec;
use crate::http::HttpError;
use crate::model::Record;
use crate::store::Transaction;

impl<R: Record, X: Default + 'static> Endpoint for Resource<R, X> {
    fn spec(&self) -> &EndpointSpec {
        &self.spec
    }

    fn fields(&self) -> Vec<&FieldSpec> {
        self.fields.specs().collect()
    }

    fn handle(&'static self, api: Arc<ApiContext>, call: ApiCall) -> ReplyFuture {
        Box::pin(async move {
            // Deleting a user ends their sessions, so the store must first hold all of them.
            if self.needs_accounting_catch_up || call.method == Method::DELETE {
                api.sessions.wait_until_applied().await;
            }
            if call.method == Method::GET {
                return api.run_blocking(move |api| self.read(api, &call)).await;
            }
            self.write(&api, call).await
        })
    }

    fn try_write(
        &self,
        api: &ApiContext,
        call: &ApiCall,
        transaction: &mut Transaction,
    ) -> Result<(), HttpError> {
        self.write_to_copy(api, call, transaction)
    }
}
