//! User groups.

use serde::{Deserialize, Serialize};

use crate::model::{Id, Link, PasswordPolicy, Record, UniqueKey, UsageProfile};

/// A group of users. Policies and TACACS+ rules grant access to groups.
#[derive(Clone, Serialize, Deserialize)]
pub struct Group {
    pub id: Id<Self>,
    pub name: String,
    /// The policy for the members' passwords. The first policy is the default one.
    pub password_policy: Id<PasswordPolicy>,
    #[serde(default)]
    pub usage_profile: Option<Id<UsageProfile>>,
    /// The number or name of the VLAN for the group's members.
    #[serde(default)]
    pub vlan: Option<String>,
}

impl Default for Group {
    fn default() -> Self {
        Self {
            id: Id::default(),
            name: String::new(),
            password_policy: Id::FIRST,
            usage_profile: None,
            vlan: None,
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
        let mut links = vec![self.password_policy.link()];
        links.extend(self.usage_profile.map(Id::link));
        links
    }

    fn on_link_deleted(&self, deleted: Link) -> Option<Self> {
        let mut group = self.clone();
        if deleted.as_id::<PasswordPolicy>().is_some() {
            group.password_policy = Id::FIRST;
        } else {
            group.usage_profile = None;
        }
        Some(group)
    }
}
