//! Step 3: decides whether a user may come in under a policy, and which factors they must prove.
//!
//! This runs before any credential is looked at, so a right and a wrong password fare the same.

use std::net::IpAddr;
use std::sync::Arc;

use tracing::debug;

use super::status::check_status_in;
use super::{SelectedPolicy, StatusRule, realm_admits};
use crate::auth::context::SecurityKeySupport;
use crate::auth::factors::{Factor, FactorSet, RequiredFactors};
use crate::auth::tacacs::TacacsRights;
use crate::auth::{RequestContext, Requester};
use crate::model::{
    Account, AuthMethod, Group, Id, LoginState, PermissionArea, Permissions, Realm, Reason,
    SecondFactorMode, SecurityKey, SourceDigest,
};
use crate::provision::admins::AuthenticatedAdmin;
use crate::provision::realms::deleted_users;
use crate::store::Snapshot;

/// What access is being checked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Login {
        /// True if the frontend can ask a further question, which a security key needs.
        can_prompt: bool,
        /// See [`StatusRule::Guess`].
        hides_password_expiry: bool,
        /// True if the login offers a password or a code.
        can_be_guessed: bool,
    },
    /// A TACACS+ authorization, which is judged on its own and rests on no earlier login.
    Authorization,
    /// A browser session or an OAuth token that an earlier login led to.
    Session { used_second_factor: bool },
}

/// The input of step 3: one account, under one policy, for one request.
#[derive(Clone, Copy)]
pub struct AccessCheck<'a> {
    pub view: &'a Snapshot,
    pub context: &'a RequestContext<'a>,
    pub policy: &'a SelectedPolicy<'a>,
    pub realm: Id<Realm>,
    pub account: &'a Arc<Account>,
}

impl<'a> AccessCheck<'a> {
    /// Checks access against the account's state as it is now.
    pub fn run(&self, purpose: Purpose) -> Result<RequiredFactors, Reason> {
        let source = self.context.source_digest(self.view);
        self.run_with_state(purpose, source, &self.account.copy_state())
    }

    /// Checks access for a caller that holds the lock on the account's state. `source` is the digest
    /// of the request's source.
    pub fn run_with_state(
        &self,
        purpose: Purpose,
        source: Option<SourceDigest>,
        state: &LoginState,
    ) -> Result<RequiredFactors, Reason> {
        self.check_administrator()?;
        let rule = purpose.status_rule(source);
        check_status_in(self.view, self.account, state, rule, self.context.time)?;
        self.check_remote_record()?;
        if !self.policy.access_rules().allows_groups(self.groups()) {
            return Err(Reason::GroupNotAllowed);
        }
        self.check_has_required_factors(purpose)?;
        if matches!(purpose, Purpose::Login { .. }) {
            self.check_tacacs_login_rules()?;
        }
        let required = self.required_factors();
        debug!(
            groups = ?self.group_names(),
            first_factor = ?required.first,
            second_factors = ?required.second,
            "step 3: the account's status and groups allow access"
        );
        Ok(required)
    }

    /// Returns the factors that a login by this user must prove.
    pub fn required_factors(&self) -> RequiredFactors {
        let user = &self.account.user;
        let policy_asks = self.policy.access_rules().second_factor != SecondFactorMode::NotAsked;
        let is_by_certificate = self.context.method == AuthMethod::EapTls;
        if !is_by_certificate && !user.has_password() {
            return RequiredFactors { first: Factor::Otp, second: FactorSet::EMPTY };
        }
        // A user with `fido` set never gets in by a password alone, whatever the policy says.
        let must_ask = policy_asks || (user.fido && !is_by_certificate);
        let mut second = FactorSet::EMPTY;
        if user.has_second_factor() && (must_ask || self.shell_may_gain_protected_rule()) {
            second = FactorSet::OTP_OR_PUSH;
        }
        if self.has_usable_security_key() {
            second = second.with(Factor::SecurityKey);
        }
        let first = if is_by_certificate { Factor::Certificate } else { Factor::Password };
        RequiredFactors { first, second }
    }

    /// Lists the user's security keys, if the user has `fido` set and the requester can use one.
    pub fn usable_security_keys(&self) -> impl Iterator<Item = &'a Arc<SecurityKey>> + use<'a> {
        let user = &self.account.user;
        let is_usable =
            user.fido && self.context.requester.security_key_support() != SecurityKeySupport::None;
        let keys = is_usable.then(|| self.view.table::<SecurityKey>().linking_to(user.id.link()));
        keys.into_iter().flatten()
    }

    /// Returns the groups that the user is in at the time of the request.
    pub fn groups(&self) -> &'a [Id<Group>] {
        self.account.groups.at(self.context.time)
    }

    pub fn group_names(&self) -> Vec<String> {
        let groups = self.groups().iter().filter_map(|id| self.view.get(*id));
        groups.map(|group| group.name.clone()).collect()
    }

    fn has_usable_security_key(&self) -> bool {
        self.usable_security_keys().next().is_some()
    }

    /// Applies the rules of the console and of Fabric devices, which only administrators use.
    ///
    /// They come first, so that guesses from outside an administrator's trusted hosts cannot lock
    /// that administrator.
    fn check_administrator(&self) -> Result<(), Reason> {
        match self.context.requester {
            Requester::Console { peer } => self.check_trusted_host(peer),
            Requester::Fabric { peer } => {
                self.check_trusted_host(peer)?;
                self.check_fabric_administrator()
            }
            _ => Ok(()),
        }
    }

    fn check_trusted_host(&self, peer: IpAddr) -> Result<(), Reason> {
        let admin = self.account.user.admin.as_ref().ok_or(Reason::Forbidden)?;
        if !admin.is_trusted_host(peer) {
            return Err(Reason::UntrustedHost);
        }
        Ok(())
    }

    fn check_fabric_administrator(&self) -> Result<(), Reason> {
        let user = &self.account.user;
        // A device cannot be asked for an OTP, so whoever has a second factor is kept out.
        if user.has_second_factor() || user.fido {
            return Err(Reason::FabricSecondFactor);
        }
        let permissions = AuthenticatedAdmin::new(self.view, user.clone()).permissions;
        let may_view = |area| permissions.contains(Permissions::view(area));
        if !may_view(PermissionArea::Widgets) && !may_view(PermissionArea::Authenticate) {
            return Err(Reason::Forbidden);
        }
        Ok(())
    }

    /// Refuses a remote user's record that no longer stands for anyone, or that the realm does not
    /// admit.
    fn check_remote_record(&self) -> Result<(), Reason> {
        let user = &self.account.user;
        let Some(remote) = &user.remote else {
            return Ok(());
        };
        // A certificate, a session or a token still leads here by id after the name has moved on.
        if remote.is_name_reassigned {
            return Err(Reason::EntryChanged);
        }
        match self.view.get(self.realm) {
            Some(realm) if !realm_admits(realm, Some(user)) => Err(Reason::NotImported),
            _ if deleted_users::refuses_user(self.view, user, self.context.time) => {
                Err(Reason::RecordDeleted)
            }
            _ => Ok(()),
        }
    }

    /// Refuses a user who lacks a factor that the policy, or their own `fido` setting, demands.
    fn check_has_required_factors(&self, purpose: Purpose) -> Result<(), Reason> {
        let user = &self.account.user;
        // A security key counts as a second factor only where it can be, or has been, presented.
        let can_use_key = match purpose {
            Purpose::Login { can_prompt, .. } => can_prompt,
            Purpose::Authorization => false,
            Purpose::Session { used_second_factor } => used_second_factor,
        };
        let has_key = can_use_key && user.has_password() && self.has_usable_security_key();
        let has_second_factor = user.has_second_factor() || has_key;

        if self.policy.access_rules().second_factor == SecondFactorMode::Required {
            let skipped_second_factor = purpose == Purpose::Session { used_second_factor: false };
            if !user.has_password() || !has_second_factor || skipped_second_factor {
                return Err(Reason::SecondFactorRequired);
            }
        }
        let can_enrol_key =
            self.context.requester.security_key_support() == SecurityKeySupport::LoginAndEnrolment;
        if user.fido && !has_second_factor && !can_enrol_key {
            return Err(Reason::FidoOnly);
        }
        Ok(())
    }

    /// Refuses an enable request, or a login under `require_rule`, that no TACACS+ rule allows.
    fn check_tacacs_login_rules(&self) -> Result<(), Reason> {
        let SelectedPolicy::Tacacs(policy) = self.policy else {
            return Ok(());
        };
        let Requester::Tacacs { enable_level, .. } = self.context.requester else {
            return Ok(());
        };
        if enable_level.is_none() && !policy.require_rule {
            return Ok(());
        }
        // An upstream server's user gets a record, and so rules, only by logging in once.
        if self.account.user.id.is_new() {
            return Err(Reason::UnknownUser);
        }
        let rights = TacacsRights::collect(self)?;
        match enable_level {
            Some(level) => rights.check_privilege_level(level),
            None => Ok(()),
        }
    }
}

impl Purpose {
    fn status_rule(self, source: Option<SourceDigest>) -> StatusRule {
        match self {
            Self::Login { can_be_guessed: true, hides_password_expiry, .. } => {
                StatusRule::Guess { source, hides_password_expiry }
            }
            Self::Login { .. } | Self::Authorization => StatusRule::NoGuess,
            Self::Session { .. } => StatusRule::IgnoreTimedLock,
        }
    }
}
