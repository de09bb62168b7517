//! Folds accounting records into sessions and usage totals.
//!
//! Totals only grow and a Stop is final, so records may come twice or in any order.

use std::collections::BTreeMap;
use std::sync::Arc;

use smol_str::SmolStr;

use super::report::{AcctStatusType, RadiusAccountingRecord};
use crate::auth::ResolvedUser;
use crate::crypto::random;
use crate::model::{
    Account, AccountingSession, DisabledReason, Id, MacAddress, MacDevice, PolicyAttachment,
    RadiusPolicy, Record, SessionAttributes, SessionEndReason, Timestamp, User,
};
use crate::store::{Snapshot, Transaction};

/// After this long a silence, a Start is a new session under an old id, and not a straggler.
const STRAGGLING_SECONDS: u64 = 300;
const RETRY_SECONDS: u64 = 300;
const KEEP_ENDED_DAYS: u64 = 7;
const MAX_ENDED: usize = 100_000;

#[derive(Default)]
pub(super) struct SessionUpdateOutcome {
    /// The users who were disabled, each with the limit that they reached.
    pub disabled: Vec<(String, &'static str)>,
    /// Sessions that the table had no room for.
    pub untracked: u64,
}

/// With `replayed`, some of the records may have been folded before.
pub(super) fn fold(
    transaction: &mut Transaction,
    reports: &[RadiusAccountingRecord],
    replayed: bool,
) -> SessionUpdateOutcome {
    let (places, open, used, folded) = Default::default();
    let mut fold = SessionUpdater { transaction, replayed, places, open, used, folded };
    for report in reports {
        match report.status {
            AcctStatusType::On | AcctStatusType::Off => fold.restart(report),
            AcctStatusType::Other => {}
            _ if report.details.session_id.is_empty() => {}
            _ => fold.update(report),
        }
    }
    fold.store_open();
    fold.enforce();
    fold.folded
}

/// The user whom a record is about. A device that passed by its MAC address is nobody.
pub(super) fn owner<'a>(view: &'a Snapshot, facts: &SessionAttributes) -> Option<&'a Arc<Account>> {
    let is_listed =
        |mac: MacAddress| view.table::<MacDevice>().find_by_key(&mac.to_string()).is_some();
    let is_device = |mac: MacAddress| match facts.calling_station.as_bytes() {
        [] => is_listed(mac) || is_listed(mac.vendor_wildcard()),
        station => MacAddress::parse(station) == Some(mac),
    };
    if MacAddress::parse(facts.username.as_bytes()).is_some_and(is_device) {
        return None;
    }
    let policies =
        view.table::<PolicyAttachment<RadiusPolicy>>().linking_to(facts.client_id.link());
    let mut policies: Vec<_> = policies.filter_map(|link| view.get(link.policy)).collect();
    policies.sort_by_key(|policy| (policy.priority, policy.id));
    policies.iter().find_map(|policy| {
        ResolvedUser::by_policy(view, &policy.access_rules, &facts.username, true).ok()?.account
    })
}

struct SessionUpdater<'a> {
    transaction: &'a mut Transaction,
    replayed: bool,
    /// Changed and not yet stored, so that a session's many records make one write.
    open: Vec<AccountingSession>,
    places: hashbrown::HashMap<SmolStr, usize>,
    /// Seconds and octets to add, and whether a session began.
    used: BTreeMap<Id<User>, (u64, u64, bool)>,
    folded: SessionUpdateOutcome,
}

impl SessionUpdater<'_> {
    fn update(&mut self, report: &RadiusAccountingRecord) {
        let Some(client) = self.transaction.get(report.details.client_id) else { return };
        let (metered, key) = (client.accounting_usage, report.session_key());
        let place =
            *self.places.entry(key.clone()).or_insert_with(|| {
                let stored = self.transaction.table::<AccountingSession>().find_by_key(&key);
                self.open.push(stored.map_or_else(
                    || begin(key.clone(), report),
                    |old| AccountingSession::clone(old),
                ));
                self.open.len() - 1
            });
        let Some(session) = self.open.get_mut(place) else { return };
        if self.replayed && report.time < session.updated {
            return;
        }
        if is_another(session, report) {
            (session.key, session.end_reason) =
                ("".into(), session.end_reason.or(Some(SessionEndReason::Restarted)));
            self.places.insert(key.clone(), self.open.len());
            self.open.push(begin(key, report));
            return self.update(report);
        }
        let before = (session.attributes.seconds, session.attributes.total_octets());
        merge(session, report);
        if session.id.is_new() || session.is_active() {
            let user = session.user.filter(|id| self.transaction.get(*id).is_some());
            // It may have been deleted while the session was closed.
            session.disconnect.user_deleted |= user != session.user;
            session.user = user.or_else(|| {
                let account = owner(self.transaction, &session.attributes);
                account.filter(|_| !session.disconnect.user_deleted).map(|account| account.user.id)
            });
        }
        if let Some(user) = session.user.filter(|_| metered) {
            let (seconds, octets, began) = self.used.entry(user).or_default();
            *seconds += u64::from(session.attributes.seconds - before.0);
            *octets = octets.saturating_add(session.attributes.total_octets() - before.1);
            *began |= session.id.is_new();
        }
    }

    fn restart(&mut self, report: &RadiusAccountingRecord) {
        self.store_open();
        let sessions = self
            .transaction
            .table::<AccountingSession>()
            .linking_to(report.details.client_id.link());
        let ended = sessions.filter(|session| {
            session.updated <= report.happened()
                && is_same_device(&session.attributes, &report.details)
        });
        let end = |session: &Arc<AccountingSession>| AccountingSession {
            end_reason: Some(SessionEndReason::Restarted),
            updated: report.time,
            ..AccountingSession::clone(session)
        };
        self.open = ended.map(end).collect();
        self.store_open();
    }

    fn store_open(&mut self) {
        self.places.clear();
        for mut session in self.open.drain(..) {
            let table = self.transaction.table::<AccountingSession>();
            // Unlike other records, sessions can use up their ids in a server's life.
            while session.id.is_new()
                && table.has_run_out_of_ids()
                && table.len() < AccountingSession::MAX_RECORDS
            {
                let id = Id::new(u32::from_le_bytes(random::bytes()));
                session.id = if table.get(id).is_none() { id } else { session.id };
            }
            self.folded.untracked += u64::from(self.transaction.put(session).is_err());
        }
    }

    fn enforce(&mut self) {
        for (id, (seconds, octets, began)) in std::mem::take(&mut self.used) {
            let view = &**self.transaction;
            let Some(account) = view.get(id).and_then(|user| view.account_for_user(user)) else {
                continue;
            };
            let Some(limits) = view.usage_limits(account) else { continue };
            let (user, mut usage) = (account.user.clone(), view.usage(&account.user));
            usage.seconds = usage.seconds.saturating_add(seconds);
            usage.octets = usage.octets.saturating_add(octets);
            let is_crowded =
                began && (1..view.concurrent_session_count(id)).contains(&limits.sessions);
            let reached = limits.limit_reached_by(&usage).or(is_crowded.then_some("sessions"));
            self.folded.untracked += u64::from(self.transaction.put(usage).is_err());
            if let Some(limit) = reached.filter(|_| user.disabled.is_none()) {
                let mut user = User::clone(&user);
                user.disabled = Some(DisabledReason::UsageLimit);
                let name = user.name.clone();
                self.folded.disabled.extend(self.transaction.put(user).map(|_| (name, limit)));
            }
        }
    }
}

fn begin(key: SmolStr, report: &RadiusAccountingRecord) -> AccountingSession {
    let facts = SessionAttributes {
        seconds: 0,
        input_octets: 0,
        output_octets: 0,
        ..report.details.clone()
    };
    let started = report.happened().minus_seconds(report.details.seconds.into());
    AccountingSession {
        key,
        attributes: facts,
        started,
        updated: report.time,
        ..AccountingSession::default()
    }
}

fn is_late(session: &AccountingSession, report: &RadiusAccountingRecord) -> bool {
    report.happened() > session.updated.plus_seconds(STRAGGLING_SECONDS)
}

fn is_another(session: &AccountingSession, report: &RadiusAccountingRecord) -> bool {
    let is_other_user = !agree(&session.attributes.username, &report.details.username);
    if report.status == AcctStatusType::Start {
        let follows_restart = session.end_reason == Some(SessionEndReason::Restarted)
            && report.happened() >= session.updated;
        return is_other_user || follows_restart || is_late(session, report);
    }
    // Its Start was lost, or was taken for a straggler. Session times are in whole seconds.
    let began = report.happened().minus_seconds(report.details.seconds.into());
    let began_since = report.details.seconds > 1 && began.plus_seconds(1) >= session.updated;
    !session.is_active() && (is_other_user || began_since)
}

fn merge(session: &mut AccountingSession, report: &RadiusAccountingRecord) {
    let is_alive = match session.end_reason {
        None | Some(SessionEndReason::Stale) => true,
        Some(SessionEndReason::Restarted) => report.happened() >= session.updated,
        Some(SessionEndReason::Stopped | SessionEndReason::Disconnected) => {
            is_late(session, report)
        }
    };
    if is_alive {
        session.end_reason =
            (report.status == AcctStatusType::Stop).then_some(SessionEndReason::Stopped);
        (session.updated, session.disconnect.last_failed_attempt) =
            (session.updated.max(report.time), None);
        session.attributes.address = report.details.address;
    }
    let (facts, news) = (&mut session.attributes, &report.details);
    facts.seconds = facts.seconds.max(news.seconds);
    facts.input_octets = facts.input_octets.max(news.input_octets);
    facts.output_octets = facts.output_octets.max(news.output_octets);
    facts.framed_address = news.framed_address.or(facts.framed_address);
    for (own, new) in
        [(&mut facts.username, &news.username), (&mut facts.calling_station, &news.calling_station)]
    {
        if own.is_empty() {
            own.clone_from(new);
        }
    }
}

fn agree<T: Default + PartialEq>(a: &T, b: &T) -> bool {
    a == b || *a == T::default() || *b == T::default()
}

/// An access point restarts each of its networks apart, and names it in Called-Station-Id.
fn is_same_device(a: &SessionAttributes, b: &SessionAttributes) -> bool {
    let (own, named) = (&a.called_station, &*b.called_station);
    (a.address == b.address || a.device_address().is_some() && a.nas_address == b.nas_address)
        && agree(&a.nas_address, &b.nas_address)
        && agree(&a.nas_identifier, &b.nas_identifier)
        && (agree(own, &b.called_station)
            || own.strip_prefix(named).is_some_and(|rest| rest.starts_with(':')))
}

fn is_stale(view: &Snapshot, session: &AccountingSession, now: Timestamp) -> bool {
    let client = view.get(session.attributes.client_id);
    client.is_none_or(|client| {
        now >= session.updated.plus_seconds(client.stale_session_seconds.into())
    })
}

/// The sessions to close or to try disconnecting again, and the ended ones to forget.
pub(super) fn overdue(view: &Snapshot, now: Timestamp) -> Vec<Arc<AccountingSession>> {
    let (active, mut ended): (Vec<_>, Vec<_>) =
        view.table::<AccountingSession>().iter().partition(|session| session.is_active());
    let is_due = |session: &&Arc<AccountingSession>| {
        is_stale(view, session, now)
            || session
                .disconnect
                .last_failed_attempt
                .is_some_and(|(at, _)| !now.is_within(at, RETRY_SECONDS))
    };
    ended.sort_by_cached_key(|session| session.updated);
    let old = ended.partition_point(|session| session.updated < now.minus_days(KEEP_ENDED_DAYS));
    ended.truncate(old.max(ended.len().saturating_sub(MAX_ENDED)));
    active.into_iter().filter(is_due).chain(ended).cloned().collect()
}

/// Any that changed since [`overdue`] saw it stays.
pub(super) fn retire(
    transaction: &mut Transaction,
    sessions: &[Arc<AccountingSession>],
    now: Timestamp,
) {
    for session in sessions {
        if !transaction.get(session.id).is_some_and(|current| Arc::ptr_eq(current, session)) {
            continue;
        }
        // Neither can break a rule: nothing points at a session.
        if session.is_active() {
            let mut session = AccountingSession::clone(session);
            session.disconnect.last_failed_attempt = None;
            session.end_reason =
                is_stale(transaction, &session, now).then_some(SessionEndReason::Stale);
            transaction.put(session).ok();
        } else {
            transaction.delete(session.id).ok();
        }
    }
}
