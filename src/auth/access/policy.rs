//! Step 1: selects the policy that a request falls under.

use std::borrow::Cow;

use tracing::debug;

use super::{AccessRefusal, Identity, ResolvedUser, UserLookup, conditions, name_in_certificate};
use crate::auth::{RadiusRequest, RequestContext, Requester};
use crate::model::{
    AccessRules, AuthMethod, Id, OauthClient, RadiusPolicy, Realm, Reason, RemoteServer,
    SecondFactorMode, TacacsPolicy,
};
use crate::store::Snapshot;

/// The policy that governs a request, of whichever protocol.
pub enum SelectedPolicy<'v> {
    Radius(&'v RadiusPolicy),
    Tacacs(&'v TacacsPolicy),
    /// An OAuth client carries its own access rules.
    Oauth(&'v OauthClient),
    /// Postern's own pages and its API have fixed rules.
    Builtin(Box<AccessRules>),
}

/// Names a [`SelectedPolicy`] without borrowing the snapshot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PolicyId {
    Radius(Id<RadiusPolicy>),
    Tacacs(Id<TacacsPolicy>),
    Oauth(Id<OauthClient>),
    Builtin,
}

/// Selects the first of the requester's policies that applies to this request.
pub fn select_policy<'v>(
    view: &'v Snapshot,
    context: &RequestContext<'_>,
    identity: Identity<'_>,
) -> Result<SelectedPolicy<'v>, AccessRefusal> {
    match &context.requester {
        Requester::Radius(request) => {
            let policies = radius_policies(view, request)?;
            let Some(issuer_id) = request.challenged_under else {
                return first_applicable(view, context, identity, policies);
            };
            // An answer is judged only under the policy that issued its challenge.
            let issuer = policies.filter(|policy| policy.id() == PolicyId::Radius(issuer_id));
            first_applicable(view, context, identity, issuer)
                .map_err(|refusal| AccessRefusal { reason: Reason::StaleChallenge, ..refusal })
        }
        Requester::Tacacs { client, .. } => {
            let client = view.tacacs_clients().find_by_id(*client).ok_or(Reason::UnknownClient)?;
            let policies = client.policies.iter().map(|policy| SelectedPolicy::Tacacs(policy));
            first_applicable(view, context, identity, policies)
        }
        Requester::OauthBrowser(client) | Requester::OauthPasswordGrant { client, .. } => {
            let client = view.get(*client).ok_or(Reason::UnknownApplication)?;
            let policy = SelectedPolicy::Oauth(client);
            first_applicable(view, context, identity, std::iter::once(policy))
        }
        Requester::Console { .. } => Ok(SelectedPolicy::Builtin(Box::new(AccessRules {
            second_factor: SecondFactorMode::Required,
            ..AccessRules::EVERYONE
        }))),
        Requester::Portal => Ok(SelectedPolicy::Builtin(Box::new(AccessRules {
            realms: view.table::<Realm>().iter().map(|realm| realm.id).collect(),
            ..AccessRules::EVERYONE
        }))),
        Requester::SignedInPage { .. }
        | Requester::Fabric { .. }
        | Requester::Application { .. } => {
            Ok(SelectedPolicy::Builtin(Box::new(AccessRules::EVERYONE)))
        }
    }
}

/// Goes through `policies` in order of priority, and returns the first that applies.
///
/// A user's choice of method never leads to another policy: if the first policy that applies does
/// not allow the method, the request is refused.
fn first_applicable<'v>(
    view: &'v Snapshot,
    context: &RequestContext<'_>,
    identity: Identity<'_>,
    policies: impl Iterator<Item = SelectedPolicy<'v>>,
) -> Result<SelectedPolicy<'v>, AccessRefusal> {
    let mut policies = policies.peekable();
    if policies.peek().is_none() {
        return Err(Reason::ClientInNoPolicy.into());
    }
    let mut reason_if_none = Reason::NoPolicyMatched;
    // If the user falls through every policy, the first of them gives the refusal its reason.
    let mut first_fallen_through = None;
    while let Some(policy) = policies.next() {
        let username = policy.username_to_match(view, identity);
        if !conditions::are_met(&policy, context, Some(&username)) {
            debug!(policy = policy.name(), "the policy's conditions are not met");
            continue;
        }
        if !policy.serves_same_subjects_as(context.method) {
            reason_if_none = Reason::MethodNotAllowed;
            continue;
        }
        // The only remaining policy is selected either way, so the user need not be looked up.
        let is_only_choice = first_fallen_through.is_none() && policies.peek().is_none();
        if policy.falls_through() && !is_only_choice && !policy.has_user(view, identity) {
            debug!(policy = policy.name(), "the user is not in the policy's groups");
            first_fallen_through.get_or_insert(policy);
            continue;
        }
        if !policy.allows_method(context.method) {
            return Err(policy.refuse(Reason::MethodNotAllowed));
        }
        return Ok(policy);
    }
    first_fallen_through.ok_or(reason_if_none.into())
}

/// Lists the methods to offer at the start of EAP, in order of preference and with repeats.
///
/// The outer name can be anything, so every policy that some name could select contributes.
pub fn offered_methods(
    view: &Snapshot,
    context: &RequestContext<'_>,
) -> Result<Vec<AuthMethod>, Reason> {
    let mut policies = possible_radius_policies(view, context).peekable();
    if policies.peek().is_none() {
        return Err(Reason::NoPolicyMatched);
    }
    Ok(policies.flat_map(|policy| policy.methods.iter().copied()).collect())
}

/// Returns true if the spelling of the user's name can decide which policy applies.
pub fn depends_on_username(view: &Snapshot, context: &RequestContext<'_>) -> bool {
    let first_for_users = possible_radius_policies(view, context)
        .find(|policy| SelectedPolicy::Radius(policy).serves_same_subjects_as(AuthMethod::Pap));
    first_for_users.is_some_and(|policy| policy.matches.iter().any(|rule| rule.is_on_username()))
}

/// Lists the RADIUS policies whose conditions the request meets for at least some username.
fn possible_radius_policies<'v>(
    view: &'v Snapshot,
    context: &RequestContext<'_>,
) -> impl Iterator<Item = &'v RadiusPolicy> {
    let client = match &context.requester {
        Requester::Radius(request) => view.radius_clients().find_by_id(request.client),
        _ => None,
    };
    let policies = client.into_iter().flat_map(|client| &client.policies);
    policies
        .map(|policy| policy.as_ref())
        .filter(|policy| conditions::are_met(&SelectedPolicy::Radius(policy), context, None))
}

fn radius_policies<'v>(
    view: &'v Snapshot,
    request: &RadiusRequest<'_>,
) -> Result<impl Iterator<Item = SelectedPolicy<'v>> + use<'v>, Reason> {
    let client = view.radius_clients().find_by_id(request.client).ok_or(Reason::UnknownClient)?;
    Ok(client.policies.iter().map(|policy| SelectedPolicy::Radius(policy)))
}

impl SelectedPolicy<'_> {
    pub fn id(&self) -> PolicyId {
        match self {
            Self::Radius(policy) => PolicyId::Radius(policy.id),
            Self::Tacacs(policy) => PolicyId::Tacacs(policy.id),
            Self::Oauth(client) => PolicyId::Oauth(client.id),
            Self::Builtin(_) => PolicyId::Builtin,
        }
    }

    /// Returns the policy's name. The built-in rules have none, so theirs is empty.
    pub fn name(&self) -> &str {
        match self {
            Self::Radius(policy) => &policy.name,
            Self::Tacacs(policy) => &policy.name,
            Self::Oauth(client) => &client.name,
            Self::Builtin(_) => "",
        }
    }

    pub fn access_rules(&self) -> &AccessRules {
        match self {
            Self::Radius(policy) => &policy.access_rules,
            Self::Tacacs(policy) => &policy.access_rules,
            Self::Oauth(client) => &client.access_rules,
            Self::Builtin(rules) => rules,
        }
    }

    /// Makes a refusal that names this policy.
    pub fn refuse(&self, reason: Reason) -> AccessRefusal {
        AccessRefusal { policy: Some(self.id()), reason }
    }

    /// Returns the name that this policy's conditions see. Policies can differ in which field of a
    /// certificate they take it from.
    pub(super) fn username_to_match<'n>(
        &self,
        view: &Snapshot,
        identity: Identity<'n>,
    ) -> Cow<'n, str> {
        match (self, identity.lookup) {
            (Self::Radius(policy), UserLookup::Certificate(chain)) => {
                Cow::Owned(name_in_certificate(view, policy, chain).unwrap_or_default())
            }
            _ => Cow::Borrowed(identity.username),
        }
    }

    /// Returns false if the policy is only for MAC devices and `method` is a user's, or the other
    /// way round. Such a policy is passed over.
    fn serves_same_subjects_as(&self, method: AuthMethod) -> bool {
        let Self::Radius(policy) = self else {
            return true;
        };
        let is_same_kind = |allowed: &AuthMethod| allowed.is_for_users() == method.is_for_users();
        policy.methods.is_empty() || policy.methods.iter().any(is_same_kind)
    }

    fn allows_method(&self, method: AuthMethod) -> bool {
        match self {
            Self::Radius(policy) => policy.methods.contains(&method),
            Self::Tacacs(_) | Self::Oauth(_) | Self::Builtin(_) => true,
        }
    }

    /// Returns true if a user who is outside this policy's groups is offered to the next policy.
    fn falls_through(&self) -> bool {
        match self {
            Self::Tacacs(_) => true,
            Self::Radius(_) | Self::Oauth(_) | Self::Builtin(_) => false,
        }
    }

    /// Returns true if the name leads to a user in this policy's realms and groups.
    fn has_user(&self, view: &Snapshot, identity: Identity<'_>) -> bool {
        let username = self.username_to_match(view, identity);
        let rules = self.access_rules();
        let Ok(user) = ResolvedUser::by_policy(view, rules, &username, identity.windows_domain())
        else {
            return false;
        };
        if let Some(account) = user.account {
            return rules.allows_groups(&account.groups);
        }
        match user.server {
            // An upstream server cannot be asked whether it has a user, so assume that it does.
            Some(RemoteServer::Radius(id)) => {
                view.get(id).is_some_and(|server| rules.allows_groups(&server.groups))
            }
            Some(RemoteServer::Ldap(_)) | None => false,
        }
    }
}

impl PolicyId {
    /// Returns the policy's name for an event. It is empty for the built-in rules, and if the
    /// policy has been deleted.
    pub fn name(self, view: &Snapshot) -> &str {
        match self {
            Self::Radius(id) => view.get(id).map_or("", |policy| &policy.name),
            Self::Tacacs(id) => view.get(id).map_or("", |policy| &policy.name),
            Self::Oauth(id) => view.get(id).map_or("", |client| &client.name),
            Self::Builtin => "",
        }
    }

    pub fn radius(self) -> Option<Id<RadiusPolicy>> {
        match self {
            Self::Radius(id) => Some(id),
            Self::Tacacs(_) | Self::Oauth(_) | Self::Builtin => None,
        }
    }

    pub(in crate::auth) fn access_rules(self, view: &Snapshot) -> Option<&AccessRules> {
        match self {
            Self::Radius(id) => Some(&view.get(id)?.access_rules),
            Self::Tacacs(id) => Some(&view.get(id)?.access_rules),
            Self::Oauth(id) => Some(&view.get(id)?.access_rules),
            Self::Builtin => None,
        }
    }
}
