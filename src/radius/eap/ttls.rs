//! The messages inside an EAP-TTLS tunnel (RFC 5281).
//!
//! The peer sends attribute-value pairs (AVPs), which hold a PAP password, an MS-CHAPv2 response,
//! or a packet of an inner EAP method.

use super::conversation::{EapAction, EapConversation, EapPhase};
use super::error::EapError;
use super::inner::MsChapFraming;
use super::login::LoginOutcome;
use crate::auth::{Channel, Credentials};
use crate::crypto::chap::MsChapV2Response;
use crate::model::Reason;
use crate::radius::exchange::Exchange;
use crate::wire::eap::avp::{self, Avp, AvpId};
use crate::wire::eap::{self, EapResponse};
use crate::wire::text;

/// The login fails if the peer marks any other AVP as mandatory (RFC 5281 section 10.1).
const SUPPORTED_AVPS: [AvpId; 5] = [
    avp::USER_NAME,
    avp::USER_PASSWORD,
    avp::EAP_MESSAGE,
    avp::MS_CHAP_CHALLENGE,
    avp::MS_CHAP2_RESPONSE,
];

impl EapConversation {
    pub(super) async fn handle_ttls(
        &mut self,
        exchange: &Exchange<'_>,
        plaintext: &[u8],
    ) -> Result<EapAction, EapError> {
        let avps = avp::parse(plaintext).ok_or(EapError::MalformedAvps)?;
        if avps.iter().any(|avp| avp.is_mandatory && !SUPPORTED_AVPS.contains(&avp.id)) {
            return Ok(EapAction::reject(Reason::UnsupportedMethod));
        }
        if let Some(message) = find_value(&avps, avp::EAP_MESSAGE) {
            return self.handle_eap_in_ttls(exchange, message).await;
        }

        // PAP and MS-CHAPv2 send the name and the credentials together, in the first message.
        match std::mem::replace(&mut self.phase, EapPhase::OpeningTunnel) {
            EapPhase::OpeningTunnel => {}
            EapPhase::AwaitingAcknowledgement(grant) if avps.is_empty() => {
                return Ok(EapAction::Accept(grant));
            }
            _ => return Err(EapError::InnerMethodChanged),
        }
        // Under TLS 1.3, the peer's Finished message may come alone.
        if avps.is_empty() {
            return Ok(EapAction::Request(Vec::new()));
        }
        self.username = Some(find_value(&avps, avp::USER_NAME).unwrap_or_default().into());

        if let Some(padded_password) = find_value(&avps, avp::USER_PASSWORD) {
            let password = text::decode_device_text(strip_padding(padded_password));
            let credentials = Credentials::Password(password.into());
            return match self.log_in(exchange, credentials, Channel::OneShot).await {
                LoginOutcome::Verified { grant, .. } => Ok(EapAction::Accept(grant)),
                LoginOutcome::NotVerified(decision) => Ok(EapAction::Refuse(decision)),
            };
        }
        if let Some(&[identifier, _flags, ref response @ ..]) =
            find_value(&avps, avp::MS_CHAP2_RESPONSE)
        {
            let response = self
                .read_ms_chap_response(&avps, identifier, response)
                .ok_or(EapError::ForeignMsChapChallenge)?;
            let framing = MsChapFraming::TtlsAvp { identifier };
            return Ok(self.log_in_by_ms_chap(exchange, response, framing).await);
        }
        Ok(EapAction::reject(Reason::UnsupportedMethod))
    }

    /// Passes the packet in an EAP-Message AVP to the inner method, and wraps its answer likewise.
    async fn handle_eap_in_ttls(
        &mut self,
        exchange: &Exchange<'_>,
        message: &[u8],
    ) -> Result<EapAction, EapError> {
        let response = EapResponse::parse(message).ok_or(EapError::InnerNotAResponse)?;
        // The peer sends its inner identity without being asked.
        if matches!(self.phase, EapPhase::OpeningTunnel) {
            self.phase = EapPhase::AwaitingInnerIdentity;
        }
        let action = self.handle_inner_eap(exchange, response.body).await?;
        Ok(action.map_body(|body| {
            let request =
                eap::encode_packet(eap::REQUEST, response.identifier.wrapping_add(1), body);
            avp::encode(avp::EAP_MESSAGE, &request)
        }))
    }

    /// Returns the peer's MS-CHAPv2 response, if it answers the challenge that is derived from this
    /// tunnel. If the peer could choose the challenge, a response overheard elsewhere would pass.
    fn read_ms_chap_response(
        &self,
        avps: &[Avp<'_>],
        identifier: u8,
        response: &[u8],
    ) -> Option<MsChapV2Response> {
        let [challenge @ .., expected_identifier] = self.tunnel.as_ref()?.implicit_challenge()?;
        if identifier != expected_identifier
            || find_value(avps, avp::MS_CHAP_CHALLENGE) != Some(&challenge)
        {
            return None;
        }
        let username = self.username.as_deref()?;
        MsChapV2Response::new(identifier, &challenge, response.try_into().ok()?, username)
    }
}

fn find_value<'a>(avps: &[Avp<'a>], id: AvpId) -> Option<&'a [u8]> {
    avps.iter().find(|avp| avp.id == id).map(|avp| avp.value)
}

/// Removes the zero bytes with which a peer hides the length of a PAP password.
fn strip_padding(mut password: &[u8]) -> &[u8] {
    while let [rest @ .., 0] = password {
        password = rest;
    }
    password
}
