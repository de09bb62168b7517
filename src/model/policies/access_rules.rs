//! The part of a policy that says who may log in, and with what.
//!
//! RADIUS policies, TACACS+ policies and OAuth clients all have these rules. `auth::access`
//! evaluates them.

use serde::{Deserialize, Serialize};

use crate::model::{Group, Id, Link, Realm, UsernameFormat};

#[derive(Clone, Serialize, Deserialize)]
pub struct AccessRules {
    /// Admits every user. This is a flag of its own, so that deleting the last of `groups` admits
    /// nobody and not everybody.
    pub all_users: bool,
    pub groups: Vec<Id<Group>>,
    pub second_factor: SecondFactorMode,
    /// The realm of a name that does not give one. If there is none, such a name is refused.
    pub default_realm: Option<Id<Realm>>,
    /// The realms that a name may give, beside the default.
    pub realms: Vec<Id<Realm>>,
    /// How a name gives its realm.
    pub name_form: UsernameFormat,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum SecondFactorMode {
    /// Only users who have both a password and a second factor get in.
    Required,
    /// Every user who has a second factor is asked for it.
    Optional,
    /// A password is enough, unless the user has `fido` set.
    NotAsked,
}

impl AccessRules {
    /// The rules of a new policy: every local user, with a second factor if they have one.
    pub const EVERYONE: Self = Self {
        all_users: true,
        groups: Vec::new(),
        second_factor: SecondFactorMode::Optional,
        default_realm: Some(Id::FIRST),
        realms: Vec::new(),
        name_form: UsernameFormat::At,
    };

    /// Lists each realm once, with the default first.
    pub fn all_realms(&self) -> impl Iterator<Item = Id<Realm>> {
        let others = self.realms.iter().copied().filter(|id| Some(*id) != self.default_realm);
        self.default_realm.into_iter().chain(others)
    }

    pub fn has_realm(&self, realm: Id<Realm>) -> bool {
        self.default_realm == Some(realm) || self.realms.contains(&realm)
    }

    /// Returns true if every name leads to the same account under these rules as under `other`.
    pub fn reads_names_like(&self, other: &Self) -> bool {
        self.default_realm == other.default_realm
            && self.name_form == other.name_form
            && self.all_realms().eq(other.all_realms())
    }

    /// Returns true if a member of `groups` is admitted.
    pub fn allows_groups(&self, groups: &[Id<Group>]) -> bool {
        self.all_users || self.groups.iter().any(|group| groups.contains(group))
    }

    /// Lists the records that these rules point at.
    pub(in crate::model) fn links(&self) -> Vec<Link> {
        let groups = self.groups.iter().map(|group| group.link());
        groups.chain(self.all_realms().map(Id::link)).collect()
    }

    /// Returns the rules as they are once `deleted` is gone. They never admit more than before.
    pub(in crate::model) fn without(&self, deleted: Link) -> Self {
        let mut rules = self.clone();
        rules.groups.retain(|group| group.link() != deleted);
        rules.realms.retain(|realm| realm.link() != deleted);
        rules.default_realm.take_if(|realm| realm.link() == deleted);
        rules
    }
}
