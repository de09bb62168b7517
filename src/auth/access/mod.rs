//! Steps 1 to 3 of the access decision: the policy, the user, and whether that user may come in.
//!
//! Everything here is a function of a snapshot and a request context. Nothing here looks at a
//! password, changes any state or calls another server.

mod certificate;
mod certificate_claims;
mod check;
mod conditions;
mod domain_name;
mod messages;
mod policy;
mod selection;
mod shell_lifetime;
mod source;
mod status;
mod usage;
mod user;

pub(super) use certificate::claims_in_certificate;
pub(super) use certificate::find_issued;
pub use certificate::name_in_certificate;
pub(super) use certificate_claims::CertificateClaims;
pub use check::{AccessCheck, Purpose};
pub use conditions::check_request;
pub(super) use domain_name::DomainRealm;
pub use messages::{denial_message, login_banner};
pub use policy::{PolicyId, SelectedPolicy};
use rustls::pki_types::CertificateDer;
pub(super) use selection::matches_on_username;
pub use selection::{
    PassedOver, admits_by_some_name, check_applies, check_request_fits, client_policies,
    depends_on_username, falls_through, groups_of, offered_methods, select_policy,
};
pub use shell_lifetime::ShellLogin;
pub use source::check_source;
pub use status::{StatusRule, check_account_status};
use tracing::{Span, debug};
pub use usage::check_usage;
pub use user::{ResolvedUser, WindowsDomain, realm_admits};

use super::{LoginResult, RequestContext};
use crate::audit::trace;
use crate::model::{Id, Realm, Reason, User};
use crate::store::Snapshot;

/// Who a request says that it is for.
#[derive(Clone, Copy)]
pub struct Identity<'a> {
    /// The name as it was typed.
    pub username: &'a str,
    pub lookup: UserLookup<'a>,
}

/// How step 2 finds the account.
#[derive(Clone, Copy)]
pub enum UserLookup<'a> {
    Name,
    /// Like `Name`, but a `DOMAIN\` that is not a realm is dropped. Windows adds one by itself.
    WindowsName,
    /// The certificate chain is verified, and the account is the one that it stands for.
    Certificate(&'a [CertificateDer<'static>]),
    /// An earlier packet of the same conversation found the account.
    Resolved {
        realm: Id<Realm>,
        user: Id<User>,
        /// How the name was read then. Step 1 must read it the same way to select the same policy.
        windows_domain: WindowsDomain,
    },
    /// The account holds a session or a token. Those do not record the realm of their login, so any
    /// of the policy's realms that has the user will do.
    SessionHolder(Id<User>),
}

impl<'a> Identity<'a> {
    pub fn by_name(username: &'a str) -> Self {
        Self { username, lookup: UserLookup::Name }
    }

    /// Returns what to do with a leading `DOMAIN\` in the username.
    pub fn windows_domain(self) -> WindowsDomain {
        match self.lookup {
            UserLookup::WindowsName => WindowsDomain::Strip,
            UserLookup::Resolved { windows_domain, .. } => windows_domain,
            UserLookup::Certificate(_) => WindowsDomain::InCertificate,
            UserLookup::Name | UserLookup::SessionHolder(_) => WindowsDomain::Keep,
        }
    }

    /// Returns the span in which a diagnostic trace records this request, if one is watching it.
    /// A login by certificate is traced under the name that the certificate claims.
    pub fn trace_span(self, view: &Snapshot, context: &RequestContext<'_>) -> Span {
        if trace::is_running()
            && let UserLookup::Certificate(_) = self.lookup
            && let Ok(policy) = select_policy(view, context, self)
        {
            return context.trace_span(view, &policy.username_to_match(view, self));
        }
        context.trace_span(view, self.username)
    }
}

/// The result of steps 1 and 2.
pub struct Identified<'v, 'n> {
    pub policy: SelectedPolicy<'v>,
    pub user: ResolvedUser<'v, 'n>,
}

/// Why a request got no further, and the policy that it had reached.
#[derive(Clone, Copy)]
pub struct AccessRefusal {
    pub policy: Option<PolicyId>,
    pub reason: Reason,
}

impl From<Reason> for AccessRefusal {
    fn from(reason: Reason) -> Self {
        Self { policy: None, reason }
    }
}

impl From<AccessRefusal> for LoginResult {
    fn from(refusal: AccessRefusal) -> Self {
        Self { policy: refusal.policy, decision: refusal.reason.into() }
    }
}

/// Takes steps 1 and 2: selects the policy, and then resolves the user in its realms.
pub fn identify<'v, 'n>(
    view: &'v Snapshot,
    context: &RequestContext<'_>,
    identity: Identity<'n>,
) -> Result<Identified<'v, 'n>, AccessRefusal> {
    let policy = select_policy(view, context, identity)?;
    debug!(policy = policy.name(), "step 1: policy selected");
    let user = ResolvedUser::resolve(view, context, &policy, identity)
        .map_err(|reason| policy.refuse(reason))?;
    selection::check_spelling_skipped_no_policy(view, context, identity, &policy, &user)?;
    debug!(
        realm = view.get(user.realm).map(|realm| realm.name.as_str()),
        account = user.account.map(|account| account.user.name.as_str()),
        "step 2: name resolved"
    );
    Ok(Identified { policy, user })
}

impl Identified<'_, '_> {
    /// Prepares step 3 for a user who must already have a record.
    pub fn access_check<'a>(
        &'a self,
        view: &'a Snapshot,
        context: &'a RequestContext<'a>,
    ) -> Result<AccessCheck<'a>, Reason> {
        let account = self.user.account.ok_or(Reason::UnknownUser)?;
        Ok(AccessCheck { view, context, policy: &self.policy, realm: self.user.realm, account })
    }
}

#[cfg(test)]
mod selection_tests;
#[cfg(test)]
mod tests;
