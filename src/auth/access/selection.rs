//! Step 1: selects the policy that a request falls under.

use serde::Serialize;
use tracing::debug;

use super::conditions::{self, UnmetCondition};
use super::{
    AccessRefusal, Identity, PolicyId, ResolvedUser, SelectedPolicy, UserLookup, find_issued,
};
use crate::audit::trace;
use crate::auth::{RadiusRequest, RequestContext, Requester, mac_bypass};
use crate::model::{
    AccessRules, AuthMethod, Group, Id, Realm, Reason, RemoteServer, SecondFactorMode, Timestamp,
    UsernameFormat,
};
use crate::store::Snapshot;

/// Why a request goes on to the next policy. It is serialized as the API's field that decided.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum PassedOver {
    /// The policy is only for MAC devices and the request is a user's, or the other way round.
    Methods,
    /// The user or the MAC device is outside the policy's groups, and falls through.
    Groups,
    #[serde(untagged)]
    Condition(UnmetCondition),
}

/// Selects the first of the requester's policies that applies to this request.
pub fn select_policy<'v>(
    view: &'v Snapshot,
    context: &RequestContext<'_>,
    identity: Identity<'_>,
) -> Result<SelectedPolicy<'v>, AccessRefusal> {
    match &context.requester {
        Requester::Radius(request) => select_radius_policy(view, context, request, identity),
        Requester::Tacacs { .. } => {
            first_applicable(view, context, identity, client_policies(view, context)?)
        }
        Requester::OauthBrowser(client) | Requester::OauthPasswordGrant { client, .. } => {
            let client = view.get(*client).ok_or(Reason::UnknownApplication)?;
            Ok(SelectedPolicy::Oauth(client))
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

fn select_radius_policy<'v>(
    view: &'v Snapshot,
    context: &RequestContext<'_>,
    request: &RadiusRequest<'_>,
    identity: Identity<'_>,
) -> Result<SelectedPolicy<'v>, AccessRefusal> {
    if let Some(issuer_id) = request.challenged_under {
        // An answer is judged only under the policy that issued its challenge.
        let policies = client_policies(view, context)?;
        let issuer = policies.filter(|policy| policy.id() == PolicyId::Radius(issuer_id));
        return first_applicable(view, context, identity, issuer)
            .map_err(|refusal| AccessRefusal { reason: Reason::StaleChallenge, ..refusal });
    }
    // A trace should list every policy that is passed over, so it gets no short cut.
    if !trace::is_running()
        && let Some(policy) = find_by_index(view, context, request, identity)
    {
        return check_method(policy, context.method);
    }
    // Going through them all also finds the reason for a refusal.
    first_applicable(view, context, identity, client_policies(view, context)?)
}

/// Finds the first policy that applies, trying only those that the index leaves. Returns `None` if
/// the client has no index, or if no policy applies.
pub(super) fn find_by_index<'v>(
    view: &'v Snapshot,
    context: &RequestContext<'_>,
    request: &RadiusRequest<'_>,
    identity: Identity<'_>,
) -> Option<SelectedPolicy<'v>> {
    let index = view.policy_index();
    if !index.has_client(request.client) {
        return None;
    }
    let packet = request.attributes.packet()?;
    let find_source = || context.source_address();
    let mut candidates = index.candidates(request.client, &packet, context.time, find_source)?;
    // Each policy may read another name from a certificate, and a MAC device is in no user group.
    if !matches!(identity.lookup, UserLookup::Certificate(_)) && context.method.is_for_users() {
        index.narrow_by_username(&mut candidates, identity.username);
        for groups in index.group_indexes() {
            if groups.concerns(&candidates) {
                let user_groups =
                    groups_of(view, groups.name_rules(), identity.username, identity, context.time);
                groups.narrow(&mut candidates, user_groups.unwrap_or_default());
            }
        }
    }
    let mut policies = index.policies_in(candidates).map(SelectedPolicy::Radius);
    policies.find(|policy| check_applies(view, context, identity, policy).is_ok())
}

/// Goes through `policies` in order of priority, and returns the first that applies.
pub(super) fn first_applicable<'v>(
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
        // The only remaining policy is selected either way, so the user need not be looked up.
        let is_only_choice = first_fallen_through.is_none() && policies.peek().is_none();
        let outcome = if is_only_choice {
            check_request_fits(view, context, identity, &policy)
        } else {
            check_applies(view, context, identity, &policy)
        };
        let Err(cause) = outcome else {
            return check_method(policy, context.method);
        };
        debug!(policy = policy.name(), ?cause, "the policy is passed over");
        match cause {
            PassedOver::Condition(_) => {}
            PassedOver::Methods => reason_if_none = Reason::MethodNotAllowed,
            PassedOver::Groups => {
                first_fallen_through.get_or_insert(policy);
            }
        }
    }
    // A directory may yet put the user in that policy's groups, so its methods hold too.
    check_method(first_fallen_through.ok_or(reason_if_none)?, context.method)
}

/// Checks that a request stops at this policy, and does not go on to the next.
pub fn check_applies(
    view: &Snapshot,
    context: &RequestContext<'_>,
    identity: Identity<'_>,
    policy: &SelectedPolicy<'_>,
) -> Result<(), PassedOver> {
    check_request_fits(view, context, identity, policy)?;
    if falls_through(view, context, identity, policy) {
        return Err(PassedOver::Groups);
    }
    Ok(())
}

/// Returns true if a policy offers this user or MAC device to the next one, because of their groups.
pub fn falls_through(
    view: &Snapshot,
    context: &RequestContext<'_>,
    identity: Identity<'_>,
    policy: &SelectedPolicy<'_>,
) -> bool {
    policy.falls_through() && !is_in_groups(view, context, identity, policy)
}

/// Checks everything about a policy but its groups.
pub fn check_request_fits(
    view: &Snapshot,
    context: &RequestContext<'_>,
    identity: Identity<'_>,
    policy: &SelectedPolicy<'_>,
) -> Result<(), PassedOver> {
    let username = policy.username_to_match(view, identity);
    conditions::check_policy(view, policy, context, Some(&username))
        .map_err(PassedOver::Condition)?;
    if !policy.serves_same_subjects_as(context.method) {
        return Err(PassedOver::Methods);
    }
    Ok(())
}

/// A user's choice of method never leads to another policy: if the first policy that applies does
/// not allow the method, the request is refused.
fn check_method(
    policy: SelectedPolicy<'_>,
    method: AuthMethod,
) -> Result<SelectedPolicy<'_>, AccessRefusal> {
    if !policy.allows_method(method) {
        return Err(policy.refuse(Reason::MethodNotAllowed));
    }
    Ok(policy)
}

/// Returns true if the name leads to a user in the policy's realms and groups, or to a MAC device
/// that the policy admits.
fn is_in_groups(
    view: &Snapshot,
    context: &RequestContext<'_>,
    identity: Identity<'_>,
    policy: &SelectedPolicy<'_>,
) -> bool {
    if let SelectedPolicy::Radius(policy) = policy
        && context.method == AuthMethod::MacBypass
    {
        return mac_bypass::admits_device(view, policy, identity.username);
    }
    let rules = policy.access_rules();
    // A certificate of Postern's own belongs to one record, whatever its name would lead to.
    if let UserLookup::Certificate([certificate, ..]) = identity.lookup
        && let Some(issued) = find_issued(view, certificate)
    {
        let holder = issued.user.and_then(|id| view.account_by_id(id));
        return holder.is_some_and(|account| {
            let realm = view.realm_for_server(account.user.remote_server(), Some(rules));
            realm.is_some() && rules.allows_groups(account.groups.at(context.time))
        });
    }
    let username = policy.username_to_match(view, identity);
    let groups = groups_of(view, rules, &username, identity, context.time);
    groups.is_some_and(|groups| rules.allows_groups(groups))
}

/// Returns the groups of the user that a name leads to under `rules`, or `None` if there is no such
/// user.
pub fn groups_of<'v>(
    view: &'v Snapshot,
    rules: &AccessRules,
    username: &str,
    identity: Identity<'_>,
    now: Timestamp,
) -> Option<&'v [Id<Group>]> {
    let user = ResolvedUser::by_policy(view, rules, username, identity.windows_domain()).ok()?;
    if let Some(account) = user.account {
        return Some(account.groups.at(now));
    }
    match user.server? {
        // An upstream server cannot be asked whether it has a user, so assume that it does.
        RemoteServer::Radius(id) => Some(&view.get(id)?.groups),
        RemoteServer::Ldap(_) => None,
    }
}

/// Refuses a user who fell through an earlier policy only because of how they wrote their name.
///
/// Two policies can reach one account by different spellings. Without this check, a user could use
/// the later policy's spelling to avoid the earlier one and its second factor.
pub(super) fn check_spelling_skipped_no_policy(
    view: &Snapshot,
    context: &RequestContext<'_>,
    identity: Identity<'_>,
    selected: &SelectedPolicy<'_>,
    user: &ResolvedUser<'_, '_>,
) -> Result<(), AccessRefusal> {
    let needs_check = match &context.requester {
        // A challenged login passed this check, and its answer need not repeat the attributes.
        Requester::Radius(request) => {
            let client = view.radius_clients().find_by_id(request.client);
            request.challenged_under.is_none()
                && client.is_some_and(|client| client.reads_names_in_several_ways)
        }
        // Scripts for release 0.1.0 may rely on choosing a TACACS+ policy by the forms that it had.
        Requester::Tacacs { .. } => selected.access_rules().name_form == UsernameFormat::Any,
        _ => false,
    };
    if !needs_check {
        return Ok(());
    }
    let groups = match (user.account, user.server) {
        (Some(account), _) => account.groups.at(context.time),
        (None, Some(RemoteServer::Radius(id))) => {
            view.get(id).map_or(&[][..], |server| &server.groups)
        }
        (None, _) => return Ok(()),
    };
    let earlier = client_policies(view, context)?.take_while(|policy| policy.id() != selected.id());
    for policy in earlier.filter(SelectedPolicy::falls_through) {
        if admits_by_some_name(view, &policy, user.server, groups)
            && check_request_fits(view, context, identity, &policy).is_ok()
        {
            return Err(policy.refuse(Reason::NameDiffers));
        }
    }
    Ok(())
}

/// Returns true if a policy's realms and groups include a user of `server` who is in `groups`.
pub fn admits_by_some_name(
    view: &Snapshot,
    policy: &SelectedPolicy<'_>,
    server: Option<RemoteServer>,
    groups: &[Id<Group>],
) -> bool {
    let rules = policy.access_rules();
    rules.allows_groups(groups) && view.realm_for_server(server, Some(rules)).is_some()
}

/// Lists the policies of a RADIUS or TACACS+ client, in the order in which they are tried. Any other
/// requester has none.
pub fn client_policies<'v>(
    view: &'v Snapshot,
    context: &RequestContext<'_>,
) -> Result<impl Iterator<Item = SelectedPolicy<'v>> + use<'v>, Reason> {
    let mut radius = [].as_slice();
    let mut tacacs = [].as_slice();
    match &context.requester {
        Requester::Radius(request) => {
            let client = view.radius_clients().find_by_id(request.client);
            radius = &client.ok_or(Reason::UnknownClient)?.policies;
        }
        Requester::Tacacs { client, .. } => {
            let client = view.tacacs_clients().find_by_id(*client);
            tacacs = &client.ok_or(Reason::UnknownClient)?.policies;
        }
        _ => {}
    }
    let radius = radius.iter().map(|policy| SelectedPolicy::Radius(policy));
    Ok(radius.chain(tacacs.iter().map(|policy| SelectedPolicy::Tacacs(policy))))
}

/// Lists the methods to offer at the start of EAP, in order of preference and with repeats.
///
/// The outer name can be anything, so every policy that some name could select contributes.
pub fn offered_methods(
    view: &Snapshot,
    context: &RequestContext<'_>,
) -> Result<Vec<AuthMethod>, Reason> {
    let mut policies = possible_policies(view, context).peekable();
    if policies.peek().is_none() {
        return Err(Reason::NoPolicyMatched);
    }
    let mut methods = Vec::new();
    for policy in policies {
        if let SelectedPolicy::Radius(policy) = policy {
            methods.extend(&policy.methods);
        }
    }
    Ok(methods)
}

/// Returns true if the spelling of the user's name can decide which policy applies. That is so if a
/// policy matches on the name, and also if the name must lead to a record for its groups to be seen.
pub fn depends_on_username(view: &Snapshot, context: &RequestContext<'_>) -> bool {
    let mut for_users = possible_policies(view, context)
        .filter(|policy| policy.serves_same_subjects_as(AuthMethod::Pap));
    let Some(first) = for_users.next() else {
        return false;
    };
    first.matches_on_username() || (first.falls_through() && for_users.next().is_some())
}

/// Returns true if any policy that the request could reach has a match on the name.
pub fn matches_on_username(view: &Snapshot, context: &RequestContext<'_>) -> bool {
    possible_policies(view, context).any(|policy| policy.matches_on_username())
}

/// Lists the client's policies whose conditions the request meets for at least some username.
fn possible_policies<'v>(
    view: &'v Snapshot,
    context: &RequestContext<'_>,
) -> impl Iterator<Item = SelectedPolicy<'v>> {
    let policies = client_policies(view, context).into_iter().flatten();
    policies.filter(|policy| conditions::check_policy(view, policy, context, None).is_ok())
}
