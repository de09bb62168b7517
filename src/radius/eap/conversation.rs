//! The state of one EAP conversation, and its first steps: the identity, and the choice of method.

use super::EapServer;
use super::error::EapError;
use super::tunnel::Tunnel;
use crate::auth::{self, Challenge, Decision, HeldGrant, PolicyId};
use crate::crypto::Secret;
use crate::model::{AuthMethod, Reason, Timestamp};
use crate::radius::exchange::Exchange;
use crate::wire::eap::{EapResponse, TlsFragmenter, types};

/// This is enough for a 32 KiB certificate chain in each direction, in the smallest fragments.
const MAX_ROUNDS: u16 = 400;
/// A conversation holds memory, so a peer may not keep it going for longer than this.
const MAX_DURATION_SECONDS: u64 = 600;

/// An outer method, and the value that stands for it in the Type field.
#[derive(Clone, Copy, PartialEq, Eq)]
struct EapMethod {
    auth_method: AuthMethod,
    eap_type: u8,
}

const SUPPORTED_METHODS: [EapMethod; 4] = [
    EapMethod { auth_method: AuthMethod::Peap, eap_type: types::PEAP },
    EapMethod { auth_method: AuthMethod::EapTtls, eap_type: types::TTLS },
    EapMethod { auth_method: AuthMethod::EapTls, eap_type: types::TLS },
    EapMethod { auth_method: AuthMethod::EapMsChapV2, eap_type: types::MS_CHAP_V2 },
];

pub(super) struct EapConversation {
    /// The Identifier of our last EAP-Request, which the peer's response must repeat.
    pub identifier: u8,
    /// The best name so far: the outer identity, then the inner one, then the account's own name.
    pub username: Option<Vec<u8>>,
    /// The policy under which the last credentials were judged.
    pub policy: Option<PolicyId>,
    pub phase: EapPhase,
    pub tunnel: Option<Box<Tunnel>>,
    /// The methods that the peer has not declined. The first is the one proposed or in use.
    methods: Vec<EapMethod>,
    /// True if our last request proposed a method, which the peer may decline with a Nak.
    may_nak: bool,
    round_count: u16,
    started_at: Timestamp,
}

/// What a conversation expects next from the peer.
///
/// A grant exists only in the two phases that follow a verified login, so no order of messages can
/// lead to an Access-Accept without one.
pub(super) enum EapPhase {
    AwaitingIdentity,
    /// A TLS-based method has been proposed, and its tunnel has not yet carried any data.
    OpeningTunnel,
    AwaitingInnerIdentity,
    AwaitingMsChapResponse {
        challenge: [u8; 16],
    },
    /// EAP-GTC has prompted for the password or, if this has a value, for something further.
    AwaitingGtcResponse(Option<GtcChallenge>),
    /// The login is verified, and the peer has yet to acknowledge our last message.
    AwaitingAcknowledgement(HeldGrant),
    /// The login is verified, and the peer has yet to echo PEAP's Result TLV.
    AwaitingPeapResult(HeldGrant),
    /// The login has failed, and whatever the peer sends next gets an Access-Reject.
    Failed,
    /// The last round got no reply because of an outage, and its retransmission gets none either.
    Unavailable(Reason),
}

/// A question that EAP-GTC has asked after the password, such as for an OTP.
pub(super) struct GtcChallenge {
    pub challenge: Box<Challenge>,
    /// The password is kept to recognise a peer that answers every prompt with it.
    pub password: Secret,
}

/// What to send after a message from the peer.
///
/// A body is an EAP Type followed by its data. A method inside a tunnel returns plaintext instead,
/// and each layer around it wraps that with [`Self::map_body`].
pub(super) enum EapAction {
    /// Send an EAP-Request with this body.
    Request(Vec<u8>),
    /// The login has failed. Send an EAP-Request that tells the peer why.
    ReportFailure { body: Vec<u8>, decision: Decision },
    /// End the conversation with EAP-Success, if the access decision confirms the grant.
    Accept(HeldGrant),
    /// End the conversation with this decision.
    Refuse(Decision),
}

impl EapAction {
    pub fn reject(reason: Reason) -> Self {
        Self::Refuse(Decision::reject(reason))
    }

    /// Replaces the body, if this action has one, with what `wrap` makes of it.
    pub fn map_body(self, wrap: impl FnOnce(&[u8]) -> Vec<u8>) -> Self {
        match self {
            Self::Request(body) => Self::Request(wrap(&body)),
            Self::ReportFailure { body, decision } => {
                Self::ReportFailure { body: wrap(&body), decision }
            }
            Self::Accept(_) | Self::Refuse(_) => self,
        }
    }
}

impl EapConversation {
    /// Starts a conversation. The outer name can be anything, so the methods on offer are those of
    /// every policy that might apply.
    pub fn start(exchange: &Exchange<'_>) -> Result<Box<Self>, Reason> {
        // No method has been agreed yet, and the conditions do not depend on which one it will be.
        let context = exchange.request_context(AuthMethod::Peap, None);
        let mut methods = Vec::new();
        for offered in &auth::offered_methods(&exchange.shared.store.view(), &context)? {
            let supported = SUPPORTED_METHODS.iter().find(|method| method.auth_method == *offered);
            if let Some(method) = supported
                && !methods.contains(method)
            {
                methods.push(*method);
            }
        }
        if methods.is_empty() {
            return Err(Reason::MethodNotAllowed);
        }
        Ok(Box::new(Self {
            identifier: 0,
            username: None,
            policy: None,
            phase: EapPhase::AwaitingIdentity,
            tunnel: None,
            methods,
            may_nak: false,
            round_count: 0,
            started_at: exchange.arrival.time,
        }))
    }

    /// Returns the outer method. Returns `None` if the peer has declined them all.
    pub fn method(&self) -> Option<AuthMethod> {
        self.methods.first().map(|method| method.auth_method)
    }

    /// Returns the Identifier that our next EAP-Request will have.
    pub fn next_identifier(&self) -> u8 {
        self.identifier.wrapping_add(1)
    }

    /// Moves the phase out, and leaves [`EapPhase::Failed`] until the caller sets the next one.
    pub fn take_phase(&mut self) -> EapPhase {
        std::mem::replace(&mut self.phase, EapPhase::Failed)
    }

    /// Takes the next EAP packet from the peer, and returns what to send in answer.
    pub async fn handle_message(
        &mut self,
        exchange: &Exchange<'_>,
        server: &EapServer,
        message: &[u8],
    ) -> Result<EapAction, EapError> {
        self.round_count += 1;
        // An empty first message is EAP-Start, by which the client leaves it to us to ask for the
        // identity (RFC 3579 section 2.1).
        if message.is_empty() && self.round_count == 1 {
            return Ok(EapAction::Request(vec![types::IDENTITY]));
        }
        let EapResponse { identifier, body } =
            EapResponse::parse(message).ok_or(EapError::NotAResponse)?;
        self.identifier = identifier;
        let may_nak = std::mem::take(&mut self.may_nak);
        self.check_limits(exchange.arrival.time)?;

        match self.phase {
            EapPhase::Unavailable(reason) => {
                return Ok(EapAction::Refuse(Decision::Unavailable(reason)));
            }
            EapPhase::Failed => return Ok(EapAction::reject(Reason::EapClosed)),
            EapPhase::AwaitingIdentity => return self.handle_identity(body),
            _ => {}
        }
        if may_nak && let [types::NAK, desired_types @ ..] = body {
            return Ok(self.handle_nak(desired_types));
        }
        let eap_type = *body.first().ok_or(EapError::EmptyResponse)?;
        if Some(eap_type) != self.eap_type() {
            return Err(EapError::MethodChanged);
        }
        if eap_type == types::MS_CHAP_V2 {
            // With no tunnel around it, EAP-MSCHAPv2 runs just as it does inside one.
            self.handle_inner_eap(exchange, body).await
        } else {
            self.handle_tls_method(exchange, server, body).await
        }
    }

    fn eap_type(&self) -> Option<u8> {
        self.methods.first().map(|method| method.eap_type)
    }

    fn check_limits(&self, now: Timestamp) -> Result<(), EapError> {
        if self.round_count > MAX_ROUNDS {
            return Err(EapError::TooManyRounds);
        }
        if now > self.started_at.plus_seconds(MAX_DURATION_SECONDS) {
            return Err(EapError::TookTooLong);
        }
        Ok(())
    }

    fn handle_identity(&mut self, body: &[u8]) -> Result<EapAction, EapError> {
        let [types::IDENTITY, outer_identity @ ..] = body else {
            return Err(EapError::MissingIdentity);
        };
        self.username = Some(outer_identity.into());
        Ok(self.propose_method())
    }

    /// Handles a Nak, which declines the proposed method and lists those that the peer would take
    /// (RFC 3748 section 5.3.1).
    fn handle_nak(&mut self, desired_types: &[u8]) -> EapAction {
        let declined_type = self.eap_type();
        self.methods.retain(|method| {
            Some(method.eap_type) != declined_type && desired_types.contains(&method.eap_type)
        });
        self.propose_method()
    }

    /// Proposes the first method that is left, by sending its opening request.
    fn propose_method(&mut self) -> EapAction {
        self.may_nak = true;
        match self.eap_type() {
            None => EapAction::reject(Reason::MethodNotAllowed),
            Some(types::MS_CHAP_V2) => self.send_ms_chap_challenge(),
            Some(tls_based_type) => {
                self.phase = EapPhase::OpeningTunnel;
                EapAction::Request(vec![tls_based_type, TlsFragmenter::FLAG_START])
            }
        }
    }
}
