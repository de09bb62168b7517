//! Browser sessions of the console and the portal.
//!
//! A session is a record, so every node of a cluster honours it. Each use of one goes through steps
//! 1 to 3 of the access decision again.

use std::net::IpAddr;
use std::sync::Arc;

use super::access::{self, Identity, Purpose, UserLookup};
use super::directory::Freshness;
use super::{Auth, Grant, RequestContext, Requester};
use crate::crypto::{KeyDigest, constant_time_eq, random};
use crate::model::{
    Account, AuthMethod, CredentialVersion, Id, Reason, Timestamp, WebSession, WebSettings,
};
use crate::page::session::{SessionHeaders, WebApp};
use crate::store::{Snapshot, StoreUnavailable, Transaction, ValidationError};

/// A session ends this long after its login, however much it is used.
const LIFETIME_SECONDS: u64 = 12 * 3600;
/// The most sessions that one user may have. A further one ends the oldest.
const MAX_SESSIONS_PER_USER: usize = 10;
/// This many letters and digits make 256 bits.
const COOKIE_LENGTH: usize = 43;
/// A session's last use is written this often at most, so it can expire this much early.
const LAST_SEEN_INTERVAL_SECONDS: u64 = 20;
/// The most writes of a last use that may be under way. Beyond it, the write is left to a later
/// request.
pub(super) const MAX_PENDING_UPDATES: usize = 256;
/// Each new session looks at this many of the oldest, and deletes those that have expired.
const SESSIONS_SWEPT: usize = 64;

/// A session that is still valid.
#[derive(Clone)]
pub struct ActiveWebSession {
    pub session: Arc<WebSession>,
    pub account: Arc<Account>,
    /// The token that a page must send with each call. No other site can read or compute it.
    pub csrf: String,
}

impl ActiveWebSession {
    /// Checks a cookie's session against the snapshot alone. A call that acts on a session must use
    /// [`Auth::resume_session`], which also asks the user's directory.
    pub fn validate(
        view: &Snapshot,
        app: WebApp,
        cookie: &str,
        peer: IpAddr,
        now: Timestamp,
    ) -> Result<Self, Reason> {
        let session = view.table::<WebSession>().find_by_key(&digest(cookie));
        let session = session.ok_or(Reason::SessionEnded)?;
        let account = view.account_by_id(session.user).ok_or(Reason::SessionEnded)?;
        let belongs_to_app = match app {
            WebApp::Console => account.user.admin.is_some(),
            WebApp::Portal => {
                account.user.admin.is_none() && view.singleton::<WebSettings>().portal
            }
        };
        let credentials_changed =
            session.credential_version != CredentialVersion::for_user(&account.user);
        if !belongs_to_app || credentials_changed || has_expired(view, session, now) {
            return Err(Reason::SessionEnded);
        }
        match check_access(view, app, account, peer, now) {
            Ok(()) => Ok(Self {
                session: session.clone(),
                account: account.clone(),
                csrf: digest(&format!("csrf {cookie}")),
            }),
            Err(Reason::UntrustedHost) => Err(Reason::UntrustedHost),
            Err(_) => Err(Reason::SessionEnded),
        }
    }
}

impl Auth {
    /// Opens a session for a login, and returns the value for its cookie.
    pub async fn open_session(&self, grant: &Grant, now: Timestamp) -> Result<String, Reason> {
        let cookie = random::alphanumeric(COOKIE_LENGTH);
        let user = &grant.account().user;
        let session = WebSession {
            id: Id::default(),
            digest: digest(&cookie),
            user: user.id,
            credential_version: CredentialVersion::for_user(user),
            created_at: now,
            last_seen: now,
        };
        let write = self.store.write_async(move |transaction| {
            // Only a full table refuses the record.
            insert_session(transaction, session, now).map_err(|_| Reason::Overloaded)
        });
        write.await?;
        Ok(cookie)
    }

    /// Finds the session that a cookie belongs to, if it is still valid. A directory user's entry
    /// is looked up again if that was not done lately.
    pub async fn find_session(
        &self,
        app: WebApp,
        cookie: &str,
        peer: IpAddr,
        now: Timestamp,
    ) -> Result<ActiveWebSession, Reason> {
        if self.store.is_stale() {
            return Err(Reason::SessionEnded);
        }
        let active = ActiveWebSession::validate(&self.store.view(), app, cookie, peer, now)?;
        self.recheck_directory_user(active.account.user.id, Freshness::Recent, now).await?;
        Ok(active)
    }

    /// Finds the session behind a call, and counts the call as a use of it.
    pub async fn resume_session(
        &self,
        headers: SessionHeaders<'_>,
        peer: IpAddr,
        now: Timestamp,
    ) -> Result<ActiveWebSession, Reason> {
        let active = self.session_of_call(&headers, peer, now)?;
        self.recheck_directory_user(active.account.user.id, Freshness::Recent, now).await?;
        // What a page fetches by itself does not put off the idle expiry.
        if !headers.is_background {
            self.record_session_use(&active.session, now);
        }
        Ok(active)
    }

    /// Finds the session behind a call, which must carry both its cookie and its CSRF token.
    ///
    /// This asks no directory. That is enough only for signing out, which must work in an outage.
    pub fn session_of_call(
        &self,
        headers: &SessionHeaders<'_>,
        peer: IpAddr,
        now: Timestamp,
    ) -> Result<ActiveWebSession, Reason> {
        let cookie = headers.cookie.ok_or(Reason::SessionEnded)?;
        if self.store.is_stale() {
            return Err(Reason::SessionEnded);
        }
        let active =
            ActiveWebSession::validate(&self.store.view(), headers.app, cookie, peer, now)?;
        let csrf_token = headers.csrf_token.ok_or(Reason::BadCsrf)?;
        if !constant_time_eq(csrf_token, active.csrf.as_bytes()) {
            return Err(Reason::BadCsrf);
        }
        Ok(active)
    }

    /// Updates the session's `last_seen` in the background, if that is due.
    fn record_session_use(&self, session: &WebSession, now: Timestamp) {
        let is_due = move |session: &WebSession| {
            !now.is_within(session.last_seen, LAST_SEEN_INTERVAL_SECONDS)
        };
        if !is_due(session) {
            return;
        }
        let Ok(permit) = self.session_updates.clone().try_acquire_owned() else {
            return;
        };
        let id = session.id;
        let update = move |transaction: &mut Transaction| {
            if let Some(stored) = transaction.get(id)
                && is_due(stored)
            {
                let updated = WebSession { last_seen: now, ..WebSession::clone(stored) };
                transaction.put(updated).ok();
            }
            Ok::<(), StoreUnavailable>(())
        };
        let store = self.store.clone();
        tokio::spawn(async move {
            let _permit = permit;
            store.write_async(update).await
        });
    }
}

/// Takes steps 1 to 3 for the holder of a session.
fn check_access(
    view: &Snapshot,
    app: WebApp,
    account: &Account,
    peer: IpAddr,
    now: Timestamp,
) -> Result<(), Reason> {
    let user = &account.user;
    let requester = match app {
        WebApp::Console => Requester::Console { peer },
        WebApp::Portal => Requester::Portal,
    };
    let source = peer.to_string().into();
    let context = RequestContext { time: now, requester, source, method: AuthMethod::Pap };
    let lookup = UserLookup::SessionHolder(user.id);
    let identified = access::identify(view, &context, Identity { username: &user.name, lookup })
        .map_err(|refusal| refusal.reason)?;
    // The console opens a session only after a second factor, and the portal never demands one.
    let purpose = Purpose::Session { used_second_factor: app == WebApp::Console };
    identified.access_check(view, &context)?.run(purpose)?;
    Ok(())
}

/// Stores a new session, after deleting the user's surplus ones and some that have expired.
fn insert_session(
    transaction: &mut Transaction,
    session: WebSession,
    now: Timestamp,
) -> Result<(), ValidationError> {
    let table = transaction.table::<WebSession>();
    let mut to_delete: Vec<_> = table.linking_to(session.user.link()).map(|old| old.id).collect();
    // The user's sessions are listed oldest first, and the new one counts towards the limit.
    let surplus = (to_delete.len() + 1).saturating_sub(MAX_SESSIONS_PER_USER);
    to_delete.truncate(surplus);
    let oldest = table.iter().take(SESSIONS_SWEPT);
    to_delete.extend(oldest.filter(|old| has_expired(transaction, old, now)).map(|old| old.id));
    for id in to_delete {
        transaction.delete(id)?;
    }
    transaction.put(session)?;
    Ok(())
}

fn has_expired(view: &Snapshot, session: &WebSession, now: Timestamp) -> bool {
    let idle_seconds = u64::from(view.singleton::<WebSettings>().idle_minutes) * 60;
    !now.is_within(session.last_seen, idle_seconds)
        || !now.is_within(session.created_at, LIFETIME_SECONDS)
}

fn digest(text: &str) -> String {
    KeyDigest::from_key(text.as_bytes()).to_hex()
}
