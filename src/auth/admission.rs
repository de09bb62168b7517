//! What is checked before any proof is looked at, for logins and authorizations alike.

use crate::model::{Account, Admission, Disabled, Reason, SecondFactor, Standing};

/// Why an account in this standing is refused, if it is.
pub(super) fn refusal(standing: Standing) -> Option<Reason> {
    Some(match standing {
        Standing::Open => return None,
        Standing::LockedUntil(_) => Reason::Locked,
        Standing::Held => Reason::LockedByAdmin,
        Standing::Disabled(Disabled::FailedAttempts) => Reason::LockedPermanently,
        Standing::Disabled(Disabled::Inactivity) => Reason::Inactive,
        Standing::Disabled(Disabled::AccountExpiry) => Reason::Expired,
        Standing::Disabled(Disabled::PasswordExpiry) => Reason::PasswordExpired,
        Standing::Disabled(Disabled::ActivationExpiry) => Reason::ActivationExpired,
        Standing::Disabled(_) => Reason::Disabled,
    })
}

pub(super) fn check(admission: &Admission, account: &Account) -> Result<(), Reason> {
    let has_both = account.user.password.is_some() && account.user.has_second_factor();
    if !admission.admits(&account.groups) {
        Err(Reason::GroupNotAllowed)
    } else if admission.second_factor == SecondFactor::Required && !has_both {
        Err(Reason::SecondFactorRequired)
    } else if account.user.fido && !account.user.has_second_factor() {
        Err(Reason::FidoOnly)
    } else {
        Ok(())
    }
}
