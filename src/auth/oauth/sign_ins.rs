//! Browsers that are signed in, what their users have allowed, and signing out.

use std::sync::Arc;

use super::access::{active_account, verified_login};
use super::{IdTokenHint, OauthProvider, OauthRefusal, TokenAudience};
use crate::auth::Grant;
use crate::crypto::{KeyDigest, random};
use crate::model::{
    Account, Id, OauthAuthorization, OauthClient, OauthConsent, OauthSession, OauthSettings,
    Timestamp, User,
};
use crate::provision::oauth::delete_user_records;
use crate::store::{Snapshot, Transaction};

/// Of one user. The oldest makes way.
const MAX_SIGN_INS: usize = 20;

/// A sign-in whose cookie was shown, or that a [`Grant`] has just made.
pub struct SignedInBrowser {
    pub(super) record: OauthSession,
    account: Arc<Account>,
}

impl SignedInBrowser {
    pub fn user(&self) -> &User {
        &self.account.user
    }

    pub fn authenticated_at(&self) -> Timestamp {
        self.record.login.authenticated_at
    }

    pub fn is_named_by(&self, hint: &IdTokenHint) -> bool {
        hint.sign_in == Some(self.record.id) && hint.user == self.record.login.user
    }

    /// Tells it from every other, and from the same browser's next.
    pub fn session_digest(&self) -> &str {
        &self.record.digest
    }
}

impl OauthProvider {
    /// Returns the browser's cookie, too. It replaces `earlier`, which is that browser's last.
    pub async fn sign_in(
        &self,
        grant: &Grant,
        earlier: Option<&SignedInBrowser>,
        now: Timestamp,
    ) -> Result<(SignedInBrowser, String), OauthRefusal> {
        let (cookie, proved) = (random::alphanumeric(43), verified_login(grant, now));
        let (digest, earlier) = (digest(&cookie), earlier.map(|earlier| earlier.record.id));
        let written = self.store.write_async(move |transaction| {
            let account = active_account(transaction, &proved, now)?.clone();
            let seconds = transaction.singleton::<OauthSettings>().sign_in_seconds;
            let expires = now.plus_seconds(seconds.into());
            let mut record = OauthSession { id: Id::default(), digest, login: proved, expires };
            match earlier.and_then(|id| transaction.get(id)).cloned() {
                // Signing out then ends the tokens of both.
                Some(same) if same.login.user == proved.user => record.id = same.id,
                Some(other) => transaction.delete(other.id)?,
                None => {}
            }
            record.id = transaction.put(record.clone())?;
            let own = transaction.table::<OauthSession>().linking_to(proved.user.link()).count();
            let mut surplus = MAX_SIGN_INS..own;
            delete_user_records::<OauthSession>(transaction, proved.user, |_| {
                surplus.next().is_some()
            })?;
            Ok::<_, OauthRefusal>(SignedInBrowser { record, account })
        });
        Ok((written.await?, cookie))
    }

    pub async fn find_signed_in_browser(
        &self,
        cookie: &str,
        now: Timestamp,
    ) -> Option<SignedInBrowser> {
        let digest = digest(cookie);
        let record =
            self.look(|view| view.table::<OauthSession>().find_by_key(&digest).cloned()).await?;
        let account = active_account(&self.store.view(), &record.login, now).ok()?.clone();
        (now < record.expires)
            .then(|| SignedInBrowser { record: OauthSession::clone(&record), account })
    }

    /// Whether it has proved all that a login for `client` would ask.
    pub fn is_sufficient_for(
        &self,
        signed_in: &SignedInBrowser,
        client: &Arc<OauthClient>,
        now: Timestamp,
    ) -> bool {
        let login = &signed_in.record.login;
        let audience = TokenAudience::Client(client.clone());
        let Ok(admitted) = audience.admit(&self.store.view(), login, now) else {
            return false;
        };
        let lacks_otp = admitted.required.include_otp() && !login.used_second_factor;
        !lacks_otp && !signed_in.user().must_change_password()
    }

    pub fn has_consent(&self, user: &User, client: &OauthClient, scopes: &[String]) -> bool {
        let covers =
            |given: &Arc<OauthConsent>| scopes.iter().all(|scope| given.scopes.contains(scope));
        client.skip_consent || consent(&self.store.view(), user.id, client.id).is_some_and(covers)
    }

    /// Ends a browser's sign-in and the tokens that came of it. With a hint, it does the same for
    /// the sign-in named there, and ends that user's earlier tokens for that client.
    pub async fn sign_out(
        &self,
        browser: Option<&SignedInBrowser>,
        hint: Option<&IdTokenHint>,
    ) -> Result<(), OauthRefusal> {
        let browser = browser.map(|one| (one.record.login.user, Some(one.record.id), None));
        let hinted =
            hint.map(|hint| (hint.user, hint.sign_in, Some((hint.client.id, hint.issued))));
        let written = self.store.write_async(move |transaction| {
            for (user, sign_in, client) in browser.into_iter().chain(hinted) {
                delete_user_records::<OauthSession>(transaction, user, |one| {
                    Some(one.id) == sign_in
                })?;
                delete_user_records::<OauthAuthorization>(transaction, user, |one| {
                    sign_in.is_some() && one.session == sign_in
                        || client.is_some_and(|(id, until)| {
                            one.client == Some(id) && one.login.authenticated_at.seconds() <= until
                        })
                })?;
            }
            Ok(())
        });
        written.await
    }
}

fn digest(cookie: &str) -> String {
    KeyDigest::from_key(cookie.as_bytes()).to_hex()
}

fn consent(view: &Snapshot, user: Id<User>, client: Id<OauthClient>) -> Option<&Arc<OauthConsent>> {
    view.table::<OauthConsent>().linking_to(user.link()).find(|given| given.client == client)
}

pub(super) fn remember(
    transaction: &mut Transaction,
    user: Id<User>,
    client: &OauthClient,
    scopes: &[String],
) -> Result<(), OauthRefusal> {
    let old = consent(transaction, user, client.id).cloned().unwrap_or_default();
    let allowed =
        client.scopes.iter().filter(|one| scopes.contains(one) || old.scopes.contains(one));
    let scopes = allowed.cloned().collect();
    transaction.put(OauthConsent { id: old.id, user, client: client.id, scopes })?;
    Ok(())
}
