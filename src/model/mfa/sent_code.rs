//! One-time codes that reach a user by mail or SMS.

use serde::{Deserialize, Serialize};

use crate::crypto::{KeyDigest, MasterKey, constant_time_eq, random};
use crate::model::UncommittedFlags;
use crate::model::{CodeCheck, ProfileField, Timestamp, User};

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum CodeDelivery {
    Email,
    Sms,
    Dual,
}

impl CodeDelivery {
    pub fn required_fields(self) -> &'static [ProfileField] {
        match self {
            Self::Email => &[ProfileField::Email],
            Self::Sms => &[ProfileField::Mobile],
            Self::Dual => &[ProfileField::Email, ProfileField::Mobile],
        }
    }
}

/// The last code sent to one user. It follows from the nonce and the master key.
#[derive(Clone, Serialize, Deserialize)]
pub struct SentCode {
    nonce: [u8; 16],
    /// A code that went to an earlier address is void.
    to: KeyDigest,
    sent_at: Timestamp,
    used: bool,
    guesses: u8,
    /// How many were sent and not used, since when.
    unused: (u8, Timestamp),
    #[serde(skip)]
    pub(in crate::model) local: UncommittedFlags,
}

impl SentCode {
    pub const DIGITS: u8 = 6;
    pub const LIFETIME_SECONDS: u64 = 300;
    /// These hold even with lockout turned off.
    const MAX_GUESSES: u8 = 5;
    const MAX_UNUSED: u8 = 5;
    const UNUSED_SECONDS: u64 = 600;

    /// A code to replace `last`, or `None` if too many have gone unused lately.
    pub fn issue(
        last: Option<&Self>,
        key: &MasterKey,
        user: &User,
        now: Timestamp,
    ) -> Option<Self> {
        let recent = last.filter(|last| !last.used).map(|last| last.unused);
        let recent = recent.filter(|(_, since)| now.is_within(*since, Self::UNUSED_SECONDS));
        let (count, since) = recent.unwrap_or((0, now));
        let nonce = random::bytes();
        (count < Self::MAX_UNUSED).then(|| Self {
            nonce,
            to: destination(key, &nonce, user),
            sent_at: now,
            used: false,
            guesses: 0,
            unused: (count + 1, since),
            local: UncommittedFlags { made: true, spent: false },
        })
    }

    pub fn derive_code(&self, key: &MasterKey) -> String {
        format!("{:06}", key.derive_secret("sent code", &self.nonce) % 1_000_000)
    }

    /// Counts a guess at it that was made some other way than [`Self::check`].
    pub fn record_wrong_guess(&mut self) {
        self.guesses = self.guesses.saturating_add(1);
    }

    pub fn check(&mut self, key: &MasterKey, user: &User, code: &str, now: Timestamp) -> CodeCheck {
        let is_live = self.guesses < Self::MAX_GUESSES
            && now.is_within(self.sent_at, Self::LIFETIME_SECONDS)
            && self.to.matches(&destination(key, &self.nonce, user));
        if !(constant_time_eq(self.derive_code(key).as_bytes(), code.as_bytes()) && is_live) {
            self.record_wrong_guess();
            return CodeCheck::Wrong;
        }
        self.local.spent |= !self.used;
        if std::mem::replace(&mut self.used, true) {
            CodeCheck::AlreadyUsed
        } else {
            CodeCheck::Valid
        }
    }

    /// Returns whether this node spent it too late.
    pub(in crate::model) fn merge_into(self: Box<Self>, theirs: &mut Option<Box<Self>>) -> bool {
        match theirs {
            Some(same) if same.nonce == self.nonce => {
                let lost = self.local.spent && same.used;
                (same.used, same.guesses, same.local) =
                    (same.used || self.used, same.guesses.max(self.guesses), self.local);
                lost
            }
            _ if self.local.made => {
                *theirs = Some(self);
                false
            }
            _ => self.local.spent,
        }
    }
}

/// It is keyed, since login state is not sealed and mobile numbers are few enough to try them all.
fn destination(key: &MasterKey, nonce: &[u8; 16], user: &User) -> KeyDigest {
    let details = user.code_delivery.map_or(&[][..], CodeDelivery::required_fields);
    let all: String =
        details.iter().flat_map(|detail| [user.profile_field(*detail), "\n"]).collect();
    KeyDigest::from_key(&key.derive_secret(&format!("sent to {all}"), nonce).to_be_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_works_once_for_a_while_and_sending_is_limited() {
        let (user, at) = (User::default(), Timestamp::from_seconds);
        let key = &MasterKey::parse(&MasterKey::generate_key_file()).unwrap();
        let sent = SentCode::issue(None, key, &user, at(1000)).unwrap();
        let code = sent.derive_code(key);
        let check = |sent: &mut SentCode, now| sent.check(key, &user, &code, at(now));
        assert_eq!(check(&mut sent.clone(), 1300), CodeCheck::Wrong);
        let mut used = sent.clone();
        assert_eq!(
            [check(&mut used, 1299), check(&mut used, 1299)],
            [CodeCheck::Valid, CodeCheck::AlreadyUsed]
        );
        let mut guessed = sent.clone();
        (0..5).for_each(|_| assert_eq!(guessed.check(key, &user, "x", at(1000)), CodeCheck::Wrong));
        assert_eq!(check(&mut guessed, 1000), CodeCheck::Wrong);

        let all = std::iter::successors(Some(sent), |last| {
            SentCode::issue(Some(last), key, &user, at(1599))
        });
        let all: Vec<_> = all.collect();
        assert!(all.len() == 5 && SentCode::issue(all.last(), key, &user, at(1600)).is_some());
    }

    #[test]
    fn an_address_cannot_be_tried_without_the_master_key() {
        let user = User { code_delivery: Some(CodeDelivery::Sms), ..User::default() };
        let [own, other] =
            [(); 2].map(|()| MasterKey::parse(&MasterKey::generate_key_file()).unwrap());
        let sent = SentCode::issue(None, &own, &user, Timestamp::from_seconds(1)).unwrap();
        let fits = |key| sent.to.matches(&destination(key, &sent.nonce, &user));
        assert!(fits(&own) && !fits(&other));
    }
}
