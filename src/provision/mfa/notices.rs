//! Mails users when one of their second factors is added, removed or redirected.
//!
//! This compares each committed write with what came before it, so it covers every way of making a
//! change. A notice names only kinds of factor. It holds no seed, code, link or serial number, and
//! no name that someone gave to a key.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use crate::model::{
    ActivationLink, CodeDelivery, Id, ProfileField, SecurityKey, TokenFormFactor, User,
};
use crate::remote::OutboundClients;
use crate::store::{CommittedWrite, Snapshot, Store};

const SUBJECT: &str = "Your second factor has changed";

/// Half of the queue of notices, so that one large import leaves room for other notices.
const MAX_NOTICES_PER_WRITE: usize = 5_000;

/// How long a notice is held back for a user who is sent codes. A program that turns such codes on
/// often asks for one at once, and takes the next message for it.
const HEAD_START_FOR_CODES: Duration = Duration::from_secs(3);

/// A notice that is due to one user.
struct FactorNotice<'a> {
    /// The version of the user that has the address to write to.
    recipient: &'a User,
    /// A sentence for each thing that changed.
    changes: Vec<&'static str>,
    delay: Duration,
}

/// Sends notices for every write that this node commits from now on.
pub fn send_for_every_write(store: &Store, outbound: &Arc<OutboundClients>) {
    // The outbound clients hold the store, so a strong reference would keep both alive for ever.
    let outbound = Arc::downgrade(outbound);
    store.set_write_listener(Box::new(move |write| {
        if let Some(outbound) = outbound.upgrade() {
            send_notices(&outbound, write);
        }
    }));
}

fn send_notices(outbound: &OutboundClients, write: &CommittedWrite<'_>) {
    if write.after.default_smtp_server().is_none() || write.is_restore() {
        return;
    }
    let mut notices = changed_users(write).into_iter().filter_map(|id| notice_for(write, id));
    for notice in notices.by_ref().take(MAX_NOTICES_PER_WRITE) {
        outbound.notices.push(notice.recipient, SUBJECT, notice.text(), notice.delay);
    }
    let skipped_count = notices.count();
    if skipped_count > 0 {
        outbound.notices.record_skipped(skipped_count);
    }
}

/// Lists the users whose record or security keys the write touched.
fn changed_users(write: &CommittedWrite<'_>) -> BTreeSet<Id<User>> {
    let mut users = BTreeSet::new();
    for change in write.changes {
        users.extend(change.link.as_id::<User>());
        users.extend(change.versions::<SecurityKey>().map(|key| key.user));
    }
    users
}

/// Returns the notice that a user is due. A user whom the write created or deleted is due none.
fn notice_for<'a>(write: &CommittedWrite<'a>, id: Id<User>) -> Option<FactorNotice<'a>> {
    let before = write.before.get(id)?;
    let after = write.after.get(id)?;
    let old_address = before.profile_field(ProfileField::Email);
    let new_address = after.profile_field(ProfileField::Email);
    // Whoever takes over an account may replace its address too, so the old one is told.
    let recipient = if old_address.is_empty() { after } else { before };
    let address = recipient.profile_field(ProfileField::Email);
    if address.is_empty() {
        return None;
    }

    let mut changes = Vec::new();
    // An activation mail tells its reader of the new token, which replaces any earlier token or
    // sent codes. Programs take the next mail for that link, so the replacement gets no notice.
    let knows_of_new_token = address == new_address && was_mailed_activation_link(write, after);
    if !knows_of_new_token {
        describe_tokens(write, before, after, &mut changes);
        describe_sent_codes(before, after, &mut changes);
    }
    describe_security_keys(write, before, after, &mut changes);
    if before.uses_mfa() && !old_address.is_empty() {
        describe_push_destinations(before, after, &mut changes);
    }
    if changes.is_empty() {
        return None;
    }
    let delay = if after.code_delivery.is_some() { HEAD_START_FOR_CODES } else { Duration::ZERO };
    Some(FactorNotice { recipient, changes, delay })
}

/// Returns true if this same write mailed the user a link to their new token.
fn was_mailed_activation_link(write: &CommittedWrite<'_>, user: &User) -> bool {
    let Some(token) = user.token else {
        return false;
    };
    let mut links = write.after.table::<ActivationLink>().linking_to(token.link());
    links.any(|link| link.is_mailed && write.before.get(link.id).is_none())
}

fn describe_tokens(
    write: &CommittedWrite<'_>,
    before: &User,
    after: &User,
    changes: &mut Vec<&'static str>,
) {
    if before.token == after.token {
        return;
    }
    if let Some(old_token) = before.token.and_then(|id| write.before.get(id)) {
        changes.push(match old_token.form_factor {
            TokenFormFactor::Hardware => "A hardware token was removed.",
            TokenFormFactor::Soft => "An authenticator app was removed.",
        });
    }
    if let Some(new_token) = after.token.and_then(|id| write.after.get(id)) {
        changes.push(match new_token.form_factor {
            TokenFormFactor::Hardware => "A hardware token was added.",
            TokenFormFactor::Soft => "An authenticator app was added.",
        });
    }
}

fn describe_sent_codes(before: &User, after: &User, changes: &mut Vec<&'static str>) {
    match (code_address(before, ProfileField::Email), code_address(after, ProfileField::Email)) {
        (None, Some(_)) => changes.push("One-time codes by e-mail were added."),
        (Some(_), None) => changes.push("One-time codes by e-mail were removed."),
        (old, new) if old != new => changes.push("One-time codes now go to another address."),
        _ => {}
    }
    match (code_address(before, ProfileField::Mobile), code_address(after, ProfileField::Mobile)) {
        (None, Some(_)) => changes.push("One-time codes by SMS were added."),
        (Some(_), None) => changes.push("One-time codes by SMS were removed."),
        (old, new) if old != new => changes.push("One-time codes now go to another number."),
        _ => {}
    }
}

/// Returns the user's address or number in `field`, if their codes are sent to it.
fn code_address(user: &User, field: ProfileField) -> Option<&str> {
    let fields = user.code_delivery.map(CodeDelivery::required_fields)?;
    fields.contains(&field).then(|| user.profile_field(field))
}

/// Describes changes to where pushes and links are sent. They count even while pushes are off,
/// since nobody is told when those are turned on.
fn describe_push_destinations(before: &User, after: &User, changes: &mut Vec<&'static str>) {
    let email = ProfileField::Email;
    // If codes go to both addresses, the sentence about the codes has said this already.
    let is_told = code_address(before, email).is_some() && code_address(after, email).is_some();
    if before.profile_field(email) != after.profile_field(email) && !is_told {
        changes.push("Your e-mail address was changed or removed.");
    }
    if push_topic(before) != push_topic(after) {
        changes.push("The destination of your push notifications was changed.");
    }
}

fn push_topic(user: &User) -> Option<&[u8]> {
    user.push_topic.as_ref().map(|topic| topic.expose())
}

fn describe_security_keys(
    write: &CommittedWrite<'_>,
    before: &User,
    after: &User,
    changes: &mut Vec<&'static str>,
) {
    if has_key_missing_from(write.before, write.after, before.id) {
        changes.push("A security key was removed.");
    }
    if has_key_missing_from(write.after, write.before, after.id) {
        changes.push("A security key was added.");
    }
    match (before.fido, after.fido) {
        (false, true) => changes.push("Security keys were turned on."),
        (true, false) => changes.push("Security keys were turned off."),
        _ => {}
    }
}

/// Returns true if the user has a key in `view` that is not in `other_view`.
fn has_key_missing_from(view: &Snapshot, other_view: &Snapshot, user: Id<User>) -> bool {
    let mut keys = view.table::<SecurityKey>().linking_to(user.link());
    keys.any(|key| other_view.get(key.id).is_none())
}

impl FactorNotice<'_> {
    fn text(&self) -> String {
        format!(
            "The way that you log in as {} has changed.\n\n{}\n\n\
            If you did not expect this, tell your administrator at once.\n",
            self.recipient.name,
            self.changes.join("\n")
        )
    }
}
