//! Reads what a directory says about an account's state, from its entry and from a refused bind.

use ldap3::LdapResult;

use super::entry::RawLdapEntry;
use crate::model::{Reason, Timestamp};
use crate::remote::RemoteAuthResult;

/// The attribute in which OpenLDAP's `ppolicy` overlay keeps the time of a lock.
pub(super) const LOCKED_TIME_ATTRIBUTE: &str = "pwdaccountlockedtime";
/// A lock that never ends by itself has a time in this year, usually `000001010000Z`. Any other
/// may have ended already, so it is left to the directory, which refuses binds while it lasts.
const PERMANENT_LOCK_YEAR: &str = "0000";

const FLAGS_ATTRIBUTE: &str = "useraccountcontrol";
/// Active Directory works these flags out when they are read, from its lockout and password policies.
const COMPUTED_FLAGS_ATTRIBUTE: &str = "msds-user-account-control-computed";
const EXPIRES_ATTRIBUTE: &str = "accountexpires";
const LOGON_HOURS_ATTRIBUTE: &str = "logonhours";
const PASSWORD_SET_ATTRIBUTE: &str = "pwdlastset";

/// The attributes of Active Directory that [`DirectoryAccountState::of_entry`] reads.
pub(super) const STATE_ATTRIBUTES: [&str; 4] =
    [FLAGS_ATTRIBUTE, COMPUTED_FLAGS_ATTRIBUTE, EXPIRES_ATTRIBUTE, LOGON_HOURS_ATTRIBUTE];

// The flags of an account (MS-ADTS section 2.2.16).
const ACCOUNT_DISABLED: i64 = 0x2;
const LOCKED_OUT: i64 = 0x10;
const PASSWORD_EXPIRED: i64 = 0x80_0000;

/// Windows counts time in steps of 100 ns since 1601.
const WINDOWS_TICKS_PER_SECOND: i64 = 10_000_000;
const SECONDS_FROM_1601_TO_1970: i64 = 11_644_473_600;

// Result codes of a bind (RFC 4511 appendix A).
const SUCCESS: u32 = 0;
const CONSTRAINT_VIOLATION: u32 = 19;
const NO_SUCH_OBJECT: u32 = 32;
const INAPPROPRIATE_AUTHENTICATION: u32 = 48;
const INVALID_CREDENTIALS: u32 = 49;
const INSUFFICIENT_ACCESS_RIGHTS: u32 = 50;
const UNWILLING_TO_PERFORM: u32 = 53;

/// Active Directory's diagnostics all have this text, and then the Windows error code in hex.
const DIAGNOSTIC_PREFIX: &str = "AcceptSecurityContext error, data ";

/// The most serious thing that an entry holds against its account.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum DirectoryAccountState {
    #[default]
    Usable,
    Disabled,
    Expired,
    /// OpenLDAP has locked the entry until an administrator unlocks it.
    LockedByAdministrator,
    OutsideLogonHours,
    MustChangePassword,
    PasswordExpired,
    /// Active Directory has locked the account after wrong passwords, which anyone can cause.
    LockedOut,
}

impl DirectoryAccountState {
    pub(super) fn of_entry(entry: &RawLdapEntry, now: Timestamp) -> Self {
        let number = |name| entry.text_values(name).next()?.parse::<i64>().ok();
        let flags = number(FLAGS_ATTRIBUTE).unwrap_or_default();
        let computed_flags = number(COMPUTED_FLAGS_ATTRIBUTE).unwrap_or_default();
        let mut lock_times = entry.text_values(LOCKED_TIME_ATTRIBUTE);
        let logon_hours = entry.binary_values(LOGON_HOURS_ATTRIBUTE).first();

        if flags & ACCOUNT_DISABLED != 0 {
            Self::Disabled
        } else if number(EXPIRES_ATTRIBUTE).is_some_and(|expiry| has_passed(expiry, now)) {
            Self::Expired
        } else if lock_times.any(|time| time.starts_with(PERMANENT_LOCK_YEAR)) {
            Self::LockedByAdministrator
        } else if logon_hours.is_some_and(|hours| !allows_logon(hours, now)) {
            Self::OutsideLogonHours
        } else if computed_flags & PASSWORD_EXPIRED != 0 {
            let was_reset = number(PASSWORD_SET_ATTRIBUTE) == Some(0);
            if was_reset { Self::MustChangePassword } else { Self::PasswordExpired }
        } else if computed_flags & LOCKED_OUT != 0 {
            Self::LockedOut
        } else {
            Self::Usable
        }
    }

    /// Returns the reason for which the account is refused, if it is.
    pub fn refusal(self) -> Option<Reason> {
        match self {
            Self::Usable => None,
            Self::Disabled => Some(Reason::DisabledInDirectory),
            Self::Expired => Some(Reason::ExpiredInDirectory),
            Self::LockedByAdministrator => Some(Reason::LockedInDirectory),
            Self::OutsideLogonHours => Some(Reason::OutsideLogonHours),
            Self::MustChangePassword => Some(Reason::PasswordChangeRequired),
            Self::PasswordExpired => Some(Reason::PasswordExpiredInDirectory),
            Self::LockedOut => Some(Reason::LockedOutInDirectory),
        }
    }

    /// Returns true if the state is about the password. A login with one then still goes to the
    /// directory, which tells a wrong password from one that is right but may not be used.
    pub fn concerns_password(self) -> bool {
        matches!(self, Self::MustChangePassword | Self::PasswordExpired | Self::LockedOut)
    }
}

/// Returns true if a Windows time is in the past. Zero means never.
fn has_passed(windows_time: i64, now: Timestamp) -> bool {
    let unix_seconds = windows_time / WINDOWS_TICKS_PER_SECOND - SECONDS_FROM_1601_TO_1970;
    windows_time != 0 && unix_seconds <= now.seconds().cast_signed()
}

/// `hours` has a bit for each hour of the week, in UTC. The lowest bit of its first byte stands for
/// the first hour of Sunday (MS-SAMR section 2.2.6.5).
fn allows_logon(hours: &[u8], now: Timestamp) -> bool {
    let time = now.date_time();
    let hour_of_week = time.weekday().number_days_from_sunday() * 24 + time.hour();
    let byte = hours.get(usize::from(hour_of_week / 8)).copied().unwrap_or_default();
    byte >> (hour_of_week % 8) & 1 == 1
}

/// Reads the result of a bind. Returns `None` if it reports trouble with the directory itself, which
/// must not count as a failed login.
pub(super) fn bind_verdict(response: &LdapResult) -> Option<RemoteAuthResult> {
    match response.rc {
        SUCCESS => Some(RemoteAuthResult::Accepted),
        INVALID_CREDENTIALS => Some(verdict_of_diagnostic(&response.text)),
        CONSTRAINT_VIOLATION
        | NO_SUCH_OBJECT
        | INAPPROPRIATE_AUTHENTICATION
        | INSUFFICIENT_ACCESS_RIGHTS
        | UNWILLING_TO_PERFORM => Some(RemoteAuthResult::AccountRefused),
        _ => None,
    }
}

/// None of the known causes shows a caller whether a guess was right, so none need be counted.
fn verdict_of_diagnostic(diagnostic: &str) -> RemoteAuthResult {
    let Some((_, after_prefix)) = diagnostic.split_once(DIAGNOSTIC_PREFIX) else {
        return RemoteAuthResult::Rejected;
    };
    let reason = match after_prefix.split(',').next().unwrap_or_default() {
        "52e" => return RemoteAuthResult::Rejected,
        "52f" => Reason::RestrictedInDirectory,
        "530" => Reason::OutsideLogonHours,
        "531" => Reason::WrongWorkstation,
        "532" => Reason::PasswordExpiredInDirectory,
        "533" => Reason::DisabledInDirectory,
        "701" => Reason::ExpiredInDirectory,
        "773" => Reason::PasswordChangeRequired,
        "775" => Reason::LockedOutInDirectory,
        _ => return RemoteAuthResult::AccountRefused,
    };
    RemoteAuthResult::Unusable(reason)
}

#[cfg(test)]
mod tests {
    use super::DirectoryAccountState::*;
    use super::*;

    /// This is 09:30 UTC on Monday, 4 January 2027.
    const MONDAY_MORNING: Timestamp = Timestamp::from_seconds(1_799_055_000);

    fn state_of(attributes: &[(&str, &[u8])]) -> DirectoryAccountState {
        DirectoryAccountState::of_entry(&RawLdapEntry::for_test(attributes), MONDAY_MORNING)
    }

    #[test]
    fn an_account_expires_at_its_time_and_never_at_the_two_special_values() {
        for (expires, expected) in [
            ("0", Usable),
            ("9223372036854775807", Usable),
            ("134435286000000000", Expired),
            ("134435286010000000", Usable),
        ] {
            assert_eq!(state_of(&[(EXPIRES_ATTRIBUTE, expires.as_bytes())]), expected, "{expires}");
        }
    }

    #[test]
    fn logon_hours_start_on_sunday_in_utc() {
        for allowed_hour in 0..168 {
            let mut hours = [0; 21];
            hours[allowed_hour / 8] = 1 << (allowed_hour % 8);
            let expected = if allowed_hour == 24 + 9 { Usable } else { OutsideLogonHours };
            assert_eq!(state_of(&[(LOGON_HOURS_ATTRIBUTE, &hours)]), expected, "{allowed_hour}");
        }
    }

    #[test]
    fn a_lockout_hides_no_other_state() {
        let locked_out: (&str, &[u8]) = (COMPUTED_FLAGS_ATTRIBUTE, b"16");
        let also_expired: (&str, &[u8]) = (COMPUTED_FLAGS_ATTRIBUTE, b"8388624");
        assert_eq!(state_of(&[locked_out]), LockedOut);
        assert_eq!(state_of(&[locked_out, (FLAGS_ATTRIBUTE, b"514")]), Disabled);
        assert_eq!(state_of(&[also_expired, (PASSWORD_SET_ATTRIBUTE, b"1")]), PasswordExpired);
        assert_eq!(state_of(&[also_expired, (PASSWORD_SET_ATTRIBUTE, b"0")]), MustChangePassword);
    }

    #[test]
    fn a_diagnostic_that_is_not_known_is_still_counted() {
        let diagnostic = format!("80090308: LdapErr: comment: {DIAGNOSTIC_PREFIX}525, v1db1");
        assert!(matches!(verdict_of_diagnostic(&diagnostic), RemoteAuthResult::AccountRefused));
    }
}
