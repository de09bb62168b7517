//! Applies RADIUS accounting records to the table of sessions, and to users' usage totals.
//!
//! UDP may deliver a record twice or out of order. That does no harm here, because a session's
//! counters only grow, and a Stop is final.

use std::collections::BTreeMap;
use std::sync::Arc;

use smol_str::SmolStr;

use super::radius_record::{AcctStatusType, RadiusAccountingRecord};
use crate::auth::{ResolvedUser, WindowsDomain};
use crate::crypto::random;
use crate::model::{
    Account, AccountingSession, DisabledReason, Id, MacAddress, MacDevice, PolicyAttachment,
    RadiusPolicy, Record, SessionAttributes, SessionEndReason, Timestamp, User,
};
use crate::store::{Snapshot, Transaction};

/// A record that follows a session's last one within this time may just have been delayed. After a
/// longer silence it is news: a Start is then a new session under an old id.
const REORDERING_WINDOW_SECONDS: u64 = 300;

/// Where a batch of records comes from.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum RecordSource {
    #[default]
    Live,
    /// The batch includes records from the log, some of which may have been applied before.
    Replay,
}

/// What a batch of records did that deserves an event.
#[derive(Default)]
pub(super) struct SessionUpdateOutcome {
    pub disabled_users: Vec<UsageLimitBreach>,
    /// The number of sessions and usage totals that the store had no room for.
    pub untracked_count: u64,
}

pub(super) struct UsageLimitBreach {
    pub username: String,
    /// The limit that the user reached: "time", "data" or "sessions".
    pub limit: &'static str,
}

/// Applies a batch of records in order, and disables the users who reach a usage limit.
pub(super) fn apply_records(
    transaction: &mut Transaction,
    records: &[RadiusAccountingRecord],
    source: RecordSource,
) -> SessionUpdateOutcome {
    let mut updater = SessionUpdater {
        transaction,
        source,
        changed_sessions: Vec::new(),
        index_by_key: hashbrown::HashMap::new(),
        added_usage: BTreeMap::new(),
        outcome: SessionUpdateOutcome::default(),
    };
    for record in records {
        match record.status {
            AcctStatusType::Start | AcctStatusType::Interim | AcctStatusType::Stop => {
                updater.update_session(record);
            }
            AcctStatusType::On | AcctStatusType::Off => updater.end_sessions_of_device(record),
            AcctStatusType::Other => {}
        }
    }
    updater.store_changed_sessions();
    for (user_id, added) in std::mem::take(&mut updater.added_usage) {
        updater.charge_user(user_id, added);
    }
    updater.outcome
}

/// Finds the account that a session belongs to, by trying its name under each of the client's
/// policies. A device that was admitted by its MAC address has no account.
pub(super) fn find_session_account<'a>(
    view: &'a Snapshot,
    session: &SessionAttributes,
) -> Option<&'a Arc<Account>> {
    if is_mac_authentication(view, session) {
        return None;
    }
    let attachments = view.table::<PolicyAttachment<RadiusPolicy>>();
    let mut policies: Vec<_> = attachments
        .linking_to(session.client_id.link())
        .filter_map(|attachment| view.get(attachment.policy))
        .collect();
    policies.sort_by_key(|policy| (policy.priority, policy.id));
    policies.iter().find_map(|policy| {
        ResolvedUser::by_policy(view, &policy.access_rules, &session.username, WindowsDomain::Strip)
            .ok()?
            .account
    })
}

/// Returns true if the User-Name is the calling station's MAC address. Without a
/// Calling-Station-Id, the name must be that of a listed MAC device.
fn is_mac_authentication(view: &Snapshot, session: &SessionAttributes) -> bool {
    let Some(mac) = MacAddress::parse(session.username.as_bytes()) else {
        return false;
    };
    if !session.calling_station.is_empty() {
        return MacAddress::parse(session.calling_station.as_bytes()) == Some(mac);
    }
    let devices = view.table::<MacDevice>();
    devices.find_by_key(&mac.to_string()).is_some()
        || devices.find_by_key(&mac.vendor_wildcard().to_string()).is_some()
}

/// The state of one batch while it is being applied.
struct SessionUpdater<'a> {
    transaction: &'a mut Transaction,
    source: RecordSource,
    /// Sessions that are not yet stored, so that a session's many records make one write.
    changed_sessions: Vec<AccountingSession>,
    /// The index in `changed_sessions` of the current session with each key.
    index_by_key: hashbrown::HashMap<SmolStr, usize>,
    added_usage: BTreeMap<Id<User>, AddedUsage>,
    outcome: SessionUpdateOutcome,
}

/// What one batch adds to one user's usage.
#[derive(Default)]
struct AddedUsage {
    seconds: u64,
    octets: u64,
    has_new_session: bool,
}

impl SessionUpdater<'_> {
    /// Applies a Start, an Interim-Update or a Stop.
    fn update_session(&mut self, record: &RadiusAccountingRecord) {
        if record.details.session_id.is_empty() {
            return;
        }
        let Some(client) = self.transaction.get(record.details.client_id) else {
            return;
        };
        let counts_usage = client.accounting_usage;
        let key = record.session_key();
        let index = self.load_session(&key, record);
        let Some(session) = self.changed_sessions.get_mut(index) else {
            return;
        };
        // The store already shows something later, so this record was applied before the restart.
        if self.source == RecordSource::Replay && record.time < session.updated {
            return;
        }
        if is_session_id_reused(session, record) {
            // The old session gives up its key, and the record is applied to a new one.
            session.key = SmolStr::default();
            session.end_reason.get_or_insert(SessionEndReason::Restarted);
            self.index_by_key.insert(key.clone(), self.changed_sessions.len());
            self.changed_sessions.push(new_session(key, record));
            return self.update_session(record);
        }

        let previous_seconds = session.attributes.seconds;
        let previous_octets = session.attributes.total_octets();
        merge_record(session, record);
        if session.id.is_new() || session.is_active() {
            update_session_user(self.transaction, session);
        }
        if counts_usage && let Some(user_id) = session.user {
            let added = self.added_usage.entry(user_id).or_default();
            added.seconds += u64::from(session.attributes.seconds - previous_seconds);
            added.octets =
                added.octets.saturating_add(session.attributes.total_octets() - previous_octets);
            added.has_new_session |= session.id.is_new();
        }
    }

    /// Returns the index in `changed_sessions` of the session with `key`. The first time, the
    /// session is copied from the store, or else created from `record`.
    fn load_session(&mut self, key: &SmolStr, record: &RadiusAccountingRecord) -> usize {
        *self.index_by_key.entry(key.clone()).or_insert_with(|| {
            let session = match self.transaction.table::<AccountingSession>().find_by_key(key) {
                Some(stored) => AccountingSession::clone(stored),
                None => new_session(key.clone(), record),
            };
            self.changed_sessions.push(session);
            self.changed_sessions.len() - 1
        })
    }

    /// Applies an Accounting-On or Accounting-Off, which ends the device's earlier sessions.
    fn end_sessions_of_device(&mut self, record: &RadiusAccountingRecord) {
        // The search below only sees sessions that are in the store.
        self.store_changed_sessions();
        let sessions = self.transaction.table::<AccountingSession>();
        // Only active sessions link to their client, so ended ones are not visited.
        for session in sessions.linking_to(record.details.client_id.link()) {
            if session.updated <= record.event_time()
                && is_same_device(&session.attributes, &record.details)
            {
                self.changed_sessions.push(AccountingSession {
                    end_reason: Some(SessionEndReason::Restarted),
                    updated: record.time,
                    ..AccountingSession::clone(session)
                });
            }
        }
        self.store_changed_sessions();
    }

    fn store_changed_sessions(&mut self) {
        self.index_by_key.clear();
        for mut session in self.changed_sessions.drain(..) {
            if session.id.is_new() {
                reuse_free_id_if_needed(self.transaction, &mut session);
            }
            if self.transaction.put(session).is_err() {
                self.outcome.untracked_count += 1;
            }
        }
    }

    /// Adds to the totals of a user who has usage limits, and disables them if they reach one.
    fn charge_user(&mut self, user_id: Id<User>, added: AddedUsage) {
        let view: &Snapshot = self.transaction;
        let Some(account) = view.get(user_id).and_then(|user| view.account_for_user(user)) else {
            return;
        };
        let Some(limits) = view.usage_limits(account, Timestamp::now()) else {
            return;
        };
        let user = account.user.clone();
        let mut usage = view.usage(&user);
        usage.seconds = usage.seconds.saturating_add(added.seconds);
        usage.octets = usage.octets.saturating_add(added.octets);

        // A limit of 0 sessions means no limit.
        let has_too_many_sessions = added.has_new_session
            && limits.sessions > 0
            && view.concurrent_session_count(user_id) > limits.sessions;
        let reached_limit =
            limits.limit_reached_by(&usage).or(has_too_many_sessions.then_some("sessions"));
        if self.transaction.put(usage).is_err() {
            self.outcome.untracked_count += 1;
        }
        if let Some(limit) = reached_limit
            && user.disabled.is_none()
        {
            self.disable_user(User::clone(&user), limit);
        }
    }

    fn disable_user(&mut self, mut user: User, limit: &'static str) {
        user.disabled = Some(DisabledReason::UsageLimit);
        let username = user.name.clone();
        if self.transaction.put(user).is_ok() {
            self.outcome.disabled_users.push(UsageLimitBreach { username, limit });
        }
    }
}

/// Gives a new session a random free id, once the store has no new ids left. Unlike other records,
/// sessions can use up all 32 bits in a server's life.
fn reuse_free_id_if_needed(view: &Snapshot, session: &mut AccountingSession) {
    let sessions = view.table::<AccountingSession>();
    if !sessions.has_run_out_of_ids() || sessions.len() >= AccountingSession::MAX_RECORDS {
        return;
    }
    while session.id.is_new() {
        let candidate = Id::new(u32::from_le_bytes(random::bytes()));
        if sessions.get(candidate).is_none() {
            session.id = candidate;
        }
    }
}

/// Creates a session whose counters are zero, so that merging `record` counts all of its usage.
fn new_session(key: SmolStr, record: &RadiusAccountingRecord) -> AccountingSession {
    AccountingSession {
        key,
        attributes: SessionAttributes {
            seconds: 0,
            input_octets: 0,
            output_octets: 0,
            ..record.details.clone()
        },
        started: record.session_start_time(),
        updated: record.time,
        ..AccountingSession::default()
    }
}

/// Links a session to its user. The session of a deleted user never passes to a new user who has
/// the same name.
fn update_session_user(view: &Snapshot, session: &mut AccountingSession) {
    // The user may have been deleted while the session was closed.
    if session.user.is_some_and(|id| view.get(id).is_none()) {
        session.user = None;
        session.disconnect.user_deleted = true;
    }
    if session.user.is_none() && !session.disconnect.user_deleted {
        let account = find_session_account(view, &session.attributes);
        session.user = account.map(|account| account.user.id);
    }
}

fn follows_long_silence(session: &AccountingSession, record: &RadiusAccountingRecord) -> bool {
    record.event_time() > session.updated.plus_seconds(REORDERING_WINDOW_SECONDS)
}

/// Returns true if `record` belongs to a new session that has the same Acct-Session-Id as `session`.
fn is_session_id_reused(session: &AccountingSession, record: &RadiusAccountingRecord) -> bool {
    let is_other_user = !equal_or_unset(&session.attributes.username, &record.details.username);
    if record.status == AcctStatusType::Start {
        let follows_restart = session.end_reason == Some(SessionEndReason::Restarted)
            && record.event_time() >= session.updated;
        return is_other_user || follows_restart || follows_long_silence(session, record);
    }
    if session.is_active() {
        return false;
    }
    // The new session's Start was lost, or was taken for a delayed record of the old session.
    // Session times are in whole seconds, so allow one second of error.
    let began_after_end = record.details.seconds > 1
        && record.session_start_time().plus_seconds(1) >= session.updated;
    is_other_user || began_after_end
}

/// Updates a session with a record of its own. A delayed record may still raise the counters of an
/// ended session, but does not reopen it.
fn merge_record(session: &mut AccountingSession, record: &RadiusAccountingRecord) {
    // A current report decides whether the session is active. A delayed one does not.
    let is_current_report = match session.end_reason {
        None | Some(SessionEndReason::Stale) => true,
        Some(SessionEndReason::Restarted) => record.event_time() >= session.updated,
        Some(SessionEndReason::Stopped | SessionEndReason::Disconnected) => {
            follows_long_silence(session, record)
        }
    };
    if is_current_report {
        session.end_reason =
            (record.status == AcctStatusType::Stop).then_some(SessionEndReason::Stopped);
        session.updated = session.updated.max(record.time);
        session.disconnect.last_failed_attempt = None;
        session.attributes.address = record.details.address;
    }

    let stored = &mut session.attributes;
    let reported = &record.details;
    stored.seconds = stored.seconds.max(reported.seconds);
    stored.input_octets = stored.input_octets.max(reported.input_octets);
    stored.output_octets = stored.output_octets.max(reported.output_octets);
    stored.framed_address = reported.framed_address.or(stored.framed_address);
    if stored.username.is_empty() {
        stored.username.clone_from(&reported.username);
        stored.raw_username.clone_from(&reported.raw_username);
    }
    if stored.calling_station.is_empty() {
        stored.calling_station.clone_from(&reported.calling_station);
    }
}

/// Returns true if a session is on the device that sent `restart`, an Accounting-On or -Off.
fn is_same_device(session: &SessionAttributes, restart: &SessionAttributes) -> bool {
    let has_same_address = session.address == restart.address
        || (session.device_address().is_some() && session.nas_address == restart.nas_address);
    has_same_address
        && equal_or_unset(&session.nas_address, &restart.nas_address)
        && equal_or_unset(&session.nas_identifier, &restart.nas_identifier)
        && is_same_network(session, restart)
}

/// Compares Called-Station-Ids. An access point restarts each of its networks separately, and names
/// the network as `MAC:SSID`. A bare `MAC` stands for all of them.
fn is_same_network(session: &SessionAttributes, restart: &SessionAttributes) -> bool {
    if equal_or_unset(&session.called_station, &restart.called_station) {
        return true;
    }
    let suffix = session.called_station.strip_prefix(&*restart.called_station);
    suffix.is_some_and(|suffix| suffix.starts_with(':'))
}

/// Compares two values of an attribute that a device may leave out of some of its records.
fn equal_or_unset<T: Default + PartialEq>(left: &T, right: &T) -> bool {
    left == right || *left == T::default() || *right == T::default()
}
