//! The REST resources for administrators and their permissions.

pub(super) mod adminprofiles;
pub(super) mod localapiadmin;
