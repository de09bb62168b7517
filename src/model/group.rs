//! User groups and who is in them.

use serde::{Deserialize, Serialize};

use super::{Id, Key, Link, PasswordPolicy, Record, User};

#[derive(Clone, Serialize, Deserialize)]
pub struct Group {
    pub id: Id<Self>,
    pub name: String,
    pub password_policy: Id<PasswordPolicy>,
}

impl Default for Group {
    fn default() -> Self {
        Self { id: Id::default(), name: String::new(), password_policy: Id::FIRST }
    }
}

impl Record for Group {
    const NOUN: &'static str = "user group";
    const LIMIT: usize = 100_000;

    fn key(&self) -> Option<Key<'_>> {
        Key::name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        vec![self.password_policy.link()]
    }

    fn without(&self, _policy: Link) -> Option<Self> {
        Some(Self { password_policy: Id::FIRST, ..self.clone() })
    }
}

/// A record of its own, so that joining a group costs the same whatever the group's size.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Membership {
    pub id: Id<Self>,
    pub group: Id<Group>,
    pub user: Id<User>,
}

impl Record for Membership {
    const NOUN: &'static str = "group membership";
    const LIMIT: usize = 50_000_000;

    fn links(&self) -> Vec<Link> {
        vec![self.group.link(), self.user.link()]
    }
}
