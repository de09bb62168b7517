//! The factors that a login needs, and those that it has proved.

use std::fmt;

use serde::{Deserialize, Serialize};

/// One way in which a user has shown who they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Factor {
    Password,
    /// A one-time code, from a token or sent by mail or SMS.
    Otp,
    Push,
    SecurityKey,
    Certificate,
}

impl Factor {
    const ALL: [Self; 5] =
        [Self::Password, Self::Otp, Self::Push, Self::SecurityKey, Self::Certificate];

    const fn bit(self) -> u8 {
        1 << self as u8
    }
}

/// A set of factors, with one bit for each.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct FactorSet(u8);

impl FactorSet {
    pub const EMPTY: Self = Self(0);
    /// The factors that a user with a token can prove. A push goes to the holder of a soft token.
    pub const OTP_OR_PUSH: Self = Self::EMPTY.with(Factor::Otp).with(Factor::Push);
    const SECOND_FACTORS: Self = Self::OTP_OR_PUSH.with(Factor::SecurityKey);

    #[must_use]
    pub const fn with(self, factor: Factor) -> Self {
        Self(self.0 | factor.bit())
    }

    pub fn is_empty(self) -> bool {
        self == Self::EMPTY
    }

    pub fn contains(self, factor: Factor) -> bool {
        self.0 & factor.bit() != 0
    }

    pub fn intersects(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    /// Returns true if the set has an OTP, a push or a security key.
    pub fn has_second_factor(self) -> bool {
        self.intersects(Self::SECOND_FACTORS)
    }
}

impl fmt::Debug for FactorSet {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let members = Factor::ALL.iter().filter(|factor| self.contains(**factor));
        formatter.debug_set().entries(members).finish()
    }
}

/// What a login must prove: its first factor, and then any one of the second factors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RequiredFactors {
    pub first: Factor,
    /// This is empty if the first factor is enough.
    pub second: FactorSet,
}

impl RequiredFactors {
    pub fn are_met_by(self, proved: FactorSet) -> bool {
        proved.contains(self.first) && (self.second.is_empty() || proved.intersects(self.second))
    }

    /// Returns true if the login expects an OTP, as its only factor or as a second one.
    pub fn include_otp(self) -> bool {
        self.first == Factor::Otp || self.second.contains(Factor::Otp)
    }
}

#[cfg(test)]
mod tests {
    use super::Factor::{Certificate, Otp, Password, Push, SecurityKey};
    use super::*;

    #[test]
    fn a_login_needs_its_first_factor_and_any_one_of_the_second() {
        let password_alone = RequiredFactors { first: Password, second: FactorSet::EMPTY };
        let with_token = RequiredFactors { first: Password, second: FactorSet::OTP_OR_PUSH };
        // The columns are what is required, what was proved, and whether that is enough.
        let cases: [(RequiredFactors, &[Factor], bool); 8] = [
            (password_alone, &[Password], true),
            (password_alone, &[], false),
            (password_alone, &[Certificate], false),
            (with_token, &[Password], false),
            (with_token, &[Password, Otp], true),
            (with_token, &[Password, Push], true),
            (with_token, &[Password, SecurityKey], false),
            (with_token, &[Otp, Push], false),
        ];
        for (required, factors, expected) in cases {
            let proved = factors.iter().fold(FactorSet::EMPTY, |set, factor| set.with(*factor));
            assert_eq!(required.are_met_by(proved), expected, "{required:?} by {proved:?}");
        }
    }
}
