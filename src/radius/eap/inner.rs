//! The EAP methods that check a password: EAP-MSCHAPv2, and EAP-GTC (RFC 3748 section 5.6).
//!
//! They run inside a PEAP or EAP-TTLS tunnel, and EAP-MSCHAPv2 can also run without one. We propose
//! EAP-MSCHAPv2, and the peer may ask for EAP-GTC instead.

use super::conversation::{EapAction, EapConversation, EapPhase, GtcChallenge};
use super::error::EapError;
use super::login::LoginOutcome;
use crate::auth::{Channel, Credentials, Decision};
use crate::crypto::chap::{ChapResponse, MsChapV2Response};
use crate::crypto::{Secret, random};
use crate::model::Reason;
use crate::radius::exchange::Exchange;
use crate::radius::reply::ms_chap_error;
use crate::wire::eap::{avp, ms_chap, types};
use crate::wire::text;

/// The length of `S=` and 40 hexadecimal digits (RFC 2759 section 5).
const AUTHENTICATOR_RESPONSE_LEN: usize = 42;

/// How the result of MS-CHAPv2 is sent to the peer. `identifier` is that of the peer's response.
#[derive(Clone, Copy)]
pub(super) enum MsChapFraming {
    /// The result is an EAP-MSCHAPv2 Success or Failure request.
    Eap { identifier: u8 },
    /// The result is an MS-CHAP2-Success or MS-CHAP-Error AVP (RFC 5281 section 11.2.4).
    TtlsAvp { identifier: u8 },
}

impl MsChapFraming {
    fn encode_success(self, authenticator_response: &[u8]) -> Vec<u8> {
        match self {
            Self::Eap { identifier } => {
                let parts = [authenticator_response, b" M=OK"];
                ms_chap::encode_message(ms_chap::SUCCESS, identifier, &parts)
            }
            Self::TtlsAvp { identifier } => {
                let value = [&[identifier], authenticator_response].concat();
                avp::encode(avp::MS_CHAP2_SUCCESS, &value)
            }
        }
    }

    fn encode_failure(self, message: &[u8]) -> Vec<u8> {
        match self {
            Self::Eap { identifier } => {
                ms_chap::encode_message(ms_chap::FAILURE, identifier, &[message])
            }
            Self::TtlsAvp { identifier } => {
                avp::encode(avp::MS_CHAP_ERROR, &[&[identifier], message].concat())
            }
        }
    }
}

impl EapConversation {
    /// Handles the body of an inner EAP response. Any message that the phase does not expect ends
    /// the conversation.
    pub(super) async fn handle_inner_eap(
        &mut self,
        exchange: &Exchange<'_>,
        body: &[u8],
    ) -> Result<EapAction, EapError> {
        match (self.take_phase(), body) {
            (EapPhase::AwaitingInnerIdentity, [types::IDENTITY, inner_identity @ ..]) => {
                self.username = Some(inner_identity.into());
                Ok(self.send_ms_chap_challenge())
            }
            (EapPhase::AwaitingMsChapResponse { .. }, [types::NAK, desired_types @ ..])
                if desired_types.contains(&types::GTC) =>
            {
                self.phase = EapPhase::AwaitingGtcResponse(None);
                Ok(gtc_request("Password: "))
            }
            (_, [types::NAK, ..]) => Ok(EapAction::reject(Reason::UnsupportedMethod)),
            (EapPhase::AwaitingMsChapResponse { challenge }, _) => {
                let Some((identifier, response)) = ms_chap::parse_response(body, &challenge) else {
                    return Err(EapError::NotAnMsChapResponse);
                };
                let framing = MsChapFraming::Eap { identifier };
                Ok(self.log_in_by_ms_chap(exchange, response, framing).await)
            }
            (
                EapPhase::AwaitingAcknowledgement(grant),
                [types::MS_CHAP_V2, ms_chap::SUCCESS, ..],
            ) => Ok(EapAction::Accept(grant)),
            (EapPhase::AwaitingGtcResponse(pending), [types::GTC, typed @ ..]) => {
                Ok(self.log_in_by_gtc(exchange, pending, typed).await)
            }
            _ => Err(EapError::InnerMessageOutOfTurn),
        }
    }

    pub(super) fn send_ms_chap_challenge(&mut self) -> EapAction {
        let challenge = random::bytes();
        self.phase = EapPhase::AwaitingMsChapResponse { challenge };
        EapAction::Request(ms_chap::encode_challenge(self.next_identifier(), &challenge))
    }

    /// Logs in with an MS-CHAPv2 response, and tells the peer the result.
    pub(super) async fn log_in_by_ms_chap(
        &mut self,
        exchange: &Exchange<'_>,
        response: MsChapV2Response,
        framing: MsChapFraming,
    ) -> EapAction {
        // The phase stays `Failed` unless the login is verified.
        self.phase = EapPhase::Failed;
        match self
            .log_in(exchange, Credentials::Chap(ChapResponse::MsChapV2(response)), Channel::OneShot)
            .await
        {
            LoginOutcome::Verified { grant, ms_chap } => {
                // This proves to the peer that we know the password too.
                let authenticator_response = match ms_chap {
                    Some(success) => success.authenticator_response(),
                    // This does not happen after a verified response. A peer would refuse zeros.
                    None => [0; AUTHENTICATOR_RESPONSE_LEN],
                };
                self.phase = EapPhase::AwaitingAcknowledgement(grant);
                EapAction::Request(framing.encode_success(&authenticator_response))
            }
            // Without a failure message, Windows keeps trying the password that it has saved.
            LoginOutcome::NotVerified(Decision::Reject(refusal)) => {
                let message = ms_chap_error(refusal.reason).message();
                let body = framing.encode_failure(message.as_bytes());
                EapAction::ReportFailure { body, decision: Decision::Reject(refusal) }
            }
            LoginOutcome::NotVerified(decision) => EapAction::Refuse(decision),
        }
    }

    /// Logs in with what the user typed at an EAP-GTC prompt. That is the password, unless a
    /// further challenge is `pending`.
    async fn log_in_by_gtc(
        &mut self,
        exchange: &Exchange<'_>,
        pending: Option<GtcChallenge>,
        typed: &[u8],
    ) -> EapAction {
        let typed_text = text::decode_c_string(typed).into();
        let (credentials, password) = match pending {
            None => (Credentials::Password(typed_text), Secret::new(typed)),
            Some(GtcChallenge { challenge, password }) => {
                // Many peers answer every prompt with the password. That is no guess at the OTP,
                // so it must not count as one.
                if password.matches(typed) {
                    return EapAction::reject(Reason::CodeMissing);
                }
                let answer = challenge.typed_answer(typed_text);
                (Credentials::Answer { challenge, answer }, password)
            }
        };
        match self.log_in(exchange, credentials, Channel::Interactive).await {
            LoginOutcome::Verified { grant, .. } => EapAction::Accept(grant),
            LoginOutcome::NotVerified(Decision::Challenge(challenge)) => {
                if challenge.asks_for_new_password() {
                    return EapAction::reject(Reason::PasswordChangeRequired);
                }
                let request = gtc_request(challenge.prompt());
                let pending = GtcChallenge { challenge, password };
                self.phase = EapPhase::AwaitingGtcResponse(Some(pending));
                request
            }
            LoginOutcome::NotVerified(decision) => EapAction::Refuse(decision),
        }
    }
}

fn gtc_request(prompt: &str) -> EapAction {
    EapAction::Request([&[types::GTC], prompt.as_bytes()].concat())
}
