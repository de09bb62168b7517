//! Replaces every record with a backup's, and revives nothing that works only once.

use std::collections::HashMap;

use crate::model::{
    ActivationLink, DeletedHotpCounter, Id, LastLoginPage, Licence, OtpKind, PasswordLink,
    RevocationReason, ScepRequest, Timestamp, Token, User, UserCertificate, WebSession,
};
use crate::provision::mfa::tokens;
use crate::provision::{admins, oauth};
use crate::store::{Snapshot, Store, StoreUnavailable, SyncTicket, Transaction, ValidationError};

pub fn restore<E: From<ValidationError> + From<StoreUnavailable>>(
    store: &Store,
    backup: &Snapshot,
    now: Timestamp,
) -> Result<SyncTicket, E> {
    let (restored, ticket) = store.write(|transaction| -> Result<_, E> {
        let before = Snapshot::clone(transaction);
        transaction.replace_all(backup);
        keep_spent(transaction, &before, now)?;
        // Any of them may have been spent or revoked since.
        oauth::revoke_all_tokens_and_sign_ins(transaction)?;
        // A licence belongs to the machine's builder, whose key this backup may never have met.
        transaction.delete(Id::<Licence>::FIRST)?;
        before
            .get::<Licence>(Id::FIRST)
            .map(|own| transaction.put(Licence::clone(own)))
            .transpose()?;
        admins::add_built_in_profiles(transaction)?;
        admins::check_full_admin_remains(transaction)?;
        transaction.refresh_views();
        Ok(Snapshot::clone(transaction))
    })?;
    // The later of the two, or an old backup would make everyone look inactive.
    for account in restored.non_admin_accounts() {
        let (id, saved) = (
            account.user.id,
            backup.account_for_user(&account.user).and_then(|saved| saved.last_login()),
        );
        if let Some(saved) = saved.filter(|saved| Some(*saved) > account.last_login()) {
            account.last_login_page.lock().set(id, saved);
            store.save_state_deferred(LastLoginPage::page_number(id), &account.last_login_page);
        }
    }
    let sent = backup.sms_sent_count().lock().0;
    let mut count = restored.sms_sent_count().lock();
    count.0 = count.0.max(sent);
    store.save_state_deferred(1, restored.sms_sent_count());
    Ok(ticket)
}

fn keep_spent(
    transaction: &mut Transaction,
    before: &Snapshot,
    now: Timestamp,
) -> Result<(), ValidationError> {
    let mut known = HashMap::<_, Vec<_>>::new();
    for token in before.table::<Token>().iter() {
        tokens::record_used_counter(transaction, token)?;
        known.entry(token.seed_digest()).or_default().push(token);
    }
    for spent in before.table::<DeletedHotpCounter>().iter() {
        tokens::raise_used_counter(transaction, spent.digest.clone(), spent.next_counter)?;
    }
    let restored = Snapshot::clone(transaction);
    for token in restored.table::<Token>().iter() {
        let digest = token.seed_digest();
        let twins = known.get(&digest).map_or(&[][..], Vec::as_slice);
        let spent = restored
            .table::<DeletedHotpCounter>()
            .find_by_key(&digest)
            .map_or(0, |spent| spent.next_counter);
        let next = twins.iter().map(|twin| twin.next_counter()).fold(spent, u64::max);
        token.mark_used_below(next);
        match twins.iter().find(|twin| twin.serial == token.serial) {
            // It takes over the very state that logins under way are changing.
            Some(same) => {
                same.mark_used_below(token.next_counter());
                let (state, pending_until) = (same.state.clone(), same.pending_until);
                transaction.put(Token { state, pending_until, ..Token::clone(token) })?;
            }
            None if token.kind == OtpKind::Totp => token.mark_used_until(now),
            None => {}
        }
    }
    for user in restored.table::<User>().iter() {
        let mut state = user.state.lock();
        (state.sent_code, state.push) = (None, None);
        // State that other nodes still hold must not outrank the next unlock.
        if let Some(was) =
            before.get(user.id).filter(|was| was.activation_serial > user.activation_serial)
        {
            let activation = was.activation_serial.saturating_add(1);
            if state.activation_serial >= user.activation_serial {
                state.activation_serial = activation;
            }
            drop(state);
            let mut user = User::clone(user);
            user.activation_serial = activation;
            transaction.put(user)?;
        }
    }
    restored.table::<WebSession>().iter().try_for_each(|session| transaction.delete(session.id))?;
    restored.table::<PasswordLink>().iter().try_for_each(|link| transaction.delete(link.id))?;
    for invitation in
        restored.table::<ScepRequest>().iter().filter(|one| one.address.is_none() && !one.wildcard)
    {
        if before.table::<ScepRequest>().find_by_key(&invitation.lookup_digest).is_none() {
            transaction.delete(invitation.id)?;
        }
    }
    for certificate in restored.table::<UserCertificate>().iter() {
        let known = before
            .table::<UserCertificate>()
            .find_by_key(&UserCertificate::lookup_key(&certificate.der));
        if let Some(revoked) = known
            .and_then(|known| known.revoked)
            .filter(|(reason, _)| *reason != RevocationReason::Hold)
        {
            transaction.put(UserCertificate {
                revoked: Some(revoked),
                ..UserCertificate::clone(certificate)
            })?;
        }
    }
    for link in restored.table::<ActivationLink>().iter() {
        if before.table::<ActivationLink>().find_by_key(&link.digest).is_none() {
            transaction.delete(link.id)?;
        }
    }
    Ok(())
}
