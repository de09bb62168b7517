//! When failures or inactivity shut an account.

use serde::{Deserialize, Serialize};

use super::{Id, Realm, Record};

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

    /// With no realm, the global rule.
    pub fn failure_rule(&self, realm: Option<&Realm>) -> FailureRule {
        if let Some(own) = realm.and_then(|realm| realm.lockout) {
            let (max_passwords, max_codes) = (own.max_passwords, own.max_codes);
            return FailureRule { max_passwords, max_codes, seconds: None };
        }
        let max = if self.on_failures { self.max_attempts.into() } else { 0 };
        let seconds = (!self.permanent).then_some(self.period_seconds);
        FailureRule { max_passwords: max, max_codes: max, seconds }
    }
}

/// How many failures in a row lock an account; 0 is never.
#[derive(Clone, Copy)]
pub struct FailureRule {
    pub max_passwords: u32,
    pub max_codes: u32,
    /// `None` locks until an administrator unlocks.
    pub seconds: Option<u32>,
}

impl FailureRule {
    pub fn max(&self, factor: super::Factor) -> u32 {
        match factor {
            super::Factor::Password => self.max_passwords,
            super::Factor::Token => self.max_codes,
        }
    }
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
