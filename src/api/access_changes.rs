//! Writes a comparison of two snapshots as JSON, with only the names that the caller may see.

use serde_json::{Map, Value, json};

use crate::auth::{AccessChanges, ChangeGroup, ChangeTotal, Protocol};
use crate::model::{PermissionArea, Permissions, Reason};

/// What no comparison or report can know.
pub const UNKNOWN_USERS_NOTE: &str = "Users of a directory or an upstream RADIUS server are \
    included only if they have been imported or have logged in, and with the groups that they had \
    when Postern last asked.";

/// Every caller gets the counts. A list of names is empty, and a policy is null, for a caller who may
/// not view those records.
pub fn access_changes_to_json(changes: &AccessChanges, permissions: Permissions) -> Value {
    let totals: Map<_, _> = changes
        .totals
        .iter()
        .map(|total| (total.kind.name().into(), total_to_json(total)))
        .collect();
    let groups: Vec<_> =
        changes.groups.iter().map(|group| group_to_json(group, permissions)).collect();
    json!({
        "changed": !changes.is_empty(),
        "totals": totals,
        "groups": groups,
        "truncated": changes.is_truncated,
        "note": UNKNOWN_USERS_NOTE,
    })
}

/// Returns the area that covers a protocol's policies and rules.
pub fn policy_area(protocol: Protocol) -> PermissionArea {
    match protocol {
        Protocol::Radius => PermissionArea::RadiusPolicies,
        Protocol::Tacacs => PermissionArea::TacacsPolicies,
    }
}

/// Returns the area that covers a protocol's clients.
pub fn client_area(protocol: Protocol) -> PermissionArea {
    match protocol {
        Protocol::Radius => PermissionArea::RadiusClients,
        Protocol::Tacacs => PermissionArea::TacacsClients,
    }
}

fn total_to_json(total: &ChangeTotal) -> Value {
    json!({
        "users": total.users,
        "mac_devices": total.mac_devices,
        "clients": total.clients,
        "pairs": total.pairs,
    })
}

fn group_to_json(group: &ChangeGroup, permissions: Permissions) -> Value {
    let may_view = |area| permissions.contains(Permissions::view(area));
    let shows_subjects = may_view(group.subject_kind.permission_area());
    let shows_policies = may_view(policy_area(group.protocol));
    // A reply attribute may be one user's own.
    let shows_rights = shows_subjects && shows_policies;
    let client_names: Vec<_> = group.clients.iter().map(|client| client.name.clone()).collect();
    json!({
        "change": group.kind.name(),
        "subject_type": group.subject_kind.name(),
        "subject_count": group.subject_count,
        "subjects": shown_if(shows_subjects, &group.subjects),
        "protocol": group.protocol.name(),
        "client_count": group.client_count,
        "clients": shown_if(may_view(client_area(group.protocol)), &client_names),
        "policy_before": shown_if(shows_policies, &group.policy_before),
        "policy_after": shown_if(shows_policies, &group.policy_after),
        "reason": group.refusal.map(Reason::code),
        "without_second_factor": group.lacks_second_factor,
        "rights_removed": shown_if(shows_rights, &group.rights_removed),
        "rights_added": shown_if(shows_rights, &group.rights_added),
    })
}

fn shown_if<T: Clone + Default>(is_shown: bool, value: &T) -> T {
    if is_shown { value.clone() } else { T::default() }
}
