//! Works out which names a request needs looked up in a directory.

use std::sync::Arc;

use crate::auth::access::{self, CertificateClaims, DomainRealm, Identified, Identity};
use crate::auth::{Credentials, LoginRequest, RequestContext, Requester, ResolvedUser};
use crate::model::{
    Account, Id, LdapServer, Realm, RemoteServer, Timestamp, User, UsernameFormat,
    normalize_username,
};
use crate::remote::ldap::DirectoryName;
use crate::store::Snapshot;

/// How long a request with no password relies on what the directory last said.
const RECENT_SECONDS: u64 = 60;

/// How new the directory's last word on a user must be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::auth) enum Freshness {
    /// Ask the directory now. This is for what starts or extends access: a login or a refresh.
    Now,
    /// An answer from the last [`RECENT_SECONDS`] will do. This is for frequent requests.
    Recent,
}

/// A name to look up in a directory.
pub(in crate::auth) struct DirectoryLookup {
    pub server: Id<LdapServer>,
    pub(super) realm: Id<Realm>,
    pub username: String,
    /// True if `username` is a UPN or `DOMAIN\name`.
    pub(super) has_domain: bool,
    /// True if a bind follows, or a refusal. The state of the password is then left to that, so that
    /// it shows only to someone who knows the password.
    pub(super) precedes_password: bool,
    /// What the entry must bear out, if the name is from a certificate.
    pub(super) claims: Option<CertificateClaims>,
    /// If this is false and the directory does not have the name, the request goes on to other
    /// realms. If it is true, the request is refused.
    pub(super) is_required: bool,
}

impl DirectoryLookup {
    pub fn new(server: Id<LdapServer>, user: &ResolvedUser<'_, '_>) -> Self {
        Self {
            server,
            realm: user.realm,
            username: user.name.to_string(),
            has_domain: user.has_domain,
            precedes_password: false,
            claims: None,
            is_required: true,
        }
    }

    /// Returns the lookup that a login by certificate needs. It involves no bind, so the directory
    /// must be asked if it still has the user.
    pub fn for_certificate(
        view: &Snapshot,
        request: &LoginRequest<'_>,
        identified: &Identified<'_, '_>,
    ) -> Option<Self> {
        let Credentials::Certificate(chain) = &request.credentials else {
            return None;
        };
        let lookup = Self::if_due(view, &identified.user, Freshness::Now, request.context.time)?;
        Some(Self {
            claims: access::claims_in_certificate(view, &identified.policy, chain),
            ..lookup
        })
    }

    /// Returns the account that the name leads to, going by Postern's own records.
    pub fn account<'v>(&self, view: &'v Snapshot) -> Option<&'v Arc<Account>> {
        if self.has_domain {
            return DomainRealm::find(view, self.realm)?.account(view, &self.username);
        }
        view.remote_account(RemoteServer::Ldap(self.server), &self.username)
    }

    pub(super) fn directory_name(&self, view: &Snapshot) -> DirectoryName<'_> {
        let name = self.username.as_str();
        if !self.has_domain {
            return DirectoryName::Account(name);
        }
        if let Some(qualified) = UsernameFormat::Backslash.split(name) {
            return DirectoryName::Windows { domain: qualified.realm, account: qualified.username };
        }
        let domain = DomainRealm::find(view, self.realm);
        let implied_account = domain.and_then(|domain| domain.implied_account_name(name));
        DirectoryName::Principal { name, implied_account }
    }

    /// Returns a lookup if the user is in a directory, and its last word is not new enough.
    pub fn if_due(
        view: &Snapshot,
        user: &ResolvedUser<'_, '_>,
        freshness: Freshness,
        now: Timestamp,
    ) -> Option<Self> {
        let Some(RemoteServer::Ldap(server)) = user.server else {
            return None;
        };
        if freshness == Freshness::Recent
            && let Some(account) = user.account
            && (!user.has_domain || has_principal_name(&account.user, &user.name))
        {
            let last_lookup = account.lock_state().last_directory_lookup;
            let settings_changed = last_lookup <= view.get(server)?.modified_at;
            if now.is_within(last_lookup, RECENT_SECONDS) && !settings_changed {
                return None;
            }
        }
        Some(Self::new(server, user))
    }
}

/// Returns true if `name` is the user's own UPN. Any other name with a domain led to the user only by
/// a guess, which an earlier answer of the directory does not confirm.
fn has_principal_name(user: &User, name: &str) -> bool {
    let remote = user.remote.as_ref();
    remote.is_some_and(|remote| {
        normalize_username(&remote.principal_name) == normalize_username(name)
    })
}

/// Lists the lookups that a login needs before step 1.
///
/// The user's groups can choose the policy, and decide a TACACS+ enable or `require_rule`, before
/// the password takes the login to the directory. Other logins need no lookup this early.
pub(in crate::auth) fn due_before_login(
    view: &Snapshot,
    context: &RequestContext<'_>,
    identity: Identity<'_>,
) -> Vec<DirectoryLookup> {
    let groups_decide = match &context.requester {
        Requester::Radius(request) => {
            let client = view.radius_clients().find_by_id(request.client);
            request.challenged_under.is_none()
                && client.is_some_and(|client| client.falls_through_by_directory_groups)
        }
        Requester::Tacacs { client, enable_level } => {
            view.tacacs_clients().find_by_id(*client).is_some_and(|client| {
                enable_level.is_some()
                    || client.policies.len() > 1
                    || client.policies.iter().any(|policy| policy.require_rule)
            })
        }
        _ => false,
    };
    if !groups_decide {
        return Vec::new();
    }
    // An enable secret is checked here, so no bind may follow an enable.
    let is_enable = matches!(context.requester, Requester::Tacacs { enable_level: Some(_), .. });
    let mut lookups = due_for_policies(view, context, identity);
    for lookup in &mut lookups {
        lookup.precedes_password = !is_enable;
    }
    lookups
}

/// Lists the lookups that bring a name's groups up to date in each realm where one of the policies
/// that it may fall through would look for it.
pub(in crate::auth) fn due_for_policies(
    view: &Snapshot,
    context: &RequestContext<'_>,
    identity: Identity<'_>,
) -> Vec<DirectoryLookup> {
    let now = context.time;
    let mut lookups = Vec::new();
    let mut names_seen = Vec::new();
    // This becomes true once an earlier policy's remote realm has a record of the name.
    let mut has_remote_record = false;
    let policies = access::client_policies(view, context).into_iter().flatten();
    let fitting = policies
        .filter(|policy| access::check_request_fits(view, context, identity, policy).is_ok());
    for policy in fitting {
        let rules = policy.access_rules();
        let username = policy.username_to_match(view, identity);
        let user = ResolvedUser::by_policy(view, rules, &username, identity.windows_domain()).ok();
        let is_admitted_locally = user.as_ref().is_some_and(|user| {
            user.server.is_none()
                && user.account.is_some_and(|account| rules.allows_groups(account.groups.at(now)))
        });
        if is_admitted_locally {
            // An outage must not block a local user, unless a directory that comes first is known
            // to have the same name.
            return if has_remote_record { lookups } else { Vec::new() };
        }
        if !policy.falls_through() {
            break;
        }
        let Some(user) = user.filter(|user| user.server.is_some()) else {
            continue;
        };
        let name_in_realm = (user.realm, user.name.to_string(), user.has_domain);
        if !names_seen.contains(&name_in_realm) {
            names_seen.push(name_in_realm);
            let has_record = user.account.is_some();
            has_remote_record |= has_record;
            if let Some(lookup) = DirectoryLookup::if_due(view, &user, Freshness::Recent, now) {
                lookups.push(DirectoryLookup { is_required: has_record, ..lookup });
            }
        }
    }
    lookups
}
