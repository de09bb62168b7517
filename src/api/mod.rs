//! The REST API frontend.
//!
//! Start reading at `dispatch`, which takes a request from its credentials to its response. Each
//! module below uses only those on later lines:
//!
//! - `dispatch` routes requests.
//! - `resources` declares the REST resources. `zitadel`, `monitoring`, `openapi` and `schema` serve
//!   the other paths.
//! - `config` exports, plans and applies configuration files.
//! - `resource` turns a declaration into an endpoint. `http` decodes requests and encodes replies.
//! - `impact` works out what a proposed change would do, and `permissions` checks a caller.
//! - `endpoint` is what the router and the documents know about a resource.
//! - `context`, `call` and `reply` are what an endpoint works with, is given, and returns.
//! - `impact_jobs` runs the jobs of `impact` in the background.
//! - `access_changes`, `field_spec`, `paths`, `recent_plans` and `tasks` depend on nothing else here.

mod access_changes;
mod call;
mod config;
mod context;
mod dispatch;
mod endpoint;
mod field_spec;
mod http;
mod impact;
mod impact_jobs;
mod monitoring;
mod openapi;
mod paths;
mod permissions;
mod recent_plans;
mod reply;
mod resource;
mod resources;
mod schema;
mod tasks;
mod zitadel;

pub use context::Services;
pub use dispatch::Api;
pub use http::body::decode as decode_body;
pub use zitadel::transport::ZitadelTransport;

impl Api {
    /// Makes the frontend that serves every declared resource.
    pub fn new(services: Services) -> Self {
        Self::with_endpoints(services, &resources::ENDPOINTS)
    }
}
