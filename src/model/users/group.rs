//! User groups and who is in them.

use serde::{Deserialize, Serialize};

use crate::model::{Id, Link, PasswordPolicy, Record, UniqueKey, UsageProfile, User};

#[derive(Clone, Serialize, Deserialize)]
pub struct Group {
    pub id: Id<Self>,
    pub name: String,
    pub password_policy: Id<PasswordPolicy>,
    #[serde(default)]
    pub usage_profile: Option<Id<UsageProfile>>,
}

impl Default for Group {
    fn default() -> Self {
        Self {
            id: Id::default(),
            name: String::new(),
            password_policy: Id::FIRST,
            usage_profile: None,
        }
    }
}

impl Record for Group {
    const NOUN: &'static str = "user group";
    const MAX_RECORDS: usize = 100_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }

    fn links(&self) -> Vec<Link> {
        [self.password_policy.link()].into_iter().chain(self.usage_profile.map(Id::link)).collect()
    }

    fn on_link_deleted(&self, gone: Link) -> Option<Self> {
        Some(match gone.as_id::<PasswordPolicy>() {
            Some(_) => Self { password_policy: Id::FIRST, ..self.clone() },
            None => Self { usage_profile: None, ..self.clone() },
        })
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
    const MAX_RECORDS: usize = 50_000_000;

    fn links(&self) -> Vec<Link> {
        vec![self.group.link(), self.user.link()]
    }
}
