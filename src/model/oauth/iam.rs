//! IAM accounts: name spaces in which users have further names.

use serde::{Deserialize, Serialize};

use crate::model::{Id, Link, Record, UniqueKey, User, normalize_username};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct IamAccount {
    pub id: Id<Self>,
    pub name: String,
    pub alias: String,
}

impl IamAccount {
    pub fn has_name_or_alias(&self, folded: &str) -> bool {
        normalize_username(&self.name) == folded || normalize_username(&self.alias) == folded
    }
}

impl Record for IamAccount {
    const NOUN: &'static str = "IAM account";

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "name", value: normalize_username(&self.name) })
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct IamUser {
    pub id: Id<Self>,
    pub name: String,
    pub account: Id<IamAccount>,
    /// Only reported to applications.
    pub is_admin: bool,
    pub user: Id<User>,
}

impl IamUser {
    pub fn lookup_key(account: Id<IamAccount>, name: &str) -> String {
        format!("{account} {}", normalize_username(name))
    }
}

impl Record for IamUser {
    const NOUN: &'static str = "member of this IAM account";
    const MAX_RECORDS: usize = 1_000_000;

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey {
            field: "username",
            value: Self::lookup_key(self.account, &self.name).into(),
        })
    }

    fn links(&self) -> Vec<Link> {
        vec![self.account.link(), self.user.link()]
    }
}
