//! Recognises a wrong password that comes again, as it does from a phone that still has the old one.
//!
//! None of this is stored. It lives in one node's memory, as digests under a key that the process
//! drew at random.

use super::LoginState;
use crate::model::time::{SECONDS_PER_DAY, SECONDS_PER_HOUR, SECONDS_PER_MINUTE};
use crate::model::{Timestamp, User};

/// The most wrong passwords that are remembered for one account.
const CAPACITY: usize = 8;
/// An account's wrong passwords are forgotten when none has come for this long.
const LIFETIME_SECONDS: u64 = SECONDS_PER_DAY;
/// A directory can change a password without a trace in the entry, so it is asked again after this
/// time. That is longer than directories usually remember a failure, so their count never adds up.
const RECHECK_SECONDS: u64 = SECONDS_PER_HOUR;
/// The shorter interval for a directory whose entries show no sign of any change.
const BLIND_RECHECK_SECONDS: u64 = 10 * SECONDS_PER_MINUTE;

/// A keyed digest of a password that someone typed for one account.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PasswordFingerprint(pub u64);

/// What a directory's entry shows about changes to its password. Each value is a digest of
/// attributes, or `None` if the entry does not have them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PasswordVersion {
    /// The time at which the password was set.
    pub password_set: Option<u64>,
    /// The time at which anything in the entry last changed.
    pub entry_modified: Option<u64>,
    /// True if the entry lists failed binds. Then it was those that modified it, since OpenLDAP
    /// empties the list when the password changes.
    pub lists_failures: bool,
}

/// An account's recent wrong passwords, the latest first.
#[derive(Clone, Default)]
pub(super) struct WrongPasswords {
    /// The [`User::password_serial`] of the password that these were wrong for.
    password_serial: u32,
    entries: Vec<WrongPassword>,
    last_seen: Timestamp,
}

#[derive(Clone, Copy)]
struct WrongPassword {
    fingerprint: PasswordFingerprint,
    /// When the password was last checked, and not just recognised.
    checked_at: Timestamp,
    /// The directory's entry at that time. A local user has the default.
    version: PasswordVersion,
}

/// Two bytes of the fingerprints of the last two passwords that a directory accepted.
///
/// A directory does not say what a password used to be, so this is how the previous one is known.
/// Two bytes are too few to confirm a guess, since one wrong guess in 65,536 matches too.
#[derive(Clone, Copy, Default)]
pub(super) struct AcceptedPasswords {
    latest: Option<u16>,
    previous: Option<u16>,
}

impl PasswordVersion {
    fn may_differ_from(&self, earlier: &Self) -> bool {
        self.password_set != earlier.password_set
            || (self.entry_modified != earlier.entry_modified && !self.lists_failures)
    }

    fn recheck_seconds(&self) -> u64 {
        if self.password_set.is_none() && self.entry_modified.is_none() {
            return BLIND_RECHECK_SECONDS;
        }
        RECHECK_SECONDS
    }
}

impl LoginState {
    /// Returns true if any wrong password is remembered, so that a fingerprint is worth computing.
    pub fn has_wrong_passwords(&self) -> bool {
        self.wrong_passwords.is_some()
    }

    /// Returns true if this password has been wrong lately. That keeps it in memory for longer.
    pub fn recognize_wrong_password(
        &mut self,
        user: &User,
        fingerprint: PasswordFingerprint,
        now: Timestamp,
    ) -> bool {
        self.find_wrong_password(user, fingerprint, now).is_some()
    }

    /// Returns true if the directory has refused this password, and nothing suggests that it would
    /// answer otherwise now that its entry is at `version`.
    pub fn is_still_wrong_in_directory(
        &mut self,
        user: &User,
        fingerprint: PasswordFingerprint,
        version: PasswordVersion,
        now: Timestamp,
    ) -> bool {
        self.find_wrong_password(user, fingerprint, now).is_some_and(|known| {
            !version.may_differ_from(&known.version)
                && now.is_within(known.checked_at, version.recheck_seconds())
        })
    }

    /// Remembers a password that has just been checked and found wrong.
    pub fn remember_wrong_password(
        &mut self,
        user: &User,
        fingerprint: PasswordFingerprint,
        version: PasswordVersion,
        now: Timestamp,
    ) {
        self.forget_stale_wrong_passwords(user, now);
        let known = self.wrong_passwords.get_or_insert_default();
        known.password_serial = user.password_serial;
        known.last_seen = now;
        known.entries.retain(|entry| entry.fingerprint != fingerprint);
        known.entries.truncate(CAPACITY - 1);
        // A spray leaves one entry with each of many accounts, so spare capacity would add up.
        known.entries.reserve_exact(1);
        known.entries.insert(0, WrongPassword { fingerprint, checked_at: now, version });
    }

    /// Notes that the directory has accepted a password.
    pub fn remember_accepted_password(&mut self, fingerprint: PasswordFingerprint) {
        if let Some(known) = &mut self.wrong_passwords {
            known.entries.retain(|entry| entry.fingerprint != fingerprint);
        }
        let accepted = &mut self.accepted_passwords;
        let tag = Some(fingerprint.0 as u16);
        if accepted.latest != tag {
            *accepted = AcceptedPasswords { latest: tag, previous: accepted.latest };
        }
    }

    /// Returns true if a password that the directory now refuses is one that it used to accept.
    pub fn was_accepted_password(&self, fingerprint: PasswordFingerprint) -> bool {
        let tag = Some(fingerprint.0 as u16);
        self.accepted_passwords.latest == tag || self.accepted_passwords.previous == tag
    }

    /// Forgets the wrong passwords if they are old, or if the user has a new password.
    pub fn forget_stale_wrong_passwords(&mut self, user: &User, now: Timestamp) {
        self.wrong_passwords.take_if(|known| {
            known.password_serial != user.password_serial
                || !now.is_within(known.last_seen, LIFETIME_SECONDS)
        });
    }

    /// Finds a remembered password and moves it to the front, so that other guesses do not push out
    /// one that keeps coming.
    fn find_wrong_password(
        &mut self,
        user: &User,
        fingerprint: PasswordFingerprint,
        now: Timestamp,
    ) -> Option<WrongPassword> {
        self.forget_stale_wrong_passwords(user, now);
        let known = self.wrong_passwords.as_mut()?;
        let index = known.entries.iter().position(|entry| entry.fingerprint == fingerprint)?;
        let entry = known.entries.remove(index);
        known.entries.insert(0, entry);
        known.last_seen = now;
        Some(entry)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Timestamp = Timestamp::from_seconds(1_900_000_000);
    const OLD: PasswordFingerprint = PasswordFingerprint(100);

    fn version(password_set: u64, entry_modified: u64, lists_failures: bool) -> PasswordVersion {
        PasswordVersion {
            password_set: Some(password_set),
            entry_modified: Some(entry_modified),
            lists_failures,
        }
    }

    #[test]
    fn a_directory_is_asked_again_only_when_the_password_may_have_changed() {
        let user = User::default();
        let at_first = version(1, 1, false);
        let blind = PasswordVersion::default();
        // The columns are the entry at the failure, the entry now, the seconds between them, and
        // whether the password is still known to be wrong.
        for (before, after, seconds, expected) in [
            (at_first, at_first, 3599, true),
            (at_first, at_first, 3600, false),
            (at_first, version(2, 2, true), 1, false),
            (at_first, version(1, 2, false), 1, false),
            (at_first, version(1, 2, true), 1, true),
            (blind, blind, 599, true),
            (blind, blind, 600, false),
        ] {
            let mut state = LoginState::default();
            state.remember_wrong_password(&user, OLD, before, NOW);
            let now = NOW.plus_seconds(seconds);
            let is_still_wrong = state.is_still_wrong_in_directory(&user, OLD, after, now);
            assert_eq!(is_still_wrong, expected, "{after:?} after {seconds} s");
        }
    }

    #[test]
    fn a_password_that_keeps_coming_is_not_pushed_out_by_other_guesses() {
        let user = User::default();
        let mut state = LoginState::default();
        state.remember_wrong_password(&user, OLD, PasswordVersion::default(), NOW);
        for guess in (0..50).map(PasswordFingerprint) {
            state.remember_wrong_password(&user, guess, PasswordVersion::default(), NOW);
            assert!(state.recognize_wrong_password(&user, OLD, NOW));
        }
        assert!(!state.recognize_wrong_password(&user, PasswordFingerprint(0), NOW));
    }

    #[test]
    fn a_new_password_makes_earlier_wrong_ones_worth_checking() {
        let mut user = User::default();
        let mut state = LoginState::default();
        state.remember_wrong_password(&user, OLD, PasswordVersion::default(), NOW);
        user.set_password(None, NOW);
        assert!(!state.recognize_wrong_password(&user, OLD, NOW));
    }
}
