//! What the HTTP frontends (`api`, `web`, `oauth` and `scep`) have in common.
//!
//! Each of them handles a request in the same four steps:
//!
//! 1. It wraps the request in an [`HttpCall`].
//! 2. It looks the path up in its [`RouteTable`], and enforces the route's methods and flags.
//! 3. It reads the body within its own [`BodyLimits`], and runs the route's handler.
//! 4. It writes the result, or the [`HttpError`], in its own wire format, and records an event.
//!
//! Connections and TLS are handled below this module, in [`crate::net::https`].

mod body;
mod call;
mod error;
mod note;
mod response;
mod routes;

pub use body::{BodyError, BodyLimits};
pub use call::HttpCall;
pub use error::{FieldErrors, HttpError};
pub use note::AuditNote;
pub use response::{SameSite, add_headers, json_response, session_cookie};
pub use routes::{HandlerFuture, Methods, PathPattern, Route, RouteTable};
