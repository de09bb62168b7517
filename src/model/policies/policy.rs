//! What RADIUS and TACACS+ clients and policies have in common.

use serde::{Deserialize, Serialize};

use crate::model::{
    AddressRange, DeviceCertificate, Group, Id, Link, Realm, Record, RecordKind, UniqueKey, User,
    UsernameFormat,
};

/// A device, or many, that may send requests.
pub trait Client: Record {
    fn name(&self) -> &str;
    fn address(&self) -> &AddressRange;
    fn certificate(&self) -> &DeviceCertificate;
}

macro_rules! client {
    ($client:ty) => {
        impl Client for $client {
            fn name(&self) -> &str {
                &self.name
            }

            fn address(&self) -> &AddressRange {
                &self.address
            }

            fn certificate(&self) -> &DeviceCertificate {
                &self.certificate
            }
        }
    };
}
pub(in crate::model) use client;

/// Says who may log in through the clients attached to it, and how.
pub trait Policy: Record {
    type Client: Client;

    fn name(&self) -> &str;
    fn access_rules(&self) -> &AccessRules;
    fn access_rules_mut(&mut self) -> &mut AccessRules;
    /// A client's policies are tried from the lowest priority up, then by id.
    fn priority(&self) -> u32;
}

macro_rules! policy {
    ($policy:ty, $client:ty) => {
        impl Policy for $policy {
            type Client = $client;

            fn name(&self) -> &str {
                &self.name
            }

            fn access_rules(&self) -> &AccessRules {
                &self.access_rules
            }

            fn access_rules_mut(&mut self) -> &mut AccessRules {
                &mut self.access_rules
            }

            fn priority(&self) -> u32 {
                self.priority
            }
        }
    };
}
pub(in crate::model) use policy;

/// Who may log in, and with what.
#[derive(Clone, Serialize, Deserialize)]
pub struct AccessRules {
    /// Kept apart from `groups`, so that deleting the last group admits nobody, not everybody.
    pub all_users: bool,
    pub groups: Vec<Id<Group>>,
    pub second_factor: SecondFactorMode,
    /// For a name with no realm.
    pub default_realm: Option<Id<Realm>>,
    /// Those that a name may choose, beside the default.
    pub realms: Vec<Id<Realm>>,
    pub name_form: UsernameFormat,
}

impl AccessRules {
    pub const EVERYONE: Self = Self {
        all_users: true,
        groups: Vec::new(),
        second_factor: SecondFactorMode::Optional,
        default_realm: Some(Id::FIRST),
        realms: Vec::new(),
        name_form: UsernameFormat::At,
    };

    pub fn all_realms(&self) -> impl Iterator<Item = Id<Realm>> {
        let others = self.realms.iter().copied().filter(|id| Some(*id) != self.default_realm);
        self.default_realm.into_iter().chain(others)
    }

    pub fn allows_groups(&self, groups: &[Id<Group>]) -> bool {
        self.all_users || self.groups.iter().any(|group| groups.contains(group))
    }

    /// Whether `user` is asked for their second factor.
    pub fn requires_otp(&self, user: &User) -> bool {
        self.policy_requires_otp(user)
            || user.has_second_factor() && (user.fido || !user.has_password())
    }

    /// The same by the policy's own choice, which is all that counts where no password is used.
    pub fn policy_requires_otp(&self, user: &User) -> bool {
        user.has_second_factor() && self.second_factor != SecondFactorMode::NotAsked
    }

    pub(in crate::model) fn links(&self) -> Vec<Link> {
        self.groups
            .iter()
            .map(|group| group.link())
            .chain(self.all_realms().map(Id::link))
            .collect()
    }

    pub(in crate::model) fn without(&self, gone: Link) -> Self {
        let mut rest = self.clone();
        rest.groups.retain(|group| group.link() != gone);
        rest.realms.retain(|realm| realm.link() != gone);
        rest.default_realm.take_if(|realm| realm.link() == gone);
        rest
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum SecondFactorMode {
    /// Only users with both a password and a second factor get in.
    Required,
    /// Asked of every user who has one.
    Optional,
    NotAsked,
}

/// Puts a client under a policy.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct PolicyAttachment<P: Policy> {
    pub id: Id<Self>,
    pub policy: Id<P>,
    pub client: Id<P::Client>,
}

impl<P: Policy> Record for PolicyAttachment<P>
where
    Self: RecordKind,
{
    const NOUN: &'static str = "association";
    const MAX_RECORDS: usize = 100_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey {
            field: "client",
            value: format!("{} {}", self.policy, self.client).into(),
        })
    }

    fn links(&self) -> Vec<Link> {
        vec![self.policy.link(), self.client.link()]
    }
}
