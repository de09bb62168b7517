//! When failures or inactivity shut an account.

use serde::{Deserialize, Serialize};

use crate::model::{Id, Realm, Record};

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct LockoutPolicy {
    pub id: Id<Self>,
    #[serde(rename = "on_failures")]
    pub lock_on_failures: bool,
    pub max_attempts: u8,
    pub permanent: bool,
    pub period_seconds: u32,
    #[serde(rename = "on_inactivity")]
    pub disable_on_inactivity: bool,
    pub inactivity_days: u32,
}

impl LockoutPolicy {
    pub const DEFAULT_PERIOD_SECONDS: u32 = 60;

    /// With no realm, the global rule.
    pub fn lockout_rule(&self, realm: Option<&Realm>) -> LockoutRule {
        if let Some(own) = realm.and_then(|realm| realm.lockout) {
            let (max_passwords, max_codes) = (own.max_password_failures, own.max_otp_failures);
            return LockoutRule {
                max_password_failures: max_passwords,
                max_otp_failures: max_codes,
                lockout_seconds: None,
            };
        }
        let max = if self.lock_on_failures { self.max_attempts.into() } else { 0 };
        let seconds = (!self.permanent).then_some(self.period_seconds);
        LockoutRule { max_password_failures: max, max_otp_failures: max, lockout_seconds: seconds }
    }
}

/// How many failures in a row lock an account; 0 is never.
#[derive(Clone, Copy)]
pub struct LockoutRule {
    pub max_password_failures: u32,
    pub max_otp_failures: u32,
    /// `None` locks until an administrator unlocks.
    pub lockout_seconds: Option<u32>,
}

impl LockoutRule {
    pub fn max_failures(&self, factor: crate::model::FailureKind) -> u32 {
        match factor {
            crate::model::FailureKind::Password => self.max_password_failures,
            crate::model::FailureKind::Otp => self.max_otp_failures,
        }
    }
}

impl Default for LockoutPolicy {
    fn default() -> Self {
        Self {
            id: Id::default(),
            lock_on_failures: true,
            max_attempts: 3,
            permanent: false,
            period_seconds: Self::DEFAULT_PERIOD_SECONDS,
            disable_on_inactivity: false,
            inactivity_days: 90,
        }
    }
}

impl Record for LockoutPolicy {
    const NOUN: &'static str = "lockout policy";
}
