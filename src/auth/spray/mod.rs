//! Notices password sprays: failed logins across many names, from one source or at one client.
//!
//! Each node counts in its own memory. A block is a record, so it holds on every node and across
//! restarts. `block.rs` makes blocks, and `access/source.rs` enforces them.

mod block;
mod report;
mod tally;

use std::sync::atomic::{AtomicU64, Ordering};

pub(super) use block::BlockCandidate;
use parking_lot::Mutex;
use tally::{Spray, SprayRule, SprayTallies, SprayTally};
use tokio::sync::Semaphore;

use super::origin::{ClientKey, Origin};
use super::{Auth, LoginRequest};
use crate::audit::{Event, EventOutcome, Protocol};
use crate::crypto::ShortDigestKey;
use crate::model::{Reason, SourceDigest, Timestamp, with_normalized_username};
use crate::store::Snapshot;

/// While blocking is off, this many failures from one source are reported as a spray.
const DEFAULT_SOURCE_FAILURES: usize = 20;
const SOURCE_WINDOW_SECONDS: u64 = 3600;
/// A spray from many sources shows only at its client. A large site's typing errors must not.
const CLIENT_RULE: SprayRule =
    SprayRule { max_failures: 100, max_per_name: 1, window_seconds: 300 };
/// A spray counts as going on until this long after its last failure.
const SPRAY_SECONDS: u64 = 3600;
/// A source that was spared a block, because users share it, is considered again after this time.
const RECONSIDER_SECONDS: u64 = 600;

pub(super) struct SprayMonitor {
    sources: Mutex<SprayTallies<SourceDigest>>,
    clients: Mutex<SprayTallies<ClientKey>>,
    name_key: ShortDigestKey,
    /// Bounds the logins that wait for a source to be blocked.
    block_permits: Semaphore,
    /// Makes them take turns, since each reads every account.
    block_turn: tokio::sync::Mutex<()>,
    sprays_seen: AtomicU64,
    blocks_made: AtomicU64,
}

impl SprayMonitor {
    pub fn new() -> Self {
        Self {
            sources: Mutex::default(),
            clients: Mutex::default(),
            name_key: ShortDigestKey::random(),
            block_permits: Semaphore::new(block::MAX_PENDING_BLOCKS),
            block_turn: Default::default(),
            sprays_seen: AtomicU64::new(0),
            blocks_made: AtomicU64::new(0),
        }
    }
}

impl Auth {
    /// Counts a refused login towards a spray. Returns its source if that is now due a block.
    pub(super) fn count_towards_spray(
        &self,
        view: &Snapshot,
        request: &LoginRequest<'_>,
        origin: Origin,
        reason: Reason,
    ) -> Option<Box<BlockCandidate>> {
        if !suggests_guessing(reason) {
            return None;
        }
        let context = &request.context;
        let now = context.time;
        let client = context.requester.name(view);
        let name = with_normalized_username(&request.username, |name| {
            self.sprays.name_key.digest(0, name.as_bytes()) as u32
        });
        if let Some(tally) =
            self.sprays.clients.lock().record(origin.client, name, CLIENT_RULE, now)
        {
            self.note_spray(tally, "", client, now);
        }

        let digest = origin.source?;
        let max_failures = view.login_protection().source_max_failures;
        let mut sources = self.sprays.sources.lock();
        let tally = sources.record(digest, name, source_rule(max_failures), now)?;
        let source = context.parsed_source()?.to_string();
        let spray = self.note_spray(tally, &source, client, now);
        if max_failures == 0 || now.is_within(spray.block_considered_at, RECONSIDER_SECONDS) {
            return None;
        }
        if context.is_source_the_requester(view) {
            return None;
        }
        spray.block_considered_at = now;
        let name_count = tally.name_count();
        Some(Box::new(BlockCandidate { source, digest, client: client.into(), name_count }))
    }

    /// Marks a tally that is at its limit as a spray, and reports the spray if it is new.
    fn note_spray<'t>(
        &self,
        tally: &'t mut SprayTally,
        source: &str,
        client: &str,
        now: Timestamp,
    ) -> &'t mut Spray {
        tally.spray.take_if(|spray| !spray.is_going_on(now));
        let spray = tally.spray.get_or_insert_with(|| {
            self.sprays.sprays_seen.fetch_add(1, Ordering::Relaxed);
            // Scripts that were written for the defaults expect one event for each failed login.
            let protection = *self.store.view().login_protection();
            if protection.smart_lockout || protection.source_max_failures > 0 {
                let event = Event::new(now, Protocol::System, EventOutcome::Error, Reason::Spray);
                self.audit.record(&Event { client, origin: source, ..event });
            }
            Box::new(Spray {
                source: source.into(),
                client: client.into(),
                last_failure: now,
                block_considered_at: Timestamp::default(),
            })
        });
        spray.last_failure = now;
        spray
    }
}

impl Spray {
    fn is_going_on(&self, now: Timestamp) -> bool {
        now.is_within(self.last_failure, SPRAY_SECONDS)
    }
}

/// Makes the rule for sources from the setting `source_max_failures`.
fn source_rule(max_failures: u16) -> SprayRule {
    let max_failures =
        if max_failures == 0 { DEFAULT_SOURCE_FAILURES } else { max_failures.into() };
    SprayRule {
        max_failures,
        max_per_name: (max_failures / 4).max(1),
        window_seconds: SOURCE_WINDOW_SECONDS,
    }
}

/// Returns true if a refusal is one that a sprayer meets. The states of an account are among them,
/// because they are decided before the password is looked at. What is known to be no guess is not,
/// and neither is a fault in the configuration.
fn suggests_guessing(reason: Reason) -> bool {
    matches!(
        reason,
        Reason::UnknownUser
            | Reason::UnknownRealm
            | Reason::NotImported
            | Reason::WrongPassword
            | Reason::WrongCode
            | Reason::TokenOutOfSync
            | Reason::TooManyWrongCodes
            | Reason::PasswordNotReversible
            | Reason::Locked
            | Reason::LockedPermanently
            | Reason::LockedByAdmin
            | Reason::LockedInDirectory
            | Reason::DisabledInDirectory
            | Reason::ExpiredInDirectory
            | Reason::LockedOutInDirectory
            | Reason::OutsideLogonHours
            | Reason::RestrictedInDirectory
            | Reason::RecordDeleted
            | Reason::Disabled
            | Reason::Inactive
            | Reason::Expired
            | Reason::PasswordExpired
            | Reason::ActivationExpired
            | Reason::GroupNotAllowed
            | Reason::SecondFactorRequired
            | Reason::FidoOnly
            | Reason::NoRule
            | Reason::UntrustedHost
    )
}
