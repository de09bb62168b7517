//! One-time codes that are sent to a user by e-mail or SMS.

use serde::{Deserialize, Serialize};

use super::one_time::{MergeOutcome, UncommittedFlags, UnusedSends};
use crate::crypto::{KeyDigest, MasterKey, constant_time_eq, random};
use crate::model::{CodeCheck, ProfileField, Timestamp, User};

/// The way in which a user receives their codes.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum CodeDelivery {
    Email,
    Sms,
    /// Each code goes by both e-mail and SMS.
    Dual,
}

impl CodeDelivery {
    /// Returns the profile fields that hold the addresses to send to.
    pub fn required_fields(self) -> &'static [ProfileField] {
        match self {
            Self::Email => &[ProfileField::Email],
            Self::Sms => &[ProfileField::Mobile],
            Self::Dual => &[ProfileField::Email, ProfileField::Mobile],
        }
    }
}

/// The latest code that was sent to one user.
///
/// The code itself is not stored. It is derived from the nonce and the master key.
#[derive(Clone, Serialize, Deserialize)]
pub struct SentCode {
    nonce: [u8; 16],
    /// Identifies the addresses that the code went to. The code is void if they change.
    #[serde(rename = "to")]
    destination_digest: KeyDigest,
    sent_at: Timestamp,
    used: bool,
    #[serde(rename = "guesses")]
    wrong_guesses: u8,
    #[serde(rename = "unused")]
    unused_sends: UnusedSends,
    #[serde(skip)]
    pub(in crate::model) uncommitted: UncommittedFlags,
}

impl SentCode {
    pub const DIGITS: u8 = 6;
    pub const LIFETIME_SECONDS: u64 = 300;
    /// The code is void after this many wrong guesses, even when lockout is turned off.
    const MAX_WRONG_GUESSES: u8 = 5;

    /// Makes a code to replace `previous`. Returns `None` if too many have gone unused lately.
    pub fn issue(
        previous: Option<&Self>,
        key: &MasterKey,
        user: &User,
        now: Timestamp,
    ) -> Option<Self> {
        let unused_sends = previous.filter(|code| !code.used).map(|code| code.unused_sends);
        let unused_sends = UnusedSends::try_add(unused_sends, now)?;
        let nonce = random::bytes();
        Some(Self {
            nonce,
            destination_digest: destination_digest(key, &nonce, user),
            sent_at: now,
            used: false,
            wrong_guesses: 0,
            unused_sends,
            uncommitted: UncommittedFlags { issued: true, used: false },
        })
    }

    /// Returns the six digits that the user must type.
    pub fn derive_code(&self, key: &MasterKey) -> String {
        format!("{:06}", key.derive_secret("sent code", &self.nonce) % 1_000_000)
    }

    /// Counts a wrong guess. [`Self::check`] does this itself, so call it only for a guess that was
    /// tested in some other way.
    pub fn record_wrong_guess(&mut self) {
        self.wrong_guesses = self.wrong_guesses.saturating_add(1);
    }

    /// Checks a code that the user typed. A valid code is marked as used, and a wrong one counted.
    pub fn check(&mut self, key: &MasterKey, user: &User, code: &str, now: Timestamp) -> CodeCheck {
        let is_usable = self.wrong_guesses < Self::MAX_WRONG_GUESSES
            && now.is_within(self.sent_at, Self::LIFETIME_SECONDS)
            && self.destination_digest.matches(&destination_digest(key, &self.nonce, user));
        let is_correct = constant_time_eq(self.derive_code(key).as_bytes(), code.as_bytes());
        if !is_correct || !is_usable {
            self.record_wrong_guess();
            return CodeCheck::Wrong;
        }
        if self.used {
            return CodeCheck::AlreadyUsed;
        }
        self.used = true;
        self.uncommitted.used = true;
        CodeCheck::Valid
    }

    /// Merges this node's code into the one that another node has committed.
    pub(in crate::model) fn merge_into(
        self: Box<Self>,
        committed: &mut Option<Box<Self>>,
    ) -> MergeOutcome {
        if let Some(same_code) = committed
            && same_code.nonce == self.nonce
        {
            let both_used_it = self.uncommitted.used && same_code.used;
            same_code.used |= self.used;
            same_code.wrong_guesses = same_code.wrong_guesses.max(self.wrong_guesses);
            same_code.uncommitted = self.uncommitted;
            return if both_used_it { MergeOutcome::LostRace } else { MergeOutcome::Merged };
        }
        if self.uncommitted.issued {
            // This node's code will be committed later, so it replaces the other.
            *committed = Some(self);
            return MergeOutcome::Merged;
        }
        // Another node has replaced this code, and may have accepted it first.
        if self.uncommitted.used { MergeOutcome::LostRace } else { MergeOutcome::Merged }
    }
}

/// Returns a digest of the addresses to which the user's codes are sent.
///
/// The digest depends on the master key. Login state is not encrypted, and there are few enough
/// mobile numbers that a plain hash could be reversed by trying them all.
fn destination_digest(key: &MasterKey, nonce: &[u8; 16], user: &User) -> KeyDigest {
    let mut label = String::from("sent to ");
    if let Some(delivery) = user.code_delivery {
        for field in delivery.required_fields() {
            label.push_str(user.profile_field(*field));
            label.push('\n');
        }
    }
    KeyDigest::from_key(&key.derive_secret(&label, nonce).to_be_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(seconds: u64) -> Timestamp {
        Timestamp::from_seconds(seconds)
    }

    fn new_key() -> MasterKey {
        MasterKey::parse(&MasterKey::generate_key_file()).unwrap()
    }

    #[test]
    fn a_code_works_once_and_only_for_five_minutes() {
        let key = new_key();
        let user = User::default();
        let mut sent = SentCode::issue(None, &key, &user, at(1000)).unwrap();
        let code = sent.derive_code(&key);
        assert_eq!(sent.clone().check(&key, &user, &code, at(1300)), CodeCheck::Wrong);
        assert_eq!(sent.check(&key, &user, &code, at(1299)), CodeCheck::Valid);
        assert_eq!(sent.check(&key, &user, &code, at(1299)), CodeCheck::AlreadyUsed);
    }

    #[test]
    fn five_wrong_guesses_void_a_code() {
        let key = new_key();
        let user = User::default();
        let mut sent = SentCode::issue(None, &key, &user, at(1000)).unwrap();
        for _ in 0..5 {
            assert_eq!(sent.check(&key, &user, "x", at(1000)), CodeCheck::Wrong);
        }
        assert_eq!(sent.check(&key, &user, &sent.derive_code(&key), at(1000)), CodeCheck::Wrong);
    }

    #[test]
    fn at_most_five_unused_codes_are_sent_in_ten_minutes() {
        let key = new_key();
        let user = User::default();
        let mut latest = SentCode::issue(None, &key, &user, at(1000)).unwrap();
        for _ in 0..4 {
            latest = SentCode::issue(Some(&latest), &key, &user, at(1599)).unwrap();
        }
        assert!(SentCode::issue(Some(&latest), &key, &user, at(1599)).is_none());
        assert!(SentCode::issue(Some(&latest), &key, &user, at(1600)).is_some());
    }

    #[test]
    fn the_count_of_unused_codes_is_stored_as_an_array() {
        let sent = SentCode::issue(None, &new_key(), &User::default(), at(1)).unwrap();
        assert_eq!(serde_json::to_string(&sent.unused_sends).unwrap(), "[1,1000]");
    }

    #[test]
    fn an_address_cannot_be_guessed_without_the_master_key() {
        let key = new_key();
        let user = User { code_delivery: Some(CodeDelivery::Sms), ..User::default() };
        let sent = SentCode::issue(None, &key, &user, at(1)).unwrap();
        let stored = &sent.destination_digest;
        assert!(stored.matches(&destination_digest(&key, &sent.nonce, &user)));
        assert!(!stored.matches(&destination_digest(&new_key(), &sent.nonce, &user)));
    }
}
