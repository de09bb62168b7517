//! IAM accounts: name spaces in which users have further names.

use serde::{Deserialize, Serialize};

use super::{Id, Key, Link, Record, User, fold_name};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct IamAccount {
    pub id: Id<Self>,
    pub name: String,
    pub alias: String,
}

impl IamAccount {
    pub fn is_called(&self, folded: &str) -> bool {
        fold_name(&self.name) == folded || fold_name(&self.alias) == folded
    }
}

impl Record for IamAccount {
    const NOUN: &'static str = "IAM account";

    fn key(&self) -> Option<Key<'_>> {
        Some(Key { field: "name", value: fold_name(&self.name) })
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
    pub fn key_of(account: Id<IamAccount>, name: &str) -> String {
        format!("{account} {}", fold_name(name))
    }
}

impl Record for IamUser {
    const NOUN: &'static str = "member of this IAM account";
    const LIMIT: usize = 1_000_000;

    fn key(&self) -> Option<Key<'_>> {
        Some(Key { field: "username", value: Self::key_of(self.account, &self.name).into() })
    }

    fn links(&self) -> Vec<Link> {
        vec![self.account.link(), self.user.link()]
    }
}
