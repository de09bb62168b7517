//! When failures or inactivity shut an account.

use serde::{Deserialize, Serialize};

use super::{Id, Record};

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct LockoutPolicy {
    pub id: Id<Self>,
    pub on_failures: bool,
    pub max_attempts: u8,
    pub permanent: bool,
    pub period_seconds: u32,
    pub on_inactivity: bool,
    pub inactivity_days: u32,
}

impl LockoutPolicy {
    pub const DEFAULT_PERIOD: u32 = 60;
}

impl Default for LockoutPolicy {
    fn default() -> Self {
        Self {
            id: Id::default(),
            on_failures: true,
            max_attempts: 3,
            permanent: false,
            period_seconds: Self::DEFAULT_PERIOD,
            on_inactivity: false,
            inactivity_days: 90,
        }
    }
}

impl Record for LockoutPolicy {
    const NOUN: &'static str = "lockout policy";
}
