//! The messages inside a PEAP tunnel, in version 0 of that protocol.
//!
//! We ask for the inner identity, run an inner EAP method, and then exchange Result TLVs.

use super::conversation::{EapAction, EapConversation, EapPhase};
use super::error::EapError;
use crate::radius::exchange::Exchange;
use crate::wire::eap::{self, EapResponse, types};

/// The length of an EAP packet's Code, Identifier and Length.
const EAP_HEADER_LEN: usize = 4;

/// The body of an Extensions packet with one Result TLV: the mandatory bit with type 3, the length
/// 2, and the status 1, which is success.
const RESULT_SUCCESS: [u8; 7] = [types::EXTENSIONS, 0x80, 3, 0, 2, 0, 1];

impl EapConversation {
    pub(super) async fn handle_peap(
        &mut self,
        exchange: &Exchange<'_>,
        plaintext: &[u8],
    ) -> Result<EapAction, EapError> {
        let body = strip_eap_header(plaintext);
        match self.take_phase() {
            EapPhase::OpeningTunnel => {
                self.phase = EapPhase::AwaitingInnerIdentity;
                return Ok(EapAction::Request(vec![types::IDENTITY]));
            }
            EapPhase::AwaitingPeapResult(grant) => {
                if !body.starts_with(&RESULT_SUCCESS) {
                    return Err(EapError::PeapResultNotConfirmed);
                }
                return Ok(EapAction::Accept(grant));
            }
            inner_method_phase => self.phase = inner_method_phase,
        }

        match self.handle_inner_eap(exchange, body).await? {
            // The inner method has succeeded, and both sides must now say so inside the tunnel.
            EapAction::Accept(grant) => {
                self.phase = EapPhase::AwaitingPeapResult(grant);
                let packet =
                    eap::encode_packet(eap::REQUEST, self.next_identifier(), &RESULT_SUCCESS);
                Ok(EapAction::Request(packet))
            }
            action => Ok(action),
        }
    }
}

/// Returns the body of an inner packet. PEAP version 0 sends only its Extensions packets with an
/// EAP header, and all others without one.
fn strip_eap_header(plaintext: &[u8]) -> &[u8] {
    match EapResponse::parse(plaintext) {
        Some(response) if EAP_HEADER_LEN + response.body.len() == plaintext.len() => response.body,
        _ => plaintext,
    }
}
