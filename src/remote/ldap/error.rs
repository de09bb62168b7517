//! The ways in which a call to a directory can fail. A wrong password is not one of them.

use std::io;
use std::time::Duration;

use super::groups::MAX_GROUPS_PER_USER;
use super::search::{MAX_ENTRIES, MAX_PAGES};
use crate::remote::failover::join_errors;

#[derive(Debug, thiserror::Error)]
pub enum LdapError {
    #[error("too many requests are waiting for it")]
    Busy,
    #[error("no answer within {} s", .0.as_secs())]
    Timeout(Duration),
    /// Holds the error from each URL that was tried.
    #[error("{}", join_errors(.0))]
    AllUrlsFailed(Vec<LdapUrlError>),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Protocol(#[from] ldap3::LdapError),
    #[error("it refused STARTTLS")]
    StartTlsRefused,
    #[error("cannot bind as bind_dn: {0}")]
    ServiceBind(ldap3::LdapError),
    #[error(
        "it refused bind_password, so that is not tried again for {} s; correct it, or run the \
        server's test",
        .0.as_secs()
    )]
    ServiceBindPaused(Duration),
    #[error(
        "cannot read the tokenGroups of {dn}; add bind_dn to Windows Authorization Access Group"
    )]
    UnreadableTokenGroups { dn: String },
    #[error("cannot read base_dn: {0}")]
    UnreadableBaseDn(ldap3::LdapError),
    /// A user's bind ended with a result that says nothing about their password.
    #[error("{0}")]
    InconclusiveBind(ldap3::LdapResult),
    #[error("it sent a malformed message")]
    MalformedMessage,
    #[error("it sent a malformed answer")]
    MalformedResult,
    #[error("it sent a malformed entry")]
    MalformedEntry,
    #[error("it sent a malformed page")]
    MalformedPage,
    #[error("the search finds more than {MAX_ENTRIES} entries")]
    TooManyEntries,
    #[error("the search has more than {MAX_PAGES} pages")]
    TooManyPages,
    #[error("{dn} is in more than {MAX_GROUPS_PER_USER} groups")]
    TooManyGroups { dn: String },
    #[error("{dn} has no single {attribute}; set id_attribute")]
    NoUniqueId { dn: String, attribute: String },
    /// A connection test did not find the user that it was asked to look for.
    #[error("there is no such user")]
    NoSuchUser,
}

impl LdapError {
    /// Returns true if a search failed because this server does not hold its base DN.
    pub(super) fn is_unknown_base(&self) -> bool {
        // These are the result codes of RFC 4511 appendix A.
        const REFERRAL: u32 = 10;
        const NO_SUCH_OBJECT: u32 = 32;
        const INVALID_DN_SYNTAX: u32 = 34;
        let Self::Protocol(ldap3::LdapError::LdapResult { result }) = self else {
            return false;
        };
        matches!(result.rc, REFERRAL | NO_SUCH_OBJECT | INVALID_DN_SYNTAX)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{url}: {error}")]
pub struct LdapUrlError {
    pub url: String,
    pub error: LdapError,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_of_both_servers_names_each_url() {
        let timeout = LdapError::Timeout(Duration::from_secs(5));
        let error = LdapError::AllUrlsFailed(vec![
            LdapUrlError { url: "ldap://a".into(), error: timeout },
            LdapUrlError { url: "ldap://b".into(), error: LdapError::StartTlsRefused },
        ]);
        assert_eq!(
            error.to_string(),
            "ldap://a: no answer within 5 s; ldap://b: it refused STARTTLS"
        );
    }
}
