//! Verifies a token's one-time codes, and makes sure that each works only once.
//!
//! A code is accepted if its step is unused and lies in a narrow window around the step that the
//! token should be at. A code in a wider window is refused as out of sync, but if the very next
//! code follows it, that one is accepted and the token is resynchronised.

use std::ops::RangeInclusive;

use totp_rs::Totp;

use super::state::PendingResync;
use super::{OtpAlgorithm, OtpKind, Token, TokenState};
use crate::model::Timestamp;

/// How many steps before and after the expected one a TOTP code is accepted.
const TOTP_TOLERANCE_STEPS: u64 = 1;
/// How far beyond the accepted window a TOTP code is recognised as out of sync.
const TOTP_RESYNC_SECONDS: u64 = 3600;
/// How many HOTP codes may be skipped, as when the token's button is pressed by accident.
const HOTP_LOOK_AHEAD_STEPS: u64 = 3;
/// How far ahead an HOTP code is recognised as out of sync.
const HOTP_RESYNC_STEPS: u64 = 100;
/// How long the first code of a resynchronisation waits for the second.
const RESYNC_TIMEOUT_SECONDS: u64 = 600;
/// How many of the latest used steps are reported as already used.
const RECENTLY_USED_STEPS: u64 = 3;

/// The result of checking a one-time code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CodeCheck {
    /// The code is now marked as used. That must be synced to disk before anyone is let in.
    Valid,
    AlreadyUsed,
    /// The code is this token's, but too far from the expected step to accept.
    OutOfSync,
    Wrong,
}

/// The steps among which a code is looked for.
struct StepWindows {
    /// A code for one of these steps is accepted, unless the step is used.
    accepted: RangeInclusive<u64>,
    /// A code for one of these steps is recognised as out of sync.
    resync: RangeInclusive<u64>,
}

impl Token {
    /// Checks `code`, and marks it and all earlier codes as used if it is valid. `state` must be
    /// this token's.
    pub fn verify_code(&self, state: &mut TokenState, code: &str, now: Timestamp) -> CodeCheck {
        let generator = self.generator();
        let next_step = self.first_unused_step(state);
        let windows = self.windows(state, now);
        // Whatever this code is, it ends the wait for the second code of a resynchronisation.
        let pending_resync = state.pending_resync.take();

        let unused_steps = next_step.max(*windows.accepted.start())..=*windows.accepted.end();
        // This only chooses which step to try first, so it does no harm that HOTP has no clock.
        let likeliest_step = self.step_at(now).saturating_add_signed(state.drift_steps);
        if let Some(step) = find_step_trying_first(&generator, code, likeliest_step, unused_steps) {
            self.accept_step(state, step, now);
            return CodeCheck::Valid;
        }

        // The expected step must still be unused, or an old code could be replayed.
        if let Some(resync) = pending_resync
            && now < resync.expires
            && resync.expected_step >= next_step
            && let Some(step) = generator.check(code, resync.expected_step)
        {
            self.accept_step(state, step, now);
            return CodeCheck::Valid;
        }

        // A token that has never been used has no used codes to report.
        if state.next_step > 0 {
            let recently_used = next_step.saturating_sub(RECENTLY_USED_STEPS)..=next_step - 1;
            if find_step(&generator, code, recently_used).is_some() {
                return CodeCheck::AlreadyUsed;
            }
        }

        let Some(step) = find_step(&generator, code, windows.resync) else {
            return CodeCheck::Wrong;
        };
        // A used step never starts a resynchronisation.
        if step >= next_step {
            state.pending_resync = Some(PendingResync {
                expected_step: step.saturating_add(1),
                expires: now.plus_seconds(RESYNC_TIMEOUT_SECONDS),
            });
        }
        CodeCheck::OutOfSync
    }

    /// Marks `step` and all earlier steps as used, and learns the drift of a TOTP token's clock.
    fn accept_step(&self, state: &mut TokenState, step: u64, now: Timestamp) {
        state.next_step = step.saturating_add(1);
        state.uncommitted_next_step.get_or_insert(state.next_step);
        state.last_used = Some(now);
        if self.kind == OtpKind::Totp {
            state.drift_steps = step.wrapping_sub(self.step_at(now)).cast_signed();
        }
    }

    /// Returns the codes in the accepted window, and the code that was used last.
    ///
    /// A CHAP response does not reveal the code that it was made from, so each has to be tried.
    pub fn candidate_codes(&self, state: &TokenState, now: Timestamp) -> Vec<String> {
        let accepted_steps = self.windows(state, now).accepted;
        let last_used_step = state.next_step.checked_sub(1);
        accepted_steps.chain(last_used_step).map(|step| self.code_at_step(step)).collect()
    }

    fn windows(&self, state: &TokenState, now: Timestamp) -> StepWindows {
        match self.kind {
            OtpKind::Totp => self.totp_windows(state, now),
            OtpKind::Hotp => self.hotp_windows(state),
        }
    }

    fn totp_windows(&self, state: &TokenState, now: Timestamp) -> StepWindows {
        let server_step = self.step_at(now);
        let token_step = server_step.saturating_add_signed(state.drift_steps);
        // One step of drift may only mean that a code was typed near the edge of its step. So until
        // the drift is larger, the windows surround our own clock as well as the token's.
        let expected = if state.drift_steps.unsigned_abs() > 1 {
            token_step..=token_step
        } else {
            token_step.min(server_step)..=token_step.max(server_step)
        };
        let resync_steps = TOTP_RESYNC_SECONDS / self.step_seconds();
        StepWindows {
            accepted: widen(&expected, TOTP_TOLERANCE_STEPS),
            resync: widen(&expected, TOTP_TOLERANCE_STEPS + resync_steps),
        }
    }

    fn hotp_windows(&self, state: &TokenState) -> StepWindows {
        let next_step = self.first_unused_step(state);
        StepWindows {
            accepted: next_step..=next_step.saturating_add(HOTP_LOOK_AHEAD_STEPS),
            resync: next_step..=next_step.saturating_add(HOTP_RESYNC_STEPS),
        }
    }

    /// Returns the TOTP step at `now` by the server's clock.
    pub fn step_at(&self, now: Timestamp) -> u64 {
        now.seconds() / self.step_seconds()
    }

    /// Returns the length of a TOTP step. It is at least 1, so it is safe to divide by.
    fn step_seconds(&self) -> u64 {
        self.period.max(1).into()
    }

    /// Returns the code for a TOTP step or an HOTP counter.
    pub fn code_at_step(&self, step: u64) -> String {
        self.generator().generate(step).to_string()
    }

    /// Returns a generator of codes that serves both TOTP and HOTP. It has one-second steps and no
    /// skew, so its time argument is simply the step.
    fn generator(&self) -> Totp {
        let algorithm = match self.algorithm {
            OtpAlgorithm::Sha1 => totp_rs::Algorithm::SHA1,
            OtpAlgorithm::Sha256 => totp_rs::Algorithm::SHA256,
            OtpAlgorithm::Sha512 => totp_rs::Algorithm::SHA512,
        };
        totp_rs::Builder::new()
            .with_algorithm(algorithm)
            .with_digits(self.digits)
            .with_secret(self.seed.expose().to_vec())
            .with_step_duration(1)
            .with_skew(0)
            .build_noncompliant()
    }

    /// Marks every step below `next_step` as used. It locks the token's state.
    pub fn mark_used_below(&self, next_step: u64) {
        let mut state = self.state.lock();
        state.next_step = state.next_step.max(next_step);
    }

    /// Marks as used every TOTP code that could have been accepted by `now`. It locks the token's
    /// state.
    pub fn mark_used_until(&self, now: Timestamp) {
        let windows = self.windows(&self.state.lock(), now);
        self.mark_used_below(windows.accepted.end().saturating_add(1));
    }

    /// Returns the step of the first code that is not used. It locks the token's state.
    pub fn next_counter(&self) -> u64 {
        self.first_unused_step(&self.state.lock())
    }

    /// Returns when every used step has left all the windows of a new token with this seed, or
    /// `None` for HOTP. It locks the token's state.
    pub fn used_codes_expire_at(&self) -> Option<Timestamp> {
        if self.kind == OtpKind::Hotp {
            return None;
        }
        let last_step = self.next_counter().saturating_add(TOTP_TOLERANCE_STEPS);
        let last_accepted = last_step.saturating_mul(self.step_seconds());
        // A resynchronisation that starts at the last moment may still wait for its second code.
        let resync_seconds = TOTP_RESYNC_SECONDS + RESYNC_TIMEOUT_SECONDS;
        Some(Timestamp::from_seconds(last_accepted).plus_seconds(resync_seconds))
    }

    fn first_unused_step(&self, state: &TokenState) -> u64 {
        state.next_step.max(self.initial_counter)
    }
}

/// Finds the first of `steps` that gives `code`.
fn find_step(generator: &Totp, code: &str, mut steps: RangeInclusive<u64>) -> Option<u64> {
    steps.find_map(|step| generator.check(code, step))
}

/// Finds one of `steps` that gives `code`, starting with `likeliest_step`. Nearly every TOTP code
/// is for the current step, so most logins compute only one HMAC.
fn find_step_trying_first(
    generator: &Totp,
    code: &str,
    likeliest_step: u64,
    steps: RangeInclusive<u64>,
) -> Option<u64> {
    if steps.contains(&likeliest_step)
        && let Some(step) = generator.check(code, likeliest_step)
    {
        return Some(step);
    }
    find_step(generator, code, steps)
}

/// Extends `steps` by `margin` at each end.
fn widen(steps: &RangeInclusive<u64>, margin: u64) -> RangeInclusive<u64> {
    steps.start().saturating_sub(margin)..=steps.end().saturating_add(margin)
}
