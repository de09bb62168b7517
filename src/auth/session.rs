//! Browser sessions. They are records, so every node of a cluster honours them.

use std::net::IpAddr;
use std::sync::Arc;

use super::{Auth, Grant};
use crate::crypto::{KeyDigest, constant_time_eq, random};
use crate::model::{
    Account, AccountStatus, CredentialVersion, Id, Reason, Timestamp, WebSession, WebSettings,
};
use crate::page::session::{SessionHeaders, WebApp};
use crate::store::{Snapshot, StoreUnavailable, Transaction};

const LIFETIME_SECONDS: u64 = 12 * 3600;
/// A further one ends the oldest.
const MAX_PER_USER: usize = 10;
/// Use is written down this often, so idle expiry can come this much early.
const NOTED_EVERY_SECONDS: u64 = 20;
/// Beyond this, a later request does it.
pub(super) const NOTES_AT_ONCE: usize = 256;
/// How many of the oldest sessions each new one looks at, to delete those that have ended.
const SWEPT: usize = 64;

/// A session that still holds.
#[derive(Clone)]
pub struct ActiveWebSession {
    pub session: Arc<WebSession>,
    pub account: Arc<Account>,
    /// What a page must send with each call. No other site can read or work it out.
    pub csrf: String,
}

impl ActiveWebSession {
    pub fn find(
        view: &Snapshot,
        side: WebApp,
        cookie: &str,
        peer: IpAddr,
        now: Timestamp,
    ) -> Result<Self, Reason> {
        let session = view.table::<WebSession>().find_by_key(&digest(cookie));
        let session = session.filter(|found| is_live(view, found, now));
        let session = session.ok_or(Reason::SessionEnded)?.clone();
        let account = view.account_by_id(session.user).ok_or(Reason::SessionEnded)?.clone();
        // Anyone can cause a timed lock, so that one signs nobody out.
        let is_open = matches!(
            view.account_status(&account, now),
            AccountStatus::Active | AccountStatus::LockedUntil(_)
        );
        match (side, &account.user.admin) {
            _ if !is_open
                || session.credential_version != CredentialVersion::for_user(&account.user) =>
            {
                Err(Reason::SessionEnded)
            }
            (WebApp::Console, Some(admin)) if !admin.is_trusted_host(peer) => {
                Err(Reason::UntrustedHost)
            }
            (WebApp::Console, Some(_)) => Ok(()),
            (WebApp::Portal, None) if view.singleton::<WebSettings>().portal => Ok(()),
            _ => Err(Reason::SessionEnded),
        }?;
        Ok(Self { session, account, csrf: digest(&format!("csrf {cookie}")) })
    }
}

impl Auth {
    /// Returns the value for the cookie.
    pub async fn open_session(&self, grant: &Grant, now: Timestamp) -> Result<String, Reason> {
        let (cookie, user) = (random::alphanumeric(43), grant.account.user.id);
        let mut stamp = CredentialVersion::for_user(&grant.account.user);
        // The grant has the user as they were before this login replaced their password.
        let changed = u32::from(grant.reason == Reason::PasswordChanged);
        stamp.password_serial = stamp.password_serial.wrapping_add(changed);
        let digest = digest(&cookie);
        let session = WebSession {
            id: Id::default(),
            digest,
            user,
            credential_version: stamp,
            created_at: now,
            last_seen: now,
        };
        let written = self.store.write_async(move |transaction| {
            let table = transaction.table::<WebSession>();
            let mut gone: Vec<_> = table.linking_to(user.link()).map(|own| own.id).collect();
            gone.truncate((gone.len() + 1).saturating_sub(MAX_PER_USER));
            let ended = table.iter().take(SWEPT).filter(|old| !is_live(transaction, old, now));
            gone.extend(ended.map(|old| old.id));
            let cleared = gone.into_iter().try_for_each(|id| transaction.delete(id));
            Ok::<_, StoreUnavailable>(cleared.and_then(|()| transaction.put(session)))
        });
        let stored = written.await.map_err(|_| Reason::StoreUnavailable)?;
        stored.map(|_| cookie).map_err(|_| Reason::Overloaded)
    }

    /// The session behind a request that carries its cookie and its CSRF token.
    pub fn resume_session(
        &self,
        SessionHeaders { app: side, cookie, csrf_token: csrf, is_background }: SessionHeaders<'_>,
        peer: IpAddr,
        now: Timestamp,
    ) -> Result<ActiveWebSession, Reason> {
        let cookie = cookie.filter(|_| !self.store.is_stale());
        let cookie = cookie.ok_or(Reason::SessionEnded)?;
        let found = ActiveWebSession::find(&self.store.view(), side, cookie, peer, now)?;
        if !csrf.is_some_and(|token| constant_time_eq(token, found.csrf.as_bytes())) {
            return Err(Reason::BadCsrf);
        }
        let is_due =
            move |session: &WebSession| !now.is_within(session.last_seen, NOTED_EVERY_SECONDS);
        if is_due(&found.session)
            && !is_background
            && let Ok(place) = self.session_notes.clone().try_acquire_owned()
        {
            let (store, id) = (self.store.clone(), found.session.id);
            let note = move |transaction: &mut Transaction| {
                let old = transaction.get(id).filter(|old| is_due(old));
                let new = old.map(|old| WebSession { last_seen: now, ..WebSession::clone(old) });
                Ok::<_, StoreUnavailable>(new.map(|new| transaction.put(new).is_ok()))
            };
            tokio::spawn(async move {
                let _place = place;
                store.write_async(note).await
            });
        }
        Ok(found)
    }
}

fn is_live(view: &Snapshot, session: &WebSession, now: Timestamp) -> bool {
    let idle = u64::from(view.singleton::<WebSettings>().idle_minutes) * 60;
    now.is_within(session.last_seen, idle) && now.is_within(session.created_at, LIFETIME_SECONDS)
}

fn digest(text: &str) -> String {
    KeyDigest::from_key(text.as_bytes()).to_hex()
}
