//! Checks that an administrator may do what a request asks.

use hyper::Method;

use super::call::{PathTarget, QueryParams};
use super::endpoint::EndpointMatch;
use crate::http::{HttpCall, HttpError};
use crate::model::Permissions;
use crate::provision::admins::AuthenticatedAdmin;

/// Refuses a caller who lacks any of `required`, with a 403 that names them.
pub fn require_permissions(
    caller: &AuthenticatedAdmin,
    required: Permissions,
) -> Result<(), HttpError> {
    if caller.permissions.contains(required) {
        return Ok(());
    }
    let names = Vec::from(required).join(" and ");
    Err(HttpError::forbidden(format!("This needs the permission {names}.")))
}

/// Makes the checks that come before the body is read.
pub fn check_endpoint_call(
    call: &HttpCall,
    query: &QueryParams,
    found: &EndpointMatch,
    caller: &AuthenticatedAdmin,
) -> Result<(), HttpError> {
    let spec = found.endpoint.spec();
    if let Some(required) = spec.required_permissions(&call.method) {
        require_permissions(caller, required)?;
    }
    let allowed_methods = spec.allowed_methods(&found.target);
    if !allowed_methods.contains(&call.method) {
        return Err(HttpError::method_not_allowed(allowed_methods));
    }
    // A script sends `DELETE /localusers//` when the variable that should hold an id is empty.
    // Without a filter, that would delete the whole list.
    let has_empty_id = matches!(found.target, PathTarget::List) && call.path().ends_with("//");
    let has_filter = query.pairs().any(|(key, _)| key != "format");
    if call.method == Method::DELETE && has_empty_id && !has_filter {
        return Err(HttpError::bad_request("The id in the path is empty, so nothing was deleted."));
    }
    Ok(())
}
