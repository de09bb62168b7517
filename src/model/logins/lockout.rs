//! The policy that locks an account after failed logins, or disables it after long disuse.

use serde::{Deserialize, Serialize};

use crate::model::{FailureKind, Id, LoginProtection, Realm, Record};

/// The global lockout settings. A `Realm` can override the part about failed logins.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct LockoutPolicy {
    pub id: Id<Self>,
    #[serde(rename = "on_failures")]
    pub lock_on_failures: bool,
    /// The number of failures in a row that locks an account.
    pub max_attempts: u8,
    /// If true, a lock lasts until an administrator ends it. Otherwise it lasts `period_seconds`.
    pub permanent: bool,
    pub period_seconds: u32,
    /// If true, an account is disabled after `inactivity_days` without a login.
    #[serde(rename = "on_inactivity")]
    pub disable_on_inactivity: bool,
    pub inactivity_days: u32,
}

impl LockoutPolicy {
    pub const DEFAULT_PERIOD_SECONDS: u32 = 60;

    /// Returns the realm's own rule if it has one, and otherwise the global rule.
    pub fn lockout_rule(&self, realm: Option<&Realm>, protection: LoginProtection) -> LockoutRule {
        if let Some(realm_lockout) = realm.and_then(|realm| realm.lockout) {
            return LockoutRule {
                max_password_failures: realm_lockout.max_password_failures,
                max_otp_failures: realm_lockout.max_otp_failures,
                lockout_seconds: None,
                protection,
            };
        }
        let max_failures = if self.lock_on_failures { self.max_attempts.into() } else { 0 };
        LockoutRule {
            max_password_failures: max_failures,
            max_otp_failures: max_failures,
            lockout_seconds: if self.permanent { None } else { Some(self.period_seconds) },
            protection,
        }
    }
}

/// The limits on failed logins that apply to one account.
#[derive(Clone, Copy)]
pub struct LockoutRule {
    pub max_password_failures: u32,
    pub max_otp_failures: u32,
    /// How long a lock lasts. `None` means until an administrator ends it.
    pub lockout_seconds: Option<u32>,
    pub protection: LoginProtection,
}

impl LockoutRule {
    /// Returns the number of failures in a row that locks the account. Zero means that it is never
    /// locked.
    pub fn max_failures(&self, kind: FailureKind) -> u32 {
        match kind {
            FailureKind::Password | FailureKind::EnableSecret => self.max_password_failures,
            FailureKind::Otp => self.max_otp_failures,
        }
    }

    /// Returns how long a lock for wrong codes lasts at first, or `None` unless such locks are on
    /// and timed.
    pub fn timed_code_lock_seconds(&self) -> Option<u32> {
        self.lockout_seconds.filter(|_| self.max_otp_failures > 0)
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
