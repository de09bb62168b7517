//! Saves a local or a remote user for an administrator. Each kind adds rules of its own to those of
//! [`ChangeWriter::save_user`].

use super::{ChangeWriter, RemoteUserChange, UserChange, groups, membership_expiry};
use crate::model::{Id, Permissions, RadiusServer, User};
use crate::provision::realms::{deleted_users, directory};
use crate::store::{Snapshot, ValidationError};

/// Saves a local user, and puts them in the groups that `change` lists.
pub fn save_local_user(
    writer: &mut ChangeWriter<'_>,
    caller_permissions: Permissions,
    user: User,
    change: &UserChange,
) -> Result<Id<User>, ValidationError> {
    if change.groups.as_ref().is_some_and(|group_ids| !group_ids.is_empty()) {
        groups::check_may_change_groups(caller_permissions)?;
    }
    let id = writer.save_user(user, change)?;
    if let Some(group_ids) = &change.groups {
        let now = writer.context.now;
        groups::set_user_groups(writer.transaction, id, group_ids, &change.group_expiries, now)?;
    }
    Ok(id)
}

/// Saves an LDAP or RADIUS user.
///
/// A new user is always a RADIUS user, because only an import or a login creates an LDAP user. They
/// count as imported unless `change` says otherwise.
pub fn save_remote_user(
    writer: &mut ChangeWriter<'_>,
    caller_permissions: Permissions,
    mut user: User,
    change: &UserChange,
) -> Result<Id<User>, ValidationError> {
    let is_new = user.id.is_new();
    let now = writer.context.now;
    if is_new {
        let server = find_radius_server(writer.transaction, &change.remote)?;
        user.remote = directory::new_radius_user(server, &user.name, now).remote;
    }
    if let Some(remote) = &mut user.remote {
        remote.imported = change.remote.imported.unwrap_or(remote.imported || is_new);
        if let Some(group_ids) = &change.remote.groups
            && !groups::are_same_groups(group_ids, &remote.manual_groups)
        {
            groups::check_may_change_groups(caller_permissions)?;
            for group in group_ids.iter().filter(|group| !remote.manual_groups.contains(group)) {
                membership_expiry::check_list_may_add(writer.transaction, *group, user.id, now)?;
            }
            remote.manual_groups.clone_from(group_ids);
        }
    }
    let id = writer.save_user(user, change)?;
    if is_new {
        deleted_users::restrict_new_record(writer.transaction, id, now)?;
        // A request that says so outright enables a user whose deleted record was disabled.
        if change.active == Some(true)
            && let Some(restricted_user) = writer.transaction.get(id)
        {
            let mut user = User::clone(restricted_user);
            user.disabled = None;
            writer.transaction.put(user)?;
        }
    }
    deleted_users::forget_if_satisfied(writer.transaction, id, now)?;
    Ok(id)
}

/// Finds the RADIUS server that `change` names. Fails unless exactly one server matches.
fn find_radius_server<'a>(
    view: &'a Snapshot,
    change: &RemoteUserChange,
) -> Result<&'a RadiusServer, ValidationError> {
    let names_a_server = !change.server_name.is_empty() || !change.server_address.is_empty();
    let mut matching_servers = view.table::<RadiusServer>().iter().filter(|server| {
        matches_if_given(&change.server_name, &server.name)
            && matches_if_given(&change.server_address, &server.address)
    });
    if names_a_server
        && let Some(server) = matching_servers.next()
        && matching_servers.next().is_none()
    {
        return Ok(server);
    }
    let message = "This and server_address must name one of radiusservers.";
    Err(ValidationError::for_field("server_name", message))
}

fn matches_if_given(given: &str, actual: &str) -> bool {
    given.is_empty() || given.eq_ignore_ascii_case(actual)
}
