//! One set of failure counts, with the lock that they lead to.

use serde::{Deserialize, Serialize};

use super::FailureKind;
use crate::model::time::SECONDS_PER_DAY;
use crate::model::{Timestamp, is_default};

/// This many locks in a row for wrong codes last as configured. People do mistype.
pub(super) const NORMAL_CODE_LOCKS: u8 = 3;
/// Each lock after those lasts this many times as long as the one before.
const CODE_LOCK_GROWTH: u64 = 4;
const MAX_CODE_LOCK_SECONDS: u64 = SECONDS_PER_DAY;
/// Locks for wrong codes are in a row if each begins within this many days of the last one's end.
const CODE_LOCK_MEMORY_DAYS: u64 = 7;

/// An account has one of these. Under smart lockout it has a second, for its familiar sources.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct FailureCounts {
    /// The number of wrong passwords in a row.
    #[serde(skip_serializing_if = "is_default")]
    password_failures: u32,
    /// The number of wrong one-time codes in a row.
    #[serde(rename = "token_failures", skip_serializing_if = "is_default")]
    otp_failures: u32,
    /// The number of wrong enable secrets in a row.
    #[serde(skip_serializing_if = "is_default")]
    enable_secret_failures: u32,
    #[serde(skip_serializing_if = "is_default")]
    pub locked_until: Timestamp,
    /// The number of locks in a row that wrong codes have caused.
    #[serde(skip_serializing_if = "is_default")]
    pub code_locks: u8,
    /// The end of the latest of those locks. A lock for wrong passwords does not move it.
    #[serde(skip_serializing_if = "is_default")]
    last_code_lock_end: Timestamp,
}

impl FailureCounts {
    pub fn failures(&self, kind: FailureKind) -> u32 {
        match kind {
            FailureKind::Password => self.password_failures,
            FailureKind::Otp => self.otp_failures,
            FailureKind::EnableSecret => self.enable_secret_failures,
        }
    }

    pub fn failures_mut(&mut self, kind: FailureKind) -> &mut u32 {
        match kind {
            FailureKind::Password => &mut self.password_failures,
            FailureKind::Otp => &mut self.otp_failures,
            FailureKind::EnableSecret => &mut self.enable_secret_failures,
        }
    }

    /// Locks until `end`, unless a longer lock is already in force.
    pub fn lock_until(&mut self, end: Timestamp) {
        self.locked_until = self.locked_until.max(end);
    }

    /// Locks for wrong codes. The more such locks there have been in a row, the longer it lasts.
    pub fn lock_for_wrong_codes(&mut self, configured_seconds: u32, now: Timestamp) {
        if now >= self.last_code_lock_end.plus_days(CODE_LOCK_MEMORY_DAYS) {
            self.code_locks = 0;
        }
        self.code_locks = self.code_locks.saturating_add(1);
        let growth_steps = self.code_locks.saturating_sub(NORMAL_CODE_LOCKS);
        let factor = CODE_LOCK_GROWTH.saturating_pow(growth_steps.into());
        let seconds = u64::from(configured_seconds).saturating_mul(factor);
        self.lock_until(now.plus_seconds(seconds.min(MAX_CODE_LOCK_SECONDS)));
        self.last_code_lock_end = self.locked_until;
    }

    /// Takes over whichever of `other`'s locks are stricter.
    pub fn keep_stricter_locks(&mut self, other: &Self) {
        self.lock_until(other.locked_until);
        if other.last_code_lock_end > self.last_code_lock_end {
            self.code_locks = other.code_locks;
            self.last_code_lock_end = other.last_code_lock_end;
        }
    }
}
