//! What a `users` file means for each name in it, following its order and `Fall-Through`.

use std::collections::HashMap;

use serde_json::json;

use super::report::{Finding, Report};
use super::users_file::{Entry, Item};
use super::{Candidate, password};
use crate::model::{contact, normalize_username};

const DEFAULT: &str = "DEFAULT";

pub fn resolve(
    entries: &[Entry],
    ignore_conditional_defaults: bool,
    report: &mut Report,
) -> Vec<Candidate> {
    let (mut defaults, mut named) = (Vec::new(), HashMap::<_, Vec<_>>::new());
    for (order, entry) in entries.iter().enumerate() {
        if entry.name != DEFAULT {
            named.entry(normalize_username(&entry.name)).or_default().push((order, entry));
            continue;
        }
        let message = "Postern has no entry for everyone; use a group or a RADIUS policy";
        report.left_out.push(entry.place.finding(DEFAULT, message));
        if !(ignore_conditional_defaults && only_compares(entry)) {
            defaults.push((order, entry));
        }
    }
    let mut named: Vec<_> = named.into_values().collect();
    named.sort_by_key(|own| own.first().map(|(order, _)| *order));

    let mut users = Vec::new();
    for mut path in named {
        let Some(&(_, first)) = path.first() else { continue };
        path.extend(&defaults);
        path.sort_by_key(|(order, _)| *order);
        let path: Vec<_> = path.into_iter().map(|(_, entry)| entry).collect();
        match user(first, &path) {
            Ok((user, notes)) => {
                users.push(user);
                report.notes.extend(notes);
            }
            Err(finding) => report.left_out.push(finding),
        }
    }
    users
}

fn only_compares(entry: &Entry) -> bool {
    let compares = |item: &Item| !item.assigns() && !item.is("Auth-Type");
    !entry.checks.is_empty() && entry.checks.iter().all(compares)
}

/// `path` is every entry that a login under this name could meet.
fn user(first: &Entry, path: &[&Entry]) -> Result<(Candidate, Vec<Finding>), Finding> {
    let name = first.name.as_str();
    let refuse = |message: String| first.place.finding(name, message);
    contact::TextRules::USERNAME.validate(name).map_err(refuse)?;
    if let Some(other) = path.iter().find(|entry| ![name, DEFAULT].contains(&&*entry.name)) {
        return Err(refuse(format!(
            "Postern cannot tell it from {} at {}; rename one",
            other.name, other.place
        )));
    }
    let reached = path.iter().position(|entry| !falls_through(entry)).map(|last| last + 1);
    let (reached, beyond) = path.split_at(reached.unwrap_or(path.len()));

    let (mut passwords, mut replies, mut notes) = (Vec::new(), Vec::new(), Vec::new());
    for entry in reached {
        if let Some(why) = entry.checks.iter().find_map(obstacle) {
            return Err(match entry.name.as_str() {
                DEFAULT if only_compares(entry) => refuse(format!(
                    "the DEFAULT entry at {} can change this user's logins; if it need not, give \
                    --ignore-conditional-defaults",
                    entry.place
                )),
                DEFAULT => refuse(format!("in the DEFAULT entry at {}, {why}", entry.place)),
                _ => entry.place.finding(name, why),
            });
        }
        merge(&mut passwords, entry.checks.iter().filter(|item| password::is_one(item)));
        let sent = || entry.replies.iter().filter(|item| !item.is("Fall-Through"));
        if let Some(item) = sent().find(|item| !item.assigns()) {
            let why = format!("{} {} is no reply to copy", item.attribute, item.operator);
            return Err(item.place.finding(name, why));
        }
        merge(&mut replies, sent());
    }
    if let Some(last) = reached.last().filter(|_| reached.iter().all(|it| it.name == DEFAULT)) {
        return Err(refuse(format!("the DEFAULT entry at {} ends the search first", last.place)));
    }
    let unreached = beyond.iter().filter(|entry| entry.name == name);
    notes.extend(unreached.map(|entry| entry.place.finding(name, "this entry is never reached")));

    let (field, value) = password::choose(&passwords).map_err(refuse)?;
    let mut kept = Vec::new();
    for item in replies {
        match item.literal() {
            Ok(_) => kept.push(item.clone()),
            Err(why) if item.is("Reply-Message") => notes.push(item.place.finding(name, why)),
            Err(why) => return Err(item.place.finding(name, why)),
        }
    }
    let body = json!({ "username": name, field: value });
    Ok((Candidate { place: first.place.clone(), name: name.into(), body, replies: kept }, notes))
}

/// Why Postern cannot honour a check item, if it cannot.
fn obstacle(item: &Item) -> Option<String> {
    let Item { attribute, operator, value, .. } = item;
    match value.text.to_ascii_lowercase().as_str() {
        _ if password::is_one(item) => None,
        "pap" | "local" if item.is("Auth-Type") && item.assigns() => None,
        "reject" if item.is("Auth-Type") => Some("Auth-Type Reject refuses the login".into()),
        "accept" if item.is("Auth-Type") => Some("Auth-Type Accept checks no password".into()),
        _ if attribute.to_ascii_lowercase().ends_with("password") => Some(format!(
            "{attribute} {operator} sets no password that Postern can check; write Cleartext-Password :="
        )),
        _ if item.is("Expiration") => Some(
            "Expiration is in the old server's time zone; use `postern user add --expires`".into(),
        ),
        _ => {
            Some(format!("Postern cannot enforce the check item {attribute} {operator} for a user"))
        }
    }
}

fn falls_through(entry: &Entry) -> bool {
    let item = entry.replies.iter().find(|item| item.is("Fall-Through"));
    item.is_some_and(|item| !["no", "0"].contains(&&*item.value.text.to_ascii_lowercase()))
}

/// Adds one entry's items to those of the entries before it, as their operators say.
fn merge<'a>(list: &mut Vec<&'a Item>, items: impl Iterator<Item = &'a Item>) {
    let mut added = Vec::new();
    for item in items {
        let same = |other: &&Item| other.is(&item.attribute);
        match item.operator {
            "=" if list.iter().any(same) => continue,
            ":=" => list.retain(|other| !same(other)),
            "^=" => {
                list.insert(0, item);
                continue;
            }
            _ => {}
        }
        added.push(item);
    }
    list.extend(added);
}
