//! Decides a recorded request on one snapshot, by the same steps 1 to 3 as a real request.

use super::request::{RecordedRequest, RequestKind};
use crate::auth::access::{self, AccessCheck, Identified, Identity, Purpose, UserLookup};
use crate::auth::factors::{Factor, RequiredFactors};
use crate::auth::report::Right;
use crate::auth::tacacs::TacacsRights;
use crate::auth::{AcceptAttributes, MacRequest, PolicyId, RequestContext};
use crate::model::{AuthMethod, Id, LoginState, MacAddress, Reason, RemoteServer, User};
use crate::store::Snapshot;

/// How a request would end on one snapshot, if its credentials were right.
#[derive(Clone)]
pub struct ReplayedDecision {
    pub policy: Option<PolicyId>,
    pub outcome: ReplayedOutcome,
}

#[derive(Clone, PartialEq)]
pub enum ReplayedOutcome {
    Accept {
        /// The account that the name leads to. A MAC device has none.
        user: Option<Id<User>>,
        needs_second_factor: bool,
        /// The reply's attributes or arguments as `name=value`, sorted. A secret value is hidden.
        reply: Vec<String>,
    },
    Reject(Reason),
    /// The name has no record here, and only this server knows whether it has such a user.
    UpToServer(RemoteServer),
}

impl ReplayedDecision {
    pub(super) fn reject(policy: Option<PolicyId>, reason: Reason) -> Self {
        Self { policy, outcome: ReplayedOutcome::Reject(reason) }
    }
}

impl RecordedRequest<'_> {
    pub(super) fn identity(&self) -> Identity<'_> {
        let lookup = match self.method {
            AuthMethod::MsChapV2 | AuthMethod::Peap | AuthMethod::EapMsChapV2 => {
                UserLookup::WindowsName
            }
            _ => UserLookup::Name,
        };
        Identity { username: &self.event.username, lookup }
    }

    pub(super) fn decide(&self, view: &Snapshot, context: &RequestContext<'_>) -> ReplayedDecision {
        if self.kind == RequestKind::MacBypass {
            return self.decide_mac_bypass(view, context);
        }
        match access::identify(view, context, self.identity()) {
            Ok(identified) => ReplayedDecision {
                policy: Some(identified.policy.id()),
                outcome: self
                    .decide_for_user(view, context, &identified)
                    .unwrap_or_else(ReplayedOutcome::Reject),
            },
            Err(refusal) => ReplayedDecision::reject(refusal.policy, refusal.reason),
        }
    }

    fn decide_mac_bypass(&self, view: &Snapshot, context: &RequestContext<'_>) -> ReplayedDecision {
        let username = &self.event.username;
        let Some(address) = MacAddress::parse(username.as_bytes()) else {
            return ReplayedDecision::reject(None, Reason::Malformed);
        };
        let origin = self.event.origin.as_bytes();
        let service_type = match &self.event.attributes {
            Some(attributes) => attributes.service_type,
            // The request was not refused with `mac_mismatch`, so the switch vouched for it.
            None => Some(MacRequest::CALL_CHECK),
        };
        let request = MacRequest {
            context: context.to_static(),
            username,
            address,
            calling_station_id: Some(origin).filter(|origin| !origin.is_empty()),
            service_type,
        };
        match request.select_policy_and_check(view) {
            Ok(grant) => {
                let reply = describe_reply(&grant.reply_attributes(view));
                let outcome =
                    ReplayedOutcome::Accept { user: None, needs_second_factor: false, reply };
                ReplayedDecision { policy: Some(grant.policy), outcome }
            }
            Err(refusal) => ReplayedDecision::reject(refusal.policy, refusal.reason),
        }
    }

    fn decide_for_user(
        &self,
        view: &Snapshot,
        context: &RequestContext<'_>,
        identified: &Identified<'_, '_>,
    ) -> Result<ReplayedOutcome, Reason> {
        if identified.user.account.is_none()
            && let Some(server) = identified.user.server
        {
            let realm = view.get(identified.user.realm).ok_or(Reason::UnknownRealm)?;
            if !access::realm_admits(realm, None) {
                return Err(Reason::NotImported);
            }
            return Ok(ReplayedOutcome::UpToServer(server));
        }
        let check = identified.access_check(view, context)?;
        let user = Some(check.account.user.id);

        if matches!(self.kind, RequestKind::Command | RequestKind::Service) {
            check_without_lockout(&check, Purpose::Authorization)?;
            let permit = TacacsRights::collect(&check)?.authorize(&self.arguments);
            let mut reply = permit.map_err(|denial| denial.reason)?.into_arguments();
            reply.sort_unstable();
            return Ok(ReplayedOutcome::Accept { user, needs_second_factor: false, reply });
        }

        let can_be_guessed = self.method != AuthMethod::EapTls;
        let purpose =
            Purpose::Login { can_prompt: true, hides_password_expiry: false, can_be_guessed };
        let required = check_without_lockout(&check, purpose)?;
        let needs_second_factor = !required.second.is_empty();
        // EAP-TLS has no way to ask for a second factor.
        if needs_second_factor && required.first == Factor::Certificate {
            return Err(Reason::CodeMissing);
        }
        let mut reply = Vec::new();
        if let PolicyId::Radius(policy) = identified.policy.id() {
            let attributes =
                AcceptAttributes::for_user(view, Some(policy), check.account, context.time, None);
            reply = describe_reply(&attributes);
        }
        Ok(ReplayedOutcome::Accept { user, needs_second_factor, reply })
    }
}

/// Takes step 3 without the locks that end by themselves. One that holds at this moment would refuse
/// all of the user's earlier requests on both sides, and so hide what the change does to them.
fn check_without_lockout(
    check: &AccessCheck<'_>,
    purpose: Purpose,
) -> Result<RequiredFactors, Reason> {
    let mut state = LoginState::default();
    state.activation_serial = check.account.user.activation_serial;
    state.disabled = check.account.copy_state().disabled;
    check.run_with_state(purpose, None, &state)
}

fn describe_reply(attributes: &AcceptAttributes<'_>) -> Vec<String> {
    let rights = Right::for_reply(attributes);
    let mut reply: Vec<_> = rights.iter().map(|right| right.text.to_string()).collect();
    reply.sort_unstable();
    reply
}
