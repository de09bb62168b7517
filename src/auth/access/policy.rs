//! The policy that step 1 selects, of whichever protocol.

use std::borrow::Cow;

use super::{AccessRefusal, Identity, UserLookup, name_in_certificate};
use crate::model::{
    AccessRules, AuthMethod, Id, OauthClient, Policy, RadiusPolicy, Reason, RequestConditions,
    TacacsPolicy,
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
    pub(in crate::auth) fn username_to_match<'n>(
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

    pub(in crate::auth) fn conditions(&self) -> &RequestConditions {
        static NONE: RequestConditions = RequestConditions::NONE;
        match self {
            Self::Radius(policy) => &policy.conditions,
            Self::Tacacs(policy) => &policy.conditions,
            Self::Oauth(_) | Self::Builtin(_) => &NONE,
        }
    }

    pub(super) fn matches_on_username(&self) -> bool {
        matches!(self, Self::Radius(policy) if policy.matches.iter().any(|rule| rule.is_on_username()))
    }

    pub(in crate::auth) fn serves_same_subjects_as(&self, method: AuthMethod) -> bool {
        match self {
            Self::Radius(policy) => policy.serves_same_subjects_as(method),
            Self::Tacacs(_) | Self::Oauth(_) | Self::Builtin(_) => true,
        }
    }

    pub(in crate::auth) fn allows_method(&self, method: AuthMethod) -> bool {
        match self {
            Self::Radius(policy) => policy.methods.contains(&method),
            Self::Tacacs(_) | Self::Oauth(_) | Self::Builtin(_) => true,
        }
    }

    pub(in crate::auth) fn falls_through(&self) -> bool {
        match self {
            Self::Radius(policy) => policy.falls_through(),
            Self::Tacacs(policy) => policy.falls_through(),
            Self::Oauth(_) | Self::Builtin(_) => false,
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
