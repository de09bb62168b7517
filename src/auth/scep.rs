//! Decides whether a device that asks for a certificate by SCEP may have one, and for which user.

use super::access::{StatusRule, check_account_status, find_issued};
use crate::model::{Id, ScepRequest, ScepSettings, ScepStatus, Timestamp, User, UserCertificate};
use crate::store::Snapshot;

/// What a device offers as its right to a certificate.
#[derive(Clone, Copy)]
pub enum EnrolmentCredential<'v> {
    /// The request is signed with a certificate that Postern issued, which it wants renewed.
    OwnCertificate(&'v UserCertificate),
    /// The challenge password is that of an invitation which is still open.
    Invitation(&'v ScepRequest),
    /// The challenge password is wrong, used or expired.
    BadChallengePassword,
    None,
}

/// What a device is entitled to.
pub enum EnrolmentRight {
    Renewal {
        user: Id<User>,
        certificate: Id<UserCertificate>,
    },
    /// A first certificate, which uses up this invitation.
    Invited {
        user: Id<User>,
        invitation: Id<ScepRequest>,
    },
    /// A place in the list of requests that wait for an administrator.
    AwaitApproval,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EnrolmentRefusal {
    #[error("the old certificate is revoked or expired")]
    CertificateNotValid,
    #[error("the old certificate did not come by SCEP")]
    CertificateNotEnrolled,
    #[error("the challenge password is wrong, used or expired")]
    BadChallengePassword,
    #[error("no challenge password, and manual_approval is off")]
    NoChallengePassword,
    #[error("the user is not active")]
    UserNotActive,
}

impl<'v> EnrolmentCredential<'v> {
    /// Finds what a request has to offer. The caller has verified that `signer` signed it.
    ///
    /// `invitation_key` is the lookup digest of the request's challenge password, if it has one.
    pub fn find(
        view: &'v Snapshot,
        signer: &[u8],
        invitation_key: Option<&str>,
        now: Timestamp,
    ) -> Self {
        if let Some(certificate) = find_issued(view, signer)
            && certificate.der == signer
        {
            return Self::OwnCertificate(certificate);
        }
        let Some(key) = invitation_key else {
            return Self::None;
        };
        match view.table::<ScepRequest>().find_by_key(key) {
            Some(found) if found.status == ScepStatus::Approved && now < found.expires => {
                Self::Invitation(found)
            }
            _ => Self::BadChallengePassword,
        }
    }

    pub fn authorize(
        self,
        view: &Snapshot,
        now: Timestamp,
    ) -> Result<EnrolmentRight, EnrolmentRefusal> {
        match self {
            Self::OwnCertificate(certificate) => {
                if certificate.revoked.is_some() || now >= certificate.expires {
                    return Err(EnrolmentRefusal::CertificateNotValid);
                }
                if !certificate.enrolled {
                    return Err(EnrolmentRefusal::CertificateNotEnrolled);
                }
                let user = active_user(view, certificate.user, now)?;
                Ok(EnrolmentRight::Renewal { user, certificate: certificate.id })
            }
            // A wildcard invitation names no user, so it only lets devices ask.
            Self::Invitation(invitation) if invitation.wildcard => {
                Ok(EnrolmentRight::AwaitApproval)
            }
            Self::Invitation(invitation) => {
                let user = active_user(view, invitation.user, now)?;
                Ok(EnrolmentRight::Invited { user, invitation: invitation.id })
            }
            Self::BadChallengePassword => Err(EnrolmentRefusal::BadChallengePassword),
            Self::None if view.singleton::<ScepSettings>().manual_approval => {
                Ok(EnrolmentRight::AwaitApproval)
            }
            Self::None => Err(EnrolmentRefusal::NoChallengePassword),
        }
    }
}

fn active_user(
    view: &Snapshot,
    user: Option<Id<User>>,
    now: Timestamp,
) -> Result<Id<User>, EnrolmentRefusal> {
    if let Some(account) = user.and_then(|id| view.account_by_id(id))
        && check_account_status(view, account, StatusRule::NoGuess, now).is_ok()
    {
        return Ok(account.user.id);
    }
    Err(EnrolmentRefusal::UserNotActive)
}
