//! Decides which changes to a remote server or its realms need the permission to change groups.
//!
//! A server's `groups` and `group_map` put its users in Postern's groups. So do the settings that
//! decide who those users are: pointing a mapped server at another directory puts that directory's
//! people in the groups. Names, timeouts, credentials and TLS settings change no membership.
//!
//! A user who was put in a group by hand is protected in the same way, because another directory
//! could answer for that user's name.

use std::collections::BTreeSet;

use crate::model::{
    Group, Id, LdapServer, Membership, Permissions, RadiusServer, Realm, RemoteServer, User,
    normalize_dn,
};
use crate::provision::users::groups::{are_same_groups, check_may_change_groups};
use crate::store::{Snapshot, ValidationError};

/// Checks that a caller with `permissions` may create an LDAP server, or change one to `edited`.
pub fn check_ldap_server(
    view: &Snapshot,
    permissions: Permissions,
    edited: &LdapServer,
) -> Result<(), ValidationError> {
    let stored = view.get(edited.id).cloned().unwrap_or_default();
    check_field(permissions, changed_ldap_field(view, &stored, edited))
}

/// Checks that a caller with `permissions` may create a RADIUS server, or change one to `edited`.
pub fn check_radius_server(
    view: &Snapshot,
    permissions: Permissions,
    edited: &RadiusServer,
) -> Result<(), ValidationError> {
    let stored = view.get(edited.id).cloned().unwrap_or_default();
    check_field(permissions, changed_radius_field(view, &stored, edited))
}

/// Checks that a caller with `permissions` may create the realm `saved`, or change it from
/// `stored`. A realm without `imported_only` gives its server's groups to anyone whom the server
/// accepts.
pub fn check_realm(
    view: &Snapshot,
    permissions: Permissions,
    stored: Option<&Realm>,
    saved: &Realm,
) -> Result<(), ValidationError> {
    let Some(server) = saved.server else {
        return Ok(());
    };
    let with_same_server = stored.filter(|stored| stored.server == saved.server);
    let was_open = with_same_server.is_some_and(|stored| !stored.imported_only);
    if saved.imported_only || was_open || !grants_groups(view, server) {
        return Ok(());
    }
    let field = if with_same_server.is_some() { "imported_only" } else { "server" };
    check_field(permissions, Some(field))
}

/// Returns true if a stored server puts its users in groups, or one of them was put there by hand.
fn grants_groups(view: &Snapshot, server: RemoteServer) -> bool {
    let maps_groups = match server {
        RemoteServer::Ldap(id) => {
            view.get(id).is_some_and(|ldap| !ldap.groups.is_empty() || !ldap.group_map.is_empty())
        }
        RemoteServer::Radius(id) => view.get(id).is_some_and(|radius| !radius.groups.is_empty()),
    };
    if maps_groups {
        return true;
    }
    view.table::<User>().linking_to(server.link()).any(|user| {
        user.remote.as_ref().is_some_and(|remote| !remote.manual_groups.is_empty())
            || view.table::<Membership>().linking_to(user.id.link()).next().is_some()
    })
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
fn changed_ldap_field(view: &Snapshot, old: &LdapServer, new: &LdapServer) -> Option<&'static str> {
    let has_map = !old.group_map.is_empty();
    let has_groups = grants_groups(view, RemoteServer::Ldap(old.id));
    let starts_importing = old.import_minutes == 0 && new.import_minutes != 0;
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
        ("import_filter", has_groups && old.import_filter != new.import_filter),
        ("import_minutes", has_groups && starts_importing),
        ("group_filter", has_map && old.group_filter() != new.group_filter()),
        ("group_base_dn", has_map && !is_same_dn(old.group_base_dn(), new.group_base_dn())),
    ])
}

/// Returns the first changed field that affects who is in a group.
fn changed_radius_field(
    view: &Snapshot,
    old: &RadiusServer,
    new: &RadiusServer,
) -> Option<&'static str> {
    let has_groups = grants_groups(view, RemoteServer::Radius(old.id));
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::RemoteIdentity;
    use crate::provision::test_support::ExpectedResult::{Accepted, Forbidden};
    use crate::provision::test_support::{assert_result, new_user, run_case};

    #[test]
    fn a_server_whose_user_was_grouped_by_hand_cannot_be_pointed_elsewhere() {
        for (name, is_grouped, expected) in [("no", false, Accepted), ("yes", true, Forbidden)] {
            run_case(name, |installation| {
                let id = installation.put(LdapServer { name: "a".into(), ..Default::default() });
                let mut remote = RemoteIdentity::new(RemoteServer::Ldap(id), "alice".into());
                if is_grouped {
                    remote.manual_groups.push(installation.add_group("admins"));
                }
                let mut user = new_user("alice");
                user.remote = Some(Box::new(remote));
                installation.put(user);

                let edited = LdapServer { base_dn: "dc=other".into(), ..installation.get(id) };
                let result =
                    check_ldap_server(installation.transaction, Permissions::default(), &edited);
                assert_result(name, result, expected);
            });
        }
    }
}
