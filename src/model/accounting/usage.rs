//! Limits on a user's time online, data and concurrent sessions, and the totals that they are
//! compared with.

use serde::{Deserialize, Serialize};

use crate::model::{Id, Link, Record, UniqueKey, User};

const NO_LIMIT: u64 = 0;

/// A named set of limits, which can be given to a user or a group.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct UsageProfile {
    pub id: Id<Self>,
    pub name: String,
    pub limits: UsageLimits,
}

/// The most that a user may use. In each field, zero means that there is no limit.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct UsageLimits {
    /// The total time online.
    pub seconds: u64,
    /// The total data, in both directions together.
    pub octets: u64,
    /// The number of sessions at one time.
    pub sessions: u64,
}

impl UsageLimits {
    /// Combines two sets of limits, taking the stricter of each.
    pub fn stricter(self, other: Self) -> Self {
        Self {
            seconds: stricter_limit(self.seconds, other.seconds),
            octets: stricter_limit(self.octets, other.octets),
            sessions: stricter_limit(self.sessions, other.sessions),
        }
    }

    /// Returns the word that events use for the limit which `totals` has reached, if any. The limit
    /// on sessions is not checked here.
    pub fn limit_reached_by(&self, totals: &UsageTotals) -> Option<&'static str> {
        if self.seconds != NO_LIMIT && totals.seconds >= self.seconds {
            return Some("time");
        }
        if self.octets != NO_LIMIT && totals.octets >= self.octets {
            return Some("data");
        }
        None
    }
}

fn stricter_limit(first: u64, second: u64) -> u64 {
    if first == NO_LIMIT {
        second
    } else if second == NO_LIMIT {
        first
    } else {
        first.min(second)
    }
}

impl Record for UsageProfile {
    const NOUN: &'static str = "usage profile";

    fn unique_key(&self) -> Option<UniqueKey<'_>> {
        UniqueKey::from_name(&self.name)
    }
}

/// What a user has used since they were last enabled.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct UsageTotals {
    pub id: Id<Self>,
    pub user: Id<User>,
    /// The [`User::reactivation_serial`] that the totals belong to. They are void once the user has
    /// a different one.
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
