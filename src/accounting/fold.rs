//! Folds accounting records into sessions and usage totals.
//!
//! Totals only grow and a Stop is final, so records may come twice or in any order.

use std::collections::BTreeMap;
use std::sync::Arc;

use smol_str::SmolStr;

use super::report::{Report, Status};
use crate::auth::Named;
use crate::crypto::random;
use crate::model::{
    Account, Attachment, Disabled, Ending, Id, Mac, MacDevice, RadiusPolicy, Record, Session,
    SessionFacts, Timestamp, User,
};
use crate::store::{Snapshot, Transaction};

/// After this long a silence, a Start is a new session under an old id, and not a straggler.
const STRAGGLING_SECONDS: u64 = 300;
const RETRY_SECONDS: u64 = 300;
const KEEP_ENDED_DAYS: u64 = 7;
const MAX_ENDED: usize = 100_000;

#[derive(Default)]
pub(super) struct Folded {
    /// The users who were disabled, each with the limit that they reached.
    pub disabled: Vec<(String, &'static str)>,
    /// Sessions that the table had no room for.
    pub untracked: u64,
}

/// With `replayed`, some of the records may have been folded before.
pub(super) fn fold(transaction: &mut Transaction, reports: &[Report], replayed: bool) -> Folded {
    let (places, open, used, folded) = Default::default();
    let mut fold = Fold { transaction, replayed, places, open, used, folded };
    for report in reports {
        match report.status {
            Status::On | Status::Off => fold.restart(report),
            Status::Other => {}
            _ if report.facts.session_id.is_empty() => {}
            _ => fold.update(report),
        }
    }
    fold.store_open();
    fold.enforce();
    fold.folded
}

/// The user whom a record is about. A device that passed by its MAC address is nobody.
pub(super) fn owner<'a>(view: &'a Snapshot, facts: &SessionFacts) -> Option<&'a Arc<Account>> {
    let is_listed = |mac: Mac| view.table::<MacDevice>().find(&mac.to_string()).is_some();
    let is_device = |mac: Mac| match facts.origin.as_bytes() {
        [] => is_listed(mac) || is_listed(mac.whole_vendor()),
        station => Mac::parse(station) == Some(mac),
    };
    if Mac::parse(facts.username.as_bytes()).is_some_and(is_device) {
        return None;
    }
    let policies = view.table::<Attachment<RadiusPolicy>>().linked(facts.client_id.link());
    let mut policies: Vec<_> = policies.filter_map(|link| view.get(link.policy)).collect();
    policies.sort_by_key(|policy| (policy.priority, policy.id));
    policies.iter().find_map(|policy| {
        Named::by_policy(view, &policy.admission, &facts.username, true).ok()?.account
    })
}

struct Fold<'a> {
    transaction: &'a mut Transaction,
    replayed: bool,
    /// Changed and not yet stored, so that a session's many records make one write.
    open: Vec<Session>,
    places: hashbrown::HashMap<SmolStr, usize>,
    /// Seconds and octets to add, and whether a session began.
    used: BTreeMap<Id<User>, (u64, u64, bool)>,
    folded: Folded,
}

impl Fold<'_> {
    fn update(&mut self, report: &Report) {
        let Some(client) = self.transaction.get(report.facts.client_id) else { return };
        let (metered, key) = (client.accounting_usage, report.session_key());
        let place = *self.places.entry(key.clone()).or_insert_with(|| {
            let stored = self.transaction.table::<Session>().find(&key);
            self.open
                .push(stored.map_or_else(|| begin(key.clone(), report), |old| Session::clone(old)));
            self.open.len() - 1
        });
        let Some(session) = self.open.get_mut(place) else { return };
        if self.replayed && report.time < session.updated {
            return;
        }
        if is_another(session, report) {
            (session.key, session.ending) = ("".into(), session.ending.or(Some(Ending::Restarted)));
            self.places.insert(key.clone(), self.open.len());
            self.open.push(begin(key, report));
            return self.update(report);
        }
        let before = (session.facts.seconds, session.facts.octets());
        merge(session, report);
        if session.id.is_new() || session.is_active() {
            let user = session.user.filter(|id| self.transaction.get(*id).is_some());
            // It may have been deleted while the session was closed.
            session.cutoff.user_deleted |= user != session.user;
            session.user = user.or_else(|| {
                let account = owner(self.transaction, &session.facts);
                account.filter(|_| !session.cutoff.user_deleted).map(|account| account.user.id)
            });
        }
        if let Some(user) = session.user.filter(|_| metered) {
            let (seconds, octets, began) = self.used.entry(user).or_default();
            *seconds += u64::from(session.facts.seconds - before.0);
            *octets = octets.saturating_add(session.facts.octets() - before.1);
            *began |= session.id.is_new();
        }
    }

    fn restart(&mut self, report: &Report) {
        self.store_open();
        let sessions = self.transaction.table::<Session>().linked(report.facts.client_id.link());
        let ended = sessions.filter(|session| {
            session.updated <= report.happened() && is_same_device(&session.facts, &report.facts)
        });
        let end = |session: &Arc<Session>| Session {
            ending: Some(Ending::Restarted),
            updated: report.time,
            ..Session::clone(session)
        };
        self.open = ended.map(end).collect();
        self.store_open();
    }

    fn store_open(&mut self) {
        self.places.clear();
        for mut session in self.open.drain(..) {
            let table = self.transaction.table::<Session>();
            // Unlike other records, sessions can use up their ids in a server's life.
            while session.id.is_new() && table.has_run_out_of_ids() && table.len() < Session::LIMIT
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
            let Some(account) = view.get(id).and_then(|user| view.account_of(user)) else {
                continue;
            };
            let Some(limits) = view.usage_limits(account) else { continue };
            let (user, mut usage) = (account.user.clone(), view.usage(&account.user));
            usage.seconds = usage.seconds.saturating_add(seconds);
            usage.octets = usage.octets.saturating_add(octets);
            let is_crowded = began && (1..view.places_in_use(id)).contains(&limits.sessions);
            let reached = limits.spent_by(&usage).or(is_crowded.then_some("sessions"));
            self.folded.untracked += u64::from(self.transaction.put(usage).is_err());
            if let Some(limit) = reached.filter(|_| user.disabled.is_none()) {
                let mut user = User::clone(&user);
                user.disabled = Some(Disabled::UsageLimit);
                let name = user.name.clone();
                self.folded.disabled.extend(self.transaction.put(user).map(|_| (name, limit)));
            }
        }
    }
}

fn begin(key: SmolStr, report: &Report) -> Session {
    let facts =
        SessionFacts { seconds: 0, input_octets: 0, output_octets: 0, ..report.facts.clone() };
    let started = report.happened().minus_seconds(report.facts.seconds.into());
    Session { key, facts, started, updated: report.time, ..Session::default() }
}

fn is_late(session: &Session, report: &Report) -> bool {
    report.happened() > session.updated.plus_seconds(STRAGGLING_SECONDS)
}

fn is_another(session: &Session, report: &Report) -> bool {
    let is_other_user = !agree(&session.facts.username, &report.facts.username);
    if report.status == Status::Start {
        let follows_restart =
            session.ending == Some(Ending::Restarted) && report.happened() >= session.updated;
        return is_other_user || follows_restart || is_late(session, report);
    }
    // Its Start was lost, or was taken for a straggler. Session times are in whole seconds.
    let began = report.happened().minus_seconds(report.facts.seconds.into());
    let began_since = report.facts.seconds > 1 && began.plus_seconds(1) >= session.updated;
    !session.is_active() && (is_other_user || began_since)
}

fn merge(session: &mut Session, report: &Report) {
    let is_alive = match session.ending {
        None | Some(Ending::Stale) => true,
        Some(Ending::Restarted) => report.happened() >= session.updated,
        Some(Ending::Stopped | Ending::Disconnected) => is_late(session, report),
    };
    if is_alive {
        session.ending = (report.status == Status::Stop).then_some(Ending::Stopped);
        (session.updated, session.cutoff.tried) = (session.updated.max(report.time), None);
        session.facts.address = report.facts.address;
    }
    let (facts, news) = (&mut session.facts, &report.facts);
    facts.seconds = facts.seconds.max(news.seconds);
    facts.input_octets = facts.input_octets.max(news.input_octets);
    facts.output_octets = facts.output_octets.max(news.output_octets);
    facts.framed_address = news.framed_address.or(facts.framed_address);
    for (own, new) in [(&mut facts.username, &news.username), (&mut facts.origin, &news.origin)] {
        if own.is_empty() {
            own.clone_from(new);
        }
    }
}

fn agree<T: Default + PartialEq>(a: &T, b: &T) -> bool {
    a == b || *a == T::default() || *b == T::default()
}

/// An access point restarts each of its networks apart, and names it in Called-Station-Id.
fn is_same_device(a: &SessionFacts, b: &SessionFacts) -> bool {
    let (own, named) = (&a.called_station, &*b.called_station);
    (a.address == b.address || a.device_address().is_some() && a.nas_address == b.nas_address)
        && agree(&a.nas_address, &b.nas_address)
        && agree(&a.nas_identifier, &b.nas_identifier)
        && (agree(own, &b.called_station)
            || own.strip_prefix(named).is_some_and(|rest| rest.starts_with(':')))
}

fn is_stale(view: &Snapshot, session: &Session, now: Timestamp) -> bool {
    let client = view.get(session.facts.client_id);
    client.is_none_or(|client| {
        now >= session.updated.plus_seconds(client.stale_session_seconds.into())
    })
}

/// The sessions to close or to try disconnecting again, and the ended ones to forget.
pub(super) fn overdue(view: &Snapshot, now: Timestamp) -> Vec<Arc<Session>> {
    let (active, mut ended): (Vec<_>, Vec<_>) =
        view.table::<Session>().iter().partition(|session| session.is_active());
    let is_due = |session: &&Arc<Session>| {
        is_stale(view, session, now)
            || session.cutoff.tried.is_some_and(|(at, _)| !now.is_within(at, RETRY_SECONDS))
    };
    ended.sort_by_cached_key(|session| session.updated);
    let old = ended.partition_point(|session| session.updated < now.minus_days(KEEP_ENDED_DAYS));
    ended.truncate(old.max(ended.len().saturating_sub(MAX_ENDED)));
    active.into_iter().filter(is_due).chain(ended).cloned().collect()
}

/// Any that changed since [`overdue`] saw it stays.
pub(super) fn retire(transaction: &mut Transaction, sessions: &[Arc<Session>], now: Timestamp) {
    for session in sessions {
        if !transaction.get(session.id).is_some_and(|current| Arc::ptr_eq(current, session)) {
            continue;
        }
        // Neither can break a rule: nothing points at a session.
        if session.is_active() {
            let mut session = Session::clone(session);
            session.cutoff.tried = None;
            session.ending = is_stale(transaction, &session, now).then_some(Ending::Stale);
            transaction.put(session).ok();
        } else {
            transaction.delete(session.id).ok();
        }
    }
}
