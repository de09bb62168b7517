//! IAM accounts, which give existing users further names to log in with through OAuth.

use serde::{Deserialize, Serialize};

use crate::model::{Id, Link, Record, UniqueKey, User, normalize_username};

/// A name space for [`IamUser`]s. A login can give either its name or its alias.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct IamAccount {
    pub id: Id<Self>,
    pub name: String,
    pub alias: String,
}

impl IamAccount {
    /// Compares the name and the alias with a name that has been through [`normalize_username`].
    pub fn has_name_or_alias(&self, normalized_name: &str) -> bool {
        normalize_username(&self.name) == normalized_name
            || normalize_username(&self.alias) == normalized_name
    }
}

impl Record for IamAccount {
    const NOUN: &'static str = "IAM account";

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        Some(UniqueKey { field: "name", value: normalize_username(&self.name) })
    }
}

/// The name that a [`User`] has within one [`IamAccount`].
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct IamUser {
    pub id: Id<Self>,
    pub name: String,
    pub account: Id<IamAccount>,
    /// This is only reported to applications. It grants nothing in Postern.
    pub is_admin: bool,
    pub user: Id<User>,
}

impl IamUser {
    /// Returns the unique key of the member of `account` who is called `name`.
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
