//! Replaces every record with those of a backup.
//!
//! A restore must not revive anything that works only once. One-time codes, links and sessions that
//! were valid when the backup was made may have been used or revoked since. So most of this file
//! compares the restored records with those from `before` the restore.

use std::collections::HashMap;

use crate::model::{
    ActivationLink, DeletedTokenCounter, Id, LastLoginPage, Licence, OtpKind, PasswordLink, Record,
    ScepRequest, Timestamp, Token, User, UserCertificate, WebSession, normalize_username,
};
use crate::provision::admins;
use crate::provision::logins::revocation;
use crate::provision::mfa::tokens;
use crate::provision::system::migrations;
use crate::store::{
    SMS_SENT_COUNT_ID, Snapshot, Store, StoreUnavailable, SyncTicket, Transaction, ValidationError,
};

/// Restores `backup` in one transaction. Wait for the ticket before reporting success.
pub fn restore<E: From<ValidationError> + From<StoreUnavailable>>(
    store: &Store,
    backup: &Snapshot,
    now: Timestamp,
) -> Result<SyncTicket, E> {
    let (restored, ticket) = store.write(|transaction| -> Result<_, E> {
        let before = Snapshot::clone(transaction);
        transaction.replace_all(backup);
        migrations::migrate_records(transaction)?;
        keep_used_credentials_invalid(transaction, &before, now)?;
        // Any of these may have been used or revoked since the backup.
        revocation::revoke_all_tokens_and_sign_ins(transaction)?;
        keep_licence(transaction, &before)?;
        admins::add_built_in_profiles(transaction)?;
        admins::check_full_admin_remains(transaction)?;
        transaction.refresh_views();
        Ok(Snapshot::clone(transaction))
    })?;
    merge_last_logins(store, &restored, backup);
    merge_sms_sent_count(store, &restored, backup);
    Ok(ticket)
}

/// Keeps this machine's licence. It is signed by whoever built this machine's Postern, and the
/// backup's licence may be signed with a key that this build does not know.
fn keep_licence(transaction: &mut Transaction, before: &Snapshot) -> Result<(), ValidationError> {
    transaction.delete(Id::<Licence>::FIRST)?;
    if let Some(licence) = before.get::<Licence>(Id::FIRST) {
        transaction.put(Licence::clone(licence))?;
    }
    Ok(())
}

/// Keeps the later of each user's two last-login times. Otherwise an old backup would make everyone
/// look inactive.
fn merge_last_logins(store: &Store, restored: &Snapshot, backup: &Snapshot) {
    for account in restored.non_admin_accounts() {
        if let Some(backup_account) = backup.account_for_user(&account.user)
            && let Some(backup_login) = backup_account.last_login()
            && Some(backup_login) > account.last_login()
        {
            let id = account.user.id;
            account.last_login_page.lock().set(id, backup_login);
            store.save_state_deferred(LastLoginPage::page_number(id), &account.last_login_page);
        }
    }
}

/// Keeps the higher of the two counts of SMS messages sent.
fn merge_sms_sent_count(store: &Store, restored: &Snapshot, backup: &Snapshot) {
    let backup_count = backup.sms_sent_count().lock().0;
    let mut count = restored.sms_sent_count().lock();
    count.0 = count.0.max(backup_count);
    store.save_state_deferred(SMS_SENT_COUNT_ID, restored.sms_sent_count());
}

fn keep_used_credentials_invalid(
    transaction: &mut Transaction,
    before: &Snapshot,
    now: Timestamp,
) -> Result<(), ValidationError> {
    record_used_counters(transaction, before)?;
    // The steps below read this copy while they change the transaction.
    let restored = Snapshot::clone(transaction);
    keep_token_codes_used(transaction, &restored, before, now)?;
    reset_login_states(transaction, &restored, before)?;
    delete_all::<WebSession>(transaction, &restored)?;
    delete_all::<PasswordLink>(transaction, &restored)?;
    delete_used_scep_invitations(transaction, &restored, before)?;
    keep_certificates_revoked(transaction, &restored, before)?;
    delete_used_activation_links(transaction, &restored, before)
}

/// Records how far each seed had been used before the restore, even if the backup has no token
/// with that seed.
fn record_used_counters(
    transaction: &mut Transaction,
    before: &Snapshot,
) -> Result<(), ValidationError> {
    for token in before.table::<Token>().iter() {
        // A TOTP token that the backup has too takes over its state, and so needs no record.
        let serial = normalize_username(&token.serial);
        let restored = transaction.table::<Token>().find_by_key(&serial);
        let is_kept =
            restored.is_some_and(|restored| restored.seed_digest() == token.seed_digest());
        if token.kind == OtpKind::Hotp || !is_kept {
            tokens::record_used_counter(transaction, token)?;
        }
    }
    for counter in before.table::<DeletedTokenCounter>().iter() {
        tokens::raise_used_counter(transaction, DeletedTokenCounter::clone(counter))?;
    }
    Ok(())
}

/// Moves each restored token past every code that any token with the same seed has used.
fn keep_token_codes_used(
    transaction: &mut Transaction,
    restored: &Snapshot,
    before: &Snapshot,
    now: Timestamp,
) -> Result<(), ValidationError> {
    let mut previous_by_seed = HashMap::<_, Vec<_>>::new();
    for token in before.table::<Token>().iter() {
        previous_by_seed.entry(token.seed_digest()).or_default().push(token);
    }
    for token in restored.table::<Token>().iter() {
        let digest = token.seed_digest();
        let same_seed = previous_by_seed.get(&digest).map(Vec::as_slice).unwrap_or_default();
        let deleted = restored.table::<DeletedTokenCounter>().find_by_key(&digest);
        let mut next_counter = deleted.map_or(0, |deleted| deleted.next_counter);
        for previous in same_seed {
            next_counter = next_counter.max(previous.next_counter());
        }
        token.mark_used_below(next_counter);

        if let Some(previous) = same_seed.iter().find(|previous| previous.serial == token.serial) {
            // Logins that are under way are changing the previous token's state, so the restored
            // token takes over that very state.
            previous.mark_used_below(token.next_counter());
            transaction.put(Token {
                state: previous.state.clone(),
                activation_deadline: previous.activation_deadline,
                ..Token::clone(token)
            })?;
        } else if token.kind == OtpKind::Totp {
            // Nothing says which of this token's codes were used, so assume that all were.
            token.mark_used_until(now);
        }
    }
    Ok(())
}

/// Cancels pending codes and push requests, and keeps activation serials from going backwards.
fn reset_login_states(
    transaction: &mut Transaction,
    restored: &Snapshot,
    before: &Snapshot,
) -> Result<(), ValidationError> {
    for user in restored.table::<User>().iter() {
        let mut state = user.state.lock();
        state.sent_code = None;
        state.push = None;
        // Other nodes may still hold state with the higher serial, and that state must not outrank
        // the next unlock.
        if let Some(previous) = before.get(user.id)
            && previous.activation_serial > user.activation_serial
        {
            let serial = previous.activation_serial.saturating_add(1);
            // State that was valid in the backup stays valid, and state that was void stays void.
            if state.activation_serial >= user.activation_serial {
                state.activation_serial = serial;
            }
            drop(state);
            let mut user = User::clone(user);
            user.activation_serial = serial;
            transaction.put(user)?;
        }
    }
    Ok(())
}

fn delete_all<R: Record>(
    transaction: &mut Transaction,
    restored: &Snapshot,
) -> Result<(), ValidationError> {
    for record in restored.table::<R>().iter() {
        transaction.delete(record.id())?;
    }
    Ok(())
}

/// Deletes each single-use SCEP invitation that was no longer open before the restore.
fn delete_used_scep_invitations(
    transaction: &mut Transaction,
    restored: &Snapshot,
    before: &Snapshot,
) -> Result<(), ValidationError> {
    for request in restored.table::<ScepRequest>().iter() {
        // A record has an address only once a device has made a request. That also changes its
        // `lookup_digest`, so a used invitation is not found under its old one.
        let is_single_use_invitation = request.address.is_none() && !request.wildcard;
        if is_single_use_invitation
            && before.table::<ScepRequest>().find_by_key(&request.lookup_digest).is_none()
        {
            transaction.delete(request.id)?;
        }
    }
    Ok(())
}

/// Carries over every revocation except a hold, which is not permanent.
fn keep_certificates_revoked(
    transaction: &mut Transaction,
    restored: &Snapshot,
    before: &Snapshot,
) -> Result<(), ValidationError> {
    for certificate in restored.table::<UserCertificate>().iter() {
        let key = UserCertificate::lookup_key(&certificate.der);
        if let Some(previous) = before.table::<UserCertificate>().find_by_key(&key)
            && previous.is_revoked_permanently()
        {
            transaction.put(UserCertificate {
                revoked: previous.revoked,
                ..UserCertificate::clone(certificate)
            })?;
        }
    }
    Ok(())
}

/// Deletes each activation link that was no longer open before the restore.
fn delete_used_activation_links(
    transaction: &mut Transaction,
    restored: &Snapshot,
    before: &Snapshot,
) -> Result<(), ValidationError> {
    for link in restored.table::<ActivationLink>().iter() {
        if before.table::<ActivationLink>().find_by_key(&link.digest).is_none() {
            transaction.delete(link.id)?;
        }
    }
    Ok(())
}
