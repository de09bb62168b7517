//! Single sign-on: a browser that has logged in once gets a cookie, which lets its user into other
//! clients without another login. The record behind that cookie is an [`OauthSession`].

use std::sync::Arc;

use super::access::{active_account, verified_login};
use super::cleanup::keep_newest;
use super::{IdTokenHint, OauthProvider, OauthRefusal, TokenAudience};
use crate::auth::Grant;
use crate::crypto::{KeyDigest, random};
use crate::model::{
    Account, Id, OauthAuthorization, OauthClient, OauthSession, OauthSettings, Timestamp, User,
};
use crate::provision::logins::revocation::delete_user_records;
use crate::store::{Transaction, ValidationError};

/// The most sign-ins that one user may have. A further one ends the oldest.
const MAX_SIGN_INS_PER_USER: usize = 20;
/// This many letters and digits make 256 bits.
const COOKIE_LENGTH: usize = 43;

/// Proof that a browser is signed in: it has presented a valid cookie, or has just logged in.
pub struct SignedInBrowser {
    pub(super) session: OauthSession,
    account: Arc<Account>,
}

impl SignedInBrowser {
    pub fn user(&self) -> &User {
        &self.account.user
    }

    pub fn authenticated_at(&self) -> Timestamp {
        self.session.login.authenticated_at
    }

    /// Returns true if the ID token came of this very sign-in.
    pub fn is_named_by(&self, hint: &IdTokenHint) -> bool {
        hint.session == Some(self.session.id) && hint.user == self.session.login.user
    }

    /// Returns text that identifies this sign-in. Unlike the record's id, it changes when the same
    /// browser logs in again.
    pub fn session_digest(&self) -> &str {
        &self.session.digest
    }
}

impl OauthProvider {
    /// Signs a browser in after a login, and also returns the value for its cookie. The new sign-in
    /// replaces `previous`, which is the one that the browser had until now.
    pub async fn sign_in(
        &self,
        grant: &Grant,
        previous: Option<&SignedInBrowser>,
        now: Timestamp,
    ) -> Result<(SignedInBrowser, String), OauthRefusal> {
        let cookie = random::alphanumeric(COOKIE_LENGTH);
        let digest = cookie_digest(&cookie);
        let login = verified_login(grant, now);
        let previous_id = previous.map(|browser| browser.session.id);

        let write = self.store.write_async(move |transaction| {
            let account = active_account(transaction, &login, now)?.clone();
            let lifetime_seconds = transaction.singleton::<OauthSettings>().sign_in_seconds;
            let expires = now.plus_seconds(lifetime_seconds.into());
            let mut session = OauthSession { id: Id::default(), digest, login, expires };

            if let Some(previous) = previous_id.and_then(|id| transaction.get(id)).cloned() {
                if previous.login.user == login.user {
                    // With the same id, signing out also ends the tokens of the earlier login.
                    session.id = previous.id;
                } else {
                    transaction.delete(previous.id)?;
                }
            }
            session.id = transaction.put(session.clone())?;
            keep_newest::<OauthSession>(transaction, login.user, MAX_SIGN_INS_PER_USER, |_| true)?;
            Ok::<_, OauthRefusal>(SignedInBrowser { session, account })
        });
        Ok((write.await?, cookie))
    }

    /// Finds the sign-in that a cookie belongs to, unless it has expired or its account is
    /// unusable.
    pub async fn find_signed_in_browser(
        &self,
        cookie: &str,
        now: Timestamp,
    ) -> Option<SignedInBrowser> {
        let digest = cookie_digest(cookie);
        let session = self
            .find_in_cluster(|view| view.table::<OauthSession>().find_by_key(&digest).cloned())
            .await?;
        let account = active_account(&self.store.view(), &session.login, now).ok()?.clone();
        if now >= session.expires {
            return None;
        }
        Some(SignedInBrowser { session: Arc::unwrap_or_clone(session), account })
    }

    /// Returns true if `client` admits the user, and the sign-in has proved all that a new login
    /// for that client would ask for.
    pub fn is_sufficient_for(
        &self,
        browser: &SignedInBrowser,
        client: &Arc<OauthClient>,
        now: Timestamp,
    ) -> bool {
        let login = &browser.session.login;
        let audience = TokenAudience::Client(client.clone());
        let Ok(admitted) = audience.admit(&self.store.view(), login, now) else {
            return false;
        };
        let lacks_otp = admitted.required.include_otp() && !login.used_second_factor;
        !lacks_otp && !browser.user().must_change_password()
    }

    /// Ends the browser's sign-in, and the tokens that came of it.
    ///
    /// A hint does the same for the sign-in that its ID token came of. It also ends the tokens that
    /// its user has for its client, if their login was no later than the ID token.
    pub async fn sign_out(
        &self,
        browser: Option<&SignedInBrowser>,
        hint: Option<&IdTokenHint>,
    ) -> Result<(), OauthRefusal> {
        let browser_session = browser.map(|browser| browser.session.clone());
        let hint = hint.cloned();
        let write = self.store.write_async(move |transaction| {
            if let Some(session) = browser_session {
                end_sign_in(transaction, session.login.user, session.id)?;
            }
            if let Some(hint) = hint {
                end_what_hint_names(transaction, &hint)?;
            }
            Ok(())
        });
        write.await
    }
}

/// Deletes one of a user's sign-ins if it still exists, and the codes and tokens that came of it.
fn end_sign_in(
    transaction: &mut Transaction,
    user: Id<User>,
    session_id: Id<OauthSession>,
) -> Result<(), ValidationError> {
    delete_user_records(transaction, user, |session: &OauthSession| session.id == session_id)?;
    delete_user_records(transaction, user, |authorization: &OauthAuthorization| {
        authorization.session == Some(session_id)
    })
}

fn end_what_hint_names(
    transaction: &mut Transaction,
    hint: &IdTokenHint,
) -> Result<(), ValidationError> {
    if let Some(session_id) = hint.session {
        end_sign_in(transaction, hint.user, session_id)?;
    }
    delete_user_records(transaction, hint.user, |authorization: &OauthAuthorization| {
        authorization.client == Some(hint.client.id)
            && authorization.login.authenticated_at.seconds() <= hint.issued_at_seconds
    })
}

fn cookie_digest(cookie: &str) -> String {
    KeyDigest::from_key(cookie.as_bytes()).to_hex()
}
