//! What RADIUS and TACACS+ clients and policies have in common.

use serde::{Deserialize, Serialize};

use super::{
    AddressRange, DeviceCertificate, Group, Id, Key, Link, NameForm, Realm, Record, Stored, User,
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
pub(super) use client;

/// Says who may log in through the clients attached to it, and how.
pub trait Policy: Record {
    type Client: Client;

    fn name(&self) -> &str;
    fn admission(&self) -> &Admission;
    fn admission_mut(&mut self) -> &mut Admission;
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

            fn admission(&self) -> &Admission {
                &self.admission
            }

            fn admission_mut(&mut self) -> &mut Admission {
                &mut self.admission
            }

            fn priority(&self) -> u32 {
                self.priority
            }
        }
    };
}
pub(super) use policy;

/// Who may log in, and with what.
#[derive(Clone, Serialize, Deserialize)]
pub struct Admission {
    /// Kept apart from `groups`, so that deleting the last group admits nobody, not everybody.
    pub all_users: bool,
    pub groups: Vec<Id<Group>>,
    pub second_factor: SecondFactor,
    /// For a name with no realm.
    pub default_realm: Option<Id<Realm>>,
    /// Those that a name may choose, beside the default.
    pub realms: Vec<Id<Realm>>,
    pub name_form: NameForm,
}

impl Admission {
    pub const EVERYONE: Self = Self {
        all_users: true,
        groups: Vec::new(),
        second_factor: SecondFactor::Optional,
        default_realm: Some(Id::FIRST),
        realms: Vec::new(),
        name_form: NameForm::At,
    };

    pub fn all_realms(&self) -> impl Iterator<Item = Id<Realm>> {
        let others = self.realms.iter().copied().filter(|id| Some(*id) != self.default_realm);
        self.default_realm.into_iter().chain(others)
    }

    pub fn admits(&self, groups: &[Id<Group>]) -> bool {
        self.all_users || self.groups.iter().any(|group| groups.contains(group))
    }

    /// Whether `user` is asked for their second factor.
    pub fn needs_code(&self, user: &User) -> bool {
        self.asks_for_code(user) || user.has_second_factor() && (user.fido || !user.has_password())
    }

    /// The same by the policy's own choice, which is all that counts where no password is used.
    pub fn asks_for_code(&self, user: &User) -> bool {
        user.has_second_factor() && self.second_factor != SecondFactor::NotAsked
    }

    pub(super) fn links(&self) -> Vec<Link> {
        self.groups
            .iter()
            .map(|group| group.link())
            .chain(self.all_realms().map(Id::link))
            .collect()
    }

    pub(super) fn without(&self, gone: Link) -> Self {
        let mut rest = self.clone();
        rest.groups.retain(|group| group.link() != gone);
        rest.realms.retain(|realm| realm.link() != gone);
        rest.default_realm.take_if(|realm| realm.link() == gone);
        rest
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum SecondFactor {
    /// Only users with both a password and a second factor get in.
    Required,
    /// Asked of every user who has one.
    Optional,
    NotAsked,
}

/// Puts a client under a policy.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(bound = "")]
pub struct Attachment<P: Policy> {
    pub id: Id<Self>,
    pub policy: Id<P>,
    pub client: Id<P::Client>,
}

impl<P: Policy> Record for Attachment<P>
where
    Self: Stored,
{
    const NOUN: &'static str = "association";
    const LIMIT: usize = 100_000;

    fn key(&self) -> Option<Key<'_>> {
        Some(Key { field: "client", value: format!("{} {}", self.policy, self.client).into() })
    }

    fn links(&self) -> Vec<Link> {
        vec![self.policy.link(), self.client.link()]
    }
}
