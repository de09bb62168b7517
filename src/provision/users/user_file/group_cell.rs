//! The syntax of the `groups` cell, as in `staff;on call (until 2031-01-31T12:00:00+00:00)`.

use super::outcome::CellProblem;
use crate::model::{Group, Membership, Timestamp, User};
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

/// Splits an entry into a group's name and its expiry. Returns `None` if all of it is a name.
///
/// A name may look as if it had an expiry, as `interns (until June)` does. Text that is no time is
/// therefore an error only if it follows the name of a group that exists.
pub(super) fn parse_expiry<'a>(
    view: &Snapshot,
    entry: &'a str,
) -> Result<Option<(&'a str, Timestamp)>, CellProblem> {
    let is_group = |name| view.table::<Group>().find_by_key(name).is_some();
    if is_group(entry) {
        return Ok(None);
    }
    let Some((name, time)) = split_expiry(entry) else {
        return Ok(None);
    };
    match Timestamp::parse(time) {
        Some(time) => Ok(Some((name, time))),
        None if is_group(name) => Err(CellProblem::NotExpiry),
        None => Ok(None),
    }
}

fn split_expiry(entry: &str) -> Option<(&str, &str)> {
    let (name, expiry) = entry.strip_suffix(')')?.rsplit_once(EXPIRY_OPENING)?;
    Some((name.trim_end(), expiry))
}
