//! Says which REST resource serves each [`UserKind`].

use crate::model::UserKind;

pub fn resource_path(kind: UserKind) -> &'static str {
    match kind {
        UserKind::Local => "localusers",
        UserKind::Admin => "localapiadmin",
        UserKind::Ldap => "ldapusers",
        UserKind::Radius => "radiususers",
    }
}

/// Returns the path of an endpoint below one user, such as `ldapusers/{parent}/sendoobtoken`.
///
/// The text is never freed, so call this only to declare an endpoint, which happens once.
pub fn path_below_user(kind: UserKind, endpoint_name: &str) -> &'static str {
    format!("{}/{{parent}}/{endpoint_name}", resource_path(kind)).leak()
}
