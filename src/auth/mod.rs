//! The access decision, which every protocol shares.
//!
//! A frontend describes a request as a [`RequestContext`], and this module takes five steps:
//!
//! | Step | Where |
//! |---|---|
//! | 1. Select a policy | `access/selection.rs`, with `access/conditions.rs` |
//! | 2. Resolve the user | `access/user.rs` |
//! | 3. Check the account's status, groups and factors | `access/check.rs` |
//! | 4. Verify the credentials, and count failures | `attempt/`, with the password back ends in `backend/` |
//! | 5. Grant, after repeating steps 1 to 3 if the login had to wait | `grant.rs` |
//!
//! `login.rs` takes a login through all five. A TACACS+ authorization, a session, an OAuth token and
//! an explanation have no credentials to verify, so they use the first three. `report/` uses them to
//! say who can log in where.
//!
//! `scheduler/` orders the logins that wait for a back end, `pacing.rs` keeps that wait from showing
//! which names exist, and `spray/` notices and blocks sources that fail across many names.

mod accept;
mod access;
mod api_key;
mod attempt;
mod backend;
mod backend_login;
mod challenge;
mod client_state;
mod context;
mod decision;
mod directory;
mod explain;
mod factors;
mod follow_up;
mod grant;
mod guessing_alert;
mod hasher;
mod login;
mod mac_bypass;
pub mod oauth;
mod origin;
mod pacing;
mod push;
mod recovery;
mod replay;
mod report;
mod request;
mod scep;
mod scheduler;
mod sent_codes;
mod spray;
mod sso;
mod sweep;
mod tacacs;
mod verifier;
mod web_ports;
mod web_session;

use std::sync::{Arc, OnceLock};
use std::time::Duration;

pub use accept::{AcceptAttributes, SentAttribute};
pub use access::{
    PolicyId, ResolvedUser, WindowsDomain, denial_message, login_banner, name_in_certificate,
    offered_methods,
};
pub use api_key::{ApiKey, ApiKeyRefusal};
pub use challenge::{Challenge, ChallengeAnswer};
pub use context::{RadiusAttributes, RadiusRequest, RequestContext, Requester};
pub use decision::{Decision, LoginResult};
pub use explain::Explanation;
pub use grant::{Grant, HeldGrant};
pub use login::{LoginProgress, PendingLogin};
pub use mac_bypass::{MacGrant, MacRequest};
pub use replay::{
    ChangedRequest, Occurrences, OutcomeChange, Replay, ReplayedDecision, ReplayedOutcome,
    RequestKind,
};
pub use report::{
    AccessChanges, AccessReport, AccessRow, ChangeGroup, ChangeKind, ChangeTotal,
    ComparisonCancelled, ComparisonProgress, Protocol, ReportedClient, Subject, SubjectKind,
};
pub use request::{Channel, Credentials, LoginRequest};
pub use scep::{EnrolmentCredential, EnrolmentRefusal, EnrolmentRight};
pub use sent_codes::SendCodeError;
pub use tacacs::{AuthorizationResult, DecidingRule, Denial, TacacsAuthorization};
use tokio::sync::Semaphore;
pub use web_session::ActiveWebSession;

use crate::audit::{Audit, Metrics};
use crate::crypto::{CacheLifetime, PasswordCache};
use crate::model::{PasswordFingerprint, Timestamp, User};
use crate::provision::ProvisionContext;
use crate::remote::OutboundClients;
use crate::store::Store;

/// The settings of the configuration file that access decisions need.
#[derive(Clone, Copy)]
pub struct AuthSettings {
    /// How long a password that Argon2 has verified is checked against a fast digest instead.
    pub password_cache: CacheLifetime,
    /// How long after its request the frontends send a reject.
    pub reject_delay: Duration,
}

/// The state that access decisions share. One serves the whole daemon.
pub struct Auth {
    store: Arc<Store>,
    outbound: Arc<OutboundClients>,
    audit: Arc<Audit>,
    reject_delay: Duration,
    password_cache: Arc<PasswordCache>,
    hasher: hasher::Hasher,
    directory_schedulers: backend::DirectorySchedulers,
    recent_results: scheduler::RecentResults,
    sprays: spray::SprayMonitor,
    /// Makes each remote account's logins take turns.
    remote_queues: backend::AccountQueues,
    unknown_upstream_users: backend::UnknownUpstreamUsers,
    /// Bounds the writes that move a password to the storage that its policy asks for.
    password_migrations: Arc<Semaphore>,
    /// Bounds the writes that record a browser session's last use.
    session_updates: Arc<Semaphore>,
    /// The ports of the HTTPS listeners. This is set only if the public pages have their own.
    web_ports: OnceLock<Vec<u16>>,
}

impl Auth {
    pub fn new(
        store: Arc<Store>,
        outbound: Arc<OutboundClients>,
        audit: Arc<Audit>,
        settings: AuthSettings,
    ) -> Self {
        Self {
            store,
            outbound,
            audit,
            reject_delay: settings.reject_delay,
            password_cache: Arc::new(PasswordCache::new(settings.password_cache)),
            hasher: hasher::Hasher::new(),
            directory_schedulers: backend::DirectorySchedulers::default(),
            recent_results: scheduler::RecentResults::default(),
            sprays: spray::SprayMonitor::new(),
            remote_queues: backend::AccountQueues::default(),
            unknown_upstream_users: backend::UnknownUpstreamUsers::default(),
            password_migrations: Arc::new(Semaphore::new(follow_up::MAX_PASSWORD_MIGRATIONS)),
            session_updates: Arc::new(Semaphore::new(web_session::MAX_PENDING_UPDATES)),
            web_ports: OnceLock::new(),
        }
    }

    pub fn register_metrics(&self, metrics: &Metrics) {
        self.hasher.register_metrics(metrics);
    }

    /// Returns what provisioning needs to hash a new password and put it in the cache.
    pub fn provision_context(&self, now: Timestamp) -> ProvisionContext<'_> {
        let keeps_previous_password = self.store.view().login_protection().smart_lockout;
        ProvisionContext {
            now,
            password_cache: Some(&self.password_cache),
            keeps_previous_password,
        }
    }

    fn password_fingerprint(&self, user: &User, password: &str) -> PasswordFingerprint {
        PasswordFingerprint(self.password_cache.fingerprint(user.id.number(), password))
    }
}

#[cfg(test)]
pub mod test_site;
#[cfg(test)]
mod tests;
