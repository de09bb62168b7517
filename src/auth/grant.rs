//! Step 5: grants access to a login that has proved its factors.
//!
//! Every Accept of a user's login is built from a [`Grant`], and only this file can make one. A
//! login that waited after its credentials were verified goes through steps 1 to 3 again, so that
//! whatever changed in the meantime applies to it.

use std::sync::Arc;

use tracing::{Instrument, debug};

use super::access::{self, AccessCheck, Identity, Purpose, UserLookup, WindowsDomain};
use super::directory::Freshness;
use super::factors::{Factor, FactorSet, RequiredFactors};
use super::request::CertificateChain;
use super::{
    AcceptAttributes, Auth, Channel, Credentials, Decision, LoginRequest, LoginResult, PolicyId,
    RequestContext,
};
use crate::crypto::chap::MsChapV2Success;
use crate::model::{Account, Id, Realm, Reason, Timestamp, User};
use crate::store::{Snapshot, SnapshotId};

/// Proof that a login has succeeded.
pub struct Grant {
    account: Arc<Account>,
    realm: Id<Realm>,
    policy: PolicyId,
    proofs: Proofs,
    /// The time that the user's usage profile has left, if it limits time.
    seconds_left: Option<u32>,
    /// The time of the request, for which the user's groups were read.
    time: Timestamp,
    /// The records that the decision was made on.
    snapshot: SnapshotId,
}

/// What step 4 found out about a login.
pub(super) struct Proofs {
    pub factors: FactorSet,
    pub channel: Channel,
    /// True if the user chose a new password during this login.
    pub changed_password: bool,
    pub ms_chap: Option<MsChapV2Success>,
}

/// A login that has been verified, but whose Accept is still some packets away, as in EAP.
///
/// No Accept can be built from it. [`Auth::confirm`] exchanges it for a [`Grant`].
pub struct HeldGrant {
    grant: Grant,
    username: String,
    windows_domain: WindowsDomain,
    certificate: Option<CertificateChain>,
}

impl Grant {
    /// Grants access if `proofs` are all that step 3 asked for, and the user's usage allows it.
    pub(super) fn issue(
        check: &AccessCheck<'_>,
        required: RequiredFactors,
        proofs: Proofs,
    ) -> Result<Self, Reason> {
        // An application that validates credentials decides for itself which factors it wants.
        let is_validation = proofs.channel == Channel::Validation;
        if !is_validation && !required.are_met_by(proofs.factors) {
            return Err(Reason::CodeMissing);
        }
        let seconds_left = access::check_usage(check.view, check.context, check.account)?;
        debug!(proved = ?proofs.factors, seconds_left, "step 5: access granted");
        Ok(Self {
            account: check.account.clone(),
            realm: check.realm,
            policy: check.policy.id(),
            proofs,
            seconds_left,
            time: check.context.time,
            snapshot: check.view.id(),
        })
    }

    pub fn account(&self) -> &Account {
        &self.account
    }

    pub(super) fn factors(&self) -> FactorSet {
        self.proofs.factors
    }

    /// Returns the authenticator response and MPPE keys, if the login was by MS-CHAPv2.
    pub fn ms_chap(&self) -> Option<&MsChapV2Success> {
        self.proofs.ms_chap.as_ref()
    }

    /// Returns the attributes for an Access-Accept.
    pub fn reply_attributes<'a>(&'a self, view: &'a Snapshot) -> AcceptAttributes<'a> {
        AcceptAttributes::for_user(
            view,
            self.policy.radius(),
            &self.account,
            self.time,
            self.seconds_left,
        )
    }

    /// Returns a name that leads back to this account under the policy that granted access.
    pub fn full_name(&self, view: &Snapshot) -> String {
        let user = &self.account.user;
        let rules = self.policy.access_rules(view);
        let realm = view.realm_for_server(user.remote_server(), rules);
        if let Some(rules) = rules
            && let Some(realm) = realm
            && rules.default_realm != Some(realm.id)
        {
            return rules.name_form.join(&realm.name, &user.name);
        }
        user.name.clone()
    }

    /// Returns true if the password was right but must be changed. Only [`Channel::Validation`]
    /// grants such a login, because it cannot lead the user through the change.
    pub fn must_change_password(&self) -> bool {
        self.account.user.must_change_password() && !self.proofs.changed_password
    }

    /// Returns the reason code for the event, which names the factors that were proved.
    pub(super) fn reason(&self) -> Reason {
        let factors = self.proofs.factors;
        let has_password = factors.contains(Factor::Password);
        if self.proofs.changed_password {
            Reason::PasswordChanged
        } else if factors.contains(Factor::Certificate) {
            Reason::Certificate
        } else if factors.contains(Factor::SecurityKey) {
            Reason::PasswordAndKey
        } else if factors.contains(Factor::Push) {
            if has_password { Reason::PasswordAndPush } else { Reason::Push }
        } else if factors.contains(Factor::Otp) {
            if has_password { Reason::PasswordAndCode } else { Reason::Code }
        } else {
            Reason::Password
        }
    }

    /// Sets the grant aside until the last packet of its conversation. `request` is the login
    /// that earned it.
    pub fn hold(self, request: &LoginRequest<'_>) -> HeldGrant {
        let certificate = match &request.credentials {
            Credentials::Certificate(chain) => Some(chain.clone()),
            _ => None,
        };
        HeldGrant {
            grant: self,
            username: request.username.to_string(),
            windows_domain: request.identity().windows_domain(),
            certificate,
        }
    }

    /// Returns true if no record has changed between the decision and `view`.
    pub(super) fn was_issued_on(&self, view: &Snapshot) -> bool {
        self.snapshot == view.id()
    }

    /// Repeats steps 1 to 3 against `view`, and grants access afresh to the same account.
    pub(super) fn renew(
        self,
        view: &Snapshot,
        context: &RequestContext<'_>,
        identity: Identity<'_>,
    ) -> LoginResult {
        debug!("the login has waited, so steps 1 to 3 run again");
        // A certificate is verified again, in case it has been revoked.
        let lookup = match identity.lookup {
            certificate @ UserLookup::Certificate(_) => certificate,
            _ => UserLookup::Resolved {
                realm: self.realm,
                user: self.account.user.id,
                windows_domain: identity.windows_domain(),
            },
        };
        let identified = match access::identify(view, context, Identity { lookup, ..identity }) {
            Ok(identified) => identified,
            Err(refusal) => return refusal.into(),
        };
        let renewed = identified.access_check(view, context).and_then(|check| self.reissue(&check));
        LoginResult {
            policy: Some(identified.policy.id()),
            decision: renewed.map_or_else(Decision::from, Decision::Accept),
        }
    }

    fn reissue(self, check: &AccessCheck<'_>) -> Result<Self, Reason> {
        let can_prompt = self.proofs.channel.can_prompt();
        // The credentials have been verified, so a lock that has come since stops this login only
        // where it would stop a certificate too.
        let purpose =
            Purpose::Login { can_prompt, hides_password_expiry: false, can_be_guessed: false };
        let required = check.run(purpose)?;
        self.check_credentials_unchanged(&check.account.user)?;
        let proved_secret = check.context.enable_secret(&self.account.user);
        if !check.context.has_same_enable_secret(&check.account.user, proved_secret) {
            return Err(Reason::StaleChallenge);
        }
        Self::issue(check, required, self.proofs)
    }

    /// Refuses if the password or the token that this login proved is no longer the user's.
    fn check_credentials_unchanged(&self, current: &User) -> Result<(), Reason> {
        let earlier = &self.account.user;
        if current.id != earlier.id {
            return Err(Reason::UnknownUser);
        }
        if self.proofs.factors.contains(Factor::Password) {
            // The serial rises with each change of password, and this login may have made one.
            let own_changes = u32::from(self.proofs.changed_password);
            if current.password_serial != earlier.password_serial.wrapping_add(own_changes) {
                return Err(Reason::StaleChallenge);
            }
            if current.must_change_password() && self.proofs.channel != Channel::Validation {
                return Err(Reason::PasswordChangeRequired);
            }
        }
        let used_token = self.proofs.factors.intersects(FactorSet::OTP_OR_PUSH);
        if used_token && current.token != earlier.token {
            return Err(Reason::StaleChallenge);
        }
        Ok(())
    }
}

impl Auth {
    /// Decides again on a login that was verified some packets ago. `context` describes the packet
    /// that the Accept would answer.
    pub async fn confirm(&self, held: HeldGrant, context: &RequestContext<'_>) -> LoginResult {
        let HeldGrant { grant, username, windows_domain, certificate } = held;
        let lookup = match (certificate.as_deref(), windows_domain) {
            (Some(chain), _) => UserLookup::Certificate(chain),
            (None, WindowsDomain::Strip) => UserLookup::WindowsName,
            (None, WindowsDomain::Keep | WindowsDomain::InCertificate) => UserLookup::Name,
        };
        let identity = Identity { username: &username, lookup };
        let span = identity.trace_span(&self.store.view(), context);
        let decide_again = async {
            let user = grant.account.user.id;
            if let Err(reason) =
                self.recheck_directory_user(user, Freshness::Recent, context.time).await
            {
                return LoginResult { policy: Some(grant.policy), decision: reason.into() };
            }
            if self.store.is_stale() {
                return Reason::StoreUnavailable.into();
            }
            grant.renew(&self.store.view(), context, identity)
        };
        async { decide_again.await.traced() }.instrument(span).await
    }
}
