//! Browsers that are signed in, what their users have allowed, and signing out.

use std::sync::Arc;

use super::{Hint, Party, Provider, Refused, proved, standing};
use crate::auth::Grant;
use crate::crypto::{KeyDigest, random};
use crate::model::{
    Account, Authorization, Consent, Id, OauthClient, OauthSettings, SignIn, Timestamp, User,
};
use crate::provision::oauth::delete_own;
use crate::store::{Snapshot, Transaction};

/// Of one user. The oldest makes way.
const MAX_SIGN_INS: usize = 20;

/// A sign-in whose cookie was shown, or that a [`Grant`] has just made.
pub struct SignedIn {
    pub(super) record: SignIn,
    account: Arc<Account>,
}

impl SignedIn {
    pub fn user(&self) -> &User {
        &self.account.user
    }

    pub fn at(&self) -> Timestamp {
        self.record.proved.at
    }

    pub fn is_named_by(&self, hint: &Hint) -> bool {
        hint.sign_in == Some(self.record.id) && hint.user == self.record.proved.user
    }

    /// Tells it from every other, and from the same browser's next.
    pub fn mark(&self) -> &str {
        &self.record.digest
    }
}

impl Provider {
    /// Returns the browser's cookie, too. It replaces `earlier`, which is that browser's last.
    pub async fn sign_in(
        &self,
        grant: &Grant,
        client: &OauthClient,
        earlier: Option<&SignedIn>,
        now: Timestamp,
    ) -> Result<(SignedIn, String), Refused> {
        let (cookie, proved) = (random::text(43), proved(grant, &client.admission, now));
        let (digest, earlier) = (digest(&cookie), earlier.map(|earlier| earlier.record.id));
        let written = self.store.write_async(move |transaction| {
            let account = standing(transaction, &proved, now)?.clone();
            let seconds = transaction.setting::<OauthSettings>().sign_in_seconds;
            let expires = now.plus_seconds(seconds.into());
            let mut record = SignIn { id: Id::default(), digest, proved, expires };
            match earlier.and_then(|id| transaction.get(id)).cloned() {
                // Signing out then ends the tokens of both.
                Some(same) if same.proved.user == proved.user => record.id = same.id,
                Some(other) => transaction.delete(other.id)?,
                None => {}
            }
            record.id = transaction.put(record.clone())?;
            let own = transaction.table::<SignIn>().linked(proved.user.link()).count();
            let mut surplus = MAX_SIGN_INS..own;
            delete_own::<SignIn>(transaction, proved.user, |_| surplus.next().is_some())?;
            Ok::<_, Refused>(SignedIn { record, account })
        });
        Ok((written.await?, cookie))
    }

    pub async fn signed_in(&self, cookie: &str, now: Timestamp) -> Option<SignedIn> {
        let digest = digest(cookie);
        let record = self.look(|view| view.table::<SignIn>().find(&digest).cloned()).await?;
        let account = standing(&self.store.view(), &record.proved, now).ok()?.clone();
        (now < record.expires).then(|| SignedIn { record: SignIn::clone(&record), account })
    }

    /// Whether it has proved all that a login for `client` would ask.
    pub fn suffices(
        &self,
        signed_in: &SignedIn,
        client: &Arc<OauthClient>,
        now: Timestamp,
    ) -> bool {
        let (user, proved) = (signed_in.user(), &signed_in.record.proved);
        Party::Client(client.clone()).admit(&self.store.view(), proved, now).is_ok()
            && (proved.second_factor || !client.admission.needs_code(user))
            && !user.must_change_password()
    }

    pub fn has_consent(&self, user: &User, client: &OauthClient, scopes: &[String]) -> bool {
        let covers = |given: &Arc<Consent>| scopes.iter().all(|scope| given.scopes.contains(scope));
        client.skip_consent || consent(&self.store.view(), user.id, client.id).is_some_and(covers)
    }

    /// Ends a browser's sign-in and the tokens that came of it. With a hint, it does the same for
    /// the sign-in named there, and ends that user's earlier tokens for that client.
    pub async fn sign_out(
        &self,
        browser: Option<&SignedIn>,
        hint: Option<&Hint>,
    ) -> Result<(), Refused> {
        let browser = browser.map(|one| (one.record.proved.user, Some(one.record.id), None));
        let hinted =
            hint.map(|hint| (hint.user, hint.sign_in, Some((hint.client.id, hint.issued))));
        let written = self.store.write_async(move |transaction| {
            for (user, sign_in, client) in browser.into_iter().chain(hinted) {
                delete_own::<SignIn>(transaction, user, |one| Some(one.id) == sign_in)?;
                delete_own::<Authorization>(transaction, user, |one| {
                    sign_in.is_some() && one.sign_in == sign_in
                        || client.is_some_and(|(id, until)| {
                            one.client == Some(id) && one.proved.at.seconds() <= until
                        })
                })?;
            }
            Ok(())
        });
        written.await
    }
}

fn digest(cookie: &str) -> String {
    KeyDigest::of(cookie.as_bytes()).to_hex()
}

fn consent(view: &Snapshot, user: Id<User>, client: Id<OauthClient>) -> Option<&Arc<Consent>> {
    view.table::<Consent>().linked(user.link()).find(|given| given.client == client)
}

pub(super) fn remember(
    transaction: &mut Transaction,
    user: Id<User>,
    client: &OauthClient,
    scopes: &[String],
) -> Result<(), Refused> {
    let old = consent(transaction, user, client.id).cloned().unwrap_or_default();
    let allowed =
        client.scopes.iter().filter(|one| scopes.contains(one) || old.scopes.contains(one));
    let scopes = allowed.cloned().collect();
    transaction.put(Consent { id: old.id, user, client: client.id, scopes })?;
    Ok(())
}
