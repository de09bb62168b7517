//! Puts one way of logging in into words, as a row of the access report.

use serde::Serialize;

use super::listing::WayIn;
use super::requests::{Condition, RequestSpace};
use super::second_factor::SecondFactorDemand;
use super::site::{ClientSetup, ReportedClient};
use super::standing::Standing;
use super::subject::Subject;
use super::verdict::Admission;
use crate::auth::access::SelectedPolicy;
use crate::model::{
    AccessRules, Account, AttributeMatch, Group, Id, RequestConditions, TacacsRule, Timestamp,
};
use crate::store::Snapshot;

/// Says that one policy admits one user or MAC device at one client, and on what terms.
#[derive(Default, Serialize)]
pub struct AccessRow {
    pub subject_type: &'static str,
    /// A user's name, or a MAC device's address.
    pub username: String,
    /// The server that keeps a remote user's password.
    pub server: String,
    /// The name as it must be typed to get this policy.
    pub login_name: String,
    pub protocol: &'static str,
    pub client: String,
    pub policy: String,
    pub methods: Vec<&'static str>,
    pub factors: Vec<&'static str>,
    /// True if every login of this row is asked for a second factor.
    pub second_factor: bool,
    /// What a request must meet, all of it, for the policy to apply.
    pub conditions: Vec<String>,
    /// The earlier policies that take some of those requests.
    pub except_policies: Vec<String>,
    /// When the account expires, or the user leaves the policy's groups.
    pub until: Option<String>,
    pub reply_attributes: Vec<String>,
    /// The highest level that any of `rules` gives.
    pub privilege_level: Option<u8>,
    pub rules: Vec<String>,
}

/// What a row is made from.
pub struct RowSource<'s> {
    pub requests: &'s RequestSpace<'s>,
    pub standing: &'s Standing<'s>,
    pub setup: &'s ClientSetup,
    pub way: &'s WayIn,
}

impl RowSource<'_> {
    pub fn describe(
        &self,
        subject: Subject<'_>,
        login_name: String,
        client: &ReportedClient,
        now: Timestamp,
    ) -> Option<AccessRow> {
        let site = self.standing.site;
        let view = site.view;
        let route = self.way.route;
        let admission = route.verdict.admission()?;
        let policy = &site.policy(route.policy?)?.policy;
        let account = subject.user_id().and_then(|id| view.account_by_id(id)).map(AsRef::as_ref);
        let server = account.and_then(|account| account.user.remote_server());
        let exceptions =
            self.way.exceptions.iter().filter_map(|earlier| site.policy(earlier.policy?));
        let until = account.and_then(|account| end_of_access(account, policy.access_rules(), now));

        let mut row = AccessRow {
            subject_type: subject.kind().name(),
            username: subject.name(),
            server: server.map_or("", |server| view.remote_server_name(server)).into(),
            login_name,
            protocol: client.protocol.name(),
            client: client.name.clone(),
            policy: policy.name().into(),
            methods: admission.methods.names(),
            conditions: describe_conditions(view, policy.conditions()),
            except_policies: exceptions.map(|earlier| earlier.policy.name().into()).collect(),
            until: until.map(|time| time.to_string()),
            ..AccessRow::default()
        };
        if let SelectedPolicy::Radius(policy) = policy {
            // A user's login name is one that meets the matches on the name.
            let is_open =
                |wanted: &&AttributeMatch| account.is_none() || !wanted.is_on_bare_username();
            row.conditions.extend(policy.matches.iter().filter(is_open).map(describe_match));
        }
        if !self.standing.admitting_conditions(self.setup, route).contains(&Condition::ALWAYS) {
            row.conditions.push("one of the rules applies".into());
        }
        self.add_factors(&mut row, client, admission);
        self.add_rights(&mut row, account, now);
        Some(row)
    }

    fn add_factors(&self, row: &mut AccessRow, client: &ReportedClient, admission: Admission) {
        let WayIn { route, missed, .. } = self.way;
        let demand =
            self.standing.second_factor_demand(client.link, self.setup, *route, admission.methods);
        let mut cases = Vec::new();
        for needed in self.standing.admitting_conditions(self.setup, *route) {
            let met = [route.condition, needed];
            cases.extend(SecondFactorDemand::cases([&demand], self.requests, &met, missed));
        }
        row.factors.extend(admission.first_factor_name());
        if cases.contains(&[true]) {
            row.second_factor = !cases.contains(&[false]);
            row.factors.push(if row.second_factor { "otp" } else { "sometimes otp" });
        }
    }

    fn add_rights(&self, row: &mut AccessRow, account: Option<&Account>, now: Timestamp) {
        let view = self.standing.site.view;
        let route = self.way.route;
        for right in self.standing.rights_at(self.setup, route).iter() {
            let Some(rule) = right.rule.and_then(|id| view.get::<TacacsRule>(id)) else {
                row.reply_attributes.push(right.text.to_string());
                continue;
            };
            if !self.requests.has_request(&[route.condition, right.condition], &self.way.missed) {
                continue;
            }
            row.privilege_level = row.privilege_level.max(rule.privilege_level);
            let mut text = right.text.to_string();
            let conditions = describe_conditions(view, &rule.conditions);
            if !conditions.is_empty() {
                text += &format!(" if {}", conditions.join(" and "));
            }
            if let Some(end) = account.and_then(|account| end_of_groups(account, &rule.groups, now))
            {
                text += &format!(" until {end}");
            }
            row.rules.push(text);
        }
    }
}

/// Describes the conditions on time and source. The client is known to meet those on the device.
fn describe_conditions(view: &Snapshot, conditions: &RequestConditions) -> Vec<String> {
    let ranges = conditions.time_ranges.iter().filter_map(|id| view.get(*id));
    let times: Vec<_> = ranges.map(|range| range.name.as_str()).collect();
    let sources: Vec<_> = conditions.source_addresses.iter().map(|range| range.as_str()).collect();
    let mut described = Vec::new();
    if !times.is_empty() {
        described.push(format!("time in {}", times.join(" or ")));
    }
    if !sources.is_empty() {
        described.push(format!("source in {}", sources.join(" or ")));
    }
    described
}

fn describe_match(wanted: &AttributeMatch) -> String {
    let (met, negated) = match (wanted.regex, wanted.substring) {
        (false, false) => ("is", "is not"),
        (false, true) => ("contains", "does not contain"),
        (true, false) => ("matches", "does not match"),
        (true, true) => ("contains a match for", "contains no match for"),
    };
    let operator = if wanted.negate { negated } else { met };
    format!("{} {operator} {}", wanted.attribute, wanted.value)
}

fn end_of_access(account: &Account, rules: &AccessRules, now: Timestamp) -> Option<Timestamp> {
    let leaves_at = if rules.all_users { None } else { end_of_groups(account, &rules.groups, now) };
    leaves_at.into_iter().chain(account.user.expires_at).min()
}

/// Returns when the user leaves the last of `groups`, or `None` if they are in one for good.
fn end_of_groups(account: &Account, groups: &[Id<Group>], now: Timestamp) -> Option<Timestamp> {
    let mut ends = account.groups.periods().iter().map(|period| period.ends_at);
    ends.find(|end| {
        *end > now && !account.groups.at(*end).iter().any(|group| groups.contains(group))
    })
}
