//! The steps that EAP-TLS, PEAP and EAP-TTLS share: reassembly, the TLS handshake and encryption.
//!
//! EAP-TLS (RFC 5216 and RFC 9190) is little more than those steps, so it is here too.

use std::ops::RangeInclusive;

use super::EapServer;
use super::conversation::{EapAction, EapConversation, EapPhase};
use super::error::EapError;
use super::login::LoginOutcome;
use super::tunnel::Tunnel;
use crate::auth::{Channel, Credentials};
use crate::radius::exchange::Exchange;
use crate::wire::eap::{FragmentOutcome, types};
use crate::wire::radius::Packet;
use crate::wire::radius::types::FRAMED_MTU;

/// Every link carries an EAP packet of this length (RFC 3748 section 3.1).
const DEFAULT_MAX_PACKET_LEN: usize = 1020;
/// A Framed-MTU outside this range is taken as the nearer end of it.
const FRAMED_MTU_RANGE: RangeInclusive<u32> = 200..=1400;
/// The part of the Framed-MTU that the link's own header takes (RFC 3579 section 2.4).
const LINK_HEADER_LEN: usize = 4;

/// The one byte of application data that announces success under TLS 1.3 (RFC 9190 section 2.5).
const PROTECTED_SUCCESS_INDICATION: u8 = 0;

impl EapConversation {
    /// Handles a response of a TLS-based method: passes it up through the fragmenter and the tunnel
    /// to the method, and passes the method's answer back down.
    pub(super) async fn handle_tls_method(
        &mut self,
        exchange: &Exchange<'_>,
        server: &EapServer,
        body: &[u8],
    ) -> Result<EapAction, EapError> {
        let (&eap_type, type_data) = body.split_first().ok_or(EapError::EmptyResponse)?;
        let max_packet_len = max_eap_packet_len(&exchange.request);
        // The tunnel is taken out of the conversation, because a handshake moves it to a thread.
        let mut tunnel = match self.tunnel.take() {
            Some(tunnel) => tunnel,
            None => server.new_tunnel(eap_type)?,
        };

        let plaintext = match tunnel.fragmenter.receive_fragment(type_data, max_packet_len)? {
            FragmentOutcome::Reply(type_data) => {
                self.tunnel = Some(tunnel);
                return Ok(EapAction::Request([vec![eap_type], type_data].concat()));
            }
            FragmentOutcome::Complete(records) if tunnel.is_established() => {
                tunnel.receive(&records)?
            }
            // A handshake takes too much CPU time to run on one of the runtime's own threads.
            FragmentOutcome::Complete(records) => {
                let _slot = server.handshake_slots.acquire().await;
                let handshake = tokio::task::spawn_blocking(move || {
                    let plaintext = tunnel.receive(&records);
                    (tunnel, plaintext)
                });
                let (returned_tunnel, plaintext) = handshake.await?;
                tunnel = returned_tunnel;
                plaintext?
            }
        };
        let is_established = tunnel.is_established();
        // Our last handshake messages are sent alone, unless the peer has not waited for them.
        let is_finishing_handshake = tunnel.has_records_to_send()
            && plaintext.is_empty()
            && matches!(self.phase, EapPhase::OpeningTunnel);
        self.tunnel = Some(tunnel);

        let action = if is_established && eap_type == types::TLS {
            self.handle_eap_tls(exchange).await
        } else if !is_established || is_finishing_handshake {
            // There is no plaintext to send. `Tunnel::send` adds the handshake messages.
            Ok(EapAction::Request(Vec::new()))
        } else if eap_type == types::PEAP {
            self.handle_peap(exchange, &plaintext).await
        } else {
            self.handle_ttls(exchange, &plaintext).await
        }?;

        let tunnel = self.tunnel.as_mut().ok_or(EapError::TunnelMissing)?;
        Ok(action.map_body(|plaintext| tunnel.send(plaintext, max_packet_len)))
    }

    /// Logs in with the certificate from a finished handshake, and accepts once the peer has
    /// acknowledged our last message.
    async fn handle_eap_tls(&mut self, exchange: &Exchange<'_>) -> Result<EapAction, EapError> {
        if let EapPhase::AwaitingAcknowledgement(grant) = self.take_phase() {
            return Ok(EapAction::Accept(grant));
        }
        let tunnel = self.tunnel.as_ref().ok_or(EapError::TunnelMissing)?;
        let is_tls13 = tunnel.is_tls13();
        let credentials = Credentials::Certificate(tunnel.peer_certificates().into());
        match self.log_in(exchange, credentials, Channel::OneShot).await {
            LoginOutcome::Verified { grant, .. } => {
                self.phase = EapPhase::AwaitingAcknowledgement(grant);
                let data = if is_tls13 { vec![PROTECTED_SUCCESS_INDICATION] } else { Vec::new() };
                Ok(EapAction::Request(data))
            }
            LoginOutcome::NotVerified(decision) => Ok(EapAction::Refuse(decision)),
        }
    }
}

impl EapServer {
    fn new_tunnel(&self, eap_type: u8) -> Result<Box<Tunnel>, EapError> {
        let config =
            if eap_type == types::TLS { &self.eap_tls_config } else { &self.tunnel_config };
        Ok(Box::new(Tunnel::new(eap_type, config.clone())?))
    }
}

/// Returns the length of the longest EAP packet that the client can relay to the peer.
fn max_eap_packet_len(request: &Packet<'_>) -> usize {
    let Some(mtu) = request.integer_attribute(FRAMED_MTU) else {
        return DEFAULT_MAX_PACKET_LEN;
    };
    mtu.clamp(*FRAMED_MTU_RANGE.start(), *FRAMED_MTU_RANGE.end()) as usize - LINK_HEADER_LEN
}
