//! Replaces every record with a backup's, and revives nothing that works only once.

use std::collections::HashMap;

use crate::model::{
    Activation, Id, Licence, LoginTimes, PasswordLink, Revocation, ScepRequest, SpentSeed,
    Timestamp, Token, TokenKind, User, UserCertificate, WebSession,
};
use crate::provision::{admins, oauth, tokens};
use crate::store::{Invalid, Snapshot, Store, Ticket, Transaction, Unavailable};

pub fn restore<E: From<Invalid> + From<Unavailable>>(
    store: &Store,
    backup: &Snapshot,
    now: Timestamp,
) -> Result<Ticket, E> {
    let (restored, ticket) = store.write(|transaction| -> Result<_, E> {
        let before = Snapshot::clone(transaction);
        transaction.replace_all(backup);
        keep_spent(transaction, &before, now)?;
        // Any of them may have been spent or revoked since.
        oauth::end_all(transaction)?;
        // A licence belongs to the machine's builder, whose key this backup may never have met.
        transaction.delete(Id::<Licence>::FIRST)?;
        before
            .get::<Licence>(Id::FIRST)
            .map(|own| transaction.put(Licence::clone(own)))
            .transpose()?;
        admins::add_built_in_profiles(transaction)?;
        admins::check_one_remains(transaction)?;
        transaction.refresh();
        Ok(Snapshot::clone(transaction))
    })?;
    // The later of the two, or an old backup would make everyone look inactive.
    for account in restored.accounts() {
        let (id, saved) = (
            account.user.id,
            backup.account_of(&account.user).and_then(|saved| saved.last_login()),
        );
        if let Some(saved) = saved.filter(|saved| Some(*saved) > account.last_login()) {
            account.login_times.lock().set(id, saved);
            store.save_soon(LoginTimes::page(id), &account.login_times);
        }
    }
    let sent = backup.sms_sent().lock().0;
    let mut count = restored.sms_sent().lock();
    count.0 = count.0.max(sent);
    store.save_soon(1, restored.sms_sent());
    Ok(ticket)
}

fn keep_spent(
    transaction: &mut Transaction,
    before: &Snapshot,
    now: Timestamp,
) -> Result<(), Invalid> {
    let mut known = HashMap::<_, Vec<_>>::new();
    for token in before.table::<Token>().iter() {
        tokens::note_spent(transaction, token)?;
        known.entry(token.seed_digest()).or_default().push(token);
    }
    for spent in before.table::<SpentSeed>().iter() {
        tokens::raise_spent(transaction, spent.digest.clone(), spent.next)?;
    }
    let restored = Snapshot::clone(transaction);
    for token in restored.table::<Token>().iter() {
        let digest = token.seed_digest();
        let twins = known.get(&digest).map_or(&[][..], Vec::as_slice);
        let spent = restored.table::<SpentSeed>().find(&digest).map_or(0, |spent| spent.next);
        let next = twins.iter().map(|twin| twin.next_counter()).fold(spent, u64::max);
        token.spend_to(next);
        match twins.iter().find(|twin| twin.serial == token.serial) {
            // It takes over the very state that logins under way are changing.
            Some(same) => {
                same.spend_to(token.next_counter());
                let (state, pending_until) = (same.state.clone(), same.pending_until);
                transaction.put(Token { state, pending_until, ..Token::clone(token) })?;
            }
            None if token.kind == TokenKind::Totp => token.spend_past(now),
            None => {}
        }
    }
    for user in restored.table::<User>().iter() {
        let mut state = user.state.lock();
        (state.sent, state.push) = (None, None);
        // State that other nodes still hold must not outrank the next unlock.
        if let Some(was) = before.get(user.id).filter(|was| was.activation > user.activation) {
            let activation = was.activation.saturating_add(1);
            if state.activation >= user.activation {
                state.activation = activation;
            }
            drop(state);
            let mut user = User::clone(user);
            user.activation = activation;
            transaction.put(user)?;
        }
    }
    restored.table::<WebSession>().iter().try_for_each(|session| transaction.delete(session.id))?;
    restored.table::<PasswordLink>().iter().try_for_each(|link| transaction.delete(link.id))?;
    for invitation in
        restored.table::<ScepRequest>().iter().filter(|one| one.address.is_none() && !one.wildcard)
    {
        if before.table::<ScepRequest>().find(&invitation.secret).is_none() {
            transaction.delete(invitation.id)?;
        }
    }
    for certificate in restored.table::<UserCertificate>().iter() {
        let known =
            before.table::<UserCertificate>().find(&UserCertificate::key_of(&certificate.der));
        if let Some(revoked) =
            known.and_then(|known| known.revoked).filter(|(reason, _)| *reason != Revocation::Hold)
        {
            transaction.put(UserCertificate {
                revoked: Some(revoked),
                ..UserCertificate::clone(certificate)
            })?;
        }
    }
    for link in restored.table::<Activation>().iter() {
        if before.table::<Activation>().find(&link.digest).is_none() {
            transaction.delete(link.id)?;
        }
    }
    Ok(())
}
