//! Limits on time, data and sessions, and what a user has used.

use serde::{Deserialize, Serialize};

use crate::model::{Id, Link, Record, UniqueKey, User};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct UsageProfile {
    pub id: Id<Self>,
    pub name: String,
    pub limits: UsageLimits,
}

/// 0 is no limit.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct UsageLimits {
    pub seconds: u64,
    pub octets: u64,
    pub sessions: u64,
}

impl UsageLimits {
    pub fn stricter(self, other: Self) -> Self {
        let lower = |a: u64, b: u64| if a == 0 || b == 0 { a.max(b) } else { a.min(b) };
        Self {
            seconds: lower(self.seconds, other.seconds),
            octets: lower(self.octets, other.octets),
            sessions: lower(self.sessions, other.sessions),
        }
    }

    /// Which limit `used` has reached, if any.
    pub fn limit_reached_by(&self, used: &UsageTotals) -> Option<&'static str> {
        let each = [("time", self.seconds, used.seconds), ("data", self.octets, used.octets)];
        each.into_iter().find(|(_, limit, used)| (1..=*used).contains(limit)).map(|(name, ..)| name)
    }
}

impl Record for UsageProfile {
    const NOUN: &'static str = "usage profile";

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }
}

/// Totals since a user was last enabled.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct UsageTotals {
    pub id: Id<Self>,
    pub user: Id<User>,
    /// The [`User::revival`] that they belong to.
    #[serde(rename = "revival")]
    pub reactivation_serial: u32,
    pub seconds: u64,
    pub octets: u64,
}

impl Record for UsageTotals {
    const NOUN: &'static str = "usage total";
    const MAX_RECORDS: usize = User::MAX_RECORDS;

    fn links(&self) -> Vec<Link> {
        vec![self.user.link()]
    }
}
