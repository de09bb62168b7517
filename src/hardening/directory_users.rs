//! Finds the policies that let a remote realm's users in on a password alone.
//!
//! The fix is `second_factor: required`, which refuses everyone who has no token. Setting
//! `imported_only` on the realm would not do, since an imported user need not have a token either.
//! The fix is automatic only where every user whom Postern knows would still get in.

use std::collections::BTreeMap;

use super::Installation;
use super::change::Change;
use super::finding::{Finding, UserSample};
use super::policies::{AnyPolicy, all_policies};
use crate::model::{Group, Id, Link, Realm, RemoteServer, SecondFactorMode, User};
use crate::provision::realms::deleted_users::is_refused_successor;

/// What decides whether a policy admits a user. Users who agree in it are counted together, so that
/// each policy need not pass over all users again.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct UserClass<'a> {
    /// The remote server, or `None` for local users.
    server: Option<Link>,
    is_imported: bool,
    groups: &'a [Id<Group>],
}

#[derive(Default)]
struct FactorCount<'a> {
    with_both_factors: usize,
    with_one_factor: UserSample<'a>,
}

type Census<'a> = BTreeMap<UserClass<'a>, FactorCount<'a>>;

/// Returns true if `second_factor: required` would refuse a user who gets in without it.
pub fn has_one_factor(user: &User) -> bool {
    // A user with `fido` set never gets in on a password alone.
    !user.has_password() || !(user.has_second_factor() || user.fido)
}

impl<'a> Installation<'a> {
    pub(super) fn check_directory_users(&self) -> Vec<Finding> {
        // A policy with `not_asked` is left alone. It is a choice, as for Wi-Fi, and no default.
        let policies: Vec<_> = all_policies(self.view)
            .filter(|policy| policy.rules.second_factor == SecondFactorMode::Optional)
            .filter(|policy| policy.takes_passwords)
            .filter(|policy| self.realms_of(policy).iter().any(|realm| realm.server.is_some()))
            .collect();
        if policies.is_empty() {
            return Vec::new();
        }
        let census = self.take_census();
        policies.iter().filter_map(|policy| self.check_policy(policy, &census)).collect()
    }

    fn realms_of(&self, policy: &AnyPolicy<'_>) -> Vec<&'a Realm> {
        let realms = policy.rules.all_realms().filter_map(|id| self.view.get(id));
        realms.map(|realm| realm.as_ref()).collect()
    }

    fn take_census(&self) -> Census<'a> {
        let mut census = Census::new();
        for account in self.view.non_admin_accounts() {
            let user = &account.user;
            if self.is_already_refused(user) {
                continue;
            }
            let class = UserClass {
                server: user.remote_server().map(RemoteServer::link),
                is_imported: user.remote.as_ref().is_some_and(|remote| remote.imported),
                groups: account.groups.at(self.now),
            };
            let count = census.entry(class).or_default();
            if has_one_factor(user) {
                count.with_one_factor.add(self.visible_name(user));
            } else {
                count.with_both_factors += 1;
            }
        }
        census
    }

    /// Returns true if no policy lets this record in, so that no change can shut it out.
    fn is_already_refused(&self, user: &User) -> bool {
        if !user.is_enabled(self.now) {
            return true;
        }
        user.remote.as_ref().is_some_and(|remote| {
            remote.is_name_reassigned || is_refused_successor(self.view, user, self.now)
        })
    }

    fn check_policy(&self, policy: &AnyPolicy<'_>, census: &Census<'_>) -> Option<Finding> {
        let mut remote_users = UserSample::default();
        let mut refused_users = UserSample::default();
        let mut lax_realms = Vec::new();
        let mut realm_with_no_token = None;
        for realm in self.realms_of(policy) {
            let count = count_admitted(census, policy, realm);
            refused_users.merge(&count.with_one_factor);
            if realm.server.is_none() || (realm.imported_only && count.with_one_factor.count == 0) {
                continue;
            }
            lax_realms.push(format!("\"{}\"", realm.name));
            remote_users.merge(&count.with_one_factor);
            if count.with_both_factors == 0 {
                realm_with_no_token = Some(realm);
            }
        }
        if lax_realms.is_empty() {
            return None;
        }

        let mut problem = format!(
            "The {} lets directory users with no token in from the realm {} on a password alone.",
            policy.label(),
            lax_realms.join(" and ")
        );
        if remote_users.count > 0 {
            problem += &format!(" Postern knows of {remote_users}.");
        } else {
            problem += " Without imported_only, that is anyone who logs in for the first time.";
        }

        let change = Change::RequireSecondFactor(policy.id);
        let risk = if let Some(realm) = realm_with_no_token {
            format!(
                "Postern knows of nobody with a token among the users of the realm \"{}\" whom this \
                policy admits, so all of them would be refused.",
                realm.name
            )
        } else if refused_users.count > 0 {
            format!("It would refuse {refused_users}. Give them both a password and a token first.")
        } else {
            return Some(Finding::automatic(problem, change));
        };
        Some(Finding::risky(problem, change, risk))
    }
}

/// Counts the users of one realm whom a policy admits.
fn count_admitted<'a>(
    census: &Census<'a>,
    policy: &AnyPolicy<'_>,
    realm: &Realm,
) -> FactorCount<'a> {
    let server = realm.server.map(RemoteServer::link);
    let needs_import = realm.server.is_some() && realm.imported_only;
    let mut total = FactorCount::default();
    for (class, count) in census {
        if class.server == server
            && (class.is_imported || !needs_import)
            && policy.rules.allows_groups(class.groups)
        {
            total.with_both_factors += count.with_both_factors;
            total.with_one_factor.merge(&count.with_one_factor);
        }
    }
    total
}
