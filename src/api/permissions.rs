//! Checks that an administrator may do what a request asks.

use crate::http::HttpError;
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
