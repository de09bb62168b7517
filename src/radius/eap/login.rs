//! Passes the credentials from any EAP method to the access decision.

use super::conversation::EapConversation;
use crate::auth::{
    self, Channel, Credentials, Decision, HeldGrant, LoginRequest, PolicyId, RequestContext,
};
use crate::crypto::chap::MsChapV2Success;
use crate::model::{AuthMethod, Reason};
use crate::radius::exchange::Exchange;
use crate::wire::radius::MAX_VALUE_LEN;
use crate::wire::text;

/// The result of putting a peer's credentials to the access decision.
pub(super) enum LoginOutcome {
    /// The credentials are right. The grant is confirmed at the conversation's last packet.
    Verified { grant: HeldGrant, ms_chap: Option<MsChapV2Success> },
    /// The login was challenged or refused, or could not be decided.
    NotVerified(Decision),
}

impl EapConversation {
    /// Describes the current round to the access decision.
    pub(super) fn request_context<'a>(&self, exchange: &'a Exchange<'_>) -> RequestContext<'a> {
        // A conversation that has come as far as a login always has a method.
        exchange.request_context(self.method().unwrap_or(AuthMethod::Peap), None)
    }

    /// Logs in under the inner name, or the name in the certificate. The outer name of a TLS-based
    /// method plays no part.
    pub(super) async fn log_in(
        &mut self,
        exchange: &Exchange<'_>,
        credentials: Credentials<'_>,
        channel: Channel,
    ) -> LoginOutcome {
        let username = self.username.clone().unwrap_or_default();
        let is_by_certificate = matches!(credentials, Credentials::Certificate(_));
        // EAP can carry a longer name than User-Name can, but no account has one.
        if username.len() > MAX_VALUE_LEN && !is_by_certificate {
            return LoginOutcome::NotVerified(Decision::reject(Reason::UnknownUser));
        }
        let request = LoginRequest {
            context: self.request_context(exchange),
            username: text::decode_c_string(&username),
            credentials,
            channel,
        };
        let result = exchange.shared.auth.login(&request).await;
        self.policy = result.policy;

        let view = exchange.shared.store.view();
        if let Decision::Accept(grant) = result.decision {
            self.username = Some(grant.full_name(&view).into());
            let ms_chap = grant.ms_chap().cloned();
            return LoginOutcome::Verified { grant: grant.hold(&request), ms_chap };
        }
        // The event of a refused certificate shows whom it claimed to be for.
        if let Credentials::Certificate(chain) = &request.credentials
            && let Some(policy_id) = result.policy.and_then(PolicyId::radius)
            && let Some(policy) = view.get(policy_id)
        {
            let claimed_name = auth::name_in_certificate(&view, policy, chain);
            self.username = Some(claimed_name.unwrap_or_default().into());
        }
        LoginOutcome::NotVerified(result.decision)
    }
}
