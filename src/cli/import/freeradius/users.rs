//! Works out what a `users` file means for each user in it.
//!
//! For a login, FreeRADIUS reads the file from the top, and applies each entry that has the user's
//! name or the name `DEFAULT`. It stops after the first one that does not say `Fall-Through`. This
//! file follows the same search for each user, and merges the entries that it reaches.

use std::collections::HashMap;

use serde_json::json;

use super::ImportCandidate;
use super::password::{self, ApiPassword};
use super::report::{ImportFinding, ImportReport};
use super::users_file::{AttributePair, UsersFileEntry};
use crate::model::{contact, normalize_username};

/// The name of an entry that applies to every user.
const DEFAULT: &str = "DEFAULT";
const AUTH_TYPE: &str = "Auth-Type";
const FALL_THROUGH: &str = "Fall-Through";

/// What to do about `DEFAULT` entries that apply to only some requests, such as those for PPP.
#[derive(Clone, Copy, PartialEq)]
pub enum ConditionalDefaults {
    /// Leave out each user whose search reaches one, since Postern cannot test its condition.
    Respect,
    /// Import the users as if those entries were not there.
    Ignore,
}

/// Returns the users that can be imported, and adds everything else to the report.
pub fn find_candidates(
    entries: &[UsersFileEntry],
    conditional_defaults: ConditionalDefaults,
    report: &mut ImportReport,
) -> Vec<ImportCandidate> {
    // Entries are identified by their index, which is their order in the search.
    let mut default_indexes = Vec::new();
    let mut indexes_by_username = HashMap::<_, Vec<usize>>::new();
    for (index, entry) in entries.iter().enumerate() {
        if entry.name != DEFAULT {
            indexes_by_username.entry(normalize_username(&entry.name)).or_default().push(index);
            continue;
        }
        let message = "Postern has no entry for everyone; use a group or a RADIUS policy";
        report.left_out.push(entry.location.finding(DEFAULT, message));
        let is_ignored =
            conditional_defaults == ConditionalDefaults::Ignore && only_tests_the_request(entry);
        if !is_ignored {
            default_indexes.push(index);
        }
    }
    let mut indexes_of_each_user: Vec<_> = indexes_by_username.into_values().collect();
    indexes_of_each_user.sort_by_key(|indexes| indexes.first().copied());

    let mut users = Vec::new();
    for mut indexes in indexes_of_each_user {
        let Some(first_entry) = indexes.first().and_then(|index| entries.get(*index)) else {
            continue;
        };
        indexes.extend(&default_indexes);
        indexes.sort_unstable();
        let matching: Vec<_> = indexes.iter().filter_map(|index| entries.get(*index)).collect();
        match resolve_user(first_entry, &matching) {
            Ok((user, notes)) => {
                users.push(user);
                report.notes.extend(notes);
            }
            Err(finding) => report.left_out.push(finding),
        }
    }
    users
}

/// Returns one user and the notes about them, or the reason why they must be left out.
///
/// `matching` is every entry that a login under this name could meet, in order. `first_entry` is
/// the first of those that has the user's own name.
fn resolve_user(
    first_entry: &UsersFileEntry,
    matching: &[&UsersFileEntry],
) -> Result<(ImportCandidate, Vec<ImportFinding>), ImportFinding> {
    let name = first_entry.name.as_str();
    let location = &first_entry.location;
    check_username(first_entry, matching)?;

    let (reached, unreached) = matching.split_at(count_reached(matching));
    let mut password_items = Vec::new();
    let mut reply_items = Vec::new();
    for entry in reached {
        check_conditions(first_entry, entry)?;
        let passwords = entry.check_items.iter().filter(|item| password::sets_password(item));
        merge_items(&mut password_items, passwords);
        merge_items(&mut reply_items, attributes_to_send(name, entry)?);
    }
    if reached.iter().all(|entry| entry.name == DEFAULT)
        && let Some(last) = reached.last()
    {
        let message = format!("the DEFAULT entry at {} ends the search first", last.location);
        return Err(location.finding(name, message));
    }

    let mut notes = Vec::new();
    for entry in unreached.iter().filter(|entry| entry.name == name) {
        notes.push(entry.location.finding(name, "this entry is never reached"));
    }
    let body = match password::choose(&password_items) {
        Ok(ApiPassword::Cleartext(password)) => json!({ "username": name, "password": password }),
        Ok(ApiPassword::Hash(hash)) => json!({ "username": name, "password_hash": hash }),
        Err(error) => return Err(location.finding(name, error)),
    };

    let mut literal_items = Vec::new();
    for item in reply_items {
        match item.literal_value() {
            Ok(_) => literal_items.push(item.clone()),
            // A message grants nothing, so the user can be imported without it.
            Err(error) if item.is_named("Reply-Message") => {
                notes.push(item.location.finding(name, error));
            }
            Err(error) => return Err(item.location.finding(name, error)),
        }
    }
    let user = ImportCandidate {
        location: location.clone(),
        name: name.into(),
        body,
        reply_items: literal_items,
    };
    Ok((user, notes))
}

/// Checks that Postern allows the name, and that no other name in the file is the same to Postern,
/// as one that differs only in case would be.
fn check_username(
    first_entry: &UsersFileEntry,
    matching: &[&UsersFileEntry],
) -> Result<(), ImportFinding> {
    let UsersFileEntry { name, location, .. } = first_entry;
    contact::TextRules::USERNAME.check(name).map_err(|error| location.finding(name, error))?;
    for other in matching {
        if other.name != *name && other.name != DEFAULT {
            let message = format!(
                "Postern cannot tell it from {} at {}; rename one",
                other.name, other.location
            );
            return Err(location.finding(name, message));
        }
    }
    Ok(())
}

/// Counts the entries that the search reaches, including the one at which it stops.
fn count_reached(matching: &[&UsersFileEntry]) -> usize {
    match matching.iter().position(|entry| !falls_through(entry)) {
        Some(last_index) => last_index + 1,
        None => matching.len(),
    }
}

fn falls_through(entry: &UsersFileEntry) -> bool {
    let Some(item) = entry.reply_items.iter().find(|item| item.is_named(FALL_THROUGH)) else {
        return false;
    };
    !matches!(item.value.text.to_ascii_lowercase().as_str(), "no" | "0")
}

/// Returns true if an entry has check items, and all of them are comparisons with the request.
fn only_tests_the_request(entry: &UsersFileEntry) -> bool {
    let is_comparison = |item: &AttributePair| !item.is_assignment() && !item.is_named(AUTH_TYPE);
    !entry.check_items.is_empty() && entry.check_items.iter().all(is_comparison)
}

/// Fails if `entry`, which the search for `user` reached, has a check item that Postern cannot
/// honour.
fn check_conditions(user: &UsersFileEntry, entry: &UsersFileEntry) -> Result<(), ImportFinding> {
    let Some(problem) = entry.check_items.iter().find_map(why_unsupported) else { return Ok(()) };
    if entry.name != DEFAULT {
        return Err(entry.location.finding(&user.name, problem));
    }
    let message = if only_tests_the_request(entry) {
        format!(
            "the DEFAULT entry at {} can change this user's logins; if it need not, give \
             --ignore-conditional-defaults",
            entry.location
        )
    } else {
        format!("in the DEFAULT entry at {}, {problem}", entry.location)
    };
    Err(user.location.finding(&user.name, message))
}

/// Explains why Postern cannot honour a check item. Returns `None` if it can.
fn why_unsupported(item: &AttributePair) -> Option<String> {
    let AttributePair { attribute, operator, value, .. } = item;
    if password::sets_password(item) {
        return None;
    }
    if item.is_named(AUTH_TYPE) {
        match value.text.to_ascii_lowercase().as_str() {
            "pap" | "local" if item.is_assignment() => return None,
            "reject" => return Some("Auth-Type Reject refuses the login".into()),
            "accept" => return Some("Auth-Type Accept checks no password".into()),
            _ => {}
        }
    }
    if attribute.to_ascii_lowercase().ends_with("password") {
        return Some(format!(
            "{attribute} {operator} sets no password that Postern can check; write \
             Cleartext-Password :="
        ));
    }
    if item.is_named("Expiration") {
        return Some(
            "Expiration is in the old server's time zone; use `postern user add --expires`".into(),
        );
    }
    Some(format!("Postern cannot enforce the check item {attribute} {operator} for a user"))
}

/// Returns an entry's reply items other than `Fall-Through`. Fails if one is not an assignment.
fn attributes_to_send<'a>(
    username: &str,
    entry: &'a UsersFileEntry,
) -> Result<Vec<&'a AttributePair>, ImportFinding> {
    let mut items = Vec::new();
    for item in &entry.reply_items {
        if item.is_named(FALL_THROUGH) {
            continue;
        }
        if !item.is_assignment() {
            let message = format!("{} {} is no reply to copy", item.attribute, item.operator);
            return Err(item.location.finding(username, message));
        }
        items.push(item);
    }
    Ok(items)
}

/// Merges one entry's items into those of the earlier entries, as each item's operator says.
fn merge_items<'a>(
    merged: &mut Vec<&'a AttributePair>,
    new_items: impl IntoIterator<Item = &'a AttributePair>,
) {
    // Items are appended only at the end, so that those of one entry do not displace each other.
    let mut to_append = Vec::new();
    for item in new_items {
        let is_same_attribute = |earlier: &&AttributePair| earlier.is_named(&item.attribute);
        match item.operator {
            // Add the attribute unless it is already there.
            "=" => {
                if !merged.iter().any(is_same_attribute) {
                    to_append.push(item);
                }
            }
            // Replace the attribute.
            ":=" => {
                merged.retain(|earlier| !is_same_attribute(earlier));
                to_append.push(item);
            }
            // Add the attribute in front of all others.
            "^=" => merged.insert(0, item),
            // Add the attribute in any case, which is `+=`.
            _ => to_append.push(item),
        }
    }
    merged.extend(to_append);
}
