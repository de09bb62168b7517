//! The reasons for which a user can be disabled.

use serde::{Deserialize, Serialize};

/// The reason that an account is disabled. The numbers are those of `reason` in the REST API.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum DisabledReason {
    Manually = 0,
    Inactivity = 1,
    FailedAttempts = 2,
    AccountExpiry = 3,
    PasswordExpiry = 4,
    /// The user did not activate their soft token in time.
    ActivationExpiry = 5,
    /// The user's token was taken away.
    RevokedToken = 6,
    /// The user reached a limit of their usage profile.
    UsageLimit = 7,
    /// Postern never sets this by itself, but a client of the API may.
    PendingApproval = 8,
}

impl DisabledReason {
    const ALL: [Self; 9] = [
        Self::Manually,
        Self::Inactivity,
        Self::FailedAttempts,
        Self::AccountExpiry,
        Self::PasswordExpiry,
        Self::ActivationExpiry,
        Self::RevokedToken,
        Self::UsageLimit,
        Self::PendingApproval,
    ];

    /// Finds the reason that has this number in the REST API.
    pub fn from_number(number: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|reason| *reason as u8 == number)
    }
}
