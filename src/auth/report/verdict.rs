//! Asks the access decision what one policy does with one subject, if a request meets its conditions.

use std::sync::Arc;

use super::profile::Reading;
use crate::auth::access::{self, AccessCheck, Identity, Purpose, SelectedPolicy};
use crate::auth::factors::{Factor, RequiredFactors};
use crate::auth::{RadiusAttributes, RadiusRequest, RequestContext, Requester, mac_bypass};
use crate::model::{Account, AuthMethod, Id, LoginState, MacAddress, Realm, Reason, Timestamp};
use crate::store::Snapshot;

/// The methods by which a TACACS+ login can send its password.
const TACACS_METHODS: [AuthMethod; 3] = [AuthMethod::Pap, AuthMethod::Chap, AuthMethod::MsChapV2];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// The request goes on to the next policy.
    PassedOver,
    Refused(Reason),
    Admitted(Admission),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Admission {
    pub methods: MethodSet,
    /// What a login by any method but EAP-TLS must prove. It is `None` for a MAC device.
    password_factors: Option<RequiredFactors>,
    /// True if the policy allows EAP-TLS, but `methods` lacks it because the user would be asked for
    /// a second factor, which EAP-TLS cannot do.
    is_certificate_refused: bool,
    /// True if the policy asks for no second factor, but a TACACS+ login may ask for the user's all
    /// the same when it looks ahead to other policies.
    pub looks_ahead: bool,
    /// True if the login is admitted only while one of the user's TACACS+ rules applies.
    pub needs_rule: bool,
}

/// A set of methods, with one bit for each.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct MethodSet(u8);

impl MethodSet {
    const CERTIFICATE: Self = Self(1 << AuthMethod::EapTls as u8);

    fn of(methods: impl IntoIterator<Item = AuthMethod>) -> Self {
        Self(methods.into_iter().fold(0, |bits, method| bits | 1 << method as u8))
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn intersection(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub fn difference(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn names(self) -> Vec<&'static str> {
        let named = AuthMethod::NAMES.iter();
        let members =
            named.filter(|(_, method)| !self.intersection(Self::of([*method])).is_empty());
        members.map(|(name, _)| *name).collect()
    }

    /// Divides the set into the methods that send a password, and the one that does not.
    pub fn by_credential(self) -> impl Iterator<Item = Self> {
        let parts = [self.difference(Self::CERTIFICATE), self.intersection(Self::CERTIFICATE)];
        parts.into_iter().filter(|part| !part.is_empty())
    }
}

impl Admission {
    /// Returns true if the policy itself asks for a second factor, at a login by the first of `methods`.
    pub fn needs_second_factor(self, methods: MethodSet) -> bool {
        methods != MethodSet::CERTIFICATE
            && self.password_factors.is_some_and(|factors| !factors.second.is_empty())
    }

    /// Names what a login by the first of the admitted methods must prove first.
    pub fn first_factor_name(self) -> Option<&'static str> {
        if self.methods == MethodSet::CERTIFICATE {
            return Some("certificate");
        }
        Some(if self.password_factors?.first == Factor::Password { "password" } else { "otp" })
    }

    /// Says why a login by `methods`, which are not among the admitted ones, is refused.
    pub fn refusal_of(self, methods: MethodSet) -> Reason {
        if self.is_certificate_refused && methods == MethodSet::CERTIFICATE {
            Reason::CodeMissing
        } else {
            Reason::MethodNotAllowed
        }
    }
}

impl Verdict {
    /// Judges a user who types `name`, which leads to `reading` under this policy.
    pub fn for_user(
        view: &Snapshot,
        policy: &SelectedPolicy<'_>,
        account: &Arc<Account>,
        name: &str,
        reading: &Reading,
        now: Timestamp,
    ) -> Self {
        let context = context_for(policy, AuthMethod::Pap, now);
        if !policy.serves_same_subjects_as(context.method) {
            return Self::PassedOver;
        }
        if access::falls_through(view, &context, Identity::by_name(name), policy) {
            let server = account.user.remote_server();
            let demands_other_name = matches!(policy, SelectedPolicy::Radius(_))
                && access::admits_by_some_name(view, policy, server, account.groups.at(now));
            return if demands_other_name {
                Self::Refused(Reason::NameDiffers)
            } else {
                Self::PassedOver
            };
        }
        let Reading::Subject(realm) = reading else {
            return Self::Refused(Reason::UnknownRealm);
        };
        match check_access(view, policy, account, *realm, now) {
            Ok(admission) if admission.methods.is_empty() => {
                Self::Refused(admission.refusal_of(MethodSet::CERTIFICATE))
            }
            Ok(admission) => Self::Admitted(admission),
            Err(reason) => Self::Refused(reason),
        }
    }

    pub fn for_mac_device(
        view: &Snapshot,
        policy: &SelectedPolicy<'_>,
        address: MacAddress,
    ) -> Self {
        let SelectedPolicy::Radius(radius_policy) = policy else {
            return Self::PassedOver;
        };
        if !policy.serves_same_subjects_as(AuthMethod::MacBypass) {
            return Self::PassedOver;
        }
        match mac_bypass::check_device(view, radius_policy, address) {
            Err(_) if policy.falls_through() => Self::PassedOver,
            _ if !policy.allows_method(AuthMethod::MacBypass) => {
                Self::Refused(Reason::MethodNotAllowed)
            }
            Err(reason) => Self::Refused(reason),
            Ok(_) => Self::Admitted(Admission {
                methods: MethodSet::of([AuthMethod::MacBypass]),
                password_factors: None,
                is_certificate_refused: false,
                looks_ahead: false,
                needs_rule: false,
            }),
        }
    }

    pub fn looks_ahead(self) -> bool {
        self.admission().is_some_and(|admission| admission.looks_ahead)
    }

    pub fn admission(self) -> Option<Admission> {
        match self {
            Self::Admitted(admission) => Some(admission),
            Self::PassedOver | Self::Refused(_) => None,
        }
    }
}

/// Takes step 3. It runs on a login state that has no failures in it, because a lock that ends by
/// itself takes nobody's access away.
pub fn check_access(
    view: &Snapshot,
    policy: &SelectedPolicy<'_>,
    account: &Arc<Account>,
    realm: Id<Realm>,
    now: Timestamp,
) -> Result<Admission, Reason> {
    let mut state = LoginState::default();
    state.activation_serial = account.user.activation_serial;
    state.disabled = account.copy_state().disabled;

    // For a device, this purpose differs from a login only in leaving out `require_rule`. That
    // depends on the request, so `needs_rule` hands it on.
    let context = context_for(policy, AuthMethod::Pap, now);
    let check = AccessCheck { view, context: &context, policy, realm, account };
    let password_factors = check.run_with_state(Purpose::Authorization, None, &state)?;

    let context = context_for(policy, AuthMethod::EapTls, now);
    let certificate_factors = AccessCheck { context: &context, ..check }.required_factors();
    let methods = match policy {
        SelectedPolicy::Radius(policy) => {
            MethodSet::of(policy.methods.iter().copied().filter(|method| method.is_for_users()))
        }
        _ => MethodSet::of(TACACS_METHODS),
    };
    let usable_methods = if certificate_factors.second.is_empty() {
        methods
    } else {
        methods.difference(MethodSet::CERTIFICATE)
    };
    let is_password_enough =
        password_factors.first == Factor::Password && password_factors.second.is_empty();
    Ok(Admission {
        methods: usable_methods,
        password_factors: Some(password_factors),
        is_certificate_refused: usable_methods != methods,
        looks_ahead: matches!(policy, SelectedPolicy::Tacacs(_))
            && is_password_enough
            && account.user.has_second_factor(),
        needs_rule: matches!(policy, SelectedPolicy::Tacacs(policy) if policy.require_rule),
    })
}

/// Describes a request that has nothing for a condition to look at. It names no client, so the
/// factors are those of the policy itself. `second_factor` adds what looking ahead asks for.
fn context_for(
    policy: &SelectedPolicy<'_>,
    method: AuthMethod,
    time: Timestamp,
) -> RequestContext<'static> {
    let requester = match policy {
        SelectedPolicy::Tacacs(_) => {
            Requester::Tacacs { client: Id::default(), enable_level: None }
        }
        _ => Requester::Radius(RadiusRequest {
            client: Id::default(),
            attributes: RadiusAttributes::Copied(Box::default()),
            challenged_under: None,
        }),
    };
    RequestContext { time, requester, source: "".into(), method }
}
