//! Warns of the attacks that have left a mark in the store: guessed codes and blocked sources.

use std::cmp::Reverse;

use crate::model::{BlockedSource, Permissions, Timestamp, User};
use crate::store::Snapshot;

/// The most users, and the most sources, that get a warning of their own.
const MAX_LISTED: usize = 10;

/// Returns the warnings. Users whom the permissions `reader` may not view are only counted.
pub fn collect(view: &Snapshot, reader: Permissions, now: Timestamp) -> Vec<String> {
    let mut warnings = guessed_codes(view, reader, now);
    warnings.extend(blocked_sources(view, now));
    warnings
}

fn guessed_codes(view: &Snapshot, reader: Permissions, now: Timestamp) -> Vec<String> {
    let mut alerts = Vec::new();
    let mut users_without_appended_codes = Vec::new();
    for account in view.non_admin_accounts().chain(view.admin_accounts()) {
        let user = &account.user;
        let state = user.state.lock();
        if let Some(raised_at) = state.guessing_alert(user, now) {
            alerts.push((raised_at, user));
        } else if state.refuses_appended_codes(user, now) {
            users_without_appended_codes.push(user.as_ref());
        }
    }
    alerts.sort_by_key(|(raised_at, _)| Reverse(*raised_at));
    let listed = alerts.iter().filter(|(_, user)| user.is_visible_with(reader)).take(MAX_LISTED);
    let mut warnings: Vec<_> =
        listed.map(|(raised_at, user)| describe_alert(user, *raised_at)).collect();
    let unlisted_count = alerts.len() - warnings.len();
    if unlisted_count > 0 {
        let more = if warnings.is_empty() { "of your" } else { "more" };
        warnings.push(format!(
            "The codes of {unlisted_count} {more} users are being guessed. See the events with \
            reason codes_guessed."
        ));
    }
    if !users_without_appended_codes.is_empty() {
        warnings.push(describe_refused_codes(&users_without_appended_codes, reader));
    }
    warnings
}

fn describe_refused_codes(users: &[&User], reader: Permissions) -> String {
    let mut warning = format!(
        "So many guesses have failed for {} of your users that a code which they append to their \
        password may be refused with too_many_wrong_codes. Set active to true for those who need \
        it.",
        users.len()
    );
    let visible = users.iter().filter(|user| user.is_visible_with(reader)).take(MAX_LISTED);
    let names: Vec<_> = visible.map(|user| format!("\"{}\"", user.name)).collect();
    if !names.is_empty() {
        warning += &format!(" They include {}.", names.join(", "));
    }
    warning
}

fn describe_alert(user: &User, raised_at: Timestamp) -> String {
    let name = &user.name;
    if !user.has_password() {
        return format!(
            "Someone is guessing the codes of the user \"{name}\", who has no password. Wrong codes \
            had locked the account several times by {raised_at}."
        );
    }
    format!(
        "The password of the user \"{name}\" is probably stolen: wrong codes had locked the account \
        several times by {raised_at}. Change the password, and then set active to true."
    )
}

fn blocked_sources(view: &Snapshot, now: Timestamp) -> Vec<String> {
    let blocks = view.table::<BlockedSource>().iter().rev();
    let blocks: Vec<_> = blocks.filter(|block| block.is_in_force(now)).collect();
    let mut warnings = Vec::new();
    for block in blocks.iter().take(MAX_LISTED) {
        // The source is quoted with escapes, since whoever sprays chooses its text.
        warnings.push(format!(
            "A password spray came from {:?}, at the client \"{}\". The source is in \
            blockedsources until {}.",
            block.source, block.client, block.blocked_until
        ));
    }
    if blocks.len() > MAX_LISTED {
        warnings.push(format!("There are {} more blockedsources.", blocks.len() - MAX_LISTED));
    }
    warnings
}
