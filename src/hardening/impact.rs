//! Works out from recent events who would notice each change of a plan.
//!
//! An event says that someone relied on a lax setting. The records say whether they still do, so a
//! user who has been given a token or a rule since then is not listed.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::io;
use std::ops::ControlFlow;
use std::sync::Arc;

use super::change::Change;
use super::directory_users::has_one_factor;
use super::{Installation, Plan, Step};
use crate::audit::search::{EventCoverage, LoggedEvent};
use crate::audit::{Audit, EventOutcome, Protocol};
use crate::auth::{PolicyId, ResolvedUser, WindowsDomain};
use crate::model::{
    AccessRules, Account, AuthMethod, OauthClient, RadiusClient, RadiusPolicy, Realm, Reason,
    TacacsPolicy, TacacsRule,
};
use crate::provision::mfa::factors::has_enrolled_factor;

/// Older events are not read.
const RECENT_DAYS: u64 = 30;
/// A change lists at most this many users.
const MAX_LISTED_USERS: usize = 20;

/// The reasons with which a user's login is accepted.
const LOGIN_REASONS: [Reason; 8] = [
    Reason::Password,
    Reason::PasswordAndCode,
    Reason::PasswordAndPush,
    Reason::PasswordAndKey,
    Reason::PasswordChanged,
    Reason::Code,
    Reason::Push,
    Reason::Certificate,
];

pub struct Impact {
    pub coverage: EventCoverage,
    /// One entry for each of the plan's changes, in the same order.
    pub affected: Vec<AffectedUsers>,
}

pub struct AffectedUsers {
    pub total: usize,
    /// The users who have the most events, as names with their number of events.
    pub listed: Vec<(String, u64)>,
}

impl Step {
    /// Says what the affected users did, and what the step means for them.
    pub fn effect(self) -> &'static str {
        match self {
            Self::SmartLockout => "Were locked out, and may be spared that",
            Self::SecondFactor => "Logged in with one factor, and would be refused",
            Self::FirstToken => "Have no token, and would need an administrator to get one",
            Self::PasswordRecovery => "Were mailed a link, and would need an administrator",
            Self::RequireRule => "Logged in with no rule, and would be refused",
            Self::RequireMessageAuthenticator => {
                "Logged in at a device that did not sign, and may get no answer"
            }
            Self::EapMsChapV2 => "Logged in by eap_mschapv2, and would need another method",
            Self::PublicListener => "Signed in to the portal, whose address may change",
        }
    }
}

impl Impact {
    /// Reads this node's recent events. This blocks on the disk.
    pub fn estimate(
        installation: &Installation<'_>,
        plan: &Plan,
        audit: &Audit,
    ) -> io::Result<Self> {
        let realms = installation.view.table::<Realm>().iter().map(|realm| realm.id).collect();
        let mut tally = Tally {
            installation: *installation,
            portal_rules: AccessRules { realms, ..AccessRules::EVERYONE },
            event_counts: BTreeMap::new(),
        };
        let cutoff = installation.now.minus_days(RECENT_DAYS);
        let coverage = audit.visit_recent_events(cutoff, |event, _time| {
            tally.add(event);
            ControlFlow::Continue(())
        })?;

        let mut affected = Vec::new();
        for planned in &plan.changes {
            let event_counts = tally.event_counts.remove(&(planned.step, planned.path.clone()));
            affected.push(AffectedUsers::from_counts(event_counts.unwrap_or_default()));
        }
        Ok(Self { coverage, affected })
    }
}

impl AffectedUsers {
    fn from_counts(event_counts: EventsByUser) -> Self {
        let total = event_counts.len();
        let mut listed = Vec::from_iter(event_counts);
        listed.sort_by_key(|(_, count)| Reverse(*count));
        listed.truncate(MAX_LISTED_USERS);
        Self { total, listed }
    }
}

type EventsByUser = BTreeMap<String, u64>;

struct Tally<'a> {
    installation: Installation<'a>,
    /// Rules that admit every realm, as the portal's do.
    portal_rules: AccessRules,
    /// The counts for each step and each record's path. The bound on the events read bounds this.
    event_counts: BTreeMap<(Step, Option<String>), EventsByUser>,
}

impl<'a> Tally<'a> {
    fn add(&mut self, event: &LoggedEvent<'_>) {
        if event.username.is_empty() {
            return;
        }
        if event.locked && event.outcome == EventOutcome::Reject.name() {
            self.count(event, Change::EnableSmartLockout);
        } else if event.reason == Reason::LinkSent.code() {
            self.count(event, Change::DisablePasswordRecovery);
        } else if event.reason == Reason::SecondFactorRequired.code() {
            self.add_if_without_token(event);
        } else if event.outcome == EventOutcome::Accept.name() {
            self.add_accept(event);
        }
    }

    fn add_accept(&mut self, event: &LoggedEvent<'_>) {
        let is_login = LOGIN_REASONS.iter().any(|reason| reason.code() == event.reason);
        if event.protocol == Protocol::Radius.name() {
            self.add_if_at_unsigned_device(event);
        }
        if !is_login {
            return;
        }
        let view = self.installation.view;
        if event.protocol == Protocol::Radius.name()
            && let Some(policy) = view.table::<RadiusPolicy>().find_by_key(&event.policy)
        {
            self.add_if_with_one_factor(event, PolicyId::Radius(policy.id), &policy.access_rules);
            if event.method == AuthMethod::EapMsChapV2.name() {
                self.count(event, Change::RemoveEapMsChapV2(policy.id));
            }
        } else if event.protocol == Protocol::Tacacs.name()
            && let Some(policy) = view.table::<TacacsPolicy>().find_by_key(&event.policy)
        {
            self.add_if_with_one_factor(event, PolicyId::Tacacs(policy.id), &policy.access_rules);
            self.add_if_without_rule(event, policy);
        } else if event.protocol == Protocol::Oauth.name()
            && let Some(client) = view.table::<OauthClient>().find_by_key(&event.client)
        {
            self.add_if_with_one_factor(event, PolicyId::Oauth(client.id), &client.access_rules);
        } else if event.protocol == Protocol::Web.name() && event.client == "portal" {
            self.add_if_without_token(event);
            self.count_under(event, Step::PublicListener, None);
        }
    }

    fn add_if_at_unsigned_device(&mut self, event: &LoggedEvent<'_>) {
        let Installation { view, signing, now, .. } = self.installation;
        let is_eap =
            AuthMethod::NAMES.iter().any(|(name, method)| *name == event.method && method.is_eap());
        if !is_eap
            && let Some(address) = event.ip_address()
            && let Some(client) = view.table::<RadiusClient>().find_by_key(&event.client)
        {
            let unsigned = signing.of_client(client, now).unsigned;
            if unsigned.iter().any(|known| known.address.to_canonical() == address.to_canonical()) {
                self.count(event, Change::RequireMessageAuthenticator(client.id));
            }
        }
    }

    fn add_if_with_one_factor(
        &mut self,
        event: &LoggedEvent<'_>,
        policy: PolicyId,
        rules: &AccessRules,
    ) {
        let would_be_refused = match self.find_account(event, rules) {
            Some(account) => has_one_factor(&account.user),
            // A directory may know a user by names that their record does not have.
            None => event.reason == Reason::Password.code(),
        };
        if would_be_refused {
            self.count(event, Change::RequireSecondFactor(policy));
        }
    }

    fn add_if_without_rule(&mut self, event: &LoggedEvent<'_>, policy: &TacacsPolicy) {
        let rules = self.installation.view.table::<TacacsRule>();
        let has_rule = self.find_account(event, &policy.access_rules).is_some_and(|account| {
            let groups = account.groups.at(self.installation.now);
            let mut own_rules = groups.iter().flat_map(|group| rules.linking_to(group.link()));
            own_rules.any(|rule| rule.applies_to_policy(policy.id))
        });
        if !has_rule {
            self.count(event, Change::RequireRule(policy.id));
        }
    }

    fn add_if_without_token(&mut self, event: &LoggedEvent<'_>) {
        let view = self.installation.view;
        let account = self
            .find_account(event, &self.portal_rules)
            .or_else(|| ResolvedUser::in_any_realm(view, &event.username).account.map(Arc::as_ref));
        if account.is_some_and(|account| !has_enrolled_factor(view, &account.user)) {
            self.count(event, Change::DisableFirstToken);
        }
    }

    fn find_account(&self, event: &LoggedEvent<'_>, rules: &AccessRules) -> Option<&'a Account> {
        let view = self.installation.view;
        let user = ResolvedUser::by_policy(view, rules, &event.username, WindowsDomain::Strip);
        user.ok()?.account.map(Arc::as_ref)
    }

    fn count(&mut self, event: &LoggedEvent<'_>, change: Change) {
        self.count_under(event, change.step(), Some(change.path()));
    }

    fn count_under(&mut self, event: &LoggedEvent<'_>, step: Step, path: Option<String>) {
        let events_by_user = self.event_counts.entry((step, path)).or_default();
        // Names ignore case, so one user is not listed for each spelling.
        *events_by_user.entry(event.username.to_lowercase()).or_default() += 1;
    }
}
