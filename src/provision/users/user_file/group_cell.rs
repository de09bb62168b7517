//! The syntax of the `groups` cell, as in `staff;on call (until 2031-01-31T12:00:00+00:00)`.

use crate::model::{Membership, Timestamp, User};
use crate::store::Snapshot;

const EXPIRY_OPENING: &str = " (until ";

/// Writes the groups that `user` is in at `now`, each temporary one with its expiry.
pub(super) fn write(view: &Snapshot, user: &User, now: Timestamp) -> String {
    let memberships = view.table::<Membership>().linking_to(user.id.link());
    let mut current: Vec<_> = memberships.filter(|member| !member.has_expired(now)).collect();
    current.sort_unstable_by_key(|membership| membership.group);

    let mut entries = Vec::new();
    for membership in current {
        let Some(group) = view.get(membership.group) else { continue };
        let name = group.name.replace(';', "\\;");
        entries.push(match membership.expires_at() {
            Some(expiry) => format!("{name}{EXPIRY_OPENING}{expiry})"),
            None => name,
        });
    }
    entries.join(";")
}

/// Splits a cell at its semicolons. `\;` is a semicolon within a name.
pub(super) fn split_entries(cell: &str) -> Vec<String> {
    // NUL stands in for the escaped semicolons while the cell is split.
    cell.replace("\\;", "\0")
        .split(';')
        .map(|name| name.trim().replace('\0', ";"))
        .filter(|name| !name.is_empty())
        .collect()
}

/// Splits an entry into a group's name and the text of its expiry. Returns `None` if it has none.
pub(super) fn split_expiry(entry: &str) -> Option<(&str, &str)> {
    let (name, expiry) = entry.strip_suffix(')')?.rsplit_once(EXPIRY_OPENING)?;
    Some((name.trim_end(), expiry))
}
