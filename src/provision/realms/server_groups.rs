//! Decides which changes to a remote server need the permission to change groups.
//!
//! A server's `groups` and `group_map` put its users in Postern's groups. So do the settings that
//! decide who those users are: pointing a mapped server at another directory puts that directory's
//! people in the groups. Names, timeouts, credentials and TLS settings change no membership.

use std::collections::BTreeSet;

use crate::model::{Group, Id, LdapServer, Permissions, RadiusServer, normalize_dn};
use crate::provision::users::groups::{are_same_groups, check_may_change_groups};
use crate::store::{Snapshot, ValidationError};

/// Checks that a caller with `permissions` may create an LDAP server, or change one to `edited`.
pub fn check_ldap_server(
    view: &Snapshot,
    permissions: Permissions,
    edited: &LdapServer,
) -> Result<(), ValidationError> {
    let stored = view.get(edited.id).cloned().unwrap_or_default();
    check_field(permissions, changed_ldap_field(&stored, edited))
}

/// Checks that a caller with `permissions` may create a RADIUS server, or change one to `edited`.
pub fn check_radius_server(
    view: &Snapshot,
    permissions: Permissions,
    edited: &RadiusServer,
) -> Result<(), ValidationError> {
    let stored = view.get(edited.id).cloned().unwrap_or_default();
    check_field(permissions, changed_radius_field(&stored, edited))
}

fn check_field(permissions: Permissions, field: Option<&str>) -> Result<(), ValidationError> {
    let Some(field) = field else {
        return Ok(());
    };
    check_may_change_groups(permissions).map_err(|error| {
        ValidationError::forbidden(format!("Changing {field} changes who is in a group. {error}"))
    })
}

/// Returns the first changed field that affects who is in a group.
fn changed_ldap_field(old: &LdapServer, new: &LdapServer) -> Option<&'static str> {
    let has_map = !old.group_map.is_empty();
    let has_groups = has_map || !old.groups.is_empty();
    first_changed(&[
        ("groups", !are_same_groups(&old.groups, &new.groups)),
        ("group_map", mappings(old) != mappings(new)),
        ("url", has_groups && old.url != new.url),
        ("secondary_url", has_groups && old.secondary_url != new.secondary_url),
        ("base_dn", has_groups && !is_same_dn(&old.base_dn, &new.base_dn)),
        ("preset", has_groups && old.preset != new.preset),
        ("username_attribute", has_groups && old.username_attribute() != new.username_attribute()),
        ("id_attribute", has_groups && old.id_attribute() != new.id_attribute()),
        ("user_filter", has_groups && old.user_filter() != new.user_filter()),
        ("group_filter", has_map && old.group_filter() != new.group_filter()),
        ("group_base_dn", has_map && !is_same_dn(old.group_base_dn(), new.group_base_dn())),
    ])
}

/// Returns the first changed field that affects who is in a group.
fn changed_radius_field(old: &RadiusServer, new: &RadiusServer) -> Option<&'static str> {
    let has_groups = !old.groups.is_empty();
    first_changed(&[
        ("groups", !are_same_groups(&old.groups, &new.groups)),
        ("address", has_groups && old.address != new.address),
        ("port", has_groups && old.port != new.port),
        ("secondary_address", has_groups && old.secondary_address != new.secondary_address),
        ("secondary_port", has_groups && old.secondary_port != new.secondary_port),
    ])
}

fn first_changed(fields: &[(&'static str, bool)]) -> Option<&'static str> {
    fields.iter().find(|(_, is_changed)| *is_changed).map(|(name, _)| *name)
}

fn mappings(server: &LdapServer) -> BTreeSet<(String, Id<Group>)> {
    server.group_map.iter().map(|mapping| (normalize_dn(&mapping.dn), mapping.group)).collect()
}

fn is_same_dn(first: &str, second: &str) -> bool {
    normalize_dn(first) == normalize_dn(second)
}
